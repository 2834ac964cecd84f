"""Classical estimators, labelled like a prediction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from noisecorr.arguments import check_count
from noisecorr.core.classical import estimators
from noisecorr.core.classical.sample_moments import moment_results
from noisecorr.core.design.groups import rows_of_each
from noisecorr.core.quantities.density import root_of
from noisecorr.messages import check_choice, listing, warn
from noisecorr.responses.axes import Axis, axes_of, encode_trials, nearest
from noisecorr.responses.conditions import conditions_at
from noisecorr.responses.layout import check_size
from noisecorr.responses.trials import TRANSFORMS, checked_trials, neuron_coords, tidy, transformed
from noisecorr.responses.within_trial import trial_numbers, within_trial_axis
from noisecorr.results.labels import label_results
from noisecorr.results.predictor import Moments, Predictor

WORKING_COPIES = 4  # of the covariances, in memory at once


class ByCondition(NamedTuple):
    """Complete trials of the neurons that vary, by condition."""

    trials: xr.DataArray
    axes: list[Axis]
    points: np.ndarray
    groups: list[np.ndarray]  # (row, neuron) responses
    numbers: list[np.ndarray]  # of each row's trial, which its other bins of time share
    transform: str | None

    def estimate(self, method: str, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
        return estimators.estimate(method, self.groups, self.numbers, np.random.default_rng(seed))


def varying_neurons(y: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(y) > np.fmin.reduce(y)


def by_condition(trials: xr.DataArray, transform: str | None) -> ByCondition:
    """Prepare trials for an estimator that has no way to handle gaps, and warn of what that leaves out."""
    check_choice("transform", transform, (None, *TRANSFORMS))
    y = transformed(trials, transform)
    varies = varying_neurons(y)
    if not varies.any():
        raise ValueError("No neuron varies from trial to trial, so there is no noise to estimate. Check the window.")
    if not varies.all():
        warn(f"Left out, with no variance: neurons {listing(trials.neuron.values[~varies], 40)}.")
    complete = ~np.isnan(y[:, varies]).any(1)
    rows = "time bins" if within_trial_axis(trials) else "trials"
    if complete.mean() < 0.5:
        raise ValueError(
            f"This estimator needs {rows} on which every neuron was observed, and only {complete.sum()} of "
            f"{len(y)} are. Choose neurons that were recorded together, or use fit, which handles gaps."
        )
    if not complete.all():
        warn(f"Left out {(~complete).sum()} of {len(y)} {rows}, on which some neurons were not observed.")
    trials, y = trials[varies, complete], y[np.ix_(complete, varies)]
    axes = axes_of(trials)
    points, at = encode_trials(axes, trials)
    if (np.bincount(at)[at] == 1).mean() > 0.5:
        raise ValueError(
            "This estimator needs repeated conditions, and most trials have one of their own. Round the conditions "
            "into bins, or use fit, which needs no repeats."
        )
    members, number = rows_of_each(at), trial_numbers(trials)
    return ByCondition(trials, axes, points, [y[i] for i in members], [number[i] for i in members], transform)


def check_matrices_size(sample: ByCondition) -> None:
    size = WORKING_COPIES * len(sample.points) * sample.trials.sizes["neuron"] ** 2
    check_size(size, "A baseline's matrices", "Choose fewer neurons or conditions.")


def classical_attrs(responses: xr.DataArray, model: str, transform: str | None) -> dict[str, Any]:
    return {"source": str(responses.attrs.get("source", "an array")), "model": model, "transform": transform or "none"}


def baseline(
    responses: xr.DataArray,
    method: str,
    *,
    transform: str | None = None,
    periods: Mapping[str, float] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """See `responses.wishart.baseline`."""
    check_choice("method", method, estimators.ESTIMATORS)
    check_count("seed", seed)
    responses = tidy(responses)
    sample = by_condition(checked_trials(responses, periods), transform)
    check_matrices_size(sample)
    mean, covariance, setting = sample.estimate(method, seed)
    attrs = classical_attrs(responses, method, transform)
    if (name := estimators.ESTIMATORS[method].setting) is not None:
        attrs[name] = setting
    _warn_of_single_trials(sample, method)
    conditions = conditions_at(sample.axes, sample.points, own=responses.coords)
    rows = [nearest(sample.axes, sample.points, point).argmax() for point in conditions.points]
    return label_results(
        moment_results(mean[rows], covariance[rows]),
        conditions,
        sample.axes,
        neuron_coords(sample.trials),
        attrs,
        units=responses.attrs.get("units"),
        others={"singular": np.array([root_of(np.nan_to_num(covariance[row])) is None for row in rows])},
    )


def _warn_of_single_trials(sample: ByCondition, method: str) -> None:
    single = [point for point, group in zip(sample.points, sample.groups, strict=True) if len(group) == 1]
    if single and method != "grand":
        names = (
            " ".join(f"{axis.name}={axis.decode(number)}" for axis, number in zip(sample.axes, point, strict=True))
            for point in single
        )
        result = "the pooled one" if estimators.ESTIMATORS[method].pools else "NaN"
        warn(f"One trial says nothing of noise, so the covariance is {result} at {listing(names, 6)}.")


def baseline_predictor(trials: xr.DataArray, method: str, transform: str | None, seed: int) -> Predictor:
    """Where a baseline has no estimate, it answers with the average of the nearest that it has."""
    sample = by_condition(trials, transform)
    mean, covariance, _ = sample.estimate(method, seed)
    estimated = np.flatnonzero(~np.isnan(covariance[:, 0, 0]))

    def near(among: np.ndarray, point: np.ndarray) -> np.ndarray:
        mask = nearest(sample.axes, sample.points[among], point)
        return among[mask] if mask.any() else among  # a new combination of categories is equally far from all

    def moments(points: np.ndarray) -> Moments:
        for point in points:
            yield mean[near(np.arange(len(mean)), point)].mean(0), covariance[near(estimated, point)].mean(0)

    return Predictor(sample.axes, sample.trials.indexes["neuron"], transform, moments)
