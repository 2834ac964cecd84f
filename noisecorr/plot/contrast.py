"""The difference between two conditions, against a line at zero."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.plot import marks
from noisecorr.plot.curves import curve_panel
from noisecorr.plot.estimates import OF_A_NEURON, OF_A_POPULATION, Estimate, estimate_of, limits, subjects_of
from noisecorr.plot.frames import Setting
from noisecorr.plot.groups import group_panels, is_by_group
from noisecorr.plot.inputs import warn_if_unconverged
from noisecorr.plot.rows import arranged, one_row_each


def contrast(result: xr.Dataset, quantity: str | None = None) -> hv.Overlay | hv.HoloMap | hv.Layout:
    """A difference with its interval: by group if there are groups, and as a curve if another axis has several values.

    A property of each neuron is drawn for all of them, from the lowest difference to the highest. For matrices, use
    ``correlation`` or ``covariance``.

    Parameters
    ----------
    result : xarray.Dataset
        From ``fit.wishart.contrast(...)``.
    quantity : str, optional
        The default is a panel for each that the result holds.
    """
    advice = "Pass the result of fit.wishart.contrast(...). For its matrices, use nc.plot.correlation or covariance."
    subjects = subjects_of(result, quantity, [*OF_A_POPULATION, *OF_A_NEURON], advice)
    if "contrast" not in result.attrs:
        raise ValueError(f"This result is not a difference between two conditions. {advice}")
    if "against" in result.attrs or "pooled" in result.attrs:
        raise ValueError("Draw a trend with nc.plot.trend, and a pooled result with nc.plot.pooled.")
    warn_if_unconverged(result)
    return arranged([panel for name, wrt in subjects for panel in _panels(result, name, wrt)])


def _panels(result: xr.Dataset, name: str, wrt: str | None) -> list:
    if "groups" in result.attrs and (name in OF_A_POPULATION or is_by_group(result, name)):
        return group_panels(result, name, wrt, False)
    estimate = estimate_of(result, name, wrt).as_difference()
    if "neuron" in result[name].dims:
        return [_ranked_neurons(estimate)]
    if len(estimate.conditions.table) > 1:
        return [curve_panel([result], name, wrt, None, False)]
    return [one_row_each(estimate._replace(values=estimate.values[..., None]), [""])]


def _ranked_neurons(estimate: Estimate) -> Any:
    dims, ylim = [hv.Dimension("rank", label="neurons, by difference"), estimate.dimension], limits([estimate.values])
    values = estimate.within(ylim)

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        ends = values[rows[0]]
        middle, *bounds = ends[:, np.argsort(ends[0])]
        ranks = 1 + np.arange(len(middle))
        layers = [marks.whiskers(ranks, middle, bounds[0], bounds[1], dims, marks.SKY)] if bounds else []
        layers += [marks.zero_line(dims), marks.dots(ranks, middle, dims, marks.BLUE, size=4)]
        return marks.panel(layers, title=estimate.title(setting), xlim=(0, len(ranks) + 1), ylim=ylim)

    return estimate.conditions.frames(draw)
