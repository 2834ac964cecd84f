"""A gain on all neurons' tuning, and one on their baselines, for each state such as attending or running.

A fifth more modulation is lost in the noise of any one neuron, so their separate priors would shrink it away, and the
change in information with it. All neurons together measure it well.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import Constant, Declaration, Parts, Prior, Setup, Term, Values, Weights
from noisecorr.core.pilot.state_gains import GAIN_SD

STEP = 0.1


class StateGain(Term):
    of_mean = True

    def applies(self, setup: Setup) -> bool:
        return setup.pilot.state_gains is not None

    def declare(self, setup: Setup) -> list[Declaration]:
        pilot, gains, dims = setup.pilot, setup.pilot.state_gains, ("state_function",)
        assert gains is not None
        tuned = ((pilot.retained * pilot.weights) ** 2).sum()
        return [
            Weights("tuning_gain", dims, gains.of_tuning, step=STEP, information=tuned + 1e-3),
            Weights("baseline_gain", (*dims, "baseline"), gains.of_baselines, step=STEP, information=setup.neurons),
            Constant("state_functions", gains.functions, ("fitted_mean_function", *dims)),
            Constant("baselines", gains.baselines, ("baseline", "neuron")),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"tuning_gain": gain_prior(h), "baseline_gain": gain_prior(h)}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        gain, of_baselines = (jnp.expm1(states(w, at) @ w[name]) for name in ("tuning_gain", "baseline_gain"))
        change = gain[:, None] * (parts.mean - w["offset"]) + of_baselines @ w["baselines"]
        return parts.plus(mean=change, state_change=change, slope=gain[:, None, None] * parts.slope)


def states(w: Values, at: Features) -> Array:
    """(condition, state function)."""
    return at.mean[:, : len(w["state_functions"])] @ w["state_functions"]


def gain_prior(h: Values) -> Prior:
    return Prior(np.float32(np.log(GAIN_SD / np.sqrt(h["state_functions"].shape[1]))))
