"""From the scores of held-out trials to a table of models, and what it says."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr, stdtrit

from noisecorr.comparison.contenders import Contender
from noisecorr.responses.names import coordinate_name

CLEAR = 2.0  # standard errors, widened by Student's t where few groups of trials were held out


class Scored(NamedTuple):
    """One model on one fold."""

    values: np.ndarray
    errors: np.ndarray  # Monte Carlo
    group: np.ndarray  # of each trial
    operator_norm_error: float
    converged: bool
    notes: list[str]  # what its training warned of


def mean_and_error(values: np.ndarray, group: np.ndarray) -> tuple[float, float]:
    """The mean over trials, with a standard error that takes only whole groups as independent."""
    group, mean = np.unique(group, return_inverse=True)[1], float(values.mean())
    if not np.isfinite(mean) or not group.max():
        return mean, np.nan
    totals = np.bincount(group, values - mean)
    return mean, float(np.sqrt(len(totals) * totals.var(ddof=1)) / len(values))


def ranked(
    contenders: dict[str, Contender],
    scores: dict[str, list[Scored]],
    attrs: dict,
    *,
    units: str,
    counted: bool,
    with_truth: bool,
) -> xr.Dataset:
    values = {name: np.concatenate([fold.values for fold in folds]) for name, folds in scores.items()}
    best = max(values, key=lambda name: values[name].mean())
    group, possible = np.concatenate([fold.group for fold in scores[best]]), np.isfinite(values[best]).all()
    own = np.array([mean_and_error(each, group) for each in values.values()])
    gaps = (
        np.array([mean_and_error(each - values[best], group) for each in values.values()]) if possible else own * np.nan
    )
    columns: dict[str, tuple[Any, str]] = {
        "log_likelihood": (own[:, 0], "held-out log-likelihood"),
        "standard_error": (own[:, 1], "standard error"),
        "difference": (gaps[:, 0], "difference from the best model"),
        "difference_standard_error": (gaps[:, 1], "paired standard error of the difference"),
    }
    if counted:
        errors = [np.linalg.norm(np.concatenate([fold.errors for fold in folds])) for folds in scores.values()]
        columns["monte_carlo_error"] = (np.array(errors) / len(group), "Monte Carlo standard error")
    variables = {
        name: ("model", column, {"long_name": words, "units": units}) for name, (column, words) in columns.items()
    }
    if with_truth:
        distances = [np.mean([fold.operator_norm_error for fold in folds]) for folds in scores.values()]
        variables["operator_norm_error"] = ("model", distances, {"long_name": "operator-norm error of the covariance"})
    keys = dict.fromkeys(key for contender in contenders.values() for key in contender.grid)
    coords = {coordinate_name(key): ("model", [c.grid.get(key, np.nan) for c in contenders.values()]) for key in keys}
    verdict = f"{best!r} predicts held-out trials best." if possible else "Every estimate is singular."
    attrs = {"verdict": verdict, "best": best if possible else "none"} | attrs
    attrs |= _dependence(contenders, values, group, units)
    return xr.Dataset(variables, {"model": list(contenders)} | coords, attrs)


def _dependence(
    contenders: dict[str, Contender], values: dict[str, np.ndarray], group: np.ndarray, units: str
) -> dict[str, Any]:
    """Whether the covariance varies, from the first two models that differ in nothing else."""
    pairs = [
        (name, other)
        for name, varying in contenders.items()
        for other, fixed in contenders.items()
        if varying.settings["model"] == "auto" and fixed.settings == varying.settings | {"model": "constant"}
    ]
    if not pairs:
        return {}
    gain, error = mean_and_error(values[pairs[0][0]] - values[pairs[0][1]], group)
    clear = gain > stdtrit(len(np.unique(group)) - 1, ndtr(CLEAR)) * error
    answer = "The noise covariance depends" if clear else "These trials do not show that the noise covariance depends"
    return {
        "verdict": f"{answer} on the condition: letting it vary changes the held-out log-likelihood by "
        f"{gain:+.3g} ± {error:.2g} {units}.",
        "covariance_varies": int(clear),
        "gain_from_varying": gain,
        "gain_standard_error": error,
    }
