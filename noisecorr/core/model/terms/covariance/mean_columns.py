"""Factors whose loadings follow the mean: noise along the tuning's slope, along the mean, and along the tuning.

They are what limits information, and free columns would need far more trials to learn them. Each has only a size.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np

from noisecorr.core.design.basis import Features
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
from noisecorr.core.model.terms.mean.positive_link import PositiveLink

FIRST_SIZE = 0.1
LOG_SIZE_PRIOR = Normal(-2.0, 3.0)
# A size's posterior is about a fitted value, as a share of it. Centred on 0, a normal would hide a weak one.
DEPARTURE_SD = 0.4
MIN_TUNING_VARIANCE = 0.01  # of the noise variance


class MeanColumn(Term):
    name: str

    def applies(self, setup: Setup) -> bool:
        return setup.is_default and not setup.rank_is_fixed

    def prior(self, h: Values) -> dict[str, Prior]:
        return {f"{self.name}_departure": Prior(np.log(DEPARTURE_SD))}

    def declare_size(self, first: Any, dims: tuple[str, ...] = (), most: float = np.inf) -> list[Declaration]:
        start = np.log(np.minimum(first, most))
        return [
            Hyperparameter(f"{self.name}_log_size", start, dims, LOG_SIZE_PRIOR, (-np.inf, np.log(most)), waits=False),
            Weights(f"{self.name}_departure", dims, np.zeros(np.shape(start)), information=0.1),
        ]

    def size(self, w: Values) -> Any:
        return jnp.exp(w[f"{self.name}_log_size"]) * (1 + w[f"{self.name}_departure"])


class SlopeColumn(MeanColumn):
    """ε μ′(x): the stimulus itself seems to jitter."""

    name = "slope"

    def applies(self, setup: Setup) -> bool:
        return super().applies(setup) and bool(setup.design.continuous)

    def declare(self, setup: Setup) -> list[Declaration]:
        design, basis = setup.design, setup.bases.mean
        tuning_variance = max(np.mean(setup.pilot.amplitude**2), MIN_TUNING_VARIANCE)
        per_slope = np.zeros(len(design.axes))  # makes ε a typical neuron's loading, whatever the axis's units
        for axis in design.continuous:
            squared_slope = design.share @ basis(design.points, (axis,)) ** 2 @ basis.variance
            per_slope[axis] = 1 / np.sqrt(squared_slope * tuning_variance)
        # No larger than the tuning itself. Beyond that it would take the tuning for noise, and grow as that shrank.
        most = np.sqrt(tuning_variance * basis.variance.sum())
        size = self.declare_size(np.full(len(per_slope), FIRST_SIZE), ("axis",), most)
        return [*size, Constant("per_slope", per_slope, ("axis",))]

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(extra_columns=((self.size(w) * w["per_slope"])[:, None] * parts.slope,))


class GainColumn(MeanColumn):
    """ζ μ(x): a gain multiplies all neurons' responses on each trial, as arousal does. It needs a true zero."""

    name = "gain"

    def applies(self, setup: Setup) -> bool:
        return super().applies(setup) and PositiveLink().applies(setup)

    def declare(self, setup: Setup) -> list[Declaration]:
        per_mean = 1 / np.sqrt(np.mean((setup.pilot.centre / setup.pilot.unit) ** 2))  # makes ζ a typical loading
        return [*self.declare_size(2 * FIRST_SIZE), Constant("per_mean", per_mean)]

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(extra_columns=(self.size(w) * w["per_mean"] * (parts.mean + w["link_average"])[:, None],))


class DriveColumn(MeanColumn):
    """η (μ(x) - μ̄): the condition drives the neurons more on some trials than on others, as when attention wavers."""

    name = "drive"

    def declare(self, setup: Setup) -> list[Declaration]:
        return self.declare_size(3 * FIRST_SIZE)

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(extra_columns=(self.size(w) * parts.mean[:, None],))
