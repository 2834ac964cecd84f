"""The windows of time that become trials, and how they lie against other intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

ROUNDING_SECONDS = 1e-9  # far below any sampling period, and above float64's error over a day
TOUCHING_SECONDS = 1.5e-6  # pynapple takes a microsecond off an interval that ends where the next one starts
LENGTH_TOLERANCE = 1e-3  # lengths or overlaps that differ by less than this share of a window change no result


def rounding_error(times: np.ndarray) -> np.ndarray:
    """How far rounding may have moved a time: a nanosecond, or more on a clock that counts from 1970."""
    return np.maximum(ROUNDING_SECONDS, 4 * np.spacing(np.abs(times)))


@dataclass(frozen=True)
class Windows:
    """Half-open windows [start, stop) in seconds, each with its id, its time and its row in the table."""

    ids: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    time: np.ndarray
    row: np.ndarray

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: np.ndarray) -> Windows:
        return Windows(*(values[chosen] for values in vars(self).values()))

    @property
    def lengths(self) -> np.ndarray:
        return self.stop - self.start

    @property
    def are_equally_long(self) -> bool:
        return bool(np.ptp(self.lengths) <= LENGTH_TOLERANCE * self.lengths.min())

    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Both edges a little early, so that a time on an edge belongs to the window that starts there."""
        return self.start - rounding_error(self.start), self.stop - rounding_error(self.stop)

    def interior(self) -> tuple[np.ndarray, np.ndarray]:
        """Both edges a little inwards, so that an interval that only touches a window is outside it."""
        return self.start + rounding_error(self.start), self.stop - rounding_error(self.stop)

    def enclosing(self, intervals: np.ndarray) -> np.ndarray:
        """For each window, which of the sorted, disjoint (n, 2) intervals holds all of it; -1 if none does."""
        if not len(intervals):
            return np.full(len(self), -1)
        start, stop = self.interior()
        latest = np.searchsorted(intervals[:, 0], start, side="right") - 1
        return np.where(stop <= intervals[latest, 1], latest, -1)

    def inside(self, intervals: np.ndarray) -> np.ndarray:
        """Which windows lie wholly within (n, 2) intervals; intervals that touch count as one."""
        return self.enclosing(union(intervals + np.array([0, TOUCHING_SECONDS]))) >= 0

    def overlap(self, intervals: np.ndarray) -> np.ndarray:
        """Which windows share any time with (n, 2) intervals."""
        begins, ends = union(intervals).T
        start, stop = self.interior()
        following = np.searchsorted(ends, start, side="right")
        return np.append(begins, np.inf)[following] < stop


def union(intervals: np.ndarray) -> np.ndarray:
    """The sorted, disjoint (n, 2) intervals that cover the same time as these."""
    intervals = intervals[intervals[:, 1] >= intervals[:, 0]]
    begins, ends = intervals[np.argsort(intervals[:, 0])].T
    ends = np.maximum.accumulate(ends)
    before_gap = np.flatnonzero(begins[1:] > ends[:-1] + ROUNDING_SECONDS)
    return np.column_stack([np.append(begins[:1], begins[before_gap + 1]), np.append(ends[before_gap], ends[-1:])])


def round_down(seconds: float) -> float:
    """A length of time, cut to two significant digits."""
    seconds += TOUCHING_SECONDS
    step = 10.0 ** (np.floor(np.log10(seconds)) - 1)
    return float(f"{np.floor(seconds / step) * step:.2g}")
