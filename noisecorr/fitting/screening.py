"""Which neurons have noise to fit, and whether the conditions repeat well enough to show it."""

from __future__ import annotations

import numpy as np

from noisecorr.core.design.conditions import Design
from noisecorr.messages import listing
from noisecorr.responses.axes import Axis
from noisecorr.responses.log import LoadLog

MIN_TRIALS = 8
MIN_OBSERVED = 4  # trials of one neuron; with fewer its variance is barely defined
ROUNDING = 1e-12  # of the largest response; a smaller spread is no variance
MAX_UNREPEATED_SHARE = 0.5  # of the trials
MAX_CHANCE = 0.001  # that some condition's repeats are all equal by luck, as sparse counts can be


def usable_neurons(y: np.ndarray, design: Design, ids: np.ndarray, log: LoadLog) -> np.ndarray:
    trials = len(np.unique(design.history.trial))  # the bins of one count once
    if trials < MIN_TRIALS:
        raise ValueError(f"A fit needs at least {MIN_TRIALS} trials, and there are {trials}.")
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
    enough = observed >= MIN_OBSERVED
    return {
        f"fewer than {MIN_OBSERVED} observed trials": ~enough,
        "no variance": enough & ~varies,
        "no variance within any condition": enough & varies & ~varies_within & mostly_repeats,
    }


def judge_repeats(y: np.ndarray, design: Design, axes: list[Axis], log: LoadLog) -> None:
    categorical = [i for i, axis in enumerate(axes) if axis.categorical and len(axis.levels) > 1]
    if categorical and (share := _unrepeated_share(design, categorical)) > MAX_UNREPEATED_SHARE:
        names = " and ".join(repr(axes[i].name) for i in categorical)
        log.note(
            f"{share:.0%} of the trials are the only one with their {names}. Categories that are never repeated cannot "
            "tell signal from noise, so their signal is counted as noise, and variances and noise correlations are "
            "not those of the noise alone. Fit the categories that repeat, or group them into broader ones."
        )
    if len(points := design.points[_without_variance(y, design.at)]):
        values = (
            " and ".join(f"{axis.name}={axis.decode(value)}" for axis, value in zip(axes, point, strict=True))
            for point in points
        )
        log.note(
            f"The responses have no variance at {listing(values, 4)}: every repeat is the same, for every neuron. "
            "Variances and correlations there are the model's guesses, and those trials distort the other conditions "
            "too. If they are blanks, copies or a reference that you normalised by, leave them out."
        )


def _unrepeated_share(design: Design, categorical: list[int]) -> float:
    """The bins of one trial are no repeats of it."""
    category = np.unique(design.points[:, categorical], axis=0, return_inverse=True)[1].ravel()
    of_each_trial = np.unique(np.column_stack([category[design.at], design.history.trial]), axis=0)[:, 0]
    return float((np.bincount(of_each_trial) == 1).sum() / len(of_each_trial))


def _without_variance(y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A mask of the conditions whose repeats are all equal, beyond what ties in the other conditions make likely."""
    order = np.argsort(at, kind="stable")
    steps = np.abs(np.diff(y[order], axis=0))
    compared = (np.diff(at[order]) == 0) & np.isfinite(steps).any(1)
    differs = (steps > ROUNDING * np.fmax.reduce(np.abs(y))).any(1)
    pairs, unequal = (np.bincount(at[order][1:], mask, at.max() + 1) for mask in (compared, compared & differs))
    constant = unequal == 0
    tie_chance = ((pairs - unequal)[~constant].sum() + 1) / (pairs[~constant].sum() + 2)
    return constant & (np.count_nonzero(pairs) * tie_chance**pairs < MAX_CHANCE) & (pairs > 0)
