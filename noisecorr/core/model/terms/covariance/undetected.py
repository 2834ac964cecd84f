"""Structure in the covariance that is known to be there, but that the trials cannot place.

It adds nothing to the estimate of the covariance. Intervals allow for it, and so does information, which is higher
when noise is uneven than when it is spread equally over all directions.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from noisecorr.core.model.term import Constant, Declaration, Setup, Term, Values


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


def precision_gain(w: Values, neurons: Any) -> Any:
    """By what factor undetected correlations raise the precision of so many neurons' private noise, on average."""
    return 1 + (neurons - 1) * w.get("precision_gain_per_neuron", 0.0)
