"""The conditions of a question: those that the user names, one axis against the others, or a sample of them."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing
from noisecorr.responses.conditions import Conditions, conditions_at, labels_at
from noisecorr.responses.names import keys_spelt_as

Where = dict[str, Any] | None  # as `predict` takes it, so None means every recorded condition
NO_CONDITIONS = Conditions(np.zeros((1, 0)), {}, {})  # for one answer about the whole recording


def conditions_for(opened: OpenFit, where: Any = None, axes: Mapping[str, Any] | None = None) -> Conditions:
    """The conditions that a call asks for, with a warning if they lie outside the recorded ones."""
    conditions = conditions_at(opened.axes, opened.posterior.points, where, axes, opened.response_coords)
    check_points(opened, conditions.points)
    return conditions


def check_points(opened: OpenFit, points: np.ndarray) -> None:
    for axis, kernel, column in zip(opened.axes, opened.posterior.bases.mean.kernel.axes, points.T, strict=True):
        if kernel.kind == "log" and column.min() + kernel.shift <= 0:
            raise ValueError(
                f"{axis.name!r} was fitted on a log scale, which ends short of this. To reach {column.min():g}, fit "
                f"with kernels={{{axis.name!r}: {{'kind': 'linear'}}}}."
            )
        axis.warn_if_extrapolating(column)


def checked_axes(opened: OpenFit, axes: Mapping[str, Any]) -> dict[str, Any]:
    """With the names as the fit spells them."""
    names = [axis.name for axis in opened.axes]
    asked = keys_spelt_as(axes, names)
    if unknown := [name for name in asked if name not in names]:
        raise ValueError(f"There is no condition axis {listing(map(repr, unknown))}. The axes are {listing(names)}.")
    return asked


def conditions_of(opened: OpenFit, columns: list[int], asked: Mapping[str, Any]) -> Conditions:
    """As in `predict`, but for some of the axes, or none."""
    if not columns:
        return Conditions(np.zeros((1, 0)), {}, labels_at(opened.response_coords, {}))
    axes, recorded = [opened.axes[i] for i in columns], np.unique(opened.posterior.points[:, columns], axis=0)
    own = {axis.name: asked[axis.name] for axis in axes if axis.name in asked}
    return conditions_at(axes, recorded, None, own, opened.response_coords)


def every_combination(*parts: tuple[list[int], np.ndarray]) -> np.ndarray:
    """(condition, axis) points, from each part's columns and its (row, column) values. The last varies fastest."""
    rows = np.indices([len(values) for _, values in parts]).reshape(len(parts), -1)
    points = np.empty((rows.shape[1], sum(len(columns) for columns, _ in parts)))
    for (columns, values), chosen in zip(parts, rows, strict=True):
        points[:, columns] = values[chosen]
    return points


def recorded_conditions(opened: OpenFit, limit: int) -> Where:
    """Up to `limit` of the recorded conditions, spread over them all. A full grid stays a grid."""
    recorded = conditions_for(opened)
    count = len(recorded.points)
    if count <= limit:
        return None
    values = {axis.name: recorded.coords[axis.name] for axis in opened.axes}
    if is_full_grid(opened):
        return thinned({name: levels.values for name, levels in values.items()}, limit)
    # One from each run of the sorted list. A fixed stride could fall in step with the last axis, and miss its values.
    edges = np.arange(limit + 1) * count // limit
    rows = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    return {name: xr.DataArray(column[rows]) for name, column in values.items()}


def is_full_grid(opened: OpenFit) -> bool:
    """Whether every combination of the axes' values was recorded."""
    return opened.dataset["fit_trials"].size == prod(len(axis.levels) for axis in opened.axes)


def thinned(grid: dict[str, np.ndarray], limit: int) -> dict[str, np.ndarray]:
    """Every second, third... value of the longest axes, until they span at most `limit` conditions."""
    strides, sample = dict.fromkeys(grid, 1), dict(grid)
    while prod(map(len, sample.values())) > limit:
        longest = max(sample, key=lambda name: len(sample[name]))
        strides[longest] += 1
        sample[longest] = grid[longest][:: strides[longest]]
    return sample
