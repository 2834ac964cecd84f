"""The conditions that a result spans: a grid, a list of points, or those that were recorded."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import check_ranges
from noisecorr.messages import listing
from noisecorr.responses.alignment import is_row_numbers, rows_matching
from noisecorr.responses.axes import Axis
from noisecorr.responses.layout import BOOKKEEPING, as_label
from noisecorr.responses.names import keys_spelt_as
from noisecorr.responses.storable import storable_variable

MAX_CONDITIONS = 5_000_000  # checked before the grid is made; each result has its own, lower limit on memory
_RESULT_DIMENSIONS = ("neuron", "neuron2", "wrt", "wrt2", "draw")


@dataclass(frozen=True, eq=False)
class Conditions:
    """Where a result is wanted: flat points for the core, and the dimensions to fold them back into."""

    points: np.ndarray
    sizes: dict[str, int]
    coords: dict[str, xr.Variable]

    def label(self, values: np.ndarray, dims: tuple[str, ...] = (), attrs: dict | None = None) -> xr.Variable:
        """Fold the leading dimension of (condition, *dims) values."""
        return xr.Variable((*self.sizes, *dims), values.reshape((*self.sizes.values(), *values.shape[1:])), attrs)

    def averaged_over(self, dims: list[str]) -> Conditions:
        """Without these dimensions. The points are all kept, and those of one average follow one another."""
        sizes = {dim: size for dim, size in self.sizes.items() if dim not in dims}
        points = self.label(self.points, ("",)).transpose(*sizes, *dims, "").values.reshape(self.points.shape)
        return Conditions(points, sizes, {name: c for name, c in self.coords.items() if not set(c.dims) & set(dims)})


class _Values(NamedTuple):
    """One axis of a result, as the user sees it and as the core does."""

    coordinate: xr.Variable
    numbers: np.ndarray


def conditions_at(
    axes: list[Axis],
    recorded: np.ndarray,
    where: Any = None,
    keywords: Mapping[str, Any] | None = None,
    own: Mapping[Any, xr.DataArray] | None = None,
) -> Conditions:
    """Lists span a grid, DataArrays broadcast by name, and an axis that is left out spans its recorded levels.

    `recorded` holds the (condition, axis) points that have trials. `own` are the coordinates of the responses,
    whose values and labels the result keeps.
    """
    names, own = [axis.name for axis in axes], own or {}
    along = "condition" if "condition" not in names else "condition_number"
    asked = _asked(names, where, keywords or {}, along)
    if not asked and len(recorded) < prod(len(axis.levels) for axis in axes):
        asked = _recorded_list(axes, recorded, own, along)
    asked, indexes = _aligned(asked)
    values = {
        axis.name: _given_values(axis, asked[axis.name]) if axis.name in asked else _levels(axis, own) for axis in axes
    }
    coords = {name: each.coordinate for name, each in values.items()}
    sizes = _sizes(coords)
    columns = [xr.Variable(coordinate.dims, numbers).set_dims(sizes).values for coordinate, numbers in values.values()]
    labels = labels_at(own, coords)
    return Conditions(np.column_stack([column.ravel() for column in columns]), sizes, labels | indexes | coords)


def _asked(names: list[str], where: Any, keywords: Mapping[str, Any], along: str) -> dict[str, Any]:
    if isinstance(where, pd.DataFrame):
        index = where.index
        rows = {} if is_row_numbers(index) or index.nlevels > 1 else {along: index.to_numpy()}
        where = {name: xr.DataArray(column.to_numpy(), rows, along) for name, column in where.items()}
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f"Say which axis the values belong to, as in {names[0]}=[...] or {{{names[0]!r}: [...]}}.")
    asked = keys_spelt_as({**(where or {}), **keywords}, names)
    if unknown := [name for name in asked if name not in names]:
        raise ValueError(f"There is no condition axis {listing(map(repr, unknown))}. The axes are {listing(names)}.")
    check_ranges(asked)
    return asked


def _recorded_list(
    axes: list[Axis], recorded: np.ndarray, own: Mapping[Any, xr.DataArray], along: str
) -> dict[str, xr.DataArray]:
    """Conditions that form no grid, in the responses' own order if they list them too."""
    listed = {name: c for name, c in own.items() if c.sizes == {along: len(recorded)}}
    if all(axis.name in listed for axis in axes):
        return {axis.name: listed[axis.name] for axis in axes}
    return {
        axis.name: xr.DataArray(axis.own_values(column, own), dims=along)
        for axis, column in zip(axes, recorded.T, strict=True)
    }


def _aligned(asked: dict[str, Any]) -> tuple[dict[str, Any], dict[str, xr.Variable]]:
    """The DataArrays that share a dimension in one order of its labels, and those labels."""
    aligned = dict(asked)
    indexes: dict[Hashable, tuple[str, pd.Index]] = {}  # for each dimension, the first axis to label it, and how
    for name, array in asked.items():
        for dim in array.dims if isinstance(array, xr.DataArray) else ():
            if dim not in array.indexes:
                continue
            first, wanted = indexes.setdefault(dim, (name, array.indexes[dim]))
            if len(wanted) == array.sizes[dim]:  # other lengths are refused with the sizes
                rows = rows_matching(array.indexes[dim], wanted, repr(name), repr(first))
                aligned[name] = aligned[name].isel({dim: rows})
    return aligned, {str(dim): storable_variable(xr.Variable(dim, index)) for dim, (_, index) in indexes.items()}


def _given_values(axis: Axis, value: Any) -> _Values:
    if not isinstance(value, xr.DataArray):
        if np.ndim(value) > 1:
            raise ValueError(
                f"{axis.name!r} takes a value or a list. For more dimensions, pass a DataArray that names them."
            )
        value = xr.Variable([axis.name] if np.ndim(value) else [], np.asarray(value))
    coordinate = storable_variable(xr.Variable(value.dims, value.values, axis.attrs))
    return _Values(coordinate, axis.encode(coordinate.values))


def _levels(axis: Axis, own: Mapping[Any, xr.DataArray]) -> _Values:
    numbers = axis.encode(axis.levels)
    values = axis.own_values(numbers, own)
    order = np.argsort(values)
    return _Values(xr.Variable(axis.name, values[order], axis.attrs), numbers[order])


def _sizes(coords: dict[str, xr.Variable]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for name, coordinate in coords.items():
        for dim, size in coordinate.sizes.items():
            if not size or dim in _RESULT_DIMENSIONS or sizes.setdefault(str(dim), size) != size:
                raise ValueError(
                    f"{name!r} has {size} values along {dim!r}, which is empty, reserved or of another length on "
                    "another axis."
                )
    if prod(sizes.values()) > MAX_CONDITIONS:
        raise ValueError(
            f"That is {prod(sizes.values()):,} conditions, and the limit is {MAX_CONDITIONS:,}. Give every axis "
            "fewer values."
        )
    return sizes


def labels_at(own: Mapping[Any, xr.DataArray], axes: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
    """The responses' other coordinates that hold at these values of the axes: the mouse, or each stimulus's name."""
    rows: dict[Hashable, xr.Variable] = {}
    for name, coordinate in axes.items():
        if name in own and own[name].dims == (name,) and (index := own[name].to_index()).is_unique:
            found = index.get_indexer(coordinate.values.ravel())
            if (found >= 0).all():
                rows[name] = xr.Variable(coordinate.dims, found.reshape(coordinate.shape))
    labels = {}
    for label, array in own.items():
        if label not in (*axes, *BOOKKEEPING) and set(array.dims) <= set(rows):
            chosen = array.variable.to_base_variable().isel({dim: rows[dim] for dim in array.dims})
            labels[str(label)] = as_label(chosen) if array.dims else chosen
    return labels
