"""The shares of variance that drift, covariates and noise explain."""

from __future__ import annotations

import numpy as np
import xarray as xr

from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.core.quantities.evaluation import Query
from noisecorr.core.quantities.sources import variance_sources
from noisecorr.fitting.opened import OpenFit
from noisecorr.results.checks import check_memory, usable_interval
from noisecorr.results.conditions import NO_CONDITIONS
from noisecorr.results.labels import label_answers
from noisecorr.results.progress import working

NOISE = ("shared", "private")
TIME_ATTRS = ("drift_time_scale", "time_unit")
DIMENSIONS = {
    "variance_share": ("source", "neuron"),
    "population_variance_share": ("source",),
    "drift": ("trial_time", "neuron"),
    "population_drift": ("trial_time",),
}
ATTRS = {
    "variance_share": {"long_name": "share of variance"},
    "population_variance_share": {"long_name": "mean share of variance"},
    "population_drift": {"long_name": "mean drift", "units": "s.d. of the noise"},
}


def sources(opened: OpenFit, *, interval: float | None = 0.9) -> xr.Dataset:
    """See `fit.wishart.sources`."""
    posterior = opened.posterior
    interval = usable_interval(opened, interval)
    check_memory(opened, Query(posterior.points), ("shared_variance",), DRAWS * (len(opened.sources) + len(NOISE)))
    with working(opened, "Finding sources", DRAWS if interval else 0) as bar:
        values = variance_sources(posterior, interval, bar)

    times, rows = _times(opened)
    for key, value in values.items():
        values[key] = (value[rows] if "drift" in key else _with_constants(opened, value))[None]
    names = [f"{name} (covariate)" if name in NOISE else name for name in opened.sources]
    coords = {
        "source": xr.Variable("source", [*names, *NOISE]),
        "trial_time": xr.Variable("trial_time", times, {"units": "s"} if opened.in_seconds else {"long_name": "trial"}),
    }
    result = label_answers(opened, values, NO_CONDITIONS, DIMENSIONS, coords, interval=interval, own_attrs=ATTRS)
    return result.assign_attrs({name: opened.attrs[name] for name in TIME_ATTRS if name in opened.attrs})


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
