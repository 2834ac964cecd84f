"""c log h(x): noise follows a power of the mean, as it does in spikes and calcium. The mean is far better measured."""

from __future__ import annotations

from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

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
from noisecorr.core.rates import mostly_silent
from noisecorr.core.residuals import some_neurons

FIRST_POWER = 0.0
POWER_PRIOR = Normal(FIRST_POWER, 1.0)  # Poisson-like noise has 0.5
LOG_BACKGROUND_PRIOR = Normal(-1.5, 1.0)  # of what is added to h, so that some noise is left where a neuron is silent
DETACHMENT_PRIOR = Normal(0.0, 0.5)  # at -0.5, Poisson neurons' shared noise is a gain; at 0.5 it is additive
RECTIFIER_SHARPNESS = 8.0  # a fitted mean can dip below the smallest response
MAX_LAW_VALUES = 200_000  # responses from which the law is measured


class Law(NamedTuple):
    power: float
    height: np.ndarray  # (neuron,): the average of what h is a share of
    level: np.ndarray  # (neuron,): by what factor the residuals understate the noise's s.d.


class VarianceLaw(Term):
    """One law serves all neurons. For measured responses it is learned before the fit, from left-out trials.

    A condition that happens to have no large response gets a low mean and small residuals. On the trials that fitted
    the mean, that would pass for a steep law, and a low one.
    The skew of counts is their likelihood's own, and misleads nothing.
    """

    def applies(self, setup: Setup) -> bool:
        return setup.variant.model == "auto" and not setup.variant.full

    def declare(self, setup: Setup) -> list[Declaration]:
        free = setup.variant.counts
        law = Law(FIRST_POWER, setup.pilot.mean_height, np.ones(setup.neurons)) if free else _law_of_left_out(setup)
        return [
            Hyperparameter("noise_power", law.power, prior=POWER_PRIOR, step=0.5 * free, waits=False),
            Hyperparameter(
                "log_background", LOG_BACKGROUND_PRIOR.mean, (), LOG_BACKGROUND_PRIOR, step=free, waits=False
            ),
            Hyperparameter("mean_detachment", 0.0, prior=DETACHMENT_PRIOR, bounds=(-0.5, 1), waits=False),
            Constant("per_height", 1 / law.height, ("neuron",)),
            Constant("left_out_level", law.level, ("neuron",)),
        ]

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        height = log_height((parts.mean - parts.state_change) * w["per_height"], jnp.exp(w["log_background"]))
        return parts.plus(log_sd=w["noise_power"] * height, log_neuron_gain=-w["mean_detachment"] * height)


def _law_of_left_out(setup: Setup) -> Law:
    """The most probable one, with each neuron's own scale of noise profiled out.

    Height is above a neuron's smallest response, which needs no meaningful zero, or above zero if that predicts better.
    """
    pilot, silent = setup.pilot, mostly_silent(setup.y)
    residual = pilot.residual / (1 - pilot.hat)
    sampled = partial(some_neurons, most=max(MAX_LAW_VALUES // len(pilot.z), 1))
    squares, observed = sampled(residual**2), sampled(pilot.observed)
    share = observed / observed.sum(0)

    def log_h_of(residual: np.ndarray, height: np.ndarray) -> np.ndarray:
        return log_height(sampled((pilot.z - residual) / height), np.exp(LOG_BACKGROUND_PRIOR.mean))

    def log_scale(power: float, log_h: np.ndarray) -> np.ndarray:
        return np.log((share * squares * np.exp(-2 * power * log_h)).sum(0) + 1e-30)

    def loss(power: float, log_h: np.ndarray) -> float:
        each = 2 * power * (share * log_h).sum(0) + log_scale(power, log_h)
        return (observed.sum(0) @ each + (power / POWER_PRIOR.sd) ** 2) / 2

    laws = []
    for height in [pilot.mean_height, *([pilot.centre / pilot.unit] if (pilot.centre > 0).all() else [])]:
        best = minimize_scalar(loss, (0, 1), args=(log_h_of(residual, height),), tol=0.01)
        laws.append((best.fun, best.x, height))
    _, power, height = min(laws, key=itemgetter(0))

    # Raise the level until the average variance is the trials', but no further than left-out trials ask.
    own = log_h_of(pilot.residual, height)
    for_average = log_scale(0, own) - np.log((share * np.exp(2 * power * own)).sum(0))
    rises = np.array([for_average, log_scale(power, log_h_of(residual, height))]) - log_scale(power, own)
    measured = ~sampled(silent[None])[0]  # the pilot has no link, and misjudges a mostly silent neuron's height
    rise = max((rises @ measured).min(), 0) / max(measured.sum(), 1)
    return Law(power, height, np.where(silent, 1, np.exp(rise / 2)))


def log_height(rise: Any, background: Any) -> Any:
    """h is the mean's height as a share of its average, which is 1 + `rise`. It takes NumPy's arrays or JAX's."""
    xp = namespace(rise)
    height = xp.logaddexp(0, RECTIFIER_SHARPNESS * (1 + rise)) / RECTIFIER_SHARPNESS
    return xp.log((height + background) / (1 + background))
