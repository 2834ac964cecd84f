"""What a responses array is: its two layouts, and what each of its coordinates stands for.

A coordinate on `trial` is a condition, one of BOOKKEEPING, or a label. Labels are marked by `as_label`, and stay with
their trials through `trials.as_trials` and `building.arranged`, which every split, join and analysis goes through.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.messages import listing

MAX_VALUES = 250_000_000  # 2 GB of float64
BOOKKEEPING = ("trial", "trial_id", "trial_time")
NO_AXIS, NO_VALUE = "condition", "all"  # what stands in where nothing was varied

LAYOUTS = "Responses are (neuron, *conditions, trial), or (neuron, trial) with conditions as coordinates on trial."


def as_label(coordinate: xr.Variable) -> xr.Variable:
    """The coordinate, marked as describing trials or conditions without being a condition axis."""
    return xr.Variable(coordinate.dims, coordinate.values, coordinate.attrs | {"condition": 0})


def is_label(coordinate: xr.DataArray | xr.Variable) -> bool:
    return np.array_equal(coordinate.attrs.get("condition", 1), 0)


def is_padding(responses: xr.DataArray) -> xr.Variable:
    """Which cells of a grid stand for no trial."""
    ids, times = responses["trial_id"].variable, responses["trial_time"].variable
    return times.isnull() & (ids.isnull() | (ids == ("" if ids.dtype.kind == "U" else -1)))


def check_size(n_values: float, what: str, remedy: str) -> None:
    """Refuse an array past the limit before it is allocated."""
    if n_values > MAX_VALUES:
        raise ValueError(f"{what} would be {n_values:,.0f} values, and the limit is {MAX_VALUES:,} (2 GB). {remedy}")


def check_layout(layout: object) -> None:
    """Refuse an unknown layout."""
    if layout not in (None, "grid", "trials"):
        raise ValueError(f"layout must be 'grid' or 'trials'; got {layout!r}.")


def layout_of(responses: xr.DataArray, names: list[str]) -> str | None:
    """The layout of responses with these conditions, or None if it is neither of the two."""
    if responses.ndim == 2:
        return "trials"
    return "grid" if set(names) <= set(responses.dims) else None


def condition_names(responses: xr.DataArray) -> list[str]:
    """The condition axes: dimensions of a grid, else the coordinates along `condition` or `trial`."""
    dims = [str(dim) for dim in responses.dims if dim not in ("neuron", "trial")]
    names = [name for dim in dims for name in _conditions_of_dimension(responses, dim)]
    if not names:
        names = conditions_along(responses, "trial")
    elif "trial_id" in responses.coords and responses["trial_id"].attrs.get("listed"):
        names += _conditions_of_stacked_lists(responses)
    if not names:
        raise ValueError(f"The array has no conditions. {LAYOUTS} If nothing was varied, use from_trials(y, {{}}).")
    return names


def conditions_along(responses: xr.DataArray, dim: str) -> list[str]:
    return [
        str(name)
        for name, coordinate in responses.coords.items()
        if coordinate.dims == (dim,) and name not in (dim, *BOOKKEEPING) and not is_label(coordinate)
    ]


def _conditions_of_stacked_lists(responses: xr.DataArray) -> list[str]:
    """Lists of trials keep their own conditions when `xarray.concat` or `expand_dims` gives them a new dimension."""
    return [
        str(name)
        for name, coordinate in responses.coords.items()
        if "trial" in coordinate.dims
        and "neuron" not in coordinate.dims
        and name not in BOOKKEEPING
        and not is_label(coordinate)
    ]


def _conditions_of_dimension(responses: xr.DataArray, dim: str) -> list[str]:
    """The dimension itself, unless it only lists conditions that its coordinates describe."""
    along = conditions_along(responses, dim)
    if dim not in responses.coords:
        if not along:
            raise ValueError(f"Dimension {dim!r} has no values. Give them with .assign_coords({{{dim!r}: ...}}).")
        return along
    if dim != "condition" or not along:
        return [dim]
    if pd.DataFrame({name: responses[name].values for name in along}).duplicated().any():
        raise ValueError(
            f"It is unclear whether the conditions are the values of {dim!r} or of {listing(along)}, which repeat "
            "along it. Drop those that are not conditions with .drop_vars."
        )
    return along
