"""ε μ′(x): noise along the tuning slope. It limits information, and is too weak to be found as a free column."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from noisecorr.core.model.basis import Features
from noisecorr.core.model.term import (
    Constant,
    Declaration,
    Hyperparameter,
    Normal,
    Parts,
    Prior,
    Setup,
    Term,
    Values,
    Weights,
)

FIRST_SIZE = 0.1
LOG_SIZE_PRIOR = Normal(-2.0, 3.0)
# ε's posterior is about a fitted size, as a share of it. Centred on 0, a normal would hide a weak ε in its spread.
DEPARTURE_SD = 0.4
LEAST_TUNING_VARIANCE = 0.01  # of the noise variance


class SlopeColumn(Term):
    def applies(self, setup: Setup) -> bool:
        return setup.is_default and not setup.rank_is_fixed and bool(setup.design.continuous)

    def declare(self, setup: Setup) -> list[Declaration]:
        design, basis, axes = setup.design, setup.bases.mean, len(setup.design.axes)
        tuning_variance = max(np.mean(setup.pilot.amplitude**2), LEAST_TUNING_VARIANCE)
        per_slope = np.zeros(len(design.axes))  # makes ε a typical neuron's loading, whatever the axis's units
        for axis in design.continuous:
            squared_slope = design.share @ basis(design.points, (axis,)) ** 2 @ basis.variance
            per_slope[axis] = 1 / np.sqrt(squared_slope * tuning_variance)
        # No larger than the tuning itself. Beyond that it would take the tuning for noise, and grow as that shrank.
        most = np.log(tuning_variance * basis.variance.sum()) / 2
        start = np.full(axes, min(np.log(FIRST_SIZE), most))
        return [
            Hyperparameter("slope_log_size", start, ("axis",), LOG_SIZE_PRIOR, bounds=(-np.inf, most), waits=False),
            Weights("slope_departure", ("axis",), np.zeros(axes), information=0.1),
            Constant("per_slope", per_slope, ("axis",)),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"slope_departure": Prior(np.log(DEPARTURE_SD))}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        size = jnp.exp(w["slope_log_size"]) * (1 + w["slope_departure"])
        return parts.plus(extra_columns=((size * w["per_slope"])[:, None] * parts.slope,))
