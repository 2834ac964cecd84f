"""Which condition gave rise to each trial."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from noisecorr.core.design.groups import rows_of_each
from noisecorr.core.quantities import density
from noisecorr.core.rates import softplus_slope
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import check_choice
from noisecorr.responses.axes import Axis, encode_trials, nearest, with_own_values
from noisecorr.responses.layout import check_size
from noisecorr.responses.names import coordinate_name, without_clashes
from noisecorr.responses.spacing import signed_gap
from noisecorr.responses.storable import storable
from noisecorr.responses.trials import tidy, transformed, trial_coords
from noisecorr.responses.within_trial import within_trial_axis
from noisecorr.results.conditions import conditions_for
from noisecorr.results.labels import check_axis_names
from noisecorr.results.new_trials import KnownTrials, known_trials, trials_for
from noisecorr.results.predictor import predictor_of

MAX_UNREPEATED = 500  # recorded conditions as candidates; with more, each trial would add one to the cost
GRID_SIZE, MIN_GRID_STEPS = 360, 4  # in all, which is one a degree on a circle; and along each axis


def decode(opened: OpenFit, responses: xr.DataArray, method: str, where: Any, axes: Mapping[str, Any]) -> xr.Dataset:
    """See `fit.wishart.decode`."""
    check_choice("method", method, ("qda", "lda"))
    trials = trials_for(opened, responses)
    own: Mapping[Any, Any]
    if where is None and not axes:
        candidates, own = _default_candidates(opened), opened.response_coords
    else:
        asked = conditions_for(opened, where, axes)
        first = np.unique(asked.points, axis=0, return_index=True)[1]  # 0 and 360 count once
        candidates, own = asked.points[np.sort(first)], asked.coords
    size = trials.sizes["trial"] * len(candidates)
    check_size(size, "The posterior", "Decode fewer trials at once, or name fewer candidates.")

    y, log_likelihood = transformed(trials, opened.transform), np.empty((trials.sizes["trial"], len(candidates)))
    for known in known_trials(opened, trials):
        log_likelihood[known.rows] = _log_likelihood(known, y[known.rows], candidates, method)
    log_likelihood[_of_other_bins(opened.axes, trials, candidates)] = -np.inf
    best = log_likelihood.argmax(1)
    variables = {
        "posterior": (("trial", "candidate"), softmax(log_likelihood, 1), {"long_name": "posterior probability"}),
        **_performance(opened.axes, trials, candidates, best),
    }
    names = [coordinate_name(axis.name) for axis in opened.axes]
    coords: dict[str, Any] = {"axis": names}
    for name, axis, column in zip(names, opened.axes, candidates.T, strict=True):
        values = axis.own_values(column, own)
        variables[f"decoded_{name}"] = ("trial", values[best], axis.attrs)
        coords[f"candidate_{name}"] = ("candidate", values, axis.attrs)
    taken = {*variables, *coords, "candidate"}
    check_axis_names(names, taken)
    coords |= without_clashes(trial_coords(storable(with_own_values(trials, tidy(responses).coords))), taken)
    attrs = {"method": method, "source": opened.attrs["source"], "converged": opened.attrs["converged"]}
    return xr.Dataset(variables, coords, attrs | opened.given_attrs)


def _log_likelihood(known: KnownTrials, y: np.ndarray, candidates: np.ndarray, method: str) -> np.ndarray:
    """Of each (trial, candidate)."""
    common, recorded, predictor = None, known.opened.posterior, predictor_of(known.opened)
    if method == "lda":
        noises = (noise for _, noise in predictor.moments(recorded.points))
        common = density.pooled(noises, recorded.trials / recorded.trials.sum())
    patterns, log_likelihood = density.patterns_of(y), np.empty((len(y), len(candidates)))
    for i, (mean, noise) in enumerate(predictor.moments(candidates)):
        effects = known.effects(np.tile(candidates[i], (len(y), 1)))
        if predictor.gains:
            effects = effects._replace(shift=effects.shift * softplus_slope(mean))
        log_likelihood[:, i] = effects.log_density(
            y, mean, noise if common is None else common, predictor.freedom, patterns
        )
    return log_likelihood


def _of_other_bins(axes: list[Axis], trials: xr.DataArray, candidates: np.ndarray) -> np.ndarray:
    """(row, candidate). A bin's time within its trial is known, so only candidates at that time compete."""
    for axis, column in zip(axes, candidates.T, strict=True):
        if axis.name == within_trial_axis(trials):
            distance = np.abs(trials[axis.name].values[:, None] - column)
            return distance > distance.min(1, keepdims=True)
    return np.zeros((trials.sizes["trial"], len(candidates)), bool)


def _performance(axes: list[Axis], trials: xr.DataArray, candidates: np.ndarray, best: np.ndarray) -> dict[str, Any]:
    """How each trial's best candidate compares with its true condition."""
    points, at = encode_trials(axes, trials)
    correct = np.zeros(len(at), bool)
    for point, rows in zip(points, rows_of_each(at), strict=True):
        correct[rows] = nearest(axes, candidates, point)[best[rows]]
    errors = np.full((len(at), len(axes)), np.nan)
    for i, axis in enumerate(axes):
        if not axis.categorical:
            errors[:, i] = signed_gap(candidates[best, i], points[at, i], axis.period)
    return {
        "correct": ("trial", correct, {"long_name": "whether no other candidate is nearer the true condition"}),
        "error": (("trial", "axis"), errors, {"long_name": "decoded minus true"}),
        "accuracy": ((), correct.mean(), {"long_name": "share of trials that are correct"}),
    }


def _default_candidates(opened: OpenFit) -> np.ndarray:
    """The recorded conditions or, where behaviour made nearly every one unique, an even grid over them."""
    points = opened.posterior.points
    if len(points) <= MAX_UNREPEATED or np.median(opened.posterior.trials) > 1:
        return points
    continuous = sum(not axis.categorical for axis in opened.axes)
    count = max(int(GRID_SIZE ** (1 / max(continuous, 1))), MIN_GRID_STEPS)
    grids = np.meshgrid(*(_even_values(axis, count) for axis in opened.axes), indexing="ij")
    return np.column_stack([grid.ravel() for grid in grids])


def _even_values(axis: Axis, count: int) -> np.ndarray:
    if axis.categorical or len(axis.levels) <= count:
        return axis.encode(axis.levels)
    if axis.period:
        return np.linspace(0, axis.period, count, endpoint=False)
    return np.linspace(axis.levels[0], axis.levels[-1], count)
