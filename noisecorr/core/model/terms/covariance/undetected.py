"""Structure in the covariance that is known to be there, but that the trials cannot place.

It adds nothing to the estimate of the covariance. Intervals allow for it, and so does information, which is higher
when noise is uneven than when it is spread equally over all directions.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import RandomState

from noisecorr.core.model.term import Constant, Declaration, Setup, Term, Values

if TYPE_CHECKING:
    from noisecorr.core.posterior.posterior import Marginal

# Without it, simulations of 20 to 250 neurons lost from 0 to 2.5 times (weights a neuron / trials) of their
# information: none where private variance was steady, and most where it varied.
EXCESS_PER_WEIGHT = 1.0
MOST_UNDETECTED_CHANGE = 0.45  # s.d. of log D over conditions


class UndetectedCorrelations(Term):
    """Correlations of the private noise that show only in their spread."""

    def applies(self, setup: Setup) -> bool:
        return setup.variant.low_rank and not setup.variant.from_paper and not setup.rank_is_fixed

    def declare(self, setup: Setup) -> list[Declaration]:
        found, columns = setup.pilot.pair_correlations, setup.rank + setup.shared_rank
        sd = found.undetected_sd if setup.neurons > columns + 1 else 0.0  # or the columns can hold any covariance
        # A mode whose variance is s above the rest adds s² to the correlations' sum of squares, and s²/(1 + s) to the
        # trace of the precision. Undetected modes have an s from 0 up to √(neurons/trials).
        typical_excess = np.sqrt(setup.neurons / setup.independent_trials) / 2
        return [
            Constant("undetected_sd", np.sqrt(sd * found.private_share), ("neuron",)),  # a pair's is the product
            Constant("precision_gain_per_neuron", sd**2 / (1 + typical_excess)),
        ]


class UndetectedLoadings(Term):
    """What the fit misses of the shared noise and its changes, it takes for steady private noise.

    That suits prediction, but understates information, the more so the more the fit had to learn from each trial. So
    draws, and the information that comes from them, take this excess off the private variance again.
    """

    def applies(self, setup: Setup) -> bool:
        return not setup.variant.inverse and setup.variant.model != "wishart"

    def declare(self, setup: Setup) -> list[Declaration]:
        return [Constant("excess_per_weight", EXCESS_PER_WEIGHT)]


class UndetectedChanges(Term):
    """Under a full scale, private variance can change along any directions, and the fit sees only its principal axes.

    So draws for intervals add changes of their own, of any size from none up to that of the paper's prior.
    """

    def applies(self, setup: Setup) -> bool:
        return setup.variant.full and setup.variant.model not in ("constant", "wishart")

    def declare(self, setup: Setup) -> list[Declaration]:
        return [Constant("most_undetected_change", MOST_UNDETECTED_CHANGE)]

    def further_errors(self, marginals: Mapping[str, Marginal], h: Values, random: RandomState) -> Values:
        spectrum = marginals["varying_private"].prior_sd
        size = h["most_undetected_change"] * random.uniform() / np.linalg.norm(spectrum, axis=0)
        return {"varying_private": size * spectrum * random.standard_normal(spectrum.shape)}


def precision_gain(w: Values, neurons: Any) -> Any:
    """By what factor undetected correlations raise the precision of so many neurons' private noise, on average."""
    return 1 + (neurons - 1) * w.get("precision_gain_per_neuron", 0.0)
