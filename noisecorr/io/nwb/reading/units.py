"""The spike times of a units table, reading no unit that was not asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from noisecorr.io.nwb.reading.nodes import Unreadable, vector
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.io.windowing.spikes.trains import SpikeTrains

BLOCK_SPIKES = 4_000_000  # how many are read at once


def spike_trains(units: Table) -> SpikeTrains:
    """Every unit's train, still unread."""
    data = vector(units.node, "spike_times")
    if data is None or data.dtype.kind not in "iuf":
        raise Unreadable(f"The file is damaged: {units.path}/spike_times is absent, or holds no numbers.")
    bounds = units.bounds("spike_times", data.shape[0])
    if bounds is None:
        raise Unreadable(f"The file is damaged: {units.path} has no spike_times_index to say whose spikes are whose.")
    read = partial(_read_rows, data, bounds)
    return SpikeTrains(units.path, np.diff(bounds), read, units.ticks_per_second, is_float32=data.dtype == np.float32)


def _read_rows(data: Any, bounds: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Neighbouring rows are read together."""
    ends_run = (np.diff(rows) > 1) | (np.diff(bounds[rows] // BLOCK_SPIKES) > 0)
    for run in np.split(rows, np.flatnonzero(ends_run) + 1):
        first, last = int(bounds[run[0]]), int(bounds[run[-1] + 1])
        yield from np.split(np.asarray(data[first:last]), bounds[run[1:]] - first)


def observed_intervals(units: Table) -> Callable[[int], np.ndarray]:
    """A function that reads one row's (n, 2) obs_intervals, in seconds."""
    data = units.node.array("obs_intervals")
    if data is not None and len(data.shape) == 2 and data.shape[0] == 2 != data.shape[1]:
        data = np.asarray(data[:]).T  # as MATLAB lays it out
    if data is None or (data.shape[0] and data.shape[-1] != 2):
        raise Unreadable(f"The file is damaged: {units.path}/obs_intervals is not pairs of times.")
    bounds = units.bounds("obs_intervals", data.shape[0])

    @cache
    def read(row: int) -> np.ndarray:
        stored = data[row] if bounds is None else data[int(bounds[row]) : int(bounds[row + 1])]
        return units.seconds(stored).reshape(-1, 2)

    return read
