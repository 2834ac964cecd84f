"""Where the variance comes from: drift, covariates, and shared and private noise."""

from __future__ import annotations

import holoviews as hv
import xarray as xr

from noisecorr.plot import marks
from noisecorr.plot.estimates import Estimate, estimate_of, limits
from noisecorr.plot.inputs import variable, warn_if_unconverged
from noisecorr.plot.rows import one_row_each, short_names

NOISE = {"shared": "shared noise", "private": "private noise"}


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
