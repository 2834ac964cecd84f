"""What the noise is made of: its modes, and its sources."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.plot import marks
from noisecorr.plot.frames import Setting
from noisecorr.plot.inputs import targets_of, variable, warn_if_unconverged
from noisecorr.plot.questions.estimates import Estimate, estimate_of, limits
from noisecorr.plot.questions.pairings import one_row_each
from noisecorr.plot.questions.rows import short_names
from noisecorr.plot.scales import Scale, estimate_layers

NOISE = {"shared": "shared noise", "private": "private noise"}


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


def sources(result: xr.Dataset) -> hv.Overlay | hv.Layout:
    """The share of the variance that each source explains, and the course of the drift if there is any.

    Both are means over neurons.

    Parameters
    ----------
    result : xarray.Dataset
        From ``fit.wishart.sources()``.
    """
    variable(result, "population_variance_share", "Pass the result of fit.wishart.sources().")
    warn_if_unconverged(result)
    shares = estimate_of(result, "population_variance_share", own=["source"])
    shares = shares._replace(dimension=hv.Dimension("share", label="share of variance"), notes=["mean over neurons"])
    panels = [one_row_each(shares, short_names(NOISE.get(name, name) for name in result["source"].values))]
    if "population_drift" in result and result["population_drift"].any():
        panels.insert(0, _drift(estimate_of(result, "population_drift")))
    return marks.side_by_side(panels, columns=2, inches=4.6, gap=0.5)


def _drift(drift: Estimate) -> hv.Overlay:
    scale, y = drift.conditions.scale(), drift.dimension.clone(label="drift")
    x = scale.dimension.clone(label="time in the recording") if scale.dimension.unit else scale.dimension
    times, (estimate, *bounds) = scale.coordinate.values, drift.values.T
    layers = [marks.band(times, bounds[0], bounds[1], [x, y], marks.BLUE)] if bounds else []
    layers += [marks.zero_line([x, y]), marks.line(times, estimate, [x, y], marks.BLUE)]
    return marks.panel(layers, title=drift.title({}, "mean over neurons"), ylim=limits([drift.values]))
