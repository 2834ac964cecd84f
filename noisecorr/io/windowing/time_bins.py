"""Bins of time: within each trial, or as trials of their own that tile other windows or the whole recording."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from noisecorr.io.windowing.windows import LENGTH_TOLERANCE, TOUCHING_SECONDS, Windows, rounding_error
from noisecorr.responses.log import LoadLog

MAX_BINS = 10_000_000


@dataclass(frozen=True)
class TrialBins:
    """The parts of each trial's window: bins of one length, or named epochs."""

    spans: np.ndarray  # (bin, 2): seconds from the window's start
    labels: np.ndarray  # centres, in seconds from the event; or names
    step: float  # the length of the shortest

    @classmethod
    def named(cls, epochs: dict[str, tuple[float, float]], log: LoadLog) -> TrialBins:
        spans = np.array(list(epochs.values()))
        lengths = spans[:, 1] - spans[:, 0]
        if np.ptp(lengths) > LENGTH_TOLERANCE * lengths.min():
            log.note(
                f"The epochs last from {lengths.min():.4g} to {lengths.max():.4g} s. Variances, Fano factors and "
                "correlations all change with the length of a window, so compare only epochs that are equally long."
            )
        return cls(spans - spans.min(), np.array(list(epochs)), lengths.min())

    @classmethod
    def of(cls, windows: Windows, window: tuple[float, float] | None, step: float, log: LoadLog) -> TrialBins:
        """As many whole bins as fit in the `window` around each event or, without one, in the trials themselves."""
        lengths = windows.lengths
        if not windows.are_equally_long:
            raise ValueError(
                f"time_step cuts every trial into the same bins, and these trials last from {lengths.min():.4g} to "
                f"{lengths.max():.4g} s. Pass a window, such as window=(0, 0.5)."
            )
        count = int(_whole_bins(windows, step).min())
        if not count:
            raise ValueError(f"time_step is {step:g} s, which is longer than the window of {lengths.min():.4g} s.")
        if (rest := lengths.min() - count * step) > LENGTH_TOLERANCE * step:
            log.note(
                f"The last {rest:.4g} s of each window is left out, because it is shorter than one time_step of "
                f"{step:g} s. To use it all, choose a time_step that divides the window evenly."
            )
        _check_bin_count(len(windows) * count, step)
        begin, position = 0.0 if window is None else window[0], np.arange(count)
        return cls(np.column_stack([position, position + 1]) * step, begin + (position + 0.5) * step, step)

    @property
    def count(self) -> int:
        return len(self.spans)

    def within(self, windows: Windows) -> Windows:
        """The bins of the first window, then those of the second, and so on."""
        trial, position = np.divmod(np.arange(len(windows) * self.count), self.count)
        whole = windows[trial]
        start, stop = whole.start + self.spans[position].T
        return Windows(whole.ids, start, stop, whole.time, whole.row)


def _whole_bins(windows: Windows, length: float) -> np.ndarray:
    return np.floor((windows.lengths + rounding_error(windows.stop) + TOUCHING_SECONDS) / length)


def tile(windows: Windows, bin_size: float, log: LoadLog) -> Windows:
    """As many whole bins as fit in each window, from its start."""
    counts = _whole_bins(windows, bin_size)
    _check_bin_count(counts.sum(), bin_size)
    if not counts.any():
        raise ValueError(f"No row of the table is as long as one bin of {bin_size:g} s. bin_size is in seconds.")
    log.drop_trials("row of the table shorter than one bin", windows.ids[counts == 0])
    parent = np.repeat(np.arange(len(windows)), counts.astype(int))
    position = np.arange(len(parent)) - np.searchsorted(parent, parent)
    start = windows.start[parent] + position * bin_size
    stop = windows.start[parent] + (position + 1) * bin_size
    return Windows(np.arange(len(parent)), start, stop, (start + stop) / 2, windows.row[parent])


def bins_with_samples(times: np.ndarray, bin_size: float, log: LoadLog) -> Windows:
    """The bins [k, k + 1) * bin_size that hold a sample. Their id is k."""
    times = _finite(times)
    usual_span = np.ptp(np.percentile(times, [1, 99], method="nearest"))  # a stray timestamp must not refuse the rest
    _check_bin_count(usual_span / bin_size, bin_size)
    ids = np.unique(_bin_of(times, bin_size))
    if ids[-1] - ids[0] <= MAX_BINS:
        log.drop_trials("no behavioural sample in the bin", np.setdiff1d(np.arange(ids[0], ids[-1]), ids))
    else:
        log.note(f"Dropped {ids[-1] - ids[0] + 1 - len(ids):,} bins with no behavioural sample, too many to list.")
    return _numbered_bins(ids, bin_size)


def bins_spanning(times: np.ndarray, bin_size: float) -> Windows:
    """Every bin [k, k + 1) * bin_size from the first of the times until the last. Their id is k."""
    first, last = _bin_of(_finite(times)[[0, -1]], bin_size)
    _check_bin_count(last - first, bin_size)
    return _numbered_bins(np.arange(first, max(last, first + 1)), bin_size)


def _finite(times: np.ndarray) -> np.ndarray:
    if not np.isfinite(times).any():
        raise ValueError("The behavioural series has no timed samples.")
    return times[np.isfinite(times)]


def _bin_of(times: np.ndarray, bin_size: float) -> np.ndarray:
    return np.floor((times + rounding_error(times)) / bin_size).astype(np.int64)


def _numbered_bins(ids: np.ndarray, bin_size: float) -> Windows:
    return Windows(ids, ids * bin_size, (ids + 1) * bin_size, (ids + 0.5) * bin_size, np.zeros_like(ids))


def _check_bin_count(count: float, bin_size: float) -> None:
    if count > MAX_BINS:
        raise ValueError(
            f"Bins of {bin_size:g} s would make {count:,.0f} of them, and the limit is {MAX_BINS:,}. Use longer bins; "
            "or, if the file's clock is not in seconds, pass clocks=."
        )
