"""h(x)ᵖ: drift and covariates add to traces, where p is 0, and multiply rates, where it is 1."""

from __future__ import annotations

import jax.numpy as jnp

from noisecorr.core.design.basis import Features
from noisecorr.core.model.effects import by_neuron
from noisecorr.core.model.term import Constant, Declaration, Hyperparameter, Normal, Parts, Setup, Term, Values
from noisecorr.core.model.terms.covariance.variance_law import log_height

POWER_PRIOR = Normal(0.5, 0.5)
BACKGROUND = 0.2  # added to h, so that some effect is left where a neuron is silent


class EffectScaling(Term):
    of_effects = True

    def applies(self, setup: Setup) -> bool:
        return bool(len(setup.pilot.effects.weights)) and setup.variant.model != "constant"

    def declare(self, setup: Setup) -> list[Declaration]:
        return [
            Hyperparameter("effect_power", 0.3, prior=POWER_PRIOR, bounds=(0, 1.5), waits=False),
            Constant("effect_per_height", 1 / setup.pilot.mean_height, ("neuron",)),
        ]

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        height = log_height(by_neuron(parts.mean, w) * w["effect_per_height"], BACKGROUND)
        return parts._replace(effects=parts.effects._replace(gain=jnp.exp(w["effect_power"] * height)))
