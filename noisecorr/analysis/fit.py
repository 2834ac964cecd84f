"""From labelled responses to a fit."""

from __future__ import annotations

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.analysis import options as settings
from noisecorr.analysis.axes import Axis, axes_of, encode_trials
from noisecorr.analysis.stored import PROCESSES, open_fit, posterior_variables
from noisecorr.analysis.trials import as_trials, check_counts, tidy, transformed
from noisecorr.analysis.verdict import judge_assumptions, judge_convergence
from noisecorr.core import fitting
from noisecorr.core.diagnostics import sparse_share
from noisecorr.core.family import Variant
from noisecorr.core.runtime import find_device, running_on
from noisecorr.core.survey import Design
from noisecorr.io.log import LoadLog
from noisecorr.messages import listing, progress_bar

LEAST_TRIALS = 8
LEAST_OBSERVED = 4
DEFAULTS = {
    "model": "auto",
    "likelihood": "gaussian",
    "transform": None,
    "rank": "auto",
    "shared_rank": "auto",
    "scale": "auto",
    "inverse": False,
    "kernels": None,
    "inference": "vi",
    "periods": None,
    "seed": 0,
}


def fit(responses: xr.DataArray, *, device: Any = None, progress: bool = True, **arguments: Any) -> xr.Dataset:
    """See `responses.wishart.fit`."""
    arguments = DEFAULTS | arguments
    loaded = json.loads(responses.attrs.get("notes", "[]")) if "dropped_trials" in responses.attrs else []
    log = LoadLog(notes=list(loaded))  # what loading warned of is not said twice
    responses = _with_categories(tidy(responses), arguments["kernels"])
    trials = as_trials(responses, arguments["periods"], log)
    axes = axes_of(trials)
    options, kernels = settings.translate(arguments, axes)
    y = transformed(trials, arguments["transform"])
    if Variant(likelihood=options.likelihood).counts:
        check_counts(trials, options.likelihood)
    design = Design(kernels, *encode_trials(axes, trials))
    usable = _usable_neurons(y, design, trials.neuron.values, log)
    y = y[:, usable]
    settings.check_size(options, y)
    device = find_device(device)

    with progress_bar("Fitting", progress) as bar, running_on(device, double=False):

        def report(done: int, planned: int) -> None:
            bar.total = planned
            bar.update(done - bar.n)

        fitted = fitting.fit(design, y, options, report, progress)
    if not all(np.isfinite(part).all() for marginal in fitted.posterior.marginals.values() for part in marginal):
        raise ValueError(
            "The fit diverged. Look for extreme responses, or try a transform, likelihood='student-t' or the default model."
        )

    variables, coords, attrs = posterior_variables(fitted.posterior, axes)
    variables["responses"] = _storable(responses.isel(neuron=usable), axes)
    dataset = _joined(
        variables | _learned(fitted), coords | {"fit_process": list(PROCESSES), "fit_step": fitted.outcome.steps}
    )
    changed = {name: value for name, value in arguments.items() if value != DEFAULTS[name]}
    dataset.attrs = attrs | {
        "transform": arguments["transform"] or "none",
        "rank": fitted.findings.rank,
        "shared_rank": fitted.findings.shared_rank,
        "sparse_share": 0.0 if fitted.request.variant.counts else sparse_share(y),
        "choices": _choices(fitted, options),
        "arguments": json.dumps(changed, default=_plain),
        "source": str(responses.attrs.get("source", "an array")),
        "versions": json.dumps({name: version(name) for name in ("noisecorr", "jax", "numpyro")}),
        "device": device.device_kind,
    }
    judge_convergence(open_fit(dataset), fitted, device, log)
    judge_assumptions(dataset, fitted, axes, log)
    log.notes = log.notes[len(loaded) :]
    return dataset.assign_attrs(log.attrs())


def _with_categories(responses: xr.DataArray, kernels: Any) -> xr.DataArray:
    """Mark as categories the axes whose kernel says so."""
    for name, setting in kernels.items() if isinstance(kernels, Mapping) else ():
        if name in responses.coords and isinstance(setting, Mapping) and setting.get("kind") == "categorical":
            responses = responses.assign_coords({name: responses[name].variable.to_base_variable().copy()})
            responses[name].attrs["categorical"] = 1
    return responses


def _usable_neurons(y: np.ndarray, design: Design, ids: np.ndarray, log: LoadLog) -> np.ndarray:
    if len(y) < LEAST_TRIALS or len(design.points) < 2:
        raise ValueError(
            f"A fit needs at least {LEAST_TRIALS} trials and 2 conditions, and there are {len(y)} and {len(design.points)}."
        )
    seen = np.isfinite(y)
    ordered, starts = y[np.argsort(design.at, kind="stable")], np.append(0, np.cumsum(np.bincount(design.at))[:-1])
    highest, lowest = np.fmax.reduceat(ordered, starts), np.fmin.reduceat(ordered, starts)
    rounding = 1e-12 * np.fmax.reduce(np.abs(y))
    rare = seen.sum(0) < LEAST_OBSERVED
    constant = ~(np.fmax.reduce(highest) - np.fmin.reduce(lowest) > rounding) & ~rare
    repeats = seen.sum(0) - np.isfinite(highest).sum(0)
    noiseless = ~(highest - lowest > rounding).any(0) & (2 * repeats >= seen.sum(0)) & ~rare & ~constant
    reasons = {
        f"observed on fewer than {LEAST_OBSERVED} trials": rare,
        "no variance": constant,
        "no variance within any condition": noiseless,
    }
    usable = ~(rare | constant | noiseless)
    if not usable.any():
        tally = listing(f"{mask.sum()} ({reason})" for reason, mask in reasons.items() if mask.any())
        raise ValueError(
            f"No neuron varies from trial to trial, so there is no noise to fit: {tally}. Check the window."
        )
    for reason, mask in reasons.items():
        log.drop_neurons(reason, ids[mask], asked=True)
        if mask.any():
            log.note(
                f"Left out of the fit, with {reason}: neurons {listing(ids[mask], 40)}.".replace(
                    "with observed", "observed"
                )
            )
    return usable


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else dict(value) if isinstance(value, Mapping) else str(value)


def _storable(responses: xr.DataArray, axes: list[Axis]) -> xr.DataArray:
    """A copy that netCDF can hold, whose coordinates carry the periods that the fit used."""
    responses = responses.copy().drop_encoding()
    for axis in axes:
        responses[axis.name].attrs.update(axis.attrs)
    for attrs in (responses.attrs, *(coordinate.attrs for coordinate in responses.coords.values())):
        for name, value in list(attrs.items()):
            numbers = (
                isinstance(value, list | tuple | np.ndarray)
                and np.ndim(np.array(value, object)) == 1
                and all(isinstance(v, float | np.number | int) for v in value)
            )
            if isinstance(value, bool | np.bool_):
                attrs[name] = int(value)
            elif not (numbers or isinstance(value, str | int | float | np.number)):
                attrs[name] = json.dumps(value, default=_plain)
    return responses


def _joined(variables: dict[str, Any], coords: dict[str, Any]) -> xr.Dataset:
    taken = {
        *variables,
        *coords,
        *(dim for v in variables.values() if isinstance(v, tuple) for dim in np.atleast_1d(v[0]) if dim != "neuron"),
    }
    if clash := taken & set(variables["responses"].coords):
        raise ValueError(f"A fit uses the names {listing(sorted(clash))} itself. Rename those coordinates.")
    return xr.Dataset({"responses": variables["responses"]} | variables, coords)


def _learned(fitted: fitting.Fitted) -> dict[str, Any]:
    """The objective's trace, and the kernels in the paper's terms."""
    posterior = fitted.posterior
    mean, covariance = posterior.mean_basis, posterior.covariance_basis
    to_responses = (
        posterior.settings["unit"] ** 2 @ (posterior.settings["frame"] ** 2 if posterior.variant.full else 1)
        if posterior.variant.full
        else posterior.settings["unit"] ** 2
    )
    variance = (
        (posterior.marginals["tuning"].prior_sd[: mean.seen] ** 2).sum(0)
        * to_responses
        / mean.variance[: mean.seen].sum()
    )
    per_axis = ("fit_process", "fit_axis")
    return {
        "objective": (
            "fit_step",
            np.array(fitted.outcome.objective) / posterior.trials.sum(),
            {"long_name": "evidence lower bound, up to a constant", "units": "nats per trial"},
        ),
        "kernel_lambda": (per_axis, [[k.bandwidth for k in mean.kernel.axes], fitted.findings.bandwidth]),
        "kernel_gamma": (
            per_axis,
            [[k.white for k in basis.kernel.axes] for basis in (mean, covariance)],
            {"long_name": "gamma, as a share of beta"},
        ),
        "kernel_beta": (
            "fit_process",
            [np.median(variance), fitted.findings.variance],
            {"long_name": "beta of the median neuron's mean, and of the strongest column"},
        ),
    }


def _choices(fitted: fitting.Fitted, options: fitting.Options) -> str:
    """What was chosen and why, as a JSON list of sentences."""
    request = fitted.request
    choices = [
        f"The scale is {'full' if request.variant.full else 'diagonal'}: {fitted.survey.scale_reason}.",
        f"The trials support {fitted.findings.rank} of the {request.rank} columns allowed to vary with the condition"
        + (f", and {fitted.findings.shared_rank} more that do not." if not request.variant.as_printed else "."),
    ]
    if fitted.posterior.tempering > 1.05:
        choices.append(
            f"The noise has heavy tails, so evidence about variances was discounted {fitted.posterior.tempering:.1f}-fold."
        )
    if options.likelihood == "student-t":
        choices.append(f"The Student-t has {fitted.posterior.settings['freedom']:.1f} degrees of freedom.")
    return json.dumps(choices)
