"""Covariates: what was measured on each trial without being a condition, such as running speed.

They are float coordinates on the trials, marked in their attrs. They are labels too, and travel as labels do.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from noisecorr.messages import listing
from noisecorr.responses.cleaning import plain_values, spelling_variants, text_as_numbers
from noisecorr.responses.names import RESERVED_NAMES, coordinate_name, is_storable_name

_MEANINGS = ("zero", "one")  # the attrs that say which labels 0 and 1 stand for


def is_covariate(coordinate: xr.DataArray | xr.Variable) -> bool:
    return np.array_equal(coordinate.attrs.get("covariate", 0), 1)


def covariates_of(trials: xr.DataArray) -> dict[str, np.ndarray]:
    """Each covariate's value in each row of `as_trials`, with NaN where it was not measured."""
    return {
        str(name): coordinate.values.astype(float)
        for name, coordinate in trials.coords.items()
        if is_covariate(coordinate) and coordinate.dims == ("trial",)
    }


def clean_covariates(
    covariates: Mapping[str, ArrayLike] | None, n_trials: int, conditions: Collection[str]
) -> dict[str, xr.Variable]:
    """Check every covariate, and make it a coordinate."""
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping):
        raise ValueError("covariates must map each name to a value for each trial: {'running_speed': values}.")
    check_covariate_names(covariates, conditions)
    coords = {name: _covariate(name, values) for name, values in covariates.items()}
    for name, coordinate in coords.items():
        if coordinate.size != n_trials:
            raise ValueError(f"Covariate {name!r} has {coordinate.size} values, but there are {n_trials} trials.")
    return coords


def check_covariate_names(names: Collection[str], conditions: Collection[str]) -> None:
    taken = {coordinate_name(name): "a condition has that name" for name in conditions}
    taken |= dict.fromkeys([*RESERVED_NAMES, "drift"], "noisecorr uses that name itself")
    for name in names:
        why = taken.get(coordinate_name(name)) if is_storable_name(name) else "a netCDF file cannot hold that name"
        if why:
            raise ValueError(
                f"A covariate cannot be called {name!r}: {why}. Rename it: covariates={{'new_name': ...}}."
            )
        taken[coordinate_name(name)] = "another covariate has that name"


def _covariate(name: str, values: ArrayLike) -> xr.Variable:
    data, missing = plain_values(f"Covariate {name!r}", values)
    own = values.attrs if isinstance(values, xr.DataArray) else {}
    attrs = {key: own[key] for key in ("units", *_MEANINGS) if own.get(key)}
    if len(np.unique(data[~missing])) > 2 and (numbers := text_as_numbers(data)) is not None:  # "null" among numbers
        data = numbers
    if data.dtype.kind in "Ub":
        labels = np.array([False, True]) if data.dtype.kind == "b" else np.unique(data[~missing])
        if len(labels) > 2:
            raise ValueError(
                f"Covariate {name!r} holds {len(labels)} different labels ({listing(map(repr, labels.tolist()), 4)}), "
                "and a covariate is a number or one of two labels. Make it a condition, or give one true-or-false "
                "covariate for each label but the first."
            )
        if data.dtype.kind == "U" and spelling_variants(labels):
            raise ValueError(f"The labels of covariate {name!r} differ only in spelling: {listing(labels)}.")
        attrs |= dict(zip(_MEANINGS, map(str, labels), strict=False))
        data = np.isin(data, labels[1:])
    return xr.Variable("trial", np.where(missing, np.nan, data.astype(float)), attrs | {"covariate": 1, "condition": 0})


def check_same_meaning(first: Mapping[Hashable, Any], second: Mapping[Hashable, Any]) -> None:
    """Refuse two sets of coordinates in which the numbers of one covariate stand for different things."""
    for name in (name for name in first if name in second and is_covariate(first[name])):
        ours, theirs = first[name].attrs, second[name].attrs
        for key in ("units", *_MEANINGS):
            if key in ours and key in theirs and ours[key] != theirs[key]:
                what = "has units" if key == "units" else f"has {_MEANINGS.index(key)} for"
                raise ValueError(
                    f"Covariate {name!r} {what} {ours[key]!r} in one set of responses and {theirs[key]!r} in another. "
                    "Give it as numbers that mean the same in both."
                )
