"""Names, dimensions and units of results. Predictions, baselines and simulated truths are all labelled here."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.quantities.formulas import DIMENSIONS, INFORMATION, MOMENTS
from noisecorr.fitting.opened import OpenFit
from noisecorr.fitting.saved_format import FORMAT
from noisecorr.messages import listing
from noisecorr.responses.axes import Axis
from noisecorr.responses.conditions import Conditions
from noisecorr.responses.names import axis_unit, free_name, information_unit, squared, storable_units, without_clashes
from noisecorr.results.pool import ENDINGS

POWERS = {"drift": 1, "mode_variance": 2}  # of the responses' units
FIT_ATTRS = ("source", "model", "likelihood", "transform", "inference", "converged")


def quantity_of(key: str) -> str:
    """The quantity that a variable, such as variance_lower, describes."""
    return next((key.removesuffix(ending) for ending in ENDINGS if key.endswith(ending)), key)


def label_answers(
    opened: OpenFit,
    values: Mapping[str, np.ndarray],
    conditions: Conditions,
    dimensions: Mapping[str, tuple[str, ...]],
    coords: Mapping[str, xr.Variable],
    neurons: np.ndarray | None = None,
    **options: Any,
) -> xr.Dataset:
    """`label_results` for what a fit says of the `neurons` at these positions."""
    attrs = {name: opened.attrs[name] for name in FIT_ATTRS} | opened.given_attrs | opened.animal_attrs
    axes = [axis.name for axis in opened.axes]
    if own := [name for name, c in conditions.coords.items() if not c.dims and name not in axes]:
        attrs["labels"] = json.dumps(own)  # of the whole recording, which `pool` must not take for conditions
    labels, units = opened.neuron_coords(neurons), opened.response_attrs.get("units")
    return label_results(
        values, conditions, opened.axes, labels, attrs, units=units, dimensions=dimensions, own_coords=coords, **options
    )


def label_results(
    values: Mapping[str, np.ndarray],
    conditions: Conditions,
    axes: list[Axis],
    neurons: Mapping[str, xr.Variable],
    attrs: Mapping[str, Any],
    *,
    units: str | None = None,
    interval: float | None = None,
    drawn: bool = False,
    others: Mapping[str, np.ndarray] | None = None,
    dimensions: Mapping[str, tuple[str, ...]] = DIMENSIONS,
    own_coords: Mapping[str, xr.Variable] | None = None,
    own_attrs: Mapping[str, dict[str, Any]] | None = None,
) -> xr.Dataset:
    """Label (condition, ...) `values`, or with `drawn` (condition, draw, ...) ones.

    `others` are further variables with one value for each condition. `attrs` may name a transform. `own_coords` label
    any of the quantities' `dimensions` that are not neurons or axes, and `own_attrs` add to a quantity's usual attrs.
    """
    units, continuous = fitted_units(units, attrs), [axis for axis in axes if not axis.categorical]
    dims = {dim for key in values for dim in dimensions[quantity_of(key)]}
    own_coords = {name: c for name, c in (own_coords or {}).items() if set(c.dims) <= dims}
    conditions = _with_clashes_renamed(conditions, {*values, *own_coords})
    variables = {}
    for key, value in values.items():
        name = quantity_of(key)
        own, own_dims = (own_attrs or {}).get(name, {}), dimensions[name]
        described = quantity_attrs(name, units, continuous, attrs) | own
        if (end := key.removeprefix(f"{name}_")) == "probability":
            described = own | {"long_name": f"probability of a positive difference in {described['long_name']}"}
        elif key != name:
            described |= {"long_name": f"{described['long_name']}, {end} bound", "interval": interval}
        elif drawn:
            own_dims = ("draw", *own_dims)
        variables[key] = conditions.label(value, own_dims, described)
    check_axis_names(conditions.sizes.keys() | {axis.name for axis in axes}, others or {})
    variables |= {name: conditions.label(value) for name, value in (others or {}).items()}

    labels = {**conditions.coords, **neurons} if "neuron" in dims else conditions.coords
    coords: dict[str, Any] = without_clashes(labels, {*variables, *own_coords, "neuron2", "wrt", "wrt2", "draw"})
    if "neuron2" in dims:
        coords["neuron2"] = neurons["neuron"].values
    coords |= {dim: [axis.name for axis in continuous] for dim in ("wrt", "wrt2") if dim in dims}
    result = xr.Dataset(variables, coords | own_coords, {"noisecorr_format": FORMAT, **attrs})
    if interval:
        result.attrs["interval"] = interval
    return result.assign_coords(draw=np.arange(result.sizes["draw"])) if drawn else result


def fitted_units(units: str | None, attrs: Mapping[str, Any]) -> str | None:
    """Those of the responses, after any transform that `attrs` name."""
    units = None if units is None else storable_units(units)
    return units if attrs.get("transform", "none") == "none" else f"{attrs['transform']}({units or 'response'})"


def _with_clashes_renamed(conditions: Conditions, taken: set[str]) -> Conditions:
    """An axis with the name of something in the result, such as "mode", becomes "own_mode" there."""
    new = {dim: free_name(dim, (), {*taken, *conditions.coords}) for dim in conditions.sizes if dim in taken}
    coords = {
        new.get(name, name): xr.Variable([new.get(str(dim), dim) for dim in c.dims], c.data, c.attrs)
        for name, c in conditions.coords.items()
    }
    sizes = {new.get(dim, dim): size for dim, size in conditions.sizes.items()}
    return Conditions(conditions.points, sizes, coords) if new else conditions


def check_axis_names(axes: Iterable[str], variables: Iterable[str]) -> None:
    if clash := set(axes) & set(variables):
        raise ValueError(
            f"This result has its own {listing(map(repr, sorted(clash)))}. Rename the condition of that name, and fit "
            "again."
        )


def quantity_attrs(name: str, units: str | None, continuous: list[Axis], attrs: Mapping[str, Any]) -> dict[str, Any]:
    described = {"long_name": name.replace("_", " ").replace("fisher", "Fisher").replace("fano", "Fano")}
    if name == "mode_angle":
        described["units"] = "degrees"
    elif name in (*INFORMATION, "mode_information"):
        unit = axis_unit(continuous[0].name, continuous[0].attrs) if len(continuous) == 1 else "unit of wrt"
        described["units"] = unit if name == "discrimination_threshold" else information_unit(unit)
    elif units and (power := MOMENTS[name].power if name in MOMENTS else POWERS.get(name)):
        size = units if abs(power) == 1 else squared(units)
        described["units"] = size if power > 0 else f"1/{size}"
    if name in ("fisher_information", "fisher_matrix") and attrs.get("likelihood") in ("poisson", "negative-binomial"):
        described["comment"] = (
            "The linear Fisher information of the counts, which is a lower bound on the full information."
        )
    return described
