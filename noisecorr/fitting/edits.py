"""Whether a fit is still the one that was made. It is a Dataset, so any of xarray's operations can change it.

Its neurons may be chosen, sorted and relabelled, its conditions and trials sorted, its responses removed, and other
variables added. After any other edit the model, the labels and the responses would disagree, so the fit is refused.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterable

import numpy as np
import xarray as xr

from noisecorr.fitting.opened import modelled_names
from noisecorr.messages import listing
from noisecorr.responses.storable import renamed_in_fit
from noisecorr.responses.within_trial import within_trial_axis

_MODEL_PREFIXES = ("posterior_", "samples_", "setting_", "basis_", "fit_", "kernel_kind")
_MODULUS = 2**24  # so that a checksum survives being saved as float32
_REFIT = "To change responses, conditions or covariates, change the responses and fit again."


def edited(what: str, advice: str = _REFIT) -> ValueError:
    """The error for a fit whose `what` no longer agrees with the rest."""
    return ValueError(
        f"This fit has been edited, and its {what}. Use the fit as it was made. {advice} To choose neurons, use "
        "fit.sel(neuron=...) or predict(neurons=...). Fits cannot be joined: join their results instead."
    )


def with_checksums(fit: xr.Dataset) -> xr.Dataset:
    """A finished fit, with what `unedited` needs."""
    responses = fit["responses"]
    labels = [*modelled_names(fit), *renamed_in_fit(responses, modelled_names(fit)), "trial_time"]
    labels += ["trial_id"] if within_trial_axis(responses) else []
    model = [str(name) for name in fit.data_vars if str(name).startswith(_MODEL_PREFIXES)]
    shared = [name for name in model if "neuron" not in fit[name].dims]
    record: dict = {
        "sizes": {dim: size for dim, size in responses.sizes.items() if dim != "neuron"},
        "labels": {name: _checksum(fit.variables[name]) for name in labels if name in fit.coords},
        "shared": {name: _checksum(fit.variables[name]) for name in shared},
        "by_neuron": [name for name in model if name not in shared],
    }
    fit = fit.assign_attrs(checksums=json.dumps(record))
    for dim, size in record["sizes"].items():  # these follow any sorting, so that it can be undone
        fit[f"checksum_order_{dim}"] = dim, np.arange(size, dtype=np.int32)
    return fit.assign(
        checksum_model=("neuron", _neuron_checksums(fit, record["by_neuron"])),
        checksum_responses=("neuron", _neuron_checksums(fit, ["responses"])),
    )


def unedited(fit: xr.Dataset) -> xr.Dataset:
    """The fit with its conditions and trials in their first order, or an error that says what to do instead."""
    _check_neurons(fit)
    _check_conditions(fit)
    if "checksums" not in fit.attrs:  # see `check_older_responses`
        return fit
    record = json.loads(fit.attrs["checksums"])
    require(fit, [*record["shared"], *record["by_neuron"], "checksum_model"])
    same_shared = all(_checksum(fit.variables[name]) == checksum for name, checksum in record["shared"].items())
    if not (same_shared and np.array_equal(_neuron_checksums(fit, record["by_neuron"]), fit["checksum_model"])):
        raise edited("model has changed")

    fit, has_responses = _in_first_order(fit, record["sizes"]), "responses" in fit
    for name, checksum in record["labels"].items():
        is_intact = _checksum(fit.variables[name]) == checksum if name in fit.coords else not has_responses
        if not is_intact:
            raise edited(f"coordinate {name!r} has changed")
    if has_responses:
        require(fit, ["checksum_responses"])
        if not np.array_equal(_neuron_checksums(fit, ["responses"]), fit["checksum_responses"]):
            raise edited("responses have changed", f"{_REFIT} Work on fit['responses'].copy(), never in place.")
    return fit


def require(fit: xr.Dataset, names: Iterable[str]) -> None:
    if lost := [name for name in names if name not in fit.variables]:
        raise ValueError(f"This fit has lost its variable {lost[0]!r}. Open the whole file, or fit again.")


def check_older_responses(fit: xr.Dataset, y: np.ndarray | None) -> None:
    """Formats 1 and 2 have no checksums, but record how often each neuron was observed, and its mean response.

    `y` is (trial, neuron), or None if the trials do not agree with those counts.
    """
    if "checksums" in fit.attrs or fit.attrs["noisecorr_format"] > 2:
        return
    if "responses" not in fit:
        return
    if y is None:
        raise edited("trials or their labels have changed")
    centre = fit["setting_centre"].values
    mean = np.logaddexp(0, centre) if fit.attrs["likelihood"] in ("poisson", "negative-binomial") else centre
    complete = np.isfinite(y).sum(0) == fit["fit_trials"].values.sum()  # gaps were filled in before averaging
    if (np.abs(y.mean(0) - mean) > 1e-3 * y.std(0) + 1e-6 * np.abs(mean))[complete].any():
        raise edited("responses have changed")


def _check_neurons(fit: xr.Dataset) -> None:
    needs_every_neuron = fit.attrs["scale"] == "full" or fit.attrs["inverse"]
    if not fit.sizes.get("neuron") or (needs_every_neuron and fit.sizes["neuron"] < fit.attrs["neurons"]):
        raise ValueError(
            "This fit has been cut down to fewer neurons, which changes it. Use the whole fit, with "
            "predict(neurons=...)."
        )
    require(fit, ["neuron", "fit_points", "fit_observed"])
    if set(fit["fit_points"].dims) != {"fit_condition", "fit_axis"}:
        raise edited("variables have changed shape, as they do in where, squeeze and concat")
    if fit.get_index("neuron").has_duplicates:
        raise ValueError("This fit holds some neurons twice. Choose each once, or use predict(neurons=...).")
    if (added := fit["fit_observed"].isnull().any("fit_condition").values).any():
        raise edited(f"neurons {listing(fit['neuron'].values[added])} were never fitted")
    if fit.sizes["neuron"] > fit.attrs["neurons"]:
        raise edited("neurons are more than were fitted")


def _check_conditions(fit: xr.Dataset) -> None:
    points = fit["fit_points"].transpose("fit_axis", ...).values
    for axis, recorded in zip(json.loads(fit.attrs["axes"]), points, strict=False):
        if (name := axis["name"]) not in fit.coords:
            continue
        if (period := fit[name].attrs.get("period")) and not np.isclose(period, axis["attrs"].get("period", 0)):
            raise edited(f"coordinate {name!r} has another period")
        if len(set(np.ravel(fit[name]))) < len(set(recorded)):
            value = np.ravel(fit[name]).tolist()[0] if fit[name].size else ...
            raise edited(
                f"coordinate {name!r} has lost values",
                f"To select conditions, name them in the call: fit.wishart.predict({{{name!r}: [{value!r}]}}).",
            )


def _in_first_order(fit: xr.Dataset, sizes: dict[str, int]) -> xr.Dataset:
    for dim, size in sizes.items():
        if (order := fit.variables.get(f"checksum_order_{dim}")) is None:  # removed along with the responses
            continue
        if not np.array_equal(np.sort(order.values, axis=None), np.arange(size)):
            raise edited(
                f"dimension {dim!r} has gained or lost entries",
                "To select conditions, name them in predict. To select trials, fit those alone.",
            )
        if order.ndim == 1 and (np.diff(order.values) < 0).any():
            fit = fit.isel({order.dims[0]: np.argsort(order.values)})
    return fit


def _checksum(variable: xr.Variable) -> int:
    return zlib.crc32(_as_saved(variable).data, zlib.crc32(json.dumps(sorted(variable.sizes.items())).encode()))


def _neuron_checksums(fit: xr.Dataset, names: list[str]) -> np.ndarray:
    """They start from the fit's other checksums, so a neuron of another fit does not pass."""
    start, neurons = zlib.crc32(fit.attrs["checksums"].encode()), fit.sizes["neuron"]
    if any("neuron" not in fit[name].dims for name in names):
        raise edited("variables have lost their neurons")
    rows = np.hstack([_as_saved(fit.variables[name]).reshape(neurons, -1) for name in names])
    return np.array([zlib.crc32(row, start) % _MODULUS for row in rows], np.int32)


def _as_saved(variable: xr.Variable) -> np.ndarray:
    """The values in a form that no order of dimensions, file format or machine changes. Neurons come first."""
    values = variable.transpose(*sorted(variable.dims, key=lambda dim: (dim != "neuron", str(dim)))).values
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[ms]").astype(np.int64)
    elif values.dtype.kind not in "biuf":
        values = np.array([zlib.crc32(text.encode()) if isinstance(text, str) else 0 for text in values.flat])
    with np.errstate(over="ignore"):
        single = np.array(values, "<f4", order="C", ndmin=1)
    single[np.isnan(single)], single[single == 0] = np.nan, 0  # each has more than one pattern of bits
    return single
