"""An answer across animals, with every recording under its animal."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.messages import check_choice
from noisecorr.plot import marks
from noisecorr.plot.estimates import estimate_of, limits
from noisecorr.plot.frames import Setting
from noisecorr.plot.inputs import warn_if_unconverged
from noisecorr.plot.rows import arranged, short_names
from noisecorr.plot.scales import rotation, ticks_at

SPREAD = 0.5  # of an animal's place, over which its recordings lie
MAX_NAMED_ANIMALS = 30


def pooled(result: xr.Dataset, quantity: str | None = None) -> hv.Overlay | hv.HoloMap | hv.Layout:
    """Every recording under its animal, each animal's mean as a line, and the mean of those with its interval.

    The bins of a trend are drawn as a curve, over one for each animal. Other dimensions become widgets.

    Parameters
    ----------
    result : xarray.Dataset
        From ``nc.pool``.
    quantity : str, optional
        The default is a panel for each that the result holds.
    """
    if not isinstance(result, xr.Dataset) or "pooled" not in result.attrs:
        raise ValueError("This plot needs the result of nc.pool(results).")
    names = [str(name) for name in result.data_vars if f"{name}_by_animal" in result]
    if quantity is not None:
        check_choice("quantity", quantity, names)
    warn_if_unconverged(result)
    panels = []
    for name in [quantity] if quantity else names:
        targets = np.atleast_1d(result["wrt"].values) if "wrt" in result[name].coords else [None]
        panels += [_panel(result, name, wrt) for wrt in targets]
    return arranged(panels)


def _panel(result: xr.Dataset, name: str, wrt: str | None) -> Any:
    is_curve = "bin" in result[name].dims and "against" in result.attrs
    estimate = estimate_of(result, name, wrt, own=["bin"] if is_curve else [])
    label = result[name].attrs.get("long_name", name).partition(" (")[0]
    estimate = estimate._replace(dimension=estimate.dimension.clone(label=marks.literal(label)))
    estimate = estimate.as_difference() if "contrast" in result.attrs else estimate
    by_animal, by_recording = (
        estimate_of(result, f"{name}_by_{dim}", wrt, own=[dim, "bin"] if is_curve else [dim]).values[:, 0]
        for dim in ("animal", "recording")
    )
    ylim, y = limits([estimate.values, by_animal if is_curve else by_recording]), estimate.dimension

    def curves(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        x, dims, (mean, lower, upper) = (
            result["bin"].values,
            [marks.dimension(result["bin"]), y],
            estimate.values[rows[0]],
        )
        each = by_animal[rows[0]].reshape(-1, len(x))
        layers = [marks.zero_line(dims), *(marks.line(x, values, dims, marks.PALE) for values in each)]
        layers += [marks.band(x, lower, upper, dims, marks.BLUE), marks.line(x, mean, dims, marks.BLUE)]
        layers.append(marks.dots(x, mean, dims, marks.BLUE))
        return marks.panel(layers, title=estimate.title(setting, result.attrs["pooled"]), ylim=ylim)

    def animals(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        dims, row, count = [hv.Dimension("animal"), y], rows[0], result.sizes["animal"]
        layers, x = [marks.zero_line(dims)], np.zeros(result.sizes["recording"])
        for place, (animal, mean) in enumerate(zip(result["animal"].values, by_animal[row], strict=True)):
            own = result["recording_animal"].values == animal
            x[own] = place + SPREAD * ((np.arange(own.sum()) + 0.5) / own.sum() - 0.5)
            layers.append(marks.line(place + SPREAD * np.array([-0.6, 0.6]), [mean, mean], dims, marks.GREY))
        value, lower, upper = estimate.values[row][:, None]
        layers += [
            marks.dots(x, by_recording[row], dims, marks.INK),
            marks.dots([count], value, dims, marks.BLUE, size=10),
        ]
        layers.append(marks.whiskers([count], value, lower, upper, dims, marks.BLUE))
        ticks = [*ticks_at(short_names(result["animal"].values), MAX_NAMED_ANIMALS), (count, "mean")]
        options: dict[str, Any] = {
            "xticks": ticks,
            "xrotation": rotation(ticks, 48),
            "xlim": (-0.6, count + 0.6),
            "ylim": ylim,
        }
        return marks.panel(layers, title=estimate.title(setting, result.attrs["pooled"]), **options)

    return estimate.conditions.frames(curves if is_curve else animals)
