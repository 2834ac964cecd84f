"""Values and attrs in forms that come back unchanged from a netCDF file, whichever engine writes it."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.responses.axes import Axis
from noisecorr.responses.covariates import is_covariate
from noisecorr.responses.layout import is_label
from noisecorr.responses.names import (
    coordinate_name,
    free_name,
    is_storable_name,
    storable_text,
    storable_units,
)

# Readers act on these attrs, as by rescaling the values, or writers keep them for themselves.
_ACTIVE_ATTRS = frozenset(
    {"add_offset", "coordinates", "dtype", "missing_value", "scale_factor"}
    | {"CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST"}
)


def storable_values(values: Any) -> np.ndarray:
    """Numbers, times or text. A missing value becomes NaN among numbers, and empty among text."""
    values = np.asarray(values)
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind == "f":
        return values.astype(np.float32 if size <= 4 else np.float64, copy=False)
    if kind in "biumM":
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    items = values.ravel().tolist()
    if kind == "O":
        missing = pd.isna(values).ravel()
        if all(isinstance(item, Real | np.bool_) for item in values.ravel()[~missing]):
            numbers = np.array([np.nan if absent else item for item, absent in zip(items, missing, strict=True)])
            if numbers.dtype != object:  # else whole numbers too large for 64 bits
                return storable_values(numbers.reshape(values.shape))
        items = ["" if absent else item for item, absent in zip(items, missing, strict=True)]
    return np.array([storable_text(item) for item in items], str).reshape(values.shape)


def jsonable(value: Any) -> Any:
    """For `json.dumps(..., default=jsonable)`."""
    if hasattr(value, "tolist") and not isinstance(value, np.longdouble):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)


def storable_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Text, numbers and lists of numbers stay, booleans become 0 or 1, and anything else becomes JSON."""
    stored = {}
    for name, value in attrs.items():
        key = name if is_storable_name(name) else coordinate_name(name)
        if key in _ACTIVE_ATTRS or key.startswith("_"):
            key = f"own_{key.lstrip('_')}"
        stored[key] = storable_units(value) if key == "units" and value is not None else _storable_attr(value)
    return stored


def _storable_attr(value: Any) -> Any:
    if isinstance(value, str | bytes):
        return storable_text(value)
    if isinstance(value, bool | np.bool_):
        return int(value)
    items = value.tolist() if isinstance(value, np.ndarray) else value
    items = items if isinstance(items, list | tuple) else [items]
    if items and all(isinstance(item, Real) and not isinstance(item, bool) for item in items):
        numbers = storable_values(value)
        if numbers.dtype.kind != "U":
            return value if numbers.dtype == np.asarray(value).dtype else numbers.tolist()
    try:
        return json.dumps(value, default=jsonable)
    except TypeError:  # a mapping whose keys JSON cannot write
        return str(value)


def storable_variable(variable: xr.Variable) -> xr.Variable:
    attrs = storable_attrs(variable.attrs)
    if variable.dtype.kind in "mM":  # xarray writes the unit of a time itself
        attrs.pop("units", None)
    return xr.Variable(variable.dims, storable_values(variable.values), attrs)


def storable(array: xr.DataArray, axes: Iterable[Axis] = ()) -> xr.DataArray:
    """The array as a file will give it back. Its coordinates take on the periods and units of `axes`."""
    coords: dict[Hashable, xr.Variable] = {}
    for name, coordinate in array.coords.items():
        if name not in array.dims and name != coordinate_name(name):
            name = free_name(coordinate_name(name), coordinate.dims, {*array.coords, *coords})
        coords[name] = storable_variable(coordinate.variable)
    for axis in axes:
        coords[axis.name].attrs.update(axis.attrs)
    return xr.DataArray(storable_values(array.values), coords, array.dims, array.name, storable_attrs(array.attrs))


def beside_responses(responses: xr.DataArray, variables: xr.Dataset, reserved: Iterable[str]) -> xr.Dataset:
    """One Dataset of the responses and a fit's variables. Where names clash, the responses' coordinates give way."""
    taken = {"responses", *variables.variables, *variables.dims, *reserved} - {"neuron"}
    renamed = {
        name: free_name(str(name), coordinate.dims, {*taken, *responses.coords})
        for name, coordinate in responses.coords.items()
        if name in taken
    }
    return xr.Dataset({"responses": responses.rename(renamed), **variables.data_vars}, variables.coords)


def renamed_in_fit(responses: xr.DataArray, names: Collection[str]) -> dict[str, str]:
    """For those of these conditions and covariates that `beside_responses` renamed, the first name by the new one."""
    candidates = [
        str(name)
        for name, coordinate in responses.coords.items()
        if coordinate.dims and name not in names and (is_covariate(coordinate) or not is_label(coordinate))
    ]
    return {
        candidate: name
        for name in names
        if name not in responses.coords
        for candidate in candidates
        if re.fullmatch(f"(own_|trial_)+{re.escape(name)}", candidate)
    }
