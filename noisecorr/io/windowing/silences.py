"""Tell a silence in which a neuron was lost from one in which it merely did not fire.

A silence is an absence if it passes two tests. It must be beyond chance, given how the neuron fires in the same
conditions at other times; that clears sparse neurons, and tuned ones in a blocked design. And it must dwarf the
neuron's other silences; that clears bursty neurons, and those that are often off.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np
import xarray as xr

from noisecorr.io.windowing.measurement import Design, Measurement
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.guards.table import TrialTable
from noisecorr.responses.log import LoadLog

_FALSE_ALARM_CHANCE = 1e-6  # for each neuron, were its trials independent
OUTLIER_RATIO = 10  # an absence misses this many times more spikes than the neuron's greatest ordinary silence
_MAX_ABSENCES = 5  # a neuron that falls silent more often, on its own, is taken to be intermittent
_MIN_ACTIVE_WINDOWS = 5  # a neuron that fires in fewer has no reliable rate
LONG_SILENCE = 20  # in mean intervals between spikes; a Poisson train has one in 500 million
_STRAY_SHARE = 0.1  # spikes between two long silences are strays if they are fewer than this share of those missed
_ORDINARY_PAUSE = 4  # in mean intervals; one in fifty of a Poisson train is longer
MIN_POPULATION = 3  # fewer neurons may well fall silent together
_NO_INTERVALS = np.empty((0, 2))

# A response that is no count is weighed as this many spikes, if it is not flat. Seven flat trials in a row, from a
# neuron that is never flat otherwise, are then beyond chance.
_SPIKES_PER_RESPONSE = 3
_MIN_LOST_WINDOWS = 4  # even a reliable neuron can be shut down for a trial or two
_SHARED_CORRELATION = 0.8  # of two units' silences; short of 1 by the jitter of their last and first spikes
_NOTABLE_CORRELATION = 0.5
_SAME_VALUE = 1e-12  # relative; the means of one constant over different numbers of frames differ by less


def long_silences(train: np.ndarray, begin: float, end: float) -> np.ndarray:
    """The (n, 2) silences of a sorted train that is wanted from `begin` to `end`; none unless one is long.

    The shorter ones that a long silence must dwarf are included. A silence may hold a few stray spikes.
    """
    if len(train) < _MIN_ACTIVE_WINDOWS or train[0] == train[-1]:
        return _NO_INTERVALS
    mean_interval = (train[-1] - train[0]) / (len(train) - 1)
    if max(np.diff(train).max(), train[0] - begin, end - train[-1]) < LONG_SILENCE * mean_interval:
        return _NO_INTERVALS
    bounds = _without_strays(np.concatenate([[min(begin, train[0])], train, [max(end, train[-1])]]), mean_interval)
    first = np.flatnonzero(np.diff(bounds) > LONG_SILENCE / OUTLIER_RATIO * mean_interval)
    return np.column_stack([bounds[first], bounds[first + 1]])


def _without_strays(bounds: np.ndarray, mean_interval: float) -> np.ndarray:
    """A beginning, spikes and an end, less any few spikes between two long silences, or between one and an end."""
    intervals = np.diff(bounds) / mean_interval
    is_long = intervals > LONG_SILENCE
    is_long[[0, -1]] = True
    long = np.flatnonzero(is_long)
    spikes_between = np.diff(long)
    spikes_missed = (intervals[long[:-1]] + intervals[long[1:]]) / 2
    is_stray = np.repeat(spikes_between <= _STRAY_SHARE * spikes_missed, spikes_between)
    return np.delete(bounds, 1 + np.flatnonzero(is_stray))


def absences(silences: np.ndarray, counts: np.ndarray, design: Design, max_count: float = _MAX_ABSENCES) -> np.ndarray:
    """Those of the sorted, disjoint (n, 2) silences that firing cannot explain. `counts` is NaN where unobserved."""
    if not len(silences):
        return _NO_INTERVALS
    design, counts = design[~np.isnan(counts)], counts[~np.isnan(counts)]
    silence_of = design.windows.enclosing(silences)
    is_silent = silence_of >= 0
    if not is_silent.any():
        return _NO_INTERVALS
    group = design.group
    mean_count = np.bincount(group, counts)[group] / np.bincount(group)[group]
    missed = np.bincount(silence_of[is_silent], (mean_count - counts)[is_silent], len(silences))
    greatest_first = np.argsort(-missed)
    missed = np.append(missed[greatest_first], 0)
    outlier_counts = 1 + np.flatnonzero((missed[:-1] > 0) & (missed[:-1] >= OUTLIER_RATIO * missed[1:]))

    threshold = np.log(len(counts) / _FALSE_ALARM_CHANCE)  # a silence could have begun at any window
    for count in outlier_counts[outlier_counts <= max_count][::-1]:
        outliers = silences[np.sort(greatest_first[:count])]
        is_beyond_chance = _surprisal(outliers, counts, design) > threshold
        if is_beyond_chance.all() or (count <= _MAX_ABSENCES and is_beyond_chance.any()):
            return outliers[is_beyond_chance]
    return _NO_INTERVALS


def missed_windows(absent: np.ndarray, counts: np.ndarray, windows: Windows) -> np.ndarray:
    """Which windows lie in the (n, 2) absences, or reach further into one than a pause between spikes would."""
    is_present = ~windows.overlap(absent) & ~np.isnan(counts)
    if not len(absent) or not counts[is_present].any():
        return windows.overlap(absent)
    mean_interval = np.sum(windows.lengths[is_present]) / counts[is_present].sum()
    margin = _ORDINARY_PAUSE * mean_interval
    return windows.inside(absent) | windows.overlap(absent + np.array([margin, -margin]))


def in_words(absent: np.ndarray, windows: Windows) -> str:
    """The (n, 2) absences, as far as they concern the windows."""
    clipped = np.clip(absent, windows.start.min(), windows.stop.max()).round(1)
    return listing((f"{begin:.12g} to {end:.12g} s" for begin, end in clipped), _MAX_ABSENCES)


def _surprisal(silences: np.ndarray, counts: np.ndarray, design: Design) -> np.ndarray:
    """For each silence, minus the log of the chance that the spikes of each condition would all but miss it.

    Within a condition, a spike is as likely to fall in one window as in another. Spikes that come in bursts are fewer
    independent events, by their Fano factor.
    """
    silence_of, is_present = design.windows.enclosing(silences), ~design.windows.overlap(silences)
    n_groups = design.group.max() + 1
    group, present_counts = design.group[is_present], counts[is_present]
    n_present, spikes = np.bincount(group, minlength=n_groups), np.bincount(group, present_counts, n_groups)
    is_informative = (n_present > 1) & (spikes > 0)
    if design.is_coarse:
        is_informative[_groups_at_the_edges(is_present, design)] = False
    if np.count_nonzero(present_counts[is_informative[group]]) < _MIN_ACTIVE_WINDOWS:
        return np.zeros(len(silences))

    is_evidence = (silence_of >= 0) & is_informative[design.group]
    pairs, pair_of = np.unique(silence_of[is_evidence] * n_groups + design.group[is_evidence], return_inverse=True)
    silence, condition = np.divmod(pairs, n_groups)
    n_silent, strays = np.bincount(pair_of), np.bincount(pair_of, counts[is_evidence])
    all_miss = spikes[condition] * np.log1p(n_silent / n_present[condition])
    ways_to_stray = strays * np.log(spikes[condition] + strays)  # at least the log of the binomial coefficient
    surprise = np.bincount(silence, np.maximum(all_miss - ways_to_stray, 0), len(silences))
    return surprise / _fano_factor(present_counts, group)


def _groups_at_the_edges(is_present: np.ndarray, design: Design) -> np.ndarray:
    """The groups in which firing stops or resumes. In a range of a continuous axis, that may be a field's border."""
    in_order = np.argsort(design.windows.start, kind="stable")
    before = np.flatnonzero(np.diff(is_present[in_order]))
    return design.group[in_order[np.append(before, before + 1)]]


def _fano_factor(counts: np.ndarray, group: np.ndarray) -> float:
    """Variance over mean, pooled over conditions, and never below a Poisson process's."""
    repeats = np.bincount(group)[group]
    means = np.bincount(group, counts)[group] / repeats
    return max(1.0, np.sum((counts - means) ** 2) / np.sum(means * (repeats - 1) / repeats))


def blank_lost_units(measurement: Measurement, silences: list[np.ndarray], log: LoadLog) -> None:
    """Set counts to NaN where their unit was absent, and warn. `silences` has each unit's `long_silences`."""
    design, windows, counts = measurement.design, measurement.windows, measurement.y.T
    absent = [absences(silences[unit], counts[unit], design, max_count=np.inf) for unit in range(len(counts))]
    often = [unit for unit, intervals in enumerate(absent) if len(intervals) > _MAX_ABSENCES]
    for unit, is_shared in zip(often, _is_shared([windows.inside(absent[unit]) for unit in often]), strict=True):
        if not is_shared:
            absent[unit] = absences(silences[unit], counts[unit], design)

    lost = {}
    for unit in range(len(absent)):
        if len(intervals := _lasting(absent[unit], design)):
            counts[unit, missed_windows(intervals, counts[unit], windows)] = np.nan
            lost[measurement.ids[unit]] = in_words(intervals, windows)
    _note_lost(lost, log)


def _is_shared(masks: list[np.ndarray]) -> np.ndarray:
    """Which masks are nearly the same as another. Silences that units have in common come from the probe."""
    if len(masks) < 2:
        return np.zeros(len(masks), dtype=bool)
    return np.count_nonzero(np.corrcoef(masks) > _SHARED_CORRELATION, axis=1) > 1  # each is the same as itself


def blank_flat_responses(measurement: Measurement, log: LoadLog) -> None:
    """Set responses to NaN where a flat stretch of them shows that their neuron was absent, and warn."""
    lost = {}
    for column, absent in _flat_neurons(measurement.y, measurement.design):
        measurement.y[measurement.windows.inside(absent), column] = np.nan
        lost[measurement.ids[column]] = in_words(absent, measurement.windows)
    _note_lost(lost, log)


def check_rows_for_lost_neurons(trials: xr.DataArray, log: LoadLog, *, blank: bool) -> None:
    """Find lost neurons in a list of trials whose lengths are not known, so that only their order counts.

    Without `blank` the responses stay as they are, and only neurons whose loss makes them correlate are named.
    """
    table = TrialTable.of(trials)
    place = np.arange(len(table.y))
    design = Design.of(Windows(table.trial_ids, place, place + 1.0, place, table.row), table.conditions.values())
    n_bins = trials.sizes["trial"] // len(place)
    lost = dict(_flat_neurons(table.y if n_bins == 1 else (table.y * n_bins).round(9), design))
    if blank:
        for column, absent in lost.items():
            trials.values[column, table.row[design.windows.inside(absent)]] = np.nan
    else:
        z = table.z[:, list(lost)]
        has_partner = np.count_nonzero(z.T @ z > _NOTABLE_CORRELATION, axis=1) > 1  # each correlates with itself
        lost = dict(compress(lost.items(), has_partner))
    named = {table.neuron_ids[column]: _as_trials(absent, design.windows) for column, absent in lost.items()}
    _note_lost(named, log, blanked=blank)


def _flat_neurons(y: np.ndarray, design: Design) -> Iterator[tuple[int, np.ndarray]]:
    """Each column that was absent at times, with those (n, 2) intervals."""
    for column, responses in enumerate(y.T):
        if len(absent := _lasting(_flat_absences(responses, design), design)):
            yield column, absent


def _as_trials(absent: np.ndarray, windows: Windows) -> str:
    windows = windows[np.argsort(windows.start)]
    absence_of = windows.enclosing(absent)
    runs = [windows.ids[absence_of == number] for number in range(len(absent))]
    return listing(f"trials {ids[0]} to {ids[-1]}" for ids in runs)


def _lasting(absent: np.ndarray, design: Design) -> np.ndarray:
    """Those of the (n, 2) absences that hold enough windows to be more than a pause."""
    if not len(absent):
        return absent
    absence_of = design.windows.enclosing(absent)
    return absent[np.bincount(absence_of[absence_of >= 0], minlength=len(absent)) >= _MIN_LOST_WINDOWS]


def _flat_absences(responses: np.ndarray, design: Design) -> np.ndarray:
    """When one neuron was absent, as (n, 2) intervals, to judge by its responses alone."""
    in_order = np.argsort(design.windows.start, kind="stable")
    in_order = in_order[~np.isnan(responses[in_order])]
    counts = _as_counts(responses[in_order])
    active = np.flatnonzero(counts)
    if not _MIN_ACTIVE_WINDOWS <= len(active) < len(counts):
        return _NO_INTERVALS
    design = design[in_order]
    bounds = _without_strays(np.concatenate([[-1], active, [len(counts)]]), np.diff(active).mean())
    before = np.flatnonzero(np.diff(bounds) > 1)
    first, last = bounds[before] + 1, bounds[before + 1] - 1
    return absences(np.column_stack([design.windows.start[first], design.windows.stop[last]]), counts, design)


def _as_counts(responses: np.ndarray) -> np.ndarray:
    """Counts fall to zero when a neuron is lost. A trace stays at whatever its missing frames were filled with."""
    if (responses >= 0).all() and (responses == responses.round()).all():
        return responses
    repeated = responses[1:][np.isclose(responses[1:], responses[:-1], rtol=_SAME_VALUE, atol=0)]
    filler = np.quantile(repeated, 0.5, method="nearest") if len(repeated) else np.nan
    return np.where(np.isclose(responses, filler, rtol=_SAME_VALUE, atol=0), 0.0, _SPIKES_PER_RESPONSE)


def _note_lost(lost: dict[object, str], log: LoadLog, *, blanked: bool = True) -> None:
    if blanked:
        outcome = "so their responses at those times are NaN. If the silence is real, pass keep_silence=True."
    else:
        outcome = "and neurons that are lost together seem to correlate. Unless the silence is real, set it to NaN."
    if lost:
        log.note(
            "These neurons fall silent for far longer than their responses in the same conditions allow: "
            f"{listing((f'{neuron} ({when})' for neuron, when in lost.items()), 20)}. They were probably lost, "
            f"{outcome}"
        )
