"""Terms that only fits saved in formats 1 and 2 have. They keep those fits' predictions, and no new fit uses them."""

from __future__ import annotations

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import Parts, Setup, Term, Values
from noisecorr.core.model.terms.covariance.variance_law import VarianceLaw


class Retired(Term):
    """It acted during the fit, and adds nothing to a prediction."""

    def applies(self, setup: Setup) -> bool:
        return False


class OwnPowers(Retired):
    """A law of variance in which each neuron had a power of its own."""

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return VarianceLaw().add(parts, w | {"noise_power": w["typical_power"] + w["power"]}, at)
