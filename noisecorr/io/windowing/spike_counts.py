"""Count the chosen units' spikes in windows, and check that each count was observed and means what it seems to."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from noisecorr.io.windowing.clocks import SLOW_SPIKES, Clock, compare_clocks
from noisecorr.io.windowing.measurement import Measurement
from noisecorr.io.windowing.recording_gaps import PooledSpikes, unrecorded_windows
from noisecorr.io.windowing.silences import blank_lost_units, long_silences
from noisecorr.io.windowing.spike_trains import Excerpt, SpikeTrains
from noisecorr.io.windowing.windows import Windows, round_down
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

_SAMPLE_SPIKES = 200_000  # enough to learn the recording's clock, and to show that most of it was running


@dataclass
class _TrainSummaries:
    """What the checks need of the trains, which are too large to keep."""

    excerpt: Excerpt
    totals: np.ndarray  # the spikes of all the units in each window
    silences: list[np.ndarray] = field(default_factory=list)  # for each unit
    sample: list[np.ndarray] = field(default_factory=list)  # the first few trains, whole
    untidy_rows: list[int] = field(default_factory=list)
    first: float = np.inf
    last: float = -np.inf


def count_spikes(
    trains: SpikeTrains,
    measurement: Measurement,
    clock: Clock,
    segments: dict[str, np.ndarray],
    log: LoadLog,
    *,
    keep_silence: bool,
) -> list[np.ndarray]:
    """Fill `measurement` with counts, wherever it is not already marked as unobserved. Give an excerpt of each train.

    `clock` is that of the windows, and `segments` are as in `unrecorded_windows`; both serve only to catch mistakes.
    """
    if not measurement.windows.are_equally_long:  # the counts would vary together, and pass for noise correlations
        shortest, longest = measurement.windows.lengths.min(), measurement.windows.lengths.max()
        raise ValueError(
            f"The trials have unequal lengths, from {shortest:.4g} to {longest:.4g} s, so their spike counts cannot "
            f"be compared. Pass a window, such as window=(0, {round_down(shortest):g})."
        )
    summaries = _count(trains, measurement)
    compare_clocks(Clock.of(trains.name, summaries.sample, SLOW_SPIKES, trains.ticks_per_second), clock, log)
    if summaries.untidy_rows:
        untidy = measurement.ids[np.isin(measurement.rows, summaries.untidy_rows)]
        log.note(
            f"The spike times of units {listing(untidy)} were unsorted or held fillers (NaN, -1 or trailing zeros), so "
            "they were sorted and cleaned. If the cause is a clock that restarted, their counts are still wrong. In "
            "that case, leave them out with neurons=."
        )
    if not keep_silence and measurement.is_recorded.any():
        _drop_unrecorded(trains, summaries, measurement, segments, log)
        blank_lost_units(measurement, summaries.silences, log)
    if measurement.is_recorded.any() and not summaries.totals[measurement.is_recorded].any():
        log.note(
            "No chosen unit has a spike in any window, so there is nothing to fit. Check that the spikes and the "
            "trials are timed by the same clock."
        )
    return summaries.excerpt.trains


def _count(trains: SpikeTrains, measurement: Measurement) -> _TrainSummaries:
    windows, rows = measurement.windows, measurement.rows
    edges = _edges(windows, trains)
    bin_edges = None if measurement.bins is None else _edges(measurement.bins.within(windows), trains)
    begin, end = windows.start.min(), windows.stop.max()
    spikes_before = np.cumsum(trains.n_spikes[rows]) - trains.n_spikes[rows]

    summaries = _TrainSummaries(Excerpt(windows, trains.n_spikes[rows].sum()), np.zeros(len(windows)))
    for column, train in enumerate(trains.sorted_seconds(rows, summaries.untidy_rows)):
        before, through = np.searchsorted(train, edges)
        counts = through - before
        measurement.y[:, column] += counts  # NaN stays NaN
        if bin_edges is not None:
            before, through = np.searchsorted(train, bin_edges)
            measurement.binned[column] = (through - before).reshape(len(windows), -1)
        summaries.totals += counts
        summaries.silences.append(long_silences(train, begin, end))
        summaries.excerpt.add(train)
        if spikes_before[column] < _SAMPLE_SPIKES:
            summaries.sample.append(train.copy())  # a view would keep its whole block in memory
        if len(train):
            summaries.first, summaries.last = min(summaries.first, train[0]), max(summaries.last, train[-1])
    return summaries


def _edges(windows: Windows, trains: SpikeTrains) -> np.ndarray:
    """The (2, window) starts and stops, rounded as the spikes were."""
    edges, ticks = np.stack(windows.edges()), trains.ticks_per_second or 1.0
    return (edges * ticks).astype(np.float32).astype(float) / ticks if trains.is_float32 else edges


def _drop_unrecorded(
    trains: SpikeTrains,
    summaries: _TrainSummaries,
    measurement: Measurement,
    segments: dict[str, np.ndarray],
    log: LoadLog,
) -> None:
    chosen = PooledSpikes.of(summaries.sample, summaries.first, summaries.last)
    judged, design = measurement.is_recorded, measurement.design
    unrecorded = unrecorded_windows(trains, chosen, summaries.totals[judged], design[judged], segments, log)
    for reason, among_judged in unrecorded.items():
        dropped = judged.copy()
        dropped[judged] = among_judged
        measurement.drop(reason, dropped)
