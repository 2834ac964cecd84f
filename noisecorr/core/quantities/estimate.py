"""A number with its uncertainty, whether it came from the model or from the trials, and the bounds of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.runtime import in_threads

DRAWS = 200  # for an interval
SORTED_VALUES = 100_000  # at once, which stay in a core's cache


class Estimate(NamedTuple):
    value: np.ndarray
    draws: np.ndarray  # (draw, ...); there are none if no uncertainty was asked for

    def stated(self, interval: float, signed: bool = False) -> dict[str, np.ndarray]:
        """Its bounds and, for a `signed` difference, the probability that it is positive, by their names' endings."""
        ends = bounds_around(self.value, *central_bounds(self.draws, interval))
        if signed:  # a tie counts as half, so that what cannot differ does not seem surely negative
            ends["_probability"] = np.where(np.isnan(self.value), np.nan, (np.sign(self.draws).mean(0) + 1) / 2)
        return ends


def bounds_around(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[str, np.ndarray]:
    """A function of the mean covariance can fall just outside that function's draws, so bounds reach out to it."""
    return {"_lower": np.minimum(lower, value), "_upper": np.maximum(upper, value)}


def central_bounds(drawn: np.ndarray, interval: float) -> np.ndarray:
    """(2, ...): the "median_unbiased" quantiles of (draw, ...) values that hold `interval` between them.

    Sorting rows that lie together in memory is many times quicker than `np.quantile` along the first axis.
    """
    count, flat = len(drawn), drawn.reshape(len(drawn), -1)
    ranks = np.clip((count + 1 / 3) * np.array([1 - interval, 1 + interval]) / 2 - 2 / 3, 0, count - 1)
    below, above, width = np.floor(ranks).astype(int), np.ceil(ranks).astype(int), max(SORTED_VALUES // count, 1)

    def of_block(start: int) -> np.ndarray:
        rows = flat[:, start : start + width].T.copy()
        rows.sort()
        low, high = rows[:, below].astype(float), rows[:, above].astype(float)
        with np.errstate(invalid="ignore"):  # between infinities
            bounds = np.where(low == high, low, (below + 1 - ranks) * low + (ranks - below) * high)
        return np.where(np.isnan(rows[:, -1:]), np.nan, bounds)

    blocks = list(in_threads(of_block, range(0, flat.shape[1], width)))
    return np.concatenate(blocks).T.reshape(2, *drawn.shape[1:])
