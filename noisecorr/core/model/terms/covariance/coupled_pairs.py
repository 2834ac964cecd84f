"""R: pairs of neurons whose private noise is correlated, as with a synapse or two units on one electrode.

No few columns can hold many such pairs. The pilot finds them, and each gets a correlation of its own.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.model.pairs import Pairs
from noisecorr.core.model.term import Constant, Declaration, Parts, Prior, Setup, Term, Values, Weights

COUPLING_SD = 1.0  # of the inverse tanh of a pair's correlation
MAX_CORRELATION = 0.99  # keeps copies of a neuron invertible


class CoupledPairs(Term):
    def applies(self, setup: Setup) -> bool:
        variant = setup.variant
        # Someone who sets the number of columns asks for exactly that model.
        if not variant.low_rank or variant.from_paper or setup.rank_is_fixed:
            return False
        return bool(setup.pilot.pair_correlations.correlation.any())

    def declare(self, setup: Setup) -> list[Declaration]:
        partner, correlation, *_ = setup.pilot.pair_correlations
        position = np.arange(setup.neurons)
        return [
            Weights("coupling", ("neuron",), np.arctanh(correlation.clip(-0.9, 0.9)), tempering_power=0),
            Constant("partner_offset", partner - position, ("neuron",)),
            Constant("holds_coupling", position < partner, ("neuron",)),  # one weight serves the pair
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"coupling": Prior(np.log(COUPLING_SD))}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        offset = w["partner_offset"]
        pairs = Pairs(jnp.arange(len(offset)) + offset, jnp.zeros_like(parts.mean))
        coupling = w["coupling"] * w["holds_coupling"] * (offset != 0)
        correlation = MAX_CORRELATION * jnp.tanh(coupling + pairs.swap(coupling))
        return parts._replace(pairs=pairs._replace(correlation=pairs.correlation + correlation))
