"""Fits saved in earlier formats, rewritten in the current one. The user's own Dataset is never changed."""

from __future__ import annotations

import json

import numpy as np
import xarray as xr

# Format 1 discounted heavy tails by these powers of its `tempering`, and the other weights by the first power.
_TEMPERING_POWERS = {"offset": 0, "tuning": 0, "loadings": 0.3, "varying_loadings": 0.3}
_RENAMED = {
    "coupling": "power",
    "private_varying": "varying_private",
    "varying": "varying_loadings",
    "slope": "slope_departure",
}
_KEPT = ("offset", "tuning", "private", "loadings", "dispersion")


def upgraded(fit: xr.Dataset) -> xr.Dataset:
    steps = [_from_format_1, _from_format_2]
    try:
        for step in steps[fit.attrs["noisecorr_format"] - 1 :]:
            fit = step(fit)
    except KeyError as lost:
        raise ValueError(f"This fit has lost its variable {lost}. Open the whole file, or fit again.") from None
    return fit


def _from_format_2(fit: xr.Dataset) -> xr.Dataset:
    """Format 2 multiplied the couplings of pairs by a setting. Its other terms are in `terms/released.py`.

    It fitted the mean jointly with the covariance, and its intervals must follow it in that.
    """
    contents = json.loads(fit.attrs["contents"])
    if "coupled pairs" in contents["terms"]:
        gain = xr.where(fit["fit_statistic"] == "tempering", 1, fit["setting_coupling_gain"])
        fit = fit.assign(posterior_coupling=fit["posterior_coupling"] * gain)
    contents["terms"] += ["joint mean"]
    return fit.assign_attrs(noisecorr_format=3, contents=json.dumps(contents))


def _from_format_1(fit: xr.Dataset) -> xr.Dataset:
    """Format 1 had one fixed set of weights, in which a variant switched off those that it did not use."""
    old, sampled = dict(fit.variables), fit.attrs["inference"] == "nuts"
    marginals, samples = _weights_of_format_1(old, "posterior"), _weights_of_format_1(old, "samples") if sampled else {}
    settings = _settings_of_format_1(old, fit.attrs["scale"] == "full")
    for name in ("private", "power", "dispersion"):  # these had a prior mean, which is now a setting
        typical = marginals[name].isel(fit_statistic=0).astype(float).mean()
        marginals[name] = marginals[name] - typical * xr.Variable("fit_statistic", [1, 0, 0])
        settings[f"typical_{name}"] = typical
        if sampled:
            samples[name] = samples[name] - typical
    marginals["slope_departure"] = marginals["slope_departure"] - xr.Variable("fit_statistic", [1.0, 0, 0])
    if sampled:
        samples["slope_departure"] = samples["slope_departure"].astype(float) - 1
    terms = _terms_of_format_1(fit)
    if "dispersion" not in terms:
        del marginals["dispersion"]
    if "degrees of freedom" not in terms:
        del settings["log_excess_freedom"]

    variables = {name: v for name, v in old.items() if not str(name).startswith(("posterior_", "samples_", "setting_"))}
    for name, marginal in marginals.items():
        tempering = float(fit.attrs["tempering"]) ** _TEMPERING_POWERS.get(name, 1)
        fourth = xr.full_like(marginal.isel(fit_statistic=[0]), tempering)
        variables[f"posterior_{name}"] = xr.Variable.concat([marginal, fourth], "fit_statistic")
    variables |= {f"samples_{name}": values for name, values in samples.items()}
    variables |= {f"setting_{name}": values for name, values in settings.items()}
    variables["fit_statistic"] = xr.Variable("fit_statistic", ["mean", "sd", "prior_sd", "tempering"])
    for name in ("basis_mean_variance", "basis_covariance_variance"):
        sizes = {"measured": old[name].attrs["seen"], "fitted": old[name].attrs["room"]}
        variables[name] = xr.Variable(old[name].dims, old[name].values, sizes)
    contents: dict = {
        "terms": terms,
        "weights": {name: _dims_of_format_1(values) for name, values in marginals.items()},
        "settings": {name: _dims_of_format_1(values) for name, values in settings.items()},
        "mean_weights": ["offset", "tuning"],
    }
    if "frame" in settings:
        contents["settings"] |= {name: ["neuron", "principal"] for name in ("frame", "scale")}
    attrs = fit.attrs | {"noisecorr_format": 2, "contents": json.dumps(contents)}
    return xr.Dataset(variables, attrs=attrs).set_coords(fit.coords)


def _weights_of_format_1(old: dict, prefix: str) -> dict[str, xr.Variable]:
    weights = {new: old[f"{prefix}_{name}"] for name, new in (_RENAMED | dict(zip(_KEPT, _KEPT, strict=True))).items()}
    gain = old[f"{prefix}_gain"]  # the gain on all noise came first, then each column's
    dims = ["fit_column" if dim == "fit_gain" else dim for dim in gain.dims]
    column_gain = xr.Variable(dims, gain.isel(fit_gain=slice(1, None)).values)
    return weights | {"noise_gain": gain.isel(fit_gain=0), "column_gain": column_gain}


def _settings_of_format_1(old: dict, full: bool) -> dict[str, xr.Variable]:
    kept = ["centre", "unit", "per_height", "least_variance", *(["frame", "scale", "scale_freedom"] if full else [])]
    return {name: old[f"setting_{name}"] for name in kept} | {
        "log_background": np.log(old["setting_knee"]),
        "log_excess_freedom": np.log(old["setting_freedom"] - 2),
        "private_detachment": old["setting_apart"][0],
        "mean_detachment": old["setting_apart"][1],
        "slope_log_size": xr.zeros_like(old["basis_slope_norm"]),
        "per_slope": old["basis_slope_norm"],
    }


def _terms_of_format_1(fit: xr.Dataset) -> list[str]:
    model, likelihood = fit.attrs["model"], fit.attrs["likelihood"]
    used = {
        "tuning": True,
        "private variance": model != "wishart",
        "varying private variance": model != "wishart",
        "softplus private variance": model == "low-rank-diagonal",
        "no private variance": model == "wishart",
        "mean power": model == "auto",
        "loadings": True,
        "varying loadings": True,
        "gains": model == "auto",
        "slope column": model == "auto",
        "variance floor": True,
        "dispersion": likelihood == "negative-binomial",
        "degrees of freedom": likelihood == "student-t",
    }
    return [term for term, is_used in used.items() if is_used]


def _dims_of_format_1(values: xr.Variable) -> list[str]:
    """In their proper order, whichever way the Dataset has been transposed."""
    order = ["mean_function", "covariance_function", "varying_column", "column", "axis", "principal", "neuron"]
    return [dim for dim in order if dim in values.dims or f"fit_{dim}" in values.dims]
