"""Find conditions and covariates in a file: columns of its table of trials, or behavioural series."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.io.selecting.columns import get_scalars, has_column, row_values, split_component
from noisecorr.io.windowing.behaviour import Behaviour, interval_states
from noisecorr.io.windowing.clocks import SLOW_SAMPLES, SLOW_TRIALS, Clock, compare_clocks
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.cleaning import text_as_numbers
from noisecorr.responses.log import LoadLog

Conditions = str | Iterable[str] | Mapping[str, Any]
_TURN_IN_RADIANS = 6.3  # 2 pi, and a little for rounding


_NO_UNIT = ("", "n/a", "na", "unknown")


def named_conditions(conditions: Conditions | None) -> dict[str, Any]:
    """For each condition's name, where its values come from."""
    return _named(conditions, "conditions", "direction")


def named_covariates(covariates: Conditions | None) -> dict[str, Any]:
    """As `named_conditions`, but there may be none."""
    if covariates is None or (isinstance(covariates, Sized) and not len(covariates)):
        return {}
    return _named(covariates, "covariates", "running_speed")


def _named(given: Conditions | None, argument: str, example: str) -> dict[str, Any]:
    if isinstance(given, Mapping) and given:
        return dict(given)
    names = as_names(given) if isinstance(given, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"{argument} must be column names, such as [{example!r}], or a mapping from a new name to a column or a "
            "function of the table. describe(source) lists the candidates."
        )
    named = {name.rpartition("/")[2]: name for name in names}
    if len(named) < len(names):
        raise ValueError(f"Two of the {argument} {listing(names)} have one name. Name each with a mapping.")
    return named


@dataclass
class ConditionReader:
    """Finds each condition or covariate in the file, and learns the periods, units and categories that it gives."""

    file: Contents
    periods: dict[str, float]
    categorical: list[str]
    log: LoadLog
    units: dict[str, str] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    series: dict[str, SeriesCondition] = field(default_factory=dict)

    def add_from_series(self, name: str, origin: Any) -> None:
        """Look up a condition that can only be a series, or a function of the series."""
        if not (isinstance(origin, str) or callable(origin)):
            raise ValueError(f"With bin_size, {name!r} must be a series' name or a function of the series.")
        self.series[name] = condition = read_series_condition(self.file, name, origin, self.log)
        if condition.is_categorical and name not in self.periods:
            self.categorical.append(name)
        if condition.period is not None:
            self.periods.setdefault(name, condition.period)
        if self._unit_applies(name, condition) and condition.units:
            self.units[name] = condition.units

    def add(self, name: str, origin: Any, table: Table, frame: pd.DataFrame, *, binned: bool) -> None:
        """Look up a condition. Trials prefer a column to a series of the same name, and time bins the reverse."""
        if isinstance(origin, str):
            if (binned or not has_column(frame, origin)) and is_series(self.file, origin):
                self.add_from_series(name, origin)
            else:
                self._add_column(name, origin, table, frame)
        elif binned and callable(origin):
            self.add_from_series(name, origin)
        else:
            self.columns[name] = values = row_values(origin, frame, repr(name))
            if values.shape[:1] != (len(frame),):
                raise ValueError(f"{name!r} has shape {values.shape}, and {table.path} has {len(frame)} rows.")

    def _add_column(self, name: str, column: str, table: Table, frame: pd.DataFrame) -> None:
        if not has_column(frame, column) and (unreadable := self.file.everything.unreadable):
            raise ValueError(" ".join([f"There is no column or series {column!r} to be read.", *unreadable.values()]))
        values = get_scalars(frame, column, table.path)
        stored = split_component(column)[0]
        if stored in table.names and table.region(stored) is not None:  # row numbers of another table
            self.categorical.append(name)
        numbers = None if name in self.categorical else text_as_numbers(values)
        if numbers is not None and name not in self.periods:
            self.log.note(
                f"{name!r} is stored as text and was read as numbers, so the fit will take nearby values to be alike. "
                "If they are only labels, name it in categorical=."
            )
        self.columns[name] = values if numbers is None else numbers

    def _unit_applies(self, name: str, condition: SeriesCondition) -> bool:
        """A period in another unit than the file's is refused, unless the values show that the file is mislabelled."""
        period, turn = self.periods.get(name), condition.period
        if period is None or turn is None or 0.49 < period / turn < 1.01:  # a whole turn or half of one
            return True
        looks_like_radians = np.nanmax(np.abs(condition.behaviour.values), initial=0) < _TURN_IN_RADIANS
        user_says_radians, file_says_radians = period < _TURN_IN_RADIANS, turn < _TURN_IN_RADIANS
        if user_says_radians == looks_like_radians and user_says_radians != file_says_radians:
            return False
        raise ValueError(
            f"The file says {name!r} is in {condition.units}, with period {turn:.4g}, not {period:g}. "
            "Leave it out of periods=, or convert it with a function of the series."
        )

    def only(self, names: Collection[str]) -> ConditionReader:
        """A reader that forgets the categories and series of any other names."""
        series = {name: each for name, each in self.series.items() if name in names}
        return replace(self, categorical=[name for name in self.categorical if name in names], series=series)

    def values(self, name: str, windows: Windows, events: list[np.ndarray], clock: Clock) -> np.ndarray:
        """The condition's value in each window; NaN where it has none."""
        if name in self.columns:
            return self.columns[name][windows.row]
        compare_clocks(self.series[name].clock, clock, self.log)
        behaviour, period = self.series[name].behaviour, self.periods.get(name)
        return behaviour.in_windows(name, windows, events, period, self.log, categorical=name in self.categorical)

    def covariate(self, name: str, windows: Windows, events: list[np.ndarray], clock: Clock) -> xr.DataArray:
        """Its `values` with their units, unless the file says that they are not amounts of anything."""
        if name in self.periods:
            raise ValueError(
                f"Covariate {name!r} is an angle, whose two ends would be taken as far apart. Make it a condition, or "
                "give its cosine and sine as two covariates."
            )
        values = self.values(name, windows, events, clock)
        if name in self.categorical and pd.Series(values).nunique() > 2:
            raise ValueError(f"The numbers of covariate {name!r} are only labels. Make it a condition.")
        return xr.DataArray(values, attrs={"units": self.units.get(name)})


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
