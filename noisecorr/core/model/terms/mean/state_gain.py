"""A gain on all neurons' tuning, and one on their baselines, for each state such as attending or running.

A fifth more modulation is lost in the noise of any one neuron, so their separate priors would shrink it away, and the
change in information with it. All neurons together measure it well.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from noisecorr.core.model.basis import Features
from noisecorr.core.model.term import Constant, Declaration, Parts, Prior, Setup, Term, Values, Weights

MOST_STATES = 8  # an axis with more categories holds stimuli
GAIN_SD = 0.25  # over the states
STEP = 0.1


class StateGain(Term):
    of_mean = True
    anchored = False  # the pilot has shrunk it away

    def applies(self, setup: Setup) -> bool:
        varying = sum(len(axis.levels) > 1 for axis in setup.design.axes)
        return setup.is_default and setup.mean_kernel.variance is None and varying > 1 and bool(_state_axes(setup))

    def declare(self, setup: Setup) -> list[Declaration]:
        design, basis, pilot = setup.design, setup.bases.mean, setup.pilot
        states = np.hstack([design.points[:, [i]] == design.axes[i].levels for i in _state_axes(setup)])
        on_functions = (basis(design.points)[:, : basis.fitted].T * design.share) @ states
        directions, sizes, _ = np.linalg.svd(on_functions, full_matrices=False)
        directions = directions[:, sizes > 1e-3 * sizes[0]]  # orthonormal over the trials
        directions = directions * np.where(np.arange(1, basis.fitted + 1) @ directions < 0, -1, 1)
        start, dims = np.zeros(directions.shape[1]), ("state_function",)
        tuned = ((pilot.kept * pilot.weights) ** 2).sum()
        return [
            Weights("tuning_gain", dims, start, step=STEP, information=tuned + 1e-3),
            Weights("baseline_gain", dims, start, step=STEP, information=setup.neurons),
            Constant("state_functions", directions, ("fitted_mean_function", *dims)),
            Constant("baseline", pilot.mean_height, ("neuron",)),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        prior = Prior(np.float32(np.log(GAIN_SD / np.sqrt(h["state_functions"].shape[1]))))
        return {"tuning_gain": prior, "baseline_gain": prior}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        state = at.mean[:, : len(w["state_functions"])] @ w["state_functions"]
        gain = jnp.expm1(state @ w["tuning_gain"])[:, None]
        shift = (state @ w["baseline_gain"])[:, None] * w["baseline"]
        return parts.plus(mean=gain * (parts.mean - w["offset"]) + shift, slope=gain[:, None] * parts.slope)


def _state_axes(setup: Setup) -> list[int]:
    axes = enumerate(setup.design.axes)
    return [i for i, axis in axes if axis.kind == "categorical" and 1 < len(axis.levels) <= MOST_STATES]
