"""ζ μ(x): a gain that multiplies all neurons' responses on each trial, as arousal does.

Its loadings follow the mean exactly, which free columns could only learn from far more trials.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from noisecorr.core.model.basis import Features
from noisecorr.core.model.term import Constant, Declaration, Hyperparameter, Parts, Prior, Setup, Term, Values, Weights
from noisecorr.core.model.terms.covariance.slope_column import DEPARTURE_SD, FIRST_SIZE, LOG_SIZE_PRIOR
from noisecorr.core.model.terms.mean.positive_link import PositiveLink


class GainColumn(Term):
    def applies(self, setup: Setup) -> bool:
        return setup.is_default and not setup.rank_is_fixed and PositiveLink().applies(setup)

    def declare(self, setup: Setup) -> list[Declaration]:
        per_mean = 1 / np.sqrt(np.mean((setup.pilot.centre / setup.pilot.unit) ** 2))
        return [
            Hyperparameter("gain_log_size", np.log(2 * FIRST_SIZE), prior=LOG_SIZE_PRIOR, waits=False),
            Weights("gain_departure", (), np.zeros(()), information=0.1),
            Constant("per_mean", per_mean),  # makes ζ a typical neuron's loading
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"gain_departure": Prior(np.log(DEPARTURE_SD))}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        size = jnp.exp(w["gain_log_size"]) * (1 + w["gain_departure"]) * w["per_mean"]
        return parts.plus(extra_columns=(size * (parts.mean + w["link_average"])[:, None],))
