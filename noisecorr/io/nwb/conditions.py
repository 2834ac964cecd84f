"""Each window's conditions and covariates: from the columns of its row, or from behaviour averaged over it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.io.nwb.series_conditions import SeriesCondition, is_series, read_series_condition
from noisecorr.io.selecting.columns import get_scalars, has_column, split_component
from noisecorr.io.selecting.row_labels import row_values
from noisecorr.io.windowing.clocks import Clock, compare_clocks
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.cleaning import text_as_numbers
from noisecorr.responses.log import LoadLog

Conditions = str | Iterable[str] | Mapping[str, Any]
_TURN_IN_RADIANS = 6.3  # 2 pi, and a little for rounding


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
