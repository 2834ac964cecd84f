"""A condition that comes from a series: the series itself, one of its columns, or a function of several."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.selecting.columns import split_component
from noisecorr.io.windowing.behaviour import Behaviour, interval_states
from noisecorr.io.windowing.clocks import SLOW_SAMPLES, SLOW_TRIALS, Clock
from noisecorr.responses.log import LoadLog

_NO_UNIT = ("", "n/a", "na", "unknown")


@dataclass(frozen=True)
class SeriesCondition:
    """A condition's samples, with what the file says of them."""

    behaviour: Behaviour
    clock: Clock
    period: float | None = None
    units: str | None = None
    is_categorical: bool = False


def is_series(file: Contents, name: str) -> bool:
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
        if not is_series(self._file, name):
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


def read_series_condition(file: Contents, name: str, origin: str | Callable, log: LoadLog) -> SeriesCondition:
    """The condition called `name`."""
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
    behaviour = Behaviour(values, times, _end_of_steps(series, times), series.continuity == "instantaneous")
    clock = series_clock(series, times)
    if callable(origin):  # whose result may mean anything
        return SeriesCondition(behaviour, clock)
    if series.marks_intervals:
        states = interval_states(values, times)
        return SeriesCondition(states, clock, is_categorical=bool((states.values > 1).any()))
    remedy = " With bin_size, a function of the series is given them as they are."
    behaviour = behaviour.without_filler(series.path, log, remedy)
    return SeriesCondition(
        behaviour, clock, series.period, _unit(series, split_component(origin)[1] or 0), series.is_index
    )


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
