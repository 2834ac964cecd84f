"""Which trials count as repeats of one condition, for checks that compare a trial with its like."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

_MAX_LEVELS = 32  # an axis with more values than this, where conditions hardly repeat, is cut into ranges
_INTERLEAVED = 0.6  # blocks of two change on half of the trials, and three shuffled values on two thirds
_TRIALS_PER_GROUP = 20  # enough for a mean and a variance


def condition_groups(axes: Collection[xr.Variable], times: np.ndarray, min_repeats: int) -> tuple[np.ndarray, bool]:
    """Each trial's group, numbered from 0, and whether groups are ranges of values within which tuning can change.

    They are ranges if there are many conditions, with fewer than `min_repeats` trials each on average.
    """
    levels = [np.unique(axis.values, return_inverse=True)[1] for axis in axes]
    categorical = [axis.attrs.get("categorical") for axis in axes]
    group = joint_numbers(levels, len(times))
    to_cut = [index for index, level in enumerate(levels) if level.max() >= _MAX_LEVELS and not categorical[index]]
    if not to_cut and group.max() >= _MAX_LEVELS:  # such as many images, each shown once or twice
        to_cut = [index for index, level in enumerate(levels) if _is_interleaved(level, times)]
    if not to_cut or len(times) >= min_repeats * (group.max() + 1):
        return group, False
    n_ranges = int(np.clip((len(times) / _TRIALS_PER_GROUP) ** (1 / len(to_cut)), 2, _MAX_LEVELS))
    for index in to_cut:
        levels[index] = levels[index] * n_ranges // (levels[index].max() + 1)
    return joint_numbers(levels, len(times)), True


def _is_interleaved(level: np.ndarray, times: np.ndarray) -> bool:
    """Whether an axis changes from most trials to the next. One that runs in blocks may explain a long silence."""
    return bool(np.mean(np.diff(level[np.argsort(times)]) != 0) > _INTERLEAVED)


def joint_numbers(levels: Sequence[np.ndarray], n_trials: int) -> np.ndarray:
    """Number the distinct combinations of levels from 0."""
    joint = np.zeros(n_trials, dtype=np.int64)
    for level in levels:
        joint = np.unique(joint * (level.max() + 1) + level, return_inverse=True)[1]
    return joint
