"""When a spike recording was not running, as the silence of all its units shows.

The answer must not depend on which units were chosen, but the others are costly to read. So the chosen units are
checked first, and their spikes can only confirm that the recording was running. Any window that they do not confirm is
decided by a fixed set of reference units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from noisecorr.io.windowing.measurement import OFF_THE_RECORDING, Design
from noisecorr.io.windowing.silences import (
    LONG_SILENCE,
    MIN_POPULATION,
    OUTLIER_RATIO,
    absences,
    in_words,
    missed_windows,
)
from noisecorr.io.windowing.spike_trains import SpikeTrains
from noisecorr.io.windowing.windows import ROUNDING_SECONDS, Windows, union
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

IN_A_BREAK = "every unit falls silent"
BETWEEN_SEGMENTS = "window reaches into a gap in the recording"

REFERENCE_SPIKES = (100_000, 2_000_000)  # a first look clears most windows; the second, of 16 MB, decides the rest
MIN_BREAK = 0.5  # seconds; a whole population can be silent for less, in the down states of sleep
MIN_OVERRUN = 0.1  # of a window; looking for less would have nearly every load read the reference units
_MIN_SEGMENTS = 3  # one gap between segments is a break, not the way the recording was kept
_MAX_BREAKS, _WINDOWS_PER_BREAK = 10, 20  # the longest few silences may be breaks, and say nothing of the usual ones
_LAST_SAMPLE = 1e-3  # seconds; a segment's end can be the time of its last sample, which lasts this long


@dataclass(frozen=True)
class PooledSpikes:
    """The sorted spikes of some units. `first` and `last` may be those of a larger set of units."""

    times: np.ndarray
    n_units: int  # how many of them fire often enough for a silence to be informative
    first: float
    last: float

    @classmethod
    def of(cls, trains: list[np.ndarray], first: float = np.inf, last: float = -np.inf) -> PooledSpikes:
        times = np.sort(np.concatenate([[], *trains]))
        n_units = sum(len(train) >= LONG_SILENCE for train in trains)
        return cls(times, n_units, times.min(initial=first), times.max(initial=last))

    def silences(self, shortest: float) -> np.ndarray:
        """The (n, 2) intervals without a spike, including those before the first and after the last."""
        bounds = np.concatenate([[-np.inf], self.times, [np.inf]])
        begins = np.flatnonzero(np.diff(bounds) >= shortest)
        return np.column_stack([bounds[begins], bounds[begins + 1]])

    def any_between(self, segments: np.ndarray) -> bool:
        """Whether a spike lies between sorted, disjoint (n, 2) segments."""
        before_next = np.searchsorted(self.times, segments[1:, 0] - _LAST_SAMPLE)
        after_previous = np.searchsorted(self.times, segments[:-1, 1] + _LAST_SAMPLE)
        return bool((before_next > after_previous).any())


def unrecorded_windows(
    trains: SpikeTrains,
    chosen: PooledSpikes,
    totals: np.ndarray,
    design: Design,
    segments: dict[str, np.ndarray],
    log: LoadLog,
) -> dict[str, np.ndarray]:
    """For each reason, a mask of the windows that the recording did not cover.

    `chosen` are spikes of the chosen units, and `totals` all those units' count in each window. `segments` names sets
    of (n, 2) intervals, such as the trials, outside which spikes may not have been kept.
    """
    windows = design.windows
    segments = {name: union(intervals) for name, intervals in segments.items()}
    segments = {name: each for name, each in segments.items() if _may_have_gaps(each, chosen, windows)}
    in_question = _in_question(chosen, windows, totals)
    reference = chosen
    for budget in REFERENCE_SPIKES:
        if not in_question.any() and not segments:
            return {}
        reference_trains = list(trains.sorted_seconds(trains.reference_rows(budget)))
        reference = PooledSpikes.of(reference_trains, chosen.first, chosen.last)
        segments = {name: each for name, each in segments.items() if not reference.any_between(each)}
        in_question &= _in_question(reference, windows, totals)

    off = _beyond_the_spikes(reference, windows) & in_question
    between = _between_segments(segments, reference, windows, log)
    unrecorded = {OFF_THE_RECORDING: off, BETWEEN_SEGMENTS: between}
    if in_question.any():
        unrecorded[IN_A_BREAK] = _in_breaks(reference, design, ~(off | between), totals, log)
    return unrecorded


def _leaving(windows: Windows, segments: np.ndarray) -> np.ndarray:
    return ~windows.inside(segments + np.array([0, _LAST_SAMPLE]))


def _may_have_gaps(segments: np.ndarray, spikes: PooledSpikes, windows: Windows) -> bool:
    if len(segments) < _MIN_SEGMENTS or spikes.any_between(segments):
        return False
    return bool(_leaving(windows, segments).any())


def _in_question(spikes: PooledSpikes, windows: Windows, totals: np.ndarray) -> np.ndarray:
    """The windows that these spikes do not show to have been recorded."""
    overrun = MIN_OVERRUN * windows.lengths
    is_outside = (windows.start < spikes.first - overrun) | (windows.stop > spikes.last + overrun)
    is_silent = (totals == 0) & (windows.enclosing(spikes.silences(MIN_BREAK)) >= 0)
    return is_outside | is_silent | _before_time_zero(spikes, windows)


def _before_time_zero(spikes: PooledSpikes, windows: Windows) -> np.ndarray:
    return (windows.start < -ROUNDING_SECONDS) & (spikes.first >= 0)


def _beyond_the_spikes(spikes: PooledSpikes, windows: Windows) -> np.ndarray:
    """Windows that reach before time 0, or into a silence at either end far longer than the recording's own."""
    off = _before_time_zero(spikes, windows)
    if spikes.n_units < MIN_POPULATION:
        return off
    n_breaks = min(len(windows) // _WINDOWS_PER_BREAK, _MAX_BREAKS)
    usual = np.sort(np.diff(spikes.times))[: len(spikes.times) - 1 - n_breaks]
    longest = max(2 * usual[-1], LONG_SILENCE * usual.mean())
    return off | (windows.start < spikes.first - longest) | (windows.stop > spikes.last + longest)


def _between_segments(
    segments: dict[str, np.ndarray], spikes: PooledSpikes, windows: Windows, log: LoadLog
) -> np.ndarray:
    """The windows to drop for leaving any of the sets of segments."""
    dropped = np.zeros(len(windows), dtype=bool)
    for name, intervals in segments.items():
        leaving = _reaching_between(intervals, spikes, windows)
        found = f"This file has spikes only inside {name}, and {leaving.sum()} windows reach outside them"
        if leaving.all():  # dropping them would leave nothing
            log.note(f"{found}, which is all of them, so the counts are too low. Use a window that stays inside.")
        elif (leaving & ~dropped).any():
            log.note(
                f"{found}. Their counts would be too low, so those trials are dropped. If the silence outside is real, "
                "pass keep_silence=True."
            )
            dropped |= leaving
    return dropped


def _reaching_between(segments: np.ndarray, spikes: PooledSpikes, windows: Windows) -> np.ndarray:
    """The windows that leave segments between which there is no spike, if many would be expected there."""
    seconds_between = np.sum(segments[1:, 0] - segments[:-1, 1] - _LAST_SAMPLE)
    seconds = max(spikes.last, segments[-1, 1]) - min(spikes.first, segments[0, 0])
    if len(spikes.times) * seconds_between / seconds < LONG_SILENCE:
        return np.zeros(len(windows), dtype=bool)
    first_and_last = [[spikes.first, segments[0, 1]], [segments[-1, 0], spikes.last]]  # spikes may go on beyond these
    return _leaving(windows, np.vstack([segments, first_and_last]))


def _in_breaks(
    spikes: PooledSpikes, design: Design, is_judged: np.ndarray, totals: np.ndarray, log: LoadLog
) -> np.ndarray:
    """The windows in which the population, taken as one neuron, was absent."""
    windows = design.windows
    before, through = np.searchsorted(spikes.times, windows.edges())
    counts = np.where(is_judged, through - before, np.nan)
    silences = spikes.silences(MIN_BREAK / OUTLIER_RATIO)
    silence_of = windows.enclosing(silences)
    silences = np.delete(silences, silence_of[(silence_of >= 0) & (totals > 0)], axis=0)  # a chosen unit fired in those
    if spikes.n_units >= MIN_POPULATION:  # intermittent firing or a place field would not silence them all
        breaks = absences(silences, counts, replace(design, is_coarse=False), max_count=np.inf)
    else:
        breaks = absences(silences, counts, design)
    breaks = breaks[breaks[:, 1] - breaks[:, 0] >= MIN_BREAK]
    missed = missed_windows(breaks, counts, windows)
    if missed.any():
        log.note(
            f"Every unit falls silent in trials {listing(windows.ids[missed], 6)}, although the file does not mark "
            f"them as unobserved. The recording was probably not running ({in_words(breaks, windows)}). If the "
            "silence is real, pass keep_silence=True."
        )
    return missed
