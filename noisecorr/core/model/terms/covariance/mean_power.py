"""c log h(x): noise follows a power of the mean, as it does in spikes and calcium. The mean is far better measured."""

from __future__ import annotations

import jax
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

TYPICAL_POWER_PRIOR = Normal(0.0, 1.0)  # Poisson-like noise has 0.5
MULTIPLICATIVE_POWER = 1.0  # a steeper law is suspect: see `_optimism`
FIRST_LOG_AMPLITUDE = -2.0
LOG_BACKGROUND_PRIOR = Normal(-1.5, 1.0)  # of what is added to h, so that some noise is left where a neuron is silent
DETACHMENT_PRIOR = Normal(0.0, 0.5)  # at -0.5, Poisson neurons' shared noise is a gain; at 0.5 it is additive
RECTIFIER_SHARPNESS = 8.0  # a fitted mean can dip below the smallest response


class MeanPower(Term):
    def applies(self, setup: Setup) -> bool:
        return setup.variant.model == "auto" and not setup.variant.full

    def declare(self, setup: Setup) -> list[Declaration]:
        return [
            Weights("power", ("neuron",), np.zeros(setup.neurons)),
            Hyperparameter("typical_power", 0.0, prior=TYPICAL_POWER_PRIOR, step=0.5, waits=False),
            Hyperparameter("power_amplitude", FIRST_LOG_AMPLITUDE),
            Hyperparameter("log_background", -1.5, prior=LOG_BACKGROUND_PRIOR, bounds=(-6, 4), waits=False),
            Hyperparameter("mean_detachment", 0.0, prior=DETACHMENT_PRIOR, bounds=(-0.5, 1), waits=False),
            Constant("per_height", 1 / setup.pilot.mean_height, ("neuron",)),
            Constant("optimism", max(_optimism(setup).sum(), 0)),
        ]

    def penalty(self, w: Values) -> jax.Array:
        return (
            jax.nn.relu(w["typical_power"] - MULTIPLICATIVE_POWER) * w["optimism"] / (1 + jnp.exp(w["log_background"]))
        )

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"power": Prior(h["power_amplitude"])}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        height = log_height((parts.mean - parts.unfollowed) * w["per_height"], jnp.exp(w["log_background"]))
        return parts.plus(
            log_sd=(w["typical_power"] + w["power"]) * height, log_neuron_gain=-w["mean_detachment"] * height
        )


def _optimism(setup: Setup) -> np.ndarray:
    """The nats that each neuron gains for each unit of power, on its own trials and not on new ones.

    In skewed noise, one large response raises both the fitted mean and the variance at its condition. Where tuning is
    weak, that chance agreement would pass for a steep law.
    """
    pilot = setup.pilot
    if setup.variant.counts:  # their skew is the likelihood's own
        return np.zeros(setup.neurons)
    residual = pilot.level_residual * pilot.observed
    skewness = (residual**3).sum(0) / (residual**2).sum(0)
    return pilot.kept.sum(0) * skewness * pilot.residual.std(0) / pilot.mean_height


def log_height(rise: jax.Array, background: jax.Array | float) -> jax.Array:
    """h is the mean's height above the neuron's smallest response, as a share of its average: 1 + `rise`."""
    height = jax.nn.softplus(RECTIFIER_SHARPNESS * (1 + rise)) / RECTIFIER_SHARPNESS
    return jnp.log((height + background) / (1 + background))
