"""The shares of variance that drift, covariates and noise explain."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.core.quantities.evaluation import Query
from noisecorr.core.quantities.sources import variance_sources
from noisecorr.fitting.opened import OpenFit
from noisecorr.fitting.saved_format import FORMAT
from noisecorr.responses.names import storable_units, without_clashes
from noisecorr.results.asking import working
from noisecorr.results.checks import check_memory, open_for_use, usable_interval
from noisecorr.results.labels import FIT_ATTRS, quantity_of

NOISE = ("shared", "private")
DESCRIBED = {
    "variance_share": (("source", "neuron"), "share of variance"),
    "population_variance_share": (("source",), "mean share of variance"),
    "drift": (("trial_time", "neuron"), "drift"),
    "population_drift": (("trial_time",), "mean drift"),
}


def sources(fit: xr.Dataset, *, interval: float | None = 0.9, device: Any = None, progress: bool = False) -> xr.Dataset:
    """See `fit.wishart.sources`."""
    opened = open_for_use(fit)
    posterior = opened.posterior
    interval = usable_interval(opened, interval)
    check_memory(opened, Query(posterior.points), ("shared_variance",), DRAWS * (len(opened.sources) + len(NOISE)))
    with working("Finding sources", progress, device, posterior, DRAWS if interval else 0) as bar:
        values = variance_sources(posterior, interval, bar)

    times, rows = _times(opened)
    units, variables = {"drift": _response_units(opened), "population_drift": "s.d. of the noise"}, {}
    for key, value in values.items():
        name = quantity_of(key)
        dims, long_name = DESCRIBED[name]
        attrs: dict[str, Any] = {"long_name": long_name} | ({"units": units[name]} if units.get(name) else {})
        if key != name:
            attrs |= {"long_name": f"{long_name}, {key.removeprefix(f'{name}_')} bound", "interval": interval}
        variables[key] = (dims, value[rows] if dims[0] == "trial_time" else _with_constants(opened, value), attrs)
    names = [f"{name} (covariate)" if name in NOISE else name for name in opened.sources]
    coords = {
        "source": [*names, *NOISE],
        "trial_time": ("trial_time", times, {"units": "s"} if opened.in_seconds else {"long_name": "trial"}),
    }
    attrs = {name: fit.attrs[name] for name in FIT_ATTRS}
    attrs |= {name: fit.attrs[name] for name in ("drift_time_scale", "time_unit") if name in fit.attrs}
    attrs |= {"noisecorr_format": FORMAT} | ({"interval": interval} if interval else {})
    return xr.Dataset(variables, coords | without_clashes(opened.neuron_coords(), {*variables, *coords}), attrs)


def _times(opened: OpenFit) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the drift is given, and which of its knots each is. Without drift they are the two ends."""
    if "drift_knots" in opened.posterior.settings:
        return np.unique(opened.posterior.settings["drift_knots"], return_index=True)
    training = opened.posterior.training
    ends = np.zeros(1) if training is None else np.unique(training.history.time[[0, -1]])
    return ends, np.zeros(len(ends), int)


def _with_constants(opened: OpenFit, shares: np.ndarray) -> np.ndarray:
    """A covariate that never changed explains nothing."""
    return np.insert(shares, [len(shares) - len(NOISE)] * len(opened.covariates["constant"]), 0, axis=0)


def _response_units(opened: OpenFit) -> str | None:
    units = opened.response_attrs.get("units")
    units = None if units is None else storable_units(units)
    return f"{opened.transform}({units or 'response'})" if opened.transform else units
