"""Time series: their clocks, their scaling, and what a value means between two samples."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noisecorr.io.nwb.reading.nodes import Node, as_text, type_of, vector
from noisecorr.responses.layout import check_size
from noisecorr.responses.log import LoadLog

_STEP_TYPES = ("IndexSeries", "IntervalSeries", "AbstractFeatureSeries")  # by the schema, each value persists
_FULL_TURN = {"rad": 2 * np.pi, "deg": 360.0}
_RATE_SAMPLES = 1000  # enough timestamps to tell the rate
_N_EXCERPTS, _EXCERPT_VALUES = 3, 30_000  # pieces that are read to tell whether a series is blank


@dataclass
class Series:
    """A series whose samples are read only when asked for."""

    node: Node
    is_compass: bool = False
    ticks_per_second: float | None = None

    @property
    def path(self) -> str:
        return self.node.path

    @property
    def unit(self) -> str:
        return as_text(self.node.attribute("unit", of="data"))

    def unit_of(self, column: int) -> str:
        """In an AbstractFeatureSeries, `unit` only refers the reader to `feature_units`, which is optional."""
        if (units := vector(self.node, "feature_units")) is not None and units.shape[0] == self.shape[1]:
            return as_text(units[:][column])
        return "" if "feature_units" in self.unit else self.unit

    @property
    def period(self) -> float | None:
        """A full turn, for a compass direction whose unit says what that is."""
        return _FULL_TURN.get(self.unit.strip().lower()[:3]) if self.is_compass else None

    @property
    def continuity(self) -> str:
        """Either "step" (each value lasts until the next), "instantaneous" (it marks a moment) or "continuous"."""
        if self.is_index or type_of(self.node) in _STEP_TYPES:
            return "step"
        return as_text(self.node.attribute("continuity", of="data")) or "continuous"

    @property
    def is_index(self) -> bool:
        """Whether its values are the numbers of images, which are labels."""
        return type_of(self.node) == "IndexSeries" or any(map(self.node.has, ("indexed_images", "indexed_timeseries")))

    @property
    def marks_intervals(self) -> bool:
        """Whether a value k begins an interval of kind k, and -k ends it."""
        return type_of(self.node) == "IntervalSeries"

    @property
    def channels(self) -> str | None:
        """The name of the array that says which ROI or electrode each column is."""
        return next((name for name in ("rois", "electrodes") if self.node.has(name)), None)

    @property
    def is_numeric(self) -> bool:
        """Whether it is numbers by (time) or (time, column)."""
        data = self.node.array("data")
        return data is not None and data.dtype.kind in "biuf" and len(data.shape) in (1, 2) and all(data.shape)

    def require_numeric(self) -> None:
        if not self.is_numeric:
            raise ValueError(f"{self.path} must hold numbers by time, or by time and column, and it does not.")

    @cached_property
    def is_transposed(self) -> bool:
        """Whether it was written (column, time), against the schema. A square array is taken to follow it."""
        shape, stamps = self.node.array("data").shape, vector(self.node, "timestamps")
        if len(shape) != 2 or shape[0] == shape[1]:
            return False
        if self.channels is not None:
            return shape[0] == vector(self.node, self.channels).shape[0]
        return shape[0] == 1 if stamps is None else shape[1] == stamps.shape[0]

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of columns."""
        self.require_numeric()
        first, second = [*self.node.array("data").shape, 1][:2]
        return (second, first) if self.is_transposed else (first, second)

    @property
    def rate(self) -> float:
        """Samples per second: as stated, or as the first timestamps suggest."""
        if (stamps := vector(self.node, "timestamps")) is None:
            return float(self.node.attribute("rate", of="starting_time") or np.nan)
        steps = np.diff(np.asarray(stamps[:_RATE_SAMPLES], dtype=float))
        return float(1 / np.median(steps[steps > 0])) if (steps > 0).any() else np.nan

    @cached_property
    def looks_blank(self) -> bool:
        """Whether no column varies in a few pieces from its start to its end, as when a step was never run."""
        try:
            n_samples, width = self.shape
            length = min(n_samples, 2 + _EXCERPT_VALUES // width)
            firsts = np.unique(np.linspace(0, n_samples - length, _N_EXCERPTS).astype(int)).tolist()
            samples = np.vstack([self.read(first, first + length, LoadLog(quiet=True)) for first in firsts])
        except ValueError:  # the error is reported if the series is loaded
            return False
        return not (np.fmax.reduce(samples) > np.fmin.reduce(samples)).any()

    def times(self, log: LoadLog) -> np.ndarray:
        """The time of each sample, in seconds; NaN where the file has none."""
        check_size(self.shape[0], f"The clock of {self.path}", "Choose a series with fewer samples.")
        stamps = vector(self.node, "timestamps")
        ticks = self._regular_ticks() if stamps is None else self._checked(np.asarray(stamps[:], dtype=float), log)
        return ticks / (self.ticks_per_second or 1)

    def _regular_ticks(self) -> np.ndarray:
        stored = vector(self.node, "starting_time")
        if stored is None or not 0 < self.rate < np.inf:
            raise ValueError(f"{self.path} has neither timestamps nor a positive rate, so its times are unknown.")
        start = float(stored[:1][0])
        if not np.isfinite(start):
            raise ValueError(f"The starting_time of {self.path} is NaN or infinite, so its times are unknown.")
        return start + np.arange(self.shape[0]) / self.rate

    def _checked(self, stamps: np.ndarray, log: LoadLog) -> np.ndarray:
        n_samples = self.shape[0]
        if len(stamps) != n_samples:
            mismatch = f"{self.path} has {n_samples} samples and {len(stamps)} timestamps"
            if abs(len(stamps) - n_samples) > 1:
                raise ValueError(f"{mismatch}, so there is no telling when each sample was taken.")
            log.note(
                f"{mismatch}. They were matched from the start, and the extra one at the end was left out. If the "
                "extra one is really the first, every time is off by one sample."
            )
        stamps = stamps[:n_samples]
        if not np.isfinite(stamps).any():
            raise ValueError(f"The timestamps of {self.path} are all NaN, so its times are unknown.")
        if (np.diff(stamps[np.isfinite(stamps)]) < 0).any():
            raise ValueError(f"The timestamps of {self.path} go backwards. Did its clock restart? Repair them first.")
        return stamps

    @cached_property
    def scaling(self) -> tuple[float, float]:
        """The conversion and the offset, as stored. Labels have neither."""
        if self.is_index or self.marks_intervals:
            return 1.0, 0.0
        conversion, offset = (self.node.attribute(name, of="data") for name in ("conversion", "offset"))
        return 1.0 if conversion is None else float(conversion), 0.0 if offset is None else float(offset)

    @cached_property
    def _channel_conversion(self) -> np.ndarray:
        stored, width = vector(self.node, "channel_conversion"), self.shape[1]
        factors = np.ones(width) if stored is None else np.asarray(stored[:], dtype=float)
        if len(factors) != width:
            raise ValueError(f"{self.path} has {width} channels, and a channel_conversion for {len(factors)}.")
        return factors

    def read(self, first: int, last: int, log: LoadLog, columns: np.ndarray | None = None) -> np.ndarray:
        """Samples `first` up to `last` as (time, column), in the series' unit."""
        data = self.node.array("data")
        columns = np.arange(self.shape[1]) if columns is None else columns
        rows, span = slice(first, last), slice(int(columns.min()), int(columns.max()) + 1)
        check_size((last - first) * (span.stop - span.start), f"One read of {self.path}", "Use shorter windows.")
        if len(data.shape) == 1:
            block = np.asarray(data[rows])[:, None]
        else:
            block = np.asarray(data[span, rows]).T if self.is_transposed else np.asarray(data[rows, span])
        conversion, offset = self.scaling
        if not np.isfinite([conversion, offset]).all() or conversion == 0:
            log.note(
                f"{self.path} has conversion {conversion} and offset {offset}, which cannot be applied, so its values "
                "are used as stored. They may not be in the unit that the file states."
            )
            conversion, offset = 1.0, 0.0
        return block[:, columns - span.start] * (conversion * self._channel_conversion[columns]) + offset
