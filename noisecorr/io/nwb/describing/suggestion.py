"""Guess a first call that loads a file, and try it as far as can be done without measuring."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from noisecorr.io.nwb.conditions import series_clock
from noisecorr.io.nwb.describing.column_roles import ColumnRoles, unlikeliness
from noisecorr.io.nwb.events import table_clock
from noisecorr.io.nwb.load import plan_load
from noisecorr.io.nwb.neurons import neuron_frame
from noisecorr.io.nwb.presets import presets, with_preset
from noisecorr.io.nwb.reading.contents import Contents, matching, short_name
from noisecorr.io.nwb.reading.nodes import vector
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table, spike_trains
from noisecorr.io.nwb.traces import USUAL_NEUROPIL, kind_of, neuropil_of
from noisecorr.io.pipeline import trial_bins
from noisecorr.io.selecting.columns import words_of
from noisecorr.io.selecting.quality_flags import Flag, quality_flags
from noisecorr.io.windowing.clocks import SLOW_SPIKES, Clock, compare_clocks
from noisecorr.io.windowing.windows import TOUCHING_SECONDS, round_down
from noisecorr.responses.cleaning import fillers, looks_like_angle
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import RESERVED_NAMES, is_storable_name

Arguments = dict[str, Any]

TRACE_KINDS = ("dF/F", "corrected", "deconvolved", "raw", "neuropil")  # in the order of preference
_MAX_TRIAL_SECONDS = 60  # rows that last longer are epochs or sleep states
_MAX_WINDOW, EVENT_WINDOW, _BIN_SIZE = 1, 0.5, 0.2  # seconds, as are usual for counting spikes
_MAX_CATEGORIES = 50  # a longer run of whole numbers is more likely a quantity
_LABEL_WORDS = {"id", "index", "idx", "code", "type", "category", "class", "label", "image", "frame", "scene"}
_MAX_RADIANS = 7  # an angle beyond this is in degrees
_MAX_COLUMNS = 3  # of a position; a wider series is a recording

MILLISECONDS = 1000
_LENGTH_RATIO = 5  # two parts of a session differ in length by less, and sampling rates start at ten times 1 kHz
# Where both clocks are slow, trials this many ticks from each other are more plausible in milliseconds than in
# seconds (over three minutes) or in samples (under a second).
_TRIAL_MILLISECONDS = (200, 20_000)
_UNITS_READ, _SPIKES_READ = 3, 2000  # the ends of a few busy trains show the clock


def suggest(file: Contents, tables: list[ColumnRoles]) -> Arguments:
    """Arguments of `load_nwb` that suit this file. A ValueError says why there are none."""
    found = file.everything
    traces = sorted(found.traces, key=lambda series: (series.looks_blank, TRACE_KINDS.index(kind_of(series))))
    recordings: list[Table | Series] = [*found.units, *traces]
    failures = []
    for recording in recordings:
        try:
            arguments = _for_preset(file) or _for_recording(file, recording, tables)
            options, log = with_preset(arguments), LoadLog(quiet=True)
            plan = plan_load(file, options, log)
            trial_bins(plan.trials.with_conditions(log)[0].windows, len(plan.neurons.rows), options, log)
            return arguments
        except ValueError as error:
            failures.append(error)
    raise failures[0] if failures else ValueError("This file has no spikes or ROI traces that can be read.")


def _for_preset(file: Contents) -> Arguments | None:
    for name, preset in presets.items():
        tables = [*matching(preset.get("table", "trials"), file.everything.intervals), *file.everything.units[:1]]
        if set(preset.columns) <= {column for table in tables for column in table.names}:
            return {"preset": name}
    return None


def _for_recording(file: Contents, recording: Table | Series, tables: list[ColumnRoles]) -> Arguments:
    file.set_clocks({})
    flags = quality_flags(neuron_frame(file, recording, LoadLog(quiet=True)), "neurons")
    arguments = _by_trials(file, recording, tables) or _by_bins(file, recording)
    if len(file.everything.recordings) > 1 and recording.path != "units":
        arguments["series"] = short_name(recording, file.everything.recordings)
    if isinstance(recording, Series) and len(neuropil_of(file, recording)) == 1:
        arguments["neuropil"] = USUAL_NEUROPIL
    arguments["neurons"] = _filters([flag for flag in flags if flag.column != "iscell"])  # iscell applies by default
    return {name: value for name, value in arguments.items() if value}


def _filters(flags: list[Flag]) -> dict[str, Any]:
    return {flag.column: flag.keep for flag in flags if not flag.is_bad.all()}


def _by_trials(file: Contents, recording: Table | Series, tables: list[ColumnRoles]) -> Arguments | None:
    for roles in sorted(filter(_has_conditions, tables), key=_table_unlikeliness):
        clocks = guess_clocks(recording, table_clock(roles.table, roles.spans))
        lengths = roles.lengths / clocks.get(roles.table.path, 1)
        is_trials_table = roles.table.path == "intervals/trials"
        if not is_trials_table and (lengths > _MAX_TRIAL_SECONDS).any():
            continue
        arguments = _from_column(roles)
        arguments["table"] = None if is_trials_table else short_name(roles.table, file.everything.intervals)
        if not len(lengths):
            arguments["window"] = (0, EVENT_WINDOW)
        elif isinstance(recording, Table) and not np.allclose(lengths, lengths[0], rtol=0, atol=TOUCHING_SECONDS):
            arguments["window"] = (0, min(round_down(lengths.min()), _MAX_WINDOW))
        return arguments | {"clocks": clocks}
    return None


def _has_conditions(roles: ColumnRoles) -> bool:
    return bool(roles.levels or roles.continuous) and roles.table.path != "intervals/invalid_times"


def _table_unlikeliness(roles: ColumnRoles) -> tuple:
    likeliest = next(iter(roles.levels or roles.continuous))
    return roles.table.path != "intervals/trials", not roles.levels, unlikeliness(likeliest)


def _from_column(roles: ColumnRoles) -> Arguments:
    """The likeliest condition, with its period or its being categorical, and the trials to keep."""
    column, levels = next(iter((roles.levels or roles.continuous).items()))
    arguments, trials = _as_condition(column, column), _filters(roles.flags)
    (name,) = arguments["conditions"]
    if levels.dtype.kind in "iuf" and _are_labels(column, levels):
        arguments["categorical"] = [name]
    elif levels.dtype.kind in "iuf":
        is_angle = looks_like_angle(column)
        is_real = ~np.isin(levels, fillers(levels.astype(float), 360 if is_angle else None))
        if not is_real.all():
            trials[column] = _range_without_fillers(levels, is_real)
        if is_angle:
            arguments["periods"] = {name: _period(column, levels[is_real])}
    return arguments | {"trials": trials}


def _are_labels(column: str, levels: np.ndarray) -> bool:
    if (levels != levels.round()).any():
        return False
    is_counting = (np.diff(levels) == 1).all() and len(levels) <= _MAX_CATEGORIES
    is_coded_angle = looks_like_angle(column) and np.abs(levels).max() <= _MAX_RADIANS  # such as -1 and 1 for a side
    return bool(is_counting or is_coded_angle or _LABEL_WORDS & set(words_of(column)[-1:]))


def _range_without_fillers(levels: np.ndarray, is_real: np.ndarray) -> slice:
    """Fillers lie beyond the real levels, at one end or both."""
    low, high = min(0, int(np.floor(levels[is_real][0]))), int(levels[is_real][-1]) + 1
    return slice(None if is_real[0] else low, None if is_real[-1] else high)


def _period(column: str, levels: np.ndarray) -> float:
    if "phase" in words_of(column) and levels.min() >= 0 and levels.max() < 1:  # in cycles
        return 1
    turn = 360 if np.abs(levels).max() > _MAX_RADIANS else 2 * np.pi
    is_orientation = any(re.fullmatch("ori|orientation", word) for word in words_of(column))
    if is_orientation and np.ptp(levels) < turn / 2:
        return 180 if turn == 360 else np.pi
    return turn


def _by_bins(file: Contents, recording: Table | Series) -> Arguments:
    behaviour = list(filter(could_be_condition, file.everything.behaviour))
    if not behaviour:
        raise ValueError("This file has no column or series to serve as a condition.")
    behaviour.sort(key=lambda series: (not series.is_compass, "behavior" not in series.path))
    best = next((series for series in behaviour if not series.looks_blank), behaviour[0])
    origin, name = short_name(best, file.everything.behaviour), best.path.rpartition("/")[2]
    if best.shape[1] == 1:
        arguments = _as_condition(name, origin)
    else:
        arguments = {"conditions": {"x": f"{origin}[0]", "y": f"{origin}[1]"}}
    if best.is_compass and (period := _true_period(best)) != best.period:
        arguments["periods"] = dict.fromkeys(arguments["conditions"], period)

    clock = series_clock(best, best.times(LoadLog(quiet=True)))
    clocks = guess_clocks(recording, clock, are_samples=best.continuity != "step")
    step = 1 / (best.rate * clocks.get(best.path, 1))
    if best.continuity == "step":  # so that at least half of the bins lie within one step
        bin_size = min(_BIN_SIZE, round_down(step / 2))
    else:  # so that each bin holds a sample
        bin_size = max(_BIN_SIZE, float(np.ceil(np.round(10 * step, 6)) / 10))
    return arguments | {"bin_size": bin_size, "clocks": clocks}


def could_be_condition(series: Series) -> bool:
    try:
        is_narrow = series.is_numeric and series.shape[1] <= _MAX_COLUMNS
        return is_narrow and series.rate > 0 and series.channels is None and series.continuity != "instantaneous"
    except ValueError:  # `describe` reports the error in its list of series
        return False


def _true_period(compass: Series) -> float | None:
    """A full turn in the unit that the values are in, which is not always the one that they are labelled with."""
    angles = compass.read(0, compass.shape[0], LoadLog(quiet=True))[:, 0]
    angles = angles[np.isfinite(angles)]
    if np.abs(angles).max(initial=0) <= _MAX_RADIANS:
        return 2 * np.pi if np.ptp(angles) > np.pi else compass.period
    wraps_like_degrees = np.abs(angles).max() <= 360 and np.abs(np.diff(angles)).max(initial=0) > 180
    return 360 if wraps_like_degrees else compass.period


def _as_condition(name: str, origin: str) -> Arguments:
    is_usable = is_storable_name(name) and name not in RESERVED_NAMES
    return {"conditions": [origin] if is_usable else {"condition": origin}}


def recording_clock(recording: Table | Series) -> Clock:
    """The clock of spikes or traces, from little reading."""
    if isinstance(recording, Series):
        return series_clock(recording, recording.times(LoadLog(quiet=True)))
    n_spikes, data = spike_trains(recording).n_spikes, vector(recording.node, "spike_times")
    ends, tails = np.cumsum(n_spikes), []
    for row in np.argsort(-n_spikes)[:_UNITS_READ]:
        tails.append(np.sort(data[int(ends[row] - min(n_spikes[row], _SPIKES_READ)) : int(ends[row])]).astype(float))
    return Clock.of(recording.path, tails, SLOW_SPIKES, None)


def guess_clocks(recording: Table | Series, trials: Clock, *, are_samples: bool = False) -> dict[str, float]:
    """The ticks per second of whichever clock needs them. A ValueError if one does and they cannot be told.

    `trials` is the clock of a table's rows or, if they `are_samples`, of the behaviour that makes time bins.
    """
    neural = recording_clock(recording)
    ticks = _stated_ticks(recording) or MILLISECONDS
    for fast, plain, guess in ((neural, trials, ticks), (trials, neural, MILLISECONDS)):
        if fast.outruns(plain) and 1 / _LENGTH_RATIO < fast.latest / plain.latest / guess < _LENGTH_RATIO:
            return {fast.name: guess}
    compare_clocks(neural, trials, LoadLog(quiet=True))
    shortest, longest = _TRIAL_MILLISECONDS
    could_be_seconds = trials.step < shortest and not (are_samples and isinstance(recording, Table))
    if could_be_seconds or not (neural.is_slow and trials.is_slow):
        return {}
    if trials.step > longest or not 1 / _LENGTH_RATIO < neural.latest / trials.latest < _LENGTH_RATIO:
        raise ValueError(
            f"The times of {neural.name} and {trials.name} look like samples, not seconds. Give the ticks per second "
            f"of each, as in clocks={{{neural.name!r}: 30000, {trials.name!r}: 30000}}."
        )
    return {neural.name: MILLISECONDS, trials.name: MILLISECONDS}


def _stated_ticks(recording: Table | Series) -> int | None:
    """The sampling rate behind spike times that are whole numbers of samples, if their `resolution` gives it."""
    resolution = recording.node.attribute("resolution", of="spike_times") if isinstance(recording, Table) else None
    return round(1 / resolution) if resolution is not None and 0 < resolution < 1 / MILLISECONDS else None
