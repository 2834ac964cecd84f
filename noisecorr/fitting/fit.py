"""From labelled responses to a fit."""

from __future__ import annotations

import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.design.conditions import Design
from noisecorr.core.inference import fitting
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.posterior import Posterior
from noisecorr.core.quantities import summaries
from noisecorr.core.runtime import blas_threads_for, find_device, running_on
from noisecorr.fitting import options as checks
from noisecorr.fitting.defaults import DEFAULTS
from noisecorr.fitting.dependence import judge_dependence
from noisecorr.fitting.diagnostics import judge_assumptions, judge_convergence, judge_responses
from noisecorr.fitting.edits import with_checksums
from noisecorr.fitting.history import history_of, is_in_seconds, sort_covariates
from noisecorr.fitting.record import record
from noisecorr.fitting.screening import judge_repeats, usable_neurons
from noisecorr.messages import progress_bar
from noisecorr.responses.axes import axes_of, encode_trials
from noisecorr.responses.guards import run_guards
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import keys_spelt_as
from noisecorr.responses.trials import as_trials, check_counts, tidy, transformed


def fit(responses: xr.DataArray, *, device: Any = None, progress: bool = True, **arguments: Any) -> xr.Dataset:
    """See `responses.wishart.fit`."""
    arguments = DEFAULTS | arguments
    responses = tidy(responses)
    log = LoadLog.after_loading(responses.attrs)
    for name in ("periods", "kernels"):
        arguments[name] = keys_spelt_as(arguments[name], responses.coords)
    responses = _with_categories(responses, arguments["kernels"])
    trials = as_trials(responses, arguments["periods"], log)
    axes = axes_of(trials)
    options, kernels = checks.translate(arguments, axes)
    y = transformed(trials, arguments["transform"])
    if Variant(likelihood=options.likelihood).counts:
        check_counts(trials, options.likelihood)
    covariates = sort_covariates(trials, log)
    design = Design(kernels, *encode_trials(axes, trials), history_of(trials, covariates["modelled"]))
    if len(design.points) == 1 and options.model == "auto":  # nothing can vary with the condition
        options = options._replace(model="constant")
    run_guards(trials, log)
    usable = usable_neurons(y, design, trials.neuron.values, log)
    y = y[:, usable]
    checks.check_fit_size(options, y)
    judge_repeats(y, design, axes, log)
    device = find_device(device)

    fitted = _run(design, y, options, device, progress)
    if not all(np.isfinite(part).all() for marginal in fitted.posterior.marginals.values() for part in marginal):
        raise ValueError(
            "The fit diverged. Look for extreme responses, or try a transform, likelihood='student-t' or the default "
            "model."
        )

    changed = {name: value for name, value in arguments.items() if value != DEFAULTS[name]}
    dataset = record(fitted, responses.isel(neuron=usable), axes, changed)
    dataset.attrs |= {
        "device": device.device_kind,
        "covariates": json.dumps(covariates),
        "time_unit": "seconds" if is_in_seconds(trials) else "trials",
    }
    judge_convergence(dataset, fitted, device, log)
    judge_dependence(dataset, fitted, axes, log)
    judge_assumptions(dataset, fitted, y, axes, log)
    judge_responses(y, trials.neuron.values[usable], log)
    return with_checksums(dataset.assign_attrs(log.attrs()))


def _run(design: Design, y: np.ndarray, options: fitting.Options, device: Any, progress: bool) -> fitting.Fitted:
    """The optimiser leaves a core idle, so a second thread compiles the prediction that usually comes next."""
    with progress_bar("Fitting", progress) as bar, ThreadPoolExecutor(1) as background:
        started: list[Posterior] = []

        def report(done: int, planned: int) -> None:
            bar.total = planned
            bar.update(done - bar.n)
            if started:  # not sooner, since compiling the fit keeps every core busy
                background.submit(_compile_prediction, started.pop(), device)

        with running_on(device, double=False), blas_threads_for(y.size):
            return fitting.fit(design, y, options, report, started.append)


def _compile_prediction(posterior: Posterior, device: Any) -> None:
    with running_on(device, double=True):
        summaries.compile_estimates(posterior)


def _with_categories(responses: xr.DataArray, kernels: Any) -> xr.DataArray:
    """Mark as categories the axes whose kernel says so."""
    for name, setting in kernels.items() if isinstance(kernels, Mapping) else ():
        if name in responses.coords and isinstance(setting, Mapping) and setting.get("kind") == "categorical":
            responses = responses.assign_coords({name: responses[name].variable.to_base_variable().copy()})
            responses[name].attrs["categorical"] = 1
    return responses
