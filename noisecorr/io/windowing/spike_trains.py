"""A recording's spike trains, read only when asked for, and tidied."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from noisecorr.io.windowing.windows import Windows, union

_MIN_BEFORE_PADDING = 10  # this many sorted spikes followed only by zeros are a padded row of a matrix
_REGULAR_SPIKES, _MAX_JITTER = 100, 0.05  # no neuron keeps this many intervals within this share of their median
EXCERPT_SPIKES = 400_000  # over all units; sorting every spike of a large recording would take longer than loading it
_EXCERPT_PIECES = 20  # spread over the recording, since a sorter's mistakes come and go with drift


@dataclass(frozen=True)
class SpikeTrains:
    """Every unit of a recording, chosen or not."""

    name: str
    n_spikes: np.ndarray  # of each unit
    read: Callable[[np.ndarray], Iterable[np.ndarray]]  # the times, as stored, of each of some ascending rows
    ticks_per_second: float | None = None  # None if the user has not said
    is_float32: bool = False

    def sorted_seconds(self, rows: np.ndarray, untidy: list[int] | None = None) -> Iterator[np.ndarray]:
        """Each row's times in order and without fillers. The rows that needed that are added to `untidy`."""
        for row, stored in zip(rows, self.read(rows), strict=True):
            train = np.asarray(stored, dtype=float)
            if not _is_tidy(train):
                train = _tidied(train)
                if untidy is not None:
                    untidy.append(row)
            yield train if self.ticks_per_second is None else train / self.ticks_per_second

    def reference_rows(self, max_spikes: int) -> np.ndarray:
        """Rows from all over the table, always the same ones, with about so many spikes between them."""
        shuffled = np.random.default_rng(0).permutation(len(self.n_spikes))
        spikes_before = np.cumsum(self.n_spikes[shuffled]) - self.n_spikes[shuffled]
        return np.sort(shuffled[spikes_before < max_spikes])


class Excerpt:
    """The same few pieces of time from each unit's train."""

    def __init__(self, windows: Windows, n_spikes: int) -> None:
        self.trains: list[np.ndarray] = []
        self._pieces = np.array([[-np.inf, np.inf]])
        if n_spikes > EXCERPT_SPIKES:
            begins = np.quantile(windows.start, np.linspace(0, 1, _EXCERPT_PIECES, endpoint=False), method="nearest")
            span = np.quantile(windows.stop, 0.99) - np.quantile(windows.start, 0.01)
            length = span * EXCERPT_SPIKES / n_spikes / _EXCERPT_PIECES
            self._pieces = union(np.column_stack([begins, begins + length]))

    def add(self, train: np.ndarray) -> None:
        bounds = np.searchsorted(train, self._pieces).tolist()
        self.trains.append(np.concatenate([train[first:last] for first, last in bounds]))


def merged(trains: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Every spike's time, in order, and the number of its train."""
    times = np.concatenate([[], *trains])
    in_order = np.argsort(times)
    return times[in_order], np.repeat(np.arange(len(trains)), [len(train) for train in trains])[in_order]


def are_regular(trains: list[np.ndarray]) -> np.ndarray:
    """Which sorted trains are evenly spaced, but for a few gaps."""
    is_regular = np.array([len(train) >= _REGULAR_SPIKES for train in trains], dtype=bool)
    if is_regular.any():
        beginnings = [train[:_REGULAR_SPIKES] for train in trains if len(train) >= _REGULAR_SPIKES]
        short, usual, long = np.percentile(np.diff(beginnings), [10, 50, 90], axis=1)
        is_regular[is_regular.copy()] = long - short < 2 * _MAX_JITTER * usual
    return is_regular


def _is_tidy(train: np.ndarray) -> bool:
    if not len(train):
        return True
    return bool((train[1:] >= train[:-1]).all() and np.isfinite(train[[0, -1]]).all() and train[0] != -1)


def _tidied(train: np.ndarray) -> np.ndarray:
    train = train[np.isfinite(train) & (train != -1)]
    unpadded = np.trim_zeros(train, "b")
    if len(unpadded) >= _MIN_BEFORE_PADDING and _is_tidy(unpadded):
        return unpadded
    return np.sort(train)
