"""c log h(x): noise follows a power of the mean, as it does in spikes and calcium. The mean is far better measured."""

from __future__ import annotations

from functools import partial
from operator import itemgetter
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize_scalar

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import (
    Constant,
    Declaration,
    Hyperparameter,
    Normal,
    Parts,
    Setup,
    Term,
    Values,
    namespace,
)
from noisecorr.core.pilot.pilot_fit import Pilot
from noisecorr.core.residuals import some_neurons

POWER_PRIOR = Normal(0.0, 1.0)  # Poisson-like noise has 0.5
LOG_BACKGROUND_PRIOR = Normal(-1.5, 1.0)  # of what is added to h, so that some noise is left where a neuron is silent
DETACHMENT_PRIOR = Normal(0.0, 0.5)  # at -0.5, Poisson neurons' shared noise is a gain; at 0.5 it is additive
RECTIFIER_SHARPNESS = 8.0  # a fitted mean can dip below the smallest response
MAX_LAW_VALUES = 200_000  # responses from which the law is measured


class VarianceLaw(Term):
    """One law serves all neurons. For measured responses it is learned before the fit, from left-out trials.

    A condition that happens to have no large response gets a low mean and small residuals. On the trials that fitted
    the mean, that would pass for a steep law. The skew of counts is their likelihood's own, and misleads nothing.
    """

    def applies(self, setup: Setup) -> bool:
        return setup.variant.model == "auto" and not setup.variant.full

    def declare(self, setup: Setup) -> list[Declaration]:
        free = setup.variant.counts
        power, height = (POWER_PRIOR.mean, setup.pilot.mean_height) if free else _law_of_left_out(setup.pilot)
        return [
            Hyperparameter("noise_power", power, prior=POWER_PRIOR, step=0.5 * free, waits=False),
            Hyperparameter(
                "log_background", LOG_BACKGROUND_PRIOR.mean, (), LOG_BACKGROUND_PRIOR, step=free, waits=False
            ),
            Hyperparameter("mean_detachment", 0.0, prior=DETACHMENT_PRIOR, bounds=(-0.5, 1), waits=False),
            Constant("per_height", 1 / height, ("neuron",)),
        ]

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        height = log_height((parts.mean - parts.state_change) * w["per_height"], jnp.exp(w["log_background"]))
        return parts.plus(log_sd=w["noise_power"] * height, log_neuron_gain=-w["mean_detachment"] * height)


def _law_of_left_out(pilot: Pilot) -> tuple[float, np.ndarray]:
    """The most probable power, and each neuron's average height, with its own scale of noise profiled out.

    Height is above a neuron's smallest response, which needs no meaningful zero, or above zero if that predicts better.
    """
    residual = pilot.residual / (1 - pilot.hat)
    sampled = partial(some_neurons, most=max(MAX_LAW_VALUES // len(pilot.z), 1))
    squares, observed = sampled(residual**2), sampled(pilot.observed)
    share = observed / observed.sum(0)

    def loss(power: float, log_h: np.ndarray) -> float:
        scale = (share * squares * np.exp(-2 * power * log_h)).sum(0)
        each = 2 * power * (share * log_h).sum(0) + np.log(scale + 1e-30)
        return (observed.sum(0) @ each + (power / POWER_PRIOR.sd) ** 2) / 2

    laws = []
    for height in [pilot.mean_height, *([pilot.centre / pilot.unit] if (pilot.centre > 0).all() else [])]:
        log_h = log_height(sampled((pilot.z - residual) / height), np.exp(LOG_BACKGROUND_PRIOR.mean))
        best = minimize_scalar(loss, (0, 1), args=(log_h,), tol=0.01)
        laws.append((best.fun, best.x, height))
    return min(laws, key=itemgetter(0))[1:]


def log_height(rise: Any, background: Any) -> Any:
    """h is the mean's height as a share of its average, which is 1 + `rise`. It takes NumPy's arrays or JAX's."""
    xp = namespace(rise)
    height = xp.logaddexp(0, RECTIFIER_SHARPNESS * (1 + rise)) / RECTIFIER_SHARPNESS
    return xp.log((height + background) / (1 + background))
