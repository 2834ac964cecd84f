"""h(x)ᵖ: drift and covariates add to traces, where p is 0, and multiply rates, where it is 1."""

from __future__ import annotations

import jax.numpy as jnp

from noisecorr.core.model.basis import Features
from noisecorr.core.model.term import Declaration, Hyperparameter, Normal, Parts, Setup, Term, Values
from noisecorr.core.model.terms.covariance.mean_power import MeanPower, log_height

POWER_PRIOR = Normal(0.5, 0.5)


class EffectScaling(Term):
    of_effects = True

    def applies(self, setup: Setup) -> bool:
        return bool(len(setup.pilot.effects.weights)) and MeanPower().applies(setup)

    def declare(self, setup: Setup) -> list[Declaration]:
        return [Hyperparameter("effect_power", 0.3, prior=POWER_PRIOR, bounds=(0, 1.5), waits=False)]

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        gain = jnp.exp(w["effect_power"] * log_height(parts.mean, w))
        return parts._replace(effects=parts.effects._replace(gain=gain))
