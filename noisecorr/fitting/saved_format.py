"""A posterior as a plain Dataset, and back. docs/format.md describes the layout."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.core.design.basis import Bases, Basis
from noisecorr.core.design.kernels import AxisKernel, Kernel
from noisecorr.core.model.terms import TERMS
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.posterior import Marginal, Posterior, Trials
from noisecorr.fitting.edits import check_older_responses, edited, require, unedited
from noisecorr.fitting.history import history_of
from noisecorr.fitting.migrations import upgraded
from noisecorr.fitting.opened import OpenFit, covariates_in, responses_in
from noisecorr.messages import listing
from noisecorr.responses.axes import Axis
from noisecorr.responses.storable import storable
from noisecorr.responses.trials import as_trials, transformed

FORMAT = 3
PROCESSES = Bases._fields
# Under a full scale, all else that the terms give each neuron belongs to a principal axis of the noise.
_ALWAYS_BY_NEURON = ("centre", "unit", "dispersion", "effect_per_height", "frame", "scale")


def _stored(*dims: str) -> tuple[str, ...]:
    """A prefix keeps these from clashing with the names of the user's conditions."""
    return tuple(dim if dim == "neuron" else f"fit_{dim}" for dim in dims)


def posterior_variables(
    posterior: Posterior, axes: list[Axis]
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Variables, coordinates and attrs from which `open_fit` rebuilds the posterior."""
    variant, dims = posterior.variant, dict(posterior.dims)
    for name in dims.keys() - _ALWAYS_BY_NEURON if variant.full else ():
        dims[name] = tuple("principal" if dim == "neuron" else dim for dim in dims[name])
    variables: dict[str, Any] = {
        "kernel_kind": ("fit_axis", [k.kind for k in posterior.bases.mean.kernel.axes]),
        "fit_points": (("fit_condition", "fit_axis"), posterior.points),
        "fit_observed": (("fit_condition", "neuron"), posterior.observed.astype(np.int32)),
        "fit_trials": ("fit_condition", posterior.trials),
        "fit_position": ("neuron", np.arange(posterior.neurons)),
    }
    for name, marginal in posterior.marginals.items():
        variables[f"posterior_{name}"] = (_stored("statistic", *dims[name]), np.array(marginal, np.float32))
    for name, samples in posterior.samples.items():
        variables[f"samples_{name}"] = (_stored("draw", *dims[name]), samples.astype(np.float32))
    for name, setting in posterior.settings.items():
        variables[f"setting_{name}"] = (_stored(*dims[name]), setting)
    for process, basis in zip(PROCESSES, posterior.bases, strict=True):
        variables |= _basis_variables(process, basis)

    contents = {
        "terms": variant.terms,
        "weights": {name: dims[name] for name in posterior.marginals},
        "settings": {name: dims[name] for name in posterior.settings},
        "mean_weights": posterior.mean_weights,
        "effect_weights": posterior.effect_weights,
    }
    attrs = {
        "noisecorr_format": FORMAT,
        "axes": json.dumps([_described(axis) for axis in axes]),
        "model": variant.model,
        "likelihood": variant.likelihood,
        "scale": "full" if variant.full else "diagonal",
        "inverse": int(variant.inverse),
        "inference": posterior.inference,
        "seed": posterior.seed,
        "neurons": posterior.neurons,
        "contents": json.dumps(contents),
    }
    coords = {"fit_axis": [axis.name for axis in axes], "fit_statistic": list(Marginal._fields)}
    return dict(sorted(variables.items())), coords, attrs


def _basis_variables(process: str, basis: Basis) -> dict[str, Any]:
    name, term, function = f"basis_{process}", f"{process}_term", f"{process}_function"
    return {
        f"{name}_kernel": (_stored("axis", "pair"), [[k.bandwidth, k.white] for k in basis.kernel.axes]),
        f"{name}_index": (_stored(term, "axis"), basis.index),
        f"{name}_centre": (_stored(term), basis.centre),
        f"{name}_mixing": (_stored(term, function), basis.mixing),
        f"{name}_variance": (_stored(function), basis.variance, {"measured": basis.measured, "fitted": basis.fitted}),
    }


def _described(axis: Axis) -> dict[str, Any]:
    categories = axis.levels.tolist() if axis.categorical else None
    return {"name": axis.name, "attrs": axis.attrs, "dtype": axis.levels.dtype.kind, "categories": categories}


def open_fit(dataset: xr.Dataset) -> OpenFit:
    _check_is_fit(dataset)
    fit = upgraded(unedited(dataset))
    attrs, contents = fit.attrs, json.loads(fit.attrs["contents"])
    if unknown := [term for term in contents["terms"] if term not in TERMS]:
        raise ValueError(f"This fit has terms that this noisecorr lacks: {listing(unknown)}. Upgrade noisecorr.")
    full, inverse = attrs["scale"] == "full", bool(attrs["inverse"])
    points = _read(fit, "fit_points", "condition", "axis")
    axes = [_axis(described, column) for described, column in zip(json.loads(attrs["axes"]), points.T, strict=True)]
    weights, sampled = contents["weights"], contents["weights"] if attrs["inference"] == "nuts" else {}
    trials, observed = _read(fit, "fit_trials", "condition"), _read(fit, "fit_observed", "condition", "neuron")
    posterior = Posterior(
        variant=Variant(attrs["model"], attrs["likelihood"], full, inverse, tuple(contents["terms"])),
        inference=attrs["inference"],
        bases=Bases(*(_basis(fit, process, axes, points) for process in PROCESSES)),
        marginals={name: Marginal(*_read(fit, f"posterior_{name}", "statistic", *weights[name])) for name in weights},
        samples={name: _read(fit, f"samples_{name}", "draw", *weights[name]) for name in sampled},
        settings=_settings(fit, contents["settings"]),
        dims={name: tuple(dims) for name, dims in (weights | contents["settings"]).items()},
        mean_weights=tuple(contents["mean_weights"]),
        effect_weights=tuple(contents.get("effect_weights", ())),
        points=points,
        trials=trials,
        observed=observed,
        training=_training(fit, axes, points, observed),
        seed=int(attrs["seed"]),
    )
    check_older_responses(dataset, posterior.training.y if posterior.training else None)
    return OpenFit(dataset, posterior, axes)


def _check_is_fit(fit: xr.Dataset) -> None:
    attrs = fit.attrs
    if "noisecorr_format" not in attrs or "posterior_offset" not in fit:
        raise ValueError(
            f"This Dataset is not a fit; it holds {listing(fit.data_vars, 6)}. Make one with responses.wishart.fit(), "
            "or open a saved fit.nc."
        )
    if attrs["noisecorr_format"] > FORMAT:
        raise ValueError(
            f"This fit has format {attrs['noisecorr_format']}, and this noisecorr reads up to {FORMAT}. Upgrade "
            "noisecorr."
        )


def _read(fit: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    require(fit, [name])
    if set(fit.variables[name].dims) != set(_stored(*dims)):
        raise edited("variables have changed shape")
    return fit.variables[name].transpose(*_stored(*dims)).values.astype(float)


def _axis(described: dict[str, Any], recorded: np.ndarray) -> Axis:
    dtype = {"i": np.int64, "f": float, "U": str}[described["dtype"]]
    return Axis(described["name"], np.array(described["categories"] or np.unique(recorded), dtype), described["attrs"])


def _basis(fit: xr.Dataset, process: str, axes: list[Axis], points: np.ndarray) -> Basis:
    name, term, function = f"basis_{process}", f"{process}_term", f"{process}_function"
    kernels = [
        AxisKernel(str(kind), np.unique(recorded), axis.period or np.nan, bandwidth, white)
        for kind, recorded, axis, (bandwidth, white) in zip(
            fit["kernel_kind"].values, points.T, axes, _read(fit, f"{name}_kernel", "axis", "pair"), strict=True
        )
    ]
    return Basis(
        Kernel(tuple(kernels)),
        _read(fit, f"{name}_index", term, "axis").astype(int),
        _read(fit, f"{name}_centre", term),
        _read(fit, f"{name}_mixing", term, function),
        _read(fit, f"{name}_variance", function),
        *(int(fit[f"{name}_variance"].attrs[key]) for key in ("measured", "fitted")),
    )


def _settings(fit: xr.Dataset, dims: dict[str, list[str]]) -> dict[str, np.ndarray]:
    settings = {name: _read(fit, f"setting_{name}", *dims[name]) for name in dims}
    if "partner_offset" in settings:  # the user may have chosen or reordered the fit's neurons since
        position = _read(fit, "fit_position", "neuron")
        partner = pd.Index(position).get_indexer(position + settings["partner_offset"])
        settings["partner_offset"] = np.where(partner < 0, 0.0, partner - np.arange(len(partner)))
    return settings


def _training(fit: xr.Dataset, axes: list[Axis], points: np.ndarray, observed: np.ndarray) -> Trials | None:
    """The fitted trials that observed any of its neurons, unless the user has dropped the responses."""
    try:
        trials = as_trials(storable(responses_in(fit), axes))  # assign_coords may have dropped the attrs of an axis
        recorded = pd.MultiIndex.from_arrays([axis.encode(trials[axis.name]) for axis in axes])
    except (KeyError, ValueError):
        return None
    y = transformed(trials, None if fit.attrs["transform"] == "none" else fit.attrs["transform"])
    at, found = pd.MultiIndex.from_arrays(points.T).get_indexer(recorded), np.zeros_like(observed)
    np.add.at(found, at, np.isfinite(y).astype(float))
    history = history_of(trials, covariates_in(fit)["modelled"])
    knots = fit.variables.get("setting_drift_knots")
    same_times = knots is None or knots.min() <= history.time.min() <= history.time.max() <= knots.max()
    is_whole = np.array_equal(found, observed) and same_times and np.isfinite(history.covariates).any(0).all()
    return Trials(y, at, history) if (at >= 0).all() and is_whole else None
