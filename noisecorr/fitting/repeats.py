"""Whether the trials can show their noise. It shows only where a condition recurs and the responses differ."""

from __future__ import annotations

import numpy as np

from noisecorr.core.model.design import Design
from noisecorr.fitting.screening import ROUNDING
from noisecorr.messages import listing
from noisecorr.responses.axes import Axis
from noisecorr.responses.log import LoadLog

MAX_UNREPEATED_SHARE = 0.5  # of the trials
MAX_CHANCE = 0.001  # that some condition's repeats are all equal by luck, as sparse counts can be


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
