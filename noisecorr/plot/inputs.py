"""Take what a plot needs out of a result, or say how to get it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.messages import check_choice, listing, warn
from noisecorr.responses.names import axis_unit, information_unit


def warn_if_unconverged(result: object) -> None:
    """A result may be plotted long after `predict` warned, or by someone else."""
    if isinstance(result, xr.Dataset | xr.DataArray) and not result.attrs.get("converged", True):
        warn("This plot comes from a fit that did not converge, so do not rely on it.")


def qualifiers(result: xr.Dataset) -> str:
    """What a title must add, lest a difference or a part of the noise be taken for the whole."""
    wordings = {"contrast": "{}", "averaged_over": "mean over {}", "given": "given {}"}
    return ", ".join(wording.format(result.attrs[name]) for name, wording in wordings.items() if name in result.attrs)


def refuse_contrast(result: object) -> None:
    """For plots whose axis starts at zero, or that show the trials."""
    if isinstance(result, xr.Dataset) and "contrast" in result.attrs:
        raise ValueError("This result is a difference between two conditions. Draw it with nc.plot.contrast.")


def variable(result: xr.Dataset | xr.DataArray, name: str, advice: str | None = None) -> xr.DataArray:
    """The named variable with its `qualifiers` in the attrs, or an error that says how to get it."""
    if isinstance(result, xr.DataArray) and result.name == name:
        return result
    if isinstance(result, xr.Dataset) and name in result:
        array = result[name].assign_attrs(qualifiers=qualifiers(result))
        return array.drop_vars("group_size", errors="ignore") if "groups" in result.attrs else array
    advice = advice or f"Pass the result of fit.wishart.predict(quantities=[{name!r}, ...])."
    given = f"this is a {type(result).__name__}"
    if isinstance(result, xr.Dataset):
        given = "this is a fit" if "fit_points" in result else f"this holds {listing(result.data_vars, 8)}"
    raise ValueError(f"This plot needs {name!r}, and {given}. {advice}")


def with_bounds(result: xr.Dataset, name: str) -> list[xr.DataArray]:
    """The estimate, then its lower and upper bounds if the result has them."""
    arrays, bounds = [variable(result, name)], [f"{name}_lower", f"{name}_upper"]
    if isinstance(result, xr.Dataset) and all(bound in result for bound in bounds):
        arrays += [result[bound] for bound in bounds]
    return arrays


def square(result: xr.Dataset, name: str) -> xr.DataArray:
    """The named matrix, with the same neurons on both sides even if only one side was selected."""
    array = variable(result, name)
    if not {"neuron", "neuron2"} <= set(array.dims) or array.sizes["neuron"] < 2:
        raise ValueError(f"This plot needs {name} for two neurons or more, along neuron and neuron2.")
    if array.indexes["neuron"].equals(array.indexes["neuron2"]):
        return array
    if not array.indexes["neuron"].isin(array.indexes["neuron2"]).all():
        raise ValueError("This plot needs the same neurons along neuron and neuron2. Select them along neuron only.")
    return array.sel(neuron2=array["neuron"].values)


def neuron_positions(array: xr.DataArray, ids: Any, what: str = "The result has") -> np.ndarray:
    """Where the neurons with these ids are."""
    index, ids = array.indexes["neuron"], np.atleast_1d(np.asarray(ids, object))
    found = index.get_indexer(pd.Index(ids.tolist()))
    if (found < 0).any() or not len(found):
        raise ValueError(f"{what} no neurons {listing(map(repr, ids[found < 0]))}; the ids are {listing(index)}.")
    return found


def areas_of(labelled: xr.Dataset | xr.DataArray) -> np.ndarray | None:
    """Each neuron's brain area, if it has one. A condition may be called area too."""
    if "area" in labelled.coords and labelled["area"].dims == ("neuron",):
        return labelled["area"].values.astype(str)
    return None


def label_of(quantity: str) -> str:
    return quantity.replace("_", " ").replace("fisher", "Fisher").replace("fano", "Fano")


def targets_of(array: xr.DataArray, wrt: str | None) -> list[str]:
    names = np.atleast_1d(array["wrt"].values).tolist()
    if wrt is not None:
        check_choice("wrt", wrt, names)
    return names if wrt is None else [wrt]


def about(array: xr.DataArray, wrt: str) -> xr.DataArray:
    """Information about one axis, in that axis's own units."""
    array = array.sel(wrt=wrt) if "wrt" in array.dims else array
    if "wrt" not in array.attrs.get("units", "wrt"):
        return array
    attrs = array[wrt].attrs if wrt in array.coords else {}
    unit = axis_unit(wrt, attrs)
    is_threshold = str(array.name).startswith("discrimination_threshold")
    return array.assign_attrs(units=unit if is_threshold else information_unit(unit))


def only_a_bound(array: xr.DataArray) -> bool:
    """For a count likelihood, `fisher_information` holds the linear information, and must not be drawn as the full."""
    return "lower bound" in array.attrs.get("comment", "") and "covariance_term_share" not in array.attrs
