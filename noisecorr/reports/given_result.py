"""A result that the user hands to the report: whether it is this fit's, and the part that the page can use."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import NoisecorrWarning
from noisecorr.results.conditions import Where, conditions_for
from noisecorr.results.predict import predict

CHECKED_NEURONS = 8  # another fit differs in every neuron, so a few tell
TOLERANCE = 1e-4  # of a quantity's largest value: above rounding on any device, and below what another seed changes
_SHARED_ATTRS = ("source", "model", "likelihood", "transform")
_CHECKED_QUANTITIES = ("mean_response", "variance", "covariance", "noise_correlation")


def check_result(opened: OpenFit, result: object) -> None:
    """Attrs cannot tell two fits of one source apart, so a few of the values are predicted again."""
    if not (
        isinstance(result, xr.Dataset)
        and all(result.attrs.get(name) == opened.attrs[name] for name in _SHARED_ATTRS)
        and not _values_differ(opened, result)
    ):
        raise ValueError("result must be a prediction from this fit. Leave it out, and the report makes its own.")


def _is_of_another_kind(result: xr.Dataset) -> bool:
    """Differences, and the noise that is left given something, have the names of what the page shows."""
    return "given" in result.attrs or "contrast" in result.attrs


def _values_differ(opened: OpenFit, result: xr.Dataset) -> bool:
    """A result with nothing to compare, such as draws or an average, has nothing that the page would use either."""
    names = [name for name in _CHECKED_QUANTITIES if name in result and "draw" not in result[name].dims]
    axes = [axis.name for axis in opened.axes]
    if _is_of_another_kind(result) or not names or "neuron" not in result.indexes or not all(result.sizes.values()):
        return False
    conditions = [dim for dim in result.dims if dim not in ("neuron", "neuron2")]
    given = result[names].isel(dict.fromkeys(conditions, 0), missing_dims="ignore").drop_duplicates(...)
    if not all(name in given.coords for name in axes):
        return False
    where, neurons = {name: given[name].values for name in axes}, given["neuron"].values[:CHECKED_NEURONS]
    try:
        with warnings.catch_warnings(action="ignore", category=NoisecorrWarning):
            expected = predict(opened, where, quantities=names, neurons=neurons)
    except ValueError:  # it has neurons or categories that this fit does not
        return True
    return any(
        abs(given[name] - expected[name]).values.max(initial=0) > TOLERANCE * abs(expected[name]).max()
        for name in names
        if set(given[name].dims) == set(expected[name].dims)
    )


def usable_part(
    opened: OpenFit, result: xr.Dataset | None, where: Where, neurons: np.ndarray | None, names: Sequence[str]
) -> xr.Dataset | None:
    """These quantities at these conditions and neurons, if the result is a grid that holds them all."""
    if (
        result is None
        or _is_of_another_kind(result)
        or "draw" in result.dims
        or not all(name in result for name in names)
    ):
        return None
    coords = conditions_for(opened, where).coords
    wanted = {axis.name: coords[axis.name].values for axis in opened.axes}
    wanted |= dict.fromkeys(("neuron", "neuron2"), opened.dataset["neuron"].values if neurons is None else neurons)
    for dim, values in wanted.items():
        if dim in coords and coords[dim].dims != (dim,):  # selecting would fill in combinations that were not recorded
            return None
        if dim not in result.indexes or not result.indexes[dim].is_unique or not np.isin(values, result[dim]).all():
            return None
    return result[list(names)].sel(wanted)
