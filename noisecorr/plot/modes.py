"""The leading modes of the noise."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.plot import marks
from noisecorr.plot.estimates import Estimate, estimate_of, limits
from noisecorr.plot.frames import Setting
from noisecorr.plot.inputs import targets_of, variable, warn_if_unconverged
from noisecorr.plot.scales import Scale, estimate_layers


def modes(result: xr.Dataset, *, wrt: str | None = None) -> hv.Overlay | hv.HoloMap | hv.Layout:
    """The variance of each mode of the noise, and the linear Fisher information that it carries.

    Parameters
    ----------
    result : xarray.Dataset
        From ``fit.wishart.modes()``. Condition axes become widgets.
    wrt : str, optional
        The axis that the information is about. The default is one panel for each.
    """
    variable(result, "mode_variance", "Pass the result of fit.wishart.modes().")
    warn_if_unconverged(result)
    result = result if "mode" in result.dims else result.expand_dims("mode")
    estimates = [estimate_of(result, "mode_variance", own=["mode"])]
    for target in targets_of(result["mode_information"], wrt) if "mode_information" in result else ():
        each = estimate_of(result, "mode_information", target, own=["mode"])
        label = marks.literal(f"information about {target}")
        estimates.append(each._replace(dimension=each.dimension.clone(label=label), notes=[]))
    scale = Scale(result["mode"].assign_attrs(categorical=1))
    return marks.side_by_side([_by_mode(each, scale) for each in estimates], columns=2, inches=4.2)


def _by_mode(estimate: Estimate, scale: Scale) -> Any:
    options = scale.options() | {"ylim": limits([estimate.values])}

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        ends = list(estimate.values[rows[0]])
        layers = estimate_layers(scale, scale.coordinate.values, ends, estimate.dimension, marks.BLUE)
        return marks.panel(layers, (320, 280), title=estimate.title(setting), **options)

    return estimate.conditions.frames(draw)
