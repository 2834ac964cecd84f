"""Average the chosen neurons' traces in windows, and check that each mean was observed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from noisecorr.io.windowing.clocks import SLOW_SAMPLES, Clock, compare_clocks
from noisecorr.io.windowing.measurement import OFF_THE_RECORDING, Design, Measurement, Missed
from noisecorr.io.windowing.sample_means import sampled_spans, window_means
from noisecorr.io.windowing.silences import MIN_POPULATION, blank_flat_responses
from noisecorr.io.windowing.time_bins import TrialBins
from noisecorr.io.windowing.windows import LENGTH_TOLERANCE, Windows
from noisecorr.responses.layout import check_size
from noisecorr.responses.log import LoadLog

_RARELY_ZERO = 0.01  # of the other responses; deconvolved traces, whose zeros are real, have far more


@dataclass(frozen=True)
class Traces:
    """Every trace of a recording, chosen or not."""

    name: str
    times: np.ndarray  # in seconds
    n_columns: int
    read: Callable[..., np.ndarray]  # of (first, last, columns=), giving those samples as (time, column)
    ticks_per_second: float | None = None  # None if the user has not said

    def means(self, columns: np.ndarray, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """As `window_means`, for some columns."""
        check_size(len(windows) * len(columns), f"The means of {self.name}", "Choose fewer trials, or longer bins.")
        read = partial(self.read, columns=columns)
        return window_means(self.times, read, len(columns), windows, read_width=self.n_columns)


def average_traces(traces: Traces, measurement: Measurement, clock: Clock, log: LoadLog, *, keep_silence: bool) -> None:
    """Fill `measurement` with means, wherever it is not already marked as unobserved. `clock` is the windows'."""
    windows = measurement.windows
    own_clock = Clock.of(traces.name, [traces.times], SLOW_SAMPLES, traces.ticks_per_second)
    compare_clocks(own_clock, clock, log)
    means, is_partial = traces.means(measurement.rows, windows)
    measurement.y += means  # NaN stays NaN
    measurement.drop(OFF_THE_RECORDING, ~windows.inside(sampled_spans(traces.times)))
    measurement.blank(
        "no sample of the traces in the window", np.isnan(means), lambda *where: np.isnan(traces.means(*where)[0])
    )
    if count := np.count_nonzero(is_partial[measurement.is_recorded]):
        log.note(
            f"{count} responses are means over part of their window, because the traces hold NaN in the rest. They "
            "average fewer samples, so they may be noisier than the others."
        )
    if measurement.bins is not None:
        _average_in_bins(traces, measurement, measurement.bins, own_clock.step, log)
    if keep_silence:
        return
    if (np.nan_to_num(means[measurement.is_recorded]) == 0).all(axis=1).any():
        measurement.drop("every trace is zero", _filled_with_zeros(traces, measurement.design))
    blank_flat_responses(measurement, log)


def subtract_baseline(
    traces: Traces, measurement: Measurement, baseline: tuple[float, float], unobserved: Iterable[Missed]
) -> None:
    """Take each trial's mean over the baseline off its responses. Without a baseline, they are unobserved."""
    spans = sampled_spans(traces.times)

    def means(rows: np.ndarray, windows: Windows) -> np.ndarray:
        windows = replace(windows, start=windows.time + baseline[0], stop=windows.time + baseline[1])
        levels = traces.means(rows, windows)[0]
        levels[~windows.inside(spans)] = np.nan
        for missed_by in unobserved:
            levels[missed_by(rows, windows)] = np.nan
        return levels

    levels = means(measurement.rows, measurement.windows)
    measurement.blank("baseline not recorded", np.isnan(levels), lambda *where: np.isnan(means(*where)))
    measurement.y -= levels
    measurement.binned = measurement.binned - levels.T[..., None]


def _average_in_bins(traces: Traces, measurement: Measurement, bins: TrialBins, frame: float, log: LoadLog) -> None:
    """`frame` is the usual time between samples."""
    if bins.step < frame * (1 - LENGTH_TOLERANCE):
        what = "An epoch" if bins.labels.dtype.kind == "U" else "time_step"
        raise ValueError(
            f"{what} is {bins.step:g} s, and the traces have a sample only every {frame:.4g} s, so some bins would "
            "be empty. Use a longer one."
        )
    means = traces.means(measurement.rows, bins.within(measurement.windows))[0]
    measurement.binned = means.T.reshape(measurement.binned.shape)
    if count := np.count_nonzero(np.isnan(measurement.binned[~np.isnan(measurement.y.T)])):
        log.note(
            f"{count} responses are NaN, because the traces have no sample in that bin of the trial. They count as "
            "unobserved. A longer time_step may avoid this."
        )


def _filled_with_zeros(traces: Traces, design: Design) -> np.ndarray:
    """The windows in which every trace is zero, if they hardly ever are otherwise: frames that were never imaged."""
    means = np.nan_to_num(traces.means(np.arange(traces.n_columns), design.windows)[0])
    is_zero = means[:, means.any(axis=0)] == 0  # a trace that is always zero tells nothing
    all_zero = is_zero.all(axis=1)
    if is_zero.shape[1] < MIN_POPULATION or is_zero[~all_zero].mean() > _RARELY_ZERO:
        return np.zeros_like(all_zero)
    return all_zero & np.isin(design.group, design.group[~all_zero])  # a whole condition of zeros may be real
