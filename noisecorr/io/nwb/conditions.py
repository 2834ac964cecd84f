"""Find conditions and covariates in a file: columns of its table of trials, or behavioural series."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from noisecorr.io.nwb.options import NwbOptions
from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.io.selecting.columns import get_scalars, has_column, row_values, split_component
from noisecorr.io.trials import Variable
from noisecorr.io.windowing.behaviour import Behaviour, interval_states
from noisecorr.io.windowing.clocks import SLOW_SAMPLES, SLOW_TRIALS, Clock
from noisecorr.responses.cleaning import text_as_numbers
from noisecorr.responses.log import LoadLog

_TURN_IN_RADIANS = 6.3  # 2 pi, and a little for rounding

_NO_UNIT = ("", "n/a", "na", "unknown")


def read_variable(file: Contents, name: str, table: Table | None, options: NwbOptions, log: LoadLog) -> Variable:
    """Look up a condition or covariate. Trials prefer a column to a series of that name, and time bins the reverse."""
    origin, is_binned = (options.conditions | options.covariates)[name], options.bin_size is not None
    if table is None:
        if not (isinstance(origin, str) or callable(origin)):
            raise ValueError(f"With bin_size, {name!r} must be a series' name or a function of the series.")
        return _from_series(file, name, origin, options, log)
    frame = table.intervals
    if isinstance(origin, str):
        if (is_binned or not has_column(frame, origin)) and _is_series(file, origin):
            return _from_series(file, name, origin, options, log)
        return _from_column(file, name, origin, table, options, log)
    if is_binned and callable(origin):
        return _from_series(file, name, origin, options, log)
    values = row_values(origin, frame, repr(name))
    if values.shape[:1] != (len(frame),):
        raise ValueError(f"{name!r} has shape {values.shape}, and {table.path} has {len(frame)} rows.")
    return Variable.of(name, values, options)


def _from_column(file: Contents, name: str, column: str, table: Table, options: NwbOptions, log: LoadLog) -> Variable:
    if not has_column(table.intervals, column) and (unreadable := file.everything.unreadable):
        raise ValueError(" ".join([f"There is no column or series {column!r} to be read.", *unreadable.values()]))
    values, stored = get_scalars(table.intervals, column, table.path), split_component(column)[0]
    holds_row_numbers = stored in table.names and table.region(stored) is not None  # of another table
    is_categorical = holds_row_numbers or name in options.categorical
    numbers = None if is_categorical else text_as_numbers(values)
    if numbers is not None and name not in options.periods:
        log.note(
            f"{name!r} is stored as text and was read as numbers, so the fit will take nearby values to be alike. "
            "If they are only labels, name it in categorical=."
        )
    return Variable(values if numbers is None else numbers, options.periods.get(name), is_categorical)


def _from_series(file: Contents, name: str, origin: str | Callable, options: NwbOptions, log: LoadLog) -> Variable:
    """What the call says of it overrides what the file does."""
    stored = _read_series(file, name, origin, log)
    period = options.periods.get(name, stored.period)
    is_categorical = name in options.categorical or (stored.is_categorical and name not in options.periods)
    units = stored.units if _unit_applies(name, stored, period) else None
    return Variable(stored.source, period, is_categorical, units)


def _unit_applies(name: str, stored: Variable, period: float | None) -> bool:
    """A period in another unit than the file's is refused, unless the values show that the file is mislabelled."""
    turn = stored.period
    if period is None or turn is None or 0.49 < period / turn < 1.01:  # a whole turn or half of one
        return True
    assert isinstance(stored.source, Behaviour)
    looks_like_radians = np.nanmax(np.abs(stored.source.values), initial=0) < _TURN_IN_RADIANS
    user_says_radians, file_says_radians = period < _TURN_IN_RADIANS, turn < _TURN_IN_RADIANS
    if user_says_radians == looks_like_radians and user_says_radians != file_says_radians:
        return False
    raise ValueError(
        f"The file says {name!r} is in {stored.units}, with period {turn:.4g}, not {period:g}. "
        "Leave it out of periods=, or convert it with a function of the series."
    )


def _is_series(file: Contents, name: str) -> bool:
    """Whether the name, less any component, is that of a behavioural series."""
    return bool(file.matching(split_component(name)[0], lambda found: found.behaviour))


def series_clock(series: Series, times: np.ndarray) -> Clock:
    """A series of steps or moments has a time only when something happens, so they may be as far apart as trials."""
    slow = SLOW_TRIALS if series.continuity in ("step", "instantaneous") else SLOW_SAMPLES
    return Clock.of(series.path, [times], slow, series.ticks_per_second)


class _SeriesByName:
    """What a condition's function is given with time bins: ``series["name"]`` is that series' samples."""

    def __init__(self, file: Contents, log: LoadLog, used: list[tuple[Series, np.ndarray]]) -> None:
        self._file, self._log, self._used = file, log, used

    def __getitem__(self, name: str) -> np.ndarray:
        base, component = split_component(name)
        if not _is_series(self._file, name):
            everything = self._file.everything
            raise ValueError(
                f"There is no behavioural series {base!r}. {everything.what_it_has(everything.behaviour)} For time "
                "bins to take a table's column, pass table= and give the column by name."
            )
        series = self._file.find(base, lambda found: found.behaviour, "behavioural series")
        times, width = series.times(self._log), series.shape[1]
        if self._used and not np.array_equal(times, self._used[0][1], equal_nan=True):
            raise ValueError(f"{series.path} and {self._used[0][0].path} have different times, so cannot be combined.")
        if component is not None and not -width <= component < width:
            raise ValueError(f"{series.path} has {width} columns, numbered from 0, so there is no {name!r}.")
        self._used.append((series, times))
        samples = series.read(0, len(times), self._log, None if component is None else np.array([component % width]))
        return samples[:, 0] if samples.shape[1] == 1 else samples

    def __getattr__(self, name: str) -> np.ndarray:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


def _read_series(file: Contents, name: str, origin: str | Callable, log: LoadLog) -> Variable:
    """A series, one of its columns or a function of several, with what the file says of it."""
    used: list[tuple[Series, np.ndarray]] = []
    by_name = _SeriesByName(file, log, used)
    values = np.asarray(origin(by_name) if callable(origin) else by_name[origin], dtype=float)
    if not used:
        raise ValueError(f"With bin_size, the function for {name!r} must use a series, as in lambda s: s['speed'].")
    series, times = used[0]
    if values.shape != times.shape:
        example = "" if callable(origin) else f" Choose columns, as in {{'x': '{origin}[0]', 'y': '{origin}[1]'}}."
        raise ValueError(
            f"{name!r} must have one number for each of {len(times)} samples, not {values.shape}.{example}"
        )
    values = np.where(np.isfinite(values), values, np.nan)
    clock = series_clock(series, times)
    behaviour = Behaviour(values, times, clock, _end_of_steps(series, times), series.continuity == "instantaneous")
    if callable(origin):  # its result need not have the series' period or unit
        return Variable(behaviour)
    if series.marks_intervals:
        states = interval_states(values, times, clock)
        return Variable(states, is_categorical=bool((states.values > 1).any()))
    remedy = " With bin_size, a function of the series is given them as they are."
    behaviour = behaviour.without_filler(series.path, log, remedy)
    return Variable(behaviour, series.period, series.is_index, _unit(series, split_component(origin)[1] or 0))


def _end_of_steps(series: Series, times: np.ndarray) -> float | None:
    """When the final value of a series of steps stops applying; None for a series of samples."""
    if series.continuity != "step":
        return None
    times = times[np.isfinite(times)]
    is_sequence = series.is_index or not series.node.has("timestamps")  # the last image is not shown for ever
    return times[-1] + np.diff(times).max() if is_sequence and len(times) > 1 else np.inf


def _unit(series: Series, column: int) -> str | None:
    unit = series.unit_of(column)
    is_default = series.is_compass and series.period is None  # a direction in "meters"
    is_unconverted = not np.isfinite(series.scaling[0])
    return None if is_default or is_unconverted or unit.lower() in _NO_UNIT else unit
