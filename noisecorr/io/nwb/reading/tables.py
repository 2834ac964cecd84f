"""NWB tables as DataFrames, with ragged, 2-D and text columns made plain, and the spike times of a units table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from noisecorr.io.nwb.reading.nodes import Node, Unreadable, as_text, vector
from noisecorr.io.selecting.columns import UNREADABLE, get_scalars
from noisecorr.io.windowing.spike_trains import SpikeTrains

MAX_COLUMN_VALUES = 5_000_000  # beyond this, a column with many values in a row is a recording, not a label

BLOCK_SPIKES = 4_000_000  # how many are read at once


@dataclass
class Table:
    """A table whose columns are read only when asked for."""

    node: Node
    ticks_per_second: float | None = None

    @property
    def path(self) -> str:
        return self.node.path

    @cached_property
    def names(self) -> list[str]:
        return self.node.column_names()

    @cached_property
    def ids(self) -> np.ndarray:
        return np.asarray(vector(self.node, "id")[:], dtype=np.int64)

    def bounds(self, name: str, n_values: int) -> np.ndarray | None:
        """Where each row of a ragged column starts, and where the last ends. None if it is not ragged."""
        index = None if f"{name}_index" in self.names else vector(self.node, f"{name}_index")
        if index is None:
            return None
        bounds = np.concatenate([[0], np.asarray(index[:], dtype=np.int64)])  # small index types wrap in arithmetic
        if len(bounds) != len(self.ids) + 1 or (np.diff(bounds) < 0).any() or bounds[-1] > n_values:
            raise Unreadable(f"The file is damaged: the index of {self.path}/{name} does not fit its rows and values.")
        return bounds

    def column(self, name: str, *, max_width: float = np.inf) -> np.ndarray | None:
        """One item for each row: a number, a string or an array.

        None if it holds references, is doubly ragged or very large, or averages over `max_width` values a row.
        """
        data, n_rows = self.node.array(name), len(self.ids)
        if data is None or self.node.has(f"{name}_index_index"):
            return None
        if np.prod(data.shape) > max(n_rows, min(max_width * n_rows, MAX_COLUMN_VALUES)):
            return None
        values = np.atleast_1d(data[:] if data.shape else data[()])
        if values.ndim == 2 and len(values) == 1 < n_rows:  # a row vector
            values = values[0]
        if (labels := vector(self.node, f"{name}_elements")) is not None:
            values = np.asarray(labels[:])[values]
        values = _plain(values)
        if (bounds := self.bounds(name, len(values))) is not None:
            return _one_per_row(np.split(values[: bounds[-1]], bounds[1:-1])[:n_rows])
        if len(values) != n_rows:
            raise Unreadable(f"The file is damaged: {self.path}/{name} has {len(values)} values for {n_rows} rows.")
        return values if values.ndim == 1 else _one_per_row(list(values))

    def frame(self, *, max_width: float = np.inf, skip: tuple[str, ...] = ()) -> pd.DataFrame:
        """The readable columns, indexed by id. One that cannot be read does not block the others."""
        columns, unreadable = {"id": self.ids}, {}
        for name in self.names:
            try:
                if name not in skip and (values := self.column(name, max_width=max_width)) is not None:
                    columns[name] = values
            except Unreadable as error:
                unreadable[name] = str(error)
        frame = pd.DataFrame(columns, index=self.ids)
        frame.attrs[UNREADABLE] = unreadable
        return frame

    @cached_property
    def intervals(self) -> pd.DataFrame:
        """The frame of a table of intervals or events, always with a start_time and a stop_time.

        A column that numbers another table's rows brings that table's columns, as ``"stimulus.contrast"``.
        """
        frame = self.frame()
        frame["start_time"] = get_scalars(frame, "start_time" if "start_time" in self.names else "timestamp", self.path)
        if "stop_time" in frame.attrs[UNREADABLE]:
            raise Unreadable(frame.attrs[UNREADABLE]["stop_time"])
        if "stop_time" not in frame:
            frame["stop_time"] = frame["start_time"] + frame.get("duration", np.nan)
        for name in frame.select_dtypes("number").columns.intersection(self.names):
            if (target := self.region(name)) is not None:
                rows = target.frame(max_width=1).reset_index(drop=True).reindex(frame[name])
                frame[[f"{name}.{column}" for column in rows]] = rows.set_axis(frame.index)
        return frame

    def spans(self) -> np.ndarray:
        """The start and stop of each of the `intervals`, in seconds."""
        return np.column_stack([self.seconds(self.intervals[name]) for name in ("start_time", "stop_time")])

    def region(self, name: str) -> Table | None:
        """The table whose rows a column numbers, if it is such a column (a DynamicTableRegion)."""
        node = self.node.linked(name)
        return Table(node) if node is not None and node.has("id") else None

    def seconds(self, times: Any) -> np.ndarray:
        """This table's times as float64 seconds."""
        times = np.asarray(times)
        if times.dtype == np.float32:  # through text, 0.1 stays 0.1, so that a spike at 0.1 is not lost
            times = times.astype(str)
        return times.astype(float) / (self.ticks_per_second or 1)


def _plain(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "OS":
        return np.array([as_text(value) for value in values.ravel()], dtype=str).reshape(values.shape)
    return values.astype(np.int64) if values.dtype.kind in "iu" else values


def _one_per_row(rows: list[np.ndarray]) -> np.ndarray:
    """Plain values if no row has more than one, else an array in each row."""
    if any(row.size > 1 for row in rows):
        return np.fromiter(rows, dtype=object, count=len(rows))
    blank = "" if rows and rows[0].dtype.kind == "U" else np.nan
    return np.array([row.ravel()[0] if row.size else blank for row in rows])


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
