"""How information grows with the number of neurons."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.quantities import information_scaling as scaling
from noisecorr.core.quantities.evaluation import Query
from noisecorr.fitting.opened import OpenFit
from noisecorr.responses.conditions import labels_at
from noisecorr.responses.names import without_clashes
from noisecorr.results.checks import check_dense_size, usable_interval, warn_of_unresolved_slopes
from noisecorr.results.conditions import conditions_for
from noisecorr.results.labels import quantity_attrs
from noisecorr.results.progress import working

MIN_NEURONS = 4  # for more sizes than the curve has parameters
MAX_AVERAGED = 128  # conditions, unless the user names them, since each adds to the time
NOTABLE_LOSS = 0.05  # of cN; even independent neurons bend the curve a little, by chance
_ALONG = ("wrt", "population_size")


def information_scaling(
    opened: OpenFit, where: Any, axes: Mapping[str, Any], *, interval: float | None = 0.9
) -> xr.Dataset:
    """See `fit.wishart.information_scaling`."""
    posterior, continuous = opened.posterior, [axis for axis in opened.axes if not axis.categorical]
    _check_fit(opened)
    interval = usable_interval(opened, interval)
    points = conditions_for(opened, where, axes).points
    if where is None and not axes and len(points) > MAX_AVERAGED:
        points = points[np.linspace(0, len(points) - 1, MAX_AVERAGED).round().astype(int)]
    warn_of_unresolved_slopes(opened, points)

    sizes = scaling.population_sizes(posterior.neurons)
    with working(opened, "Adding neurons") as bar:
        curves = scaling.information_curves(posterior, Query(points, progress=bar), sizes)
    described = quantity_attrs("linear_fisher_information", None, continuous, opened.attrs)
    variables = _variables(curves, sizes, interval, described)
    if posterior.inference == "map":
        del variables["probability_limited"]
    coords: dict[str, Any] = {"wrt": [axis.name for axis in continuous], "population_size": sizes}
    coords |= without_clashes(labels_at(opened.response_coords, {}), {*variables, *coords})
    attrs = {name: opened.attrs[name] for name in ("source", "model", "likelihood", "transform", "converged")}
    attrs["conditions"] = len(points)
    if interval:
        attrs["interval"] = interval
    return xr.Dataset(variables, coords, attrs | opened.given_attrs)


def _check_fit(opened: OpenFit) -> None:
    neurons = opened.dataset.sizes["neuron"]
    if all(axis.categorical for axis in opened.axes):
        raise ValueError("Information needs a continuous axis, and this fit has only categories. Use discriminability.")
    if neurons < MIN_NEURONS:
        raise ValueError(f"A curve against population size needs {MIN_NEURONS} neurons, and the fit has {neurons}.")
    check_dense_size(opened, "information_scaling")


def _variables(curves: np.ndarray, sizes: np.ndarray, interval: float | None, attrs: dict) -> dict[str, xr.Variable]:
    """Summaries of (draw, wrt, population size) curves. `attrs` describe information."""
    drawn, variables = scaling.fit_saturation(curves, sizes), {}
    quantiles = {"": 0.5}
    if interval:
        quantiles |= {"_lower": (1 - interval) / 2, "_upper": (1 + interval) / 2}
    for name, values, described in (
        ("linear_fisher_information", curves, attrs),
        ("information_limit", drawn.limit, attrs | {"long_name": "information of an endless population"}),
        ("information_per_neuron", drawn.per_neuron, attrs | {"long_name": "information per neuron, at first"}),
        ("n95", drawn.n95, {"long_name": "neurons needed for 95% of the limit"}),
    ):
        for suffix, share in quantiles.items():  # interpolating between draws would turn an infinite limit into NaN
            quantile = np.quantile(values, share, 0, method="nearest")
            variables[name + suffix] = xr.Variable(_ALONG[: quantile.ndim], quantile, described)

    typical = scaling.Saturation(variables["information_per_neuron"].values, variables["information_limit"].values)
    line = scaling.unlimited_slope(variables["linear_fisher_information"].values, sizes)[:, None] * sizes
    limited = (curves[..., -1] > NOTABLE_LOSS * drawn.limit).mean(0)
    meaning = f"probability that a limit costs these neurons {NOTABLE_LOSS:.0%} or more"
    return variables | {
        "saturating_fit": xr.Variable(_ALONG, typical.curve(sizes), attrs | {"long_name": "saturating fit"}),
        "unlimited_fit": xr.Variable(_ALONG, line, attrs | {"long_name": "fit without a limit"}),
        "probability_limited": xr.Variable("wrt", limited, {"long_name": meaning}),
    }
