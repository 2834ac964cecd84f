"""Mean noise correlation against a property of the pairs."""

from __future__ import annotations

from itertools import combinations_with_replacement

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.plot import marks
from noisecorr.plot.curves import COLOURS
from noisecorr.plot.estimates import estimate_of, limits
from noisecorr.plot.frames import Setting
from noisecorr.plot.inputs import variable, warn_if_unconverged
from noisecorr.plot.rows import pairing_name

NAME = "mean_noise_correlation"


def trend(result: xr.Dataset) -> hv.Overlay | hv.HoloMap:
    """Each bin's mean noise correlation with its interval, and a line with the slope through all the pairs.

    Parameters
    ----------
    result : xarray.Dataset
        From ``fit.wishart.trend(...)``, with up to three groups.
    """
    variable(result, "slope", "Pass the result of fit.wishart.trend(...).")
    if "pooled" in result.attrs:
        raise ValueError("This result is pooled across animals. Draw it with nc.plot.pooled.")
    warn_if_unconverged(result)
    series = {"": result}
    if "group" in result.dims and "group2" in result.dims:
        pairings = combinations_with_replacement(result["group"].values, 2)
        series = {pairing_name(a, b): result.sel(group=a, group2=b, drop=True) for a, b in pairings}
    if len(series) > len(COLOURS):
        raise ValueError("This plot takes up to three groups. Choose some with .sel(group=[...]).")
    bins = [estimate_of(each.drop_vars("pairs"), NAME, own=["bin"]) for each in series.values()]
    slopes = [estimate_of(each, "slope").values for each in series.values()]
    first, x = bins[0].as_difference() if "contrast" in result.attrs else bins[0], result["bin"].values
    dims, ylim = [marks.dimension(result["bin"]), first.dimension], limits(each.values for each in bins)

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        layers = [marks.zero_line(dims)]
        for (name, each), estimate, slope, colour in zip(series.items(), bins, slopes, COLOURS, strict=False):
            (y, *bounds), (rise, *ends) = estimate.values[rows[0]], slope[rows[0]]
            label = f"{name}\nslope {rise:.2g}".strip() + (f"\n({ends[0]:.2g} to {ends[1]:.2g})" if ends else "")
            if (known := np.isfinite(y) & (each["pairs"].values > 0)).any() and np.isfinite(rise):
                level = np.average((y - rise * x)[known], weights=each["pairs"].values[known])
                layers.append(marks.line(x[known], level + rise * x[known], dims, colour, dash="dashed"))
            layers += [marks.whiskers(x, y, bounds[0], bounds[1], dims, colour)] if bounds else []
            layers.append(marks.dots(x, y, dims, colour, marks.literal(label), size=8))
        return marks.panel(layers, title=first.title(setting), ylim=ylim, padding=0.05, show_legend=True)

    return first.conditions.frames(draw)
