"""A condition axis, and the numbers that stand for its values in the core."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.messages import listing, warn
from noisecorr.responses.cleaning import clean_condition
from noisecorr.responses.layout import condition_names
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import spelt_as
from noisecorr.responses.spacing import recorded_arc, signed_gap

ROUNDING = 1e-6  # relative; a value that has passed through float32 is off by less


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of the conditions. Categories are numbered by their place in `levels`."""

    name: str
    levels: np.ndarray
    attrs: dict[str, Any]

    @property
    def categorical(self) -> bool:
        """An axis with one value says nothing of other values, so it counts as a category too."""
        return bool(self.attrs.get("categorical")) or len(self.levels) == 1

    @property
    def period(self) -> float | None:
        return self.attrs.get("period")

    def encode(self, values: Any) -> np.ndarray:
        """The numbers that stand for these values."""
        values = np.asarray(values)
        if self.levels.dtype.kind == "U":
            return self._category_numbers(np.strings.strip(values.astype(str)))
        kinds = "biuf" if self.categorical else "iuf"  # on a continuous axis, booleans are a mask given by mistake
        if values.dtype.kind not in kinds or not np.isfinite(values).all():
            raise ValueError(
                f"{self.name!r} takes finite numbers; got {listing(map(repr, values.ravel().tolist()), 4)}."
            )
        numbers = values.astype(float) if self.period is None else values.astype(float) % self.period
        return self._category_numbers(numbers) if self.categorical else numbers

    def _category_numbers(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        if self.levels.dtype.kind == "U":
            codes = pd.Index(self.levels).get_indexer(values.ravel())
        else:  # allow for rounding, but never for anything like the gap between two categories
            levels = self.levels.astype(float)
            tolerance = min(ROUNDING * np.abs(levels).max(), 0.01 * np.diff(levels).min(initial=1))
            codes = pd.Index(levels).get_indexer(values.ravel(), "nearest", tolerance=tolerance)
        if (codes < 0).any():
            raise ValueError(
                f"{self.name!r} was recorded only at {listing(self.levels)}, so nothing is known at "
                f"{listing(np.unique(values.ravel()[codes < 0]))}."
            )
        return codes.reshape(values.shape).astype(float)

    def decode(self, numbers: np.ndarray) -> np.ndarray:
        """The recorded values that these numbers stand for."""
        return self.levels[numbers.astype(int)] if self.categorical else numbers.astype(self.levels.dtype)

    def own_values(self, numbers: np.ndarray, coords: Mapping[Any, Any]) -> np.ndarray:
        """The values that these numbers stand for as they are written in `coords`, such as -90 for 270.

        If one is absent there, or is written in two ways, they are the clean values.
        """
        recorded = self.categorical or np.isin(numbers, self.levels).all()
        clean = self.decode(numbers) if recorded else numbers
        if (name := spelt_as(self.name, coords)) not in coords:
            return clean
        own = np.unique(coords[name].values)
        cleaned = clean_condition(self.name, own, {"period": self.period}, LoadLog(quiet=True))
        index = pd.Index(cleaned.values[~cleaned.missing])
        if index.has_duplicates or ((rows := index.get_indexer(clean)) < 0).any():
            return clean
        return own[~cleaned.missing][rows]

    def warn_if_extrapolating(self, numbers: np.ndarray) -> None:
        if self.categorical:
            return
        ends = self.levels[[0, -1]].astype(float) if self.period is None else recorded_arc(self.levels, self.period)
        if ends is None:
            return
        start, end = ends
        from_middle = signed_gap(numbers, (start + end) / 2, self.period)
        if (outside := np.abs(from_middle) > (0.5 + ROUNDING) * (end - start)).any():
            warn(
                f"Extrapolating: {self.name!r} was recorded from {start:g} to {end:g}, and at "
                f"{listing((f'{value:g}' for value in np.unique(numbers[outside])), 4)} you are outside that range. "
                "Results there rest on the model's assumptions and do not continue a trend, so draw conclusions only "
                "inside the range."
            )


def axes_of(trials: xr.DataArray) -> list[Axis]:
    """The axes of responses that went through `as_trials`."""
    return [Axis(name, np.unique(trials[name].values), dict(trials[name].attrs)) for name in condition_names(trials)]


def encode_trials(axes: list[Axis], trials: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct (condition, axis) points in sorted order, and each trial's row among them."""
    numbers = np.column_stack([axis.encode(trials[spelt_as(axis.name, trials.coords)]) for axis in axes])
    points, at = np.unique(numbers, axis=0, return_inverse=True)
    return points, at.ravel()


def with_own_values(trials: xr.DataArray, coords: Mapping[Any, Any]) -> xr.DataArray:
    """The trials with their conditions written as in `coords`, so that the two align."""
    own = {axis.name: axis.own_values(axis.encode(trials[axis.name]), coords) for axis in axes_of(trials)}
    return trials.assign_coords({name: ("trial", values, trials[name].attrs) for name, values in own.items()})


def nearest(axes: list[Axis], points: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A mask of the points nearest the target, counting each axis by its range. Other categories are never near."""
    distance = np.zeros(len(points))
    for axis, column, value in zip(axes, points.T, target, strict=True):
        if axis.categorical:
            distance[column != value] = np.inf
        else:
            distance += (signed_gap(column, value, axis.period) / (axis.period or np.ptp(axis.levels))) ** 2
    return np.isfinite(distance) & (distance <= distance.min() * (1 + ROUNDING))
