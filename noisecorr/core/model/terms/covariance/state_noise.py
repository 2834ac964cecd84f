"""A gain on all the noise for each state, beside the one on the mean in `mean/state_gain.py`.

The noise's power of the mean is measured mostly across stimuli. Held to that law from one state to another, the noise
would decide the change in information, however many trials said otherwise.
"""

from __future__ import annotations

import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import Declaration, Hyperparameter, Normal, Parts, Prior, Setup, Term, Values, Weights
from noisecorr.core.model.terms.mean import state_gain

DETACHMENT_PRIOR = Normal(0.5, 0.5)  # at 0 the power of the mean counts the state's gains in full, and at 1 not at all


class StateNoise(Term):
    def applies(self, setup: Setup) -> bool:
        return setup.pilot.state_gains is not None

    def declare(self, setup: Setup) -> list[Declaration]:
        assert setup.pilot.state_gains is not None
        start = np.zeros_like(setup.pilot.state_gains.of_tuning)
        return [
            Weights("state_noise", ("state_function",), start, step=state_gain.STEP, information=setup.neurons),
            Hyperparameter("state_detachment", 0.5, prior=DETACHMENT_PRIOR, bounds=(0, 1), waits=False),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"state_noise": state_gain.gain_prior(h)}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        parts = parts.plus(log_sd=(state_gain.states(w, at) @ w["state_noise"])[:, None])
        return parts._replace(state_change=w["state_detachment"] * parts.state_change)
