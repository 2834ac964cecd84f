"""Linear Fisher information against the size of the population."""

from __future__ import annotations

import holoviews as hv
import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from noisecorr.plot import marks
from noisecorr.plot.information import subject
from noisecorr.plot.inputs import (
    about,
    targets_of,
    variable,
    warn_if_unconverged,
    with_bounds,
)


def information_scaling(scaling: xr.Dataset, *, wrt: str | None = None) -> hv.Overlay | hv.Layout:
    """Linear Fisher information against the number of neurons, with its band and the saturating curve fitted to it.

    Where the fitted limit is infinite, that curve is a straight line and is labelled so.

    Parameters
    ----------
    scaling : xarray.Dataset
        From ``fit.wishart.information_scaling()``.
    wrt : str, optional
        The axis that the information is about. The default is one panel for each.
    """
    curve = variable(scaling, "saturating_fit", "Pass the result of fit.wishart.information_scaling().")
    warn_if_unconverged(scaling)
    panels = [_scaling_panel(scaling, curve, target) for target in targets_of(curve, wrt)]
    return marks.side_by_side(panels, columns=1, inches=5.2)


def _scaling_panel(scaling: xr.Dataset, curve: xr.DataArray, wrt: str) -> hv.Overlay:
    x = curve["population_size"].values
    estimate, *bounds = (about(array, wrt) for array in with_bounds(scaling, "linear_fisher_information"))
    dims = [hv.Dimension("population_size", label="neurons"), marks.dimension(estimate, label="linear information")]
    unlimited = "information_limit" in scaling and np.isinf(about(scaling["information_limit"], wrt).item())
    label = "linear fit (no limit found)" if unlimited else "saturating fit"
    layers = [marks.band(x, bounds[0].values, bounds[1].values, dims, marks.BLUE)] if bounds else []
    layers += [
        marks.dots(x, estimate.values, dims, marks.BLUE, "model"),
        marks.line(x, about(curve, wrt).values, dims, marks.INK, label, "dashed"),
    ]
    ticks = [int(tick) for tick in MaxNLocator(6, integer=True).tick_values(0, x.max()) if tick <= x.max()]
    title = ", ".join(filter(None, [subject(wrt, scaling), curve.attrs.get("qualifiers")]))
    return marks.panel(layers, title=title, xticks=ticks, xlim=(0, 1.03 * x.max()), ylim=(0, None))
