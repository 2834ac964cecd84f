"""How well every two values of an axis are told apart."""

from __future__ import annotations

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.messages import check_choice
from noisecorr.plot.estimates import (
    estimate_of,
)
from noisecorr.plot.inputs import variable, warn_if_unconverged
from noisecorr.plot.rows import (
    MAX_NAMED_PAIRS,
    matrix_panel,
    one_row_each,
    short_names,
)

MIN_TOP_DISCRIMINABILITY = 1.0  # of the colours: values that can hardly be told apart should look it


def discriminability(result: xr.Dataset, quantity: str = "discriminability") -> hv.Overlay | hv.Image | hv.HoloMap:
    """d′² between every two values: a row with its interval for each pair of up to six values, or else a matrix.

    Parameters
    ----------
    result : xarray.Dataset
        From ``fit.wishart.discriminability(axis)``. Other axes become widgets.
    quantity : {"discriminability", "shuffled_discriminability"}
        What to draw.
    """
    check_choice("quantity", quantity, ("discriminability", "shuffled_discriminability"))
    advice = "Pass the whole result of fit.wishart.discriminability(axis)."
    array = variable(result, quantity, advice)
    axis = next((str(dim) for dim in reversed(array.dims) if f"{dim}2" in array.dims), None)
    if axis is None or not isinstance(result, xr.Dataset) or not np.isin(array[axis], array[f"{axis}2"]).all():
        raise ValueError(f"This plot needs the same values along both sides. {advice}")
    if array.sizes[axis] < 2:
        raise ValueError(f"This plot needs two values of {axis!r} or more.")
    warn_if_unconverged(result)
    estimate = estimate_of(result.sel({f"{axis}2": array[axis].values}), quantity, own=(axis, f"{axis}2"))
    estimate = estimate._replace(dimension=estimate.dimension.clone(label=f"{estimate.dimension.label}, d′²"))
    names = short_names(array[axis].values)
    first, second = np.triu_indices(len(names), 1)
    if len(first) <= MAX_NAMED_PAIRS:
        labels = [f"{names[i]} from {names[j]}" for i, j in zip(first, second, strict=True)]
        return one_row_each(estimate._replace(values=estimate.values[..., first, second], notes=[axis]), labels)
    top = float(np.nanmax(estimate.values[:, 0], initial=MIN_TOP_DISCRIMINABILITY))
    return matrix_panel(estimate, names, axis, "viridis", (0, top))
