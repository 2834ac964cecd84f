"""Which neurons have noise to fit."""

from __future__ import annotations

import numpy as np

from noisecorr.core.model.design import Design
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

LEAST_TRIALS = 8  # four at each of two conditions
LEAST_OBSERVED = 4  # trials of one neuron; with fewer its variance is barely defined
ROUNDING = 1e-12  # of the largest response; a smaller spread is no variance


def usable_neurons(y: np.ndarray, design: Design, ids: np.ndarray, log: LoadLog) -> np.ndarray:
    trials = len(np.unique(design.history.trial))  # the bins of one count once
    if trials < LEAST_TRIALS or len(design.points) < 2:
        raise ValueError(
            f"A fit needs at least {LEAST_TRIALS} trials and 2 conditions, and there are {trials} and "
            f"{len(design.points)}."
        )
    reasons = _reasons_to_leave_out(y, design.at)
    usable = ~np.any(list(reasons.values()), axis=0)
    if not usable.any():
        tally = listing(f"{mask.sum()} ({reason})" for reason, mask in reasons.items() if mask.any())
        raise ValueError(
            f"No neuron varies from trial to trial, so there is no noise to fit: {tally}. Check the window."
        )
    for reason, mask in reasons.items():
        log.drop_neurons(reason, ids[mask], asked=True)
        if mask.any():
            log.note(f"Left out of the fit, with {reason}: neurons {listing(ids[mask], 40)}.")
    return usable


def _reasons_to_leave_out(y: np.ndarray, condition: np.ndarray) -> dict[str, np.ndarray]:
    """A mask of the neurons for each reason. None has more than one."""
    observed = np.isfinite(y).sum(0)
    ordered = y[np.argsort(condition, kind="stable")]
    starts = np.append(0, np.cumsum(np.bincount(condition))[:-1])
    highest, lowest = np.fmax.reduceat(ordered, starts), np.fmin.reduceat(ordered, starts)  # (condition, neuron)
    rounding = ROUNDING * np.fmax.reduce(np.abs(y))
    varies = np.fmax.reduce(highest) - np.fmin.reduce(lowest) > rounding
    varies_within = (highest - lowest > rounding).any(0)
    # Where few conditions repeat, equal repeats say little: the noise shows between neighbouring conditions.
    repeats = observed - np.isfinite(highest).sum(0)
    mostly_repeats = 2 * repeats >= observed
    enough = observed >= LEAST_OBSERVED
    return {
        f"fewer than {LEAST_OBSERVED} observed trials": ~enough,
        "no variance": enough & ~varies,
        "no variance within any condition": enough & varies & ~varies_within & mostly_repeats,
    }
