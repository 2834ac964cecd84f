"""The standard result of any fit: at conditions that were recorded, and in a size that suits a first look."""

from __future__ import annotations

import json
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.fitting.opened import OpenFit
from noisecorr.fitting.saved_format import open_fit
from noisecorr.results.checks import conditions_for
from noisecorr.results.predict import predict

INTERVAL = 0.9
MATRICES = ("covariance", "noise_correlation")
INFORMATION = ("fisher_information", "linear_fisher_information", "shuffled_fisher_information")
MAX_VALUES = 10_000_000  # 80 MB a quantity
MAX_MATRIX_VALUES_WITH_INTERVALS = 250_000  # each needs hundreds of draws
MAX_COUNTED_NEURONS = 1_000  # the covariance of counts has no compact form
MAX_REPEATED_CONDITIONS = 5_000  # more than a design has; behaviour that was rounded can have far more
# Where conditions do not repeat there are as many as trials, and a sample describes them. The fewest still trace a
# tuning curve, and the most take seconds.
MIN_SAMPLED, MAX_SAMPLED = 24, 512

Where = dict[str, Any] | None  # as `predict` takes it, so None means every recorded condition


def overview(fit: xr.Dataset) -> xr.Dataset:
    """Moments and information with intervals. ``attrs["left_out"]`` lists what was too large to include."""
    opened, neurons, interval = open_fit(fit), population(fit), interval_of(fit)
    where = _standard_conditions(opened)
    count = len(conditions_for(opened, where).points)
    left_out = []
    if neurons is not None:
        left_out.append(f"Everything here describes {len(neurons):,} of the {fit.sizes['neuron']:,} neurons.")
    if where is not None:
        left_out.append(
            f"These are {count:,} of the {fit['fit_trials'].size:,} recorded conditions, spread evenly over them. "
            "fit.wishart.predict() gives them all."
        )

    matrix_values = count * _population_size(fit) ** 2
    names = ["mean_response", "variance", *information_names(opened)]
    if matrix_values <= (MAX_MATRIX_VALUES_WITH_INTERVALS if interval else MAX_VALUES):
        names += MATRICES
    result = predict(fit, where, quantities=names, interval=interval, neurons=neurons)
    if matrix_values > MAX_VALUES:
        gigabytes = len(MATRICES) * matrix_values * 8e-9
        left_out.append(
            f"Covariance and noise correlation would take {gigabytes:,.2f} GB, and are left out. "
            "Ask fit.wishart.predict for them at fewer conditions, or with neurons=[...]."
        )
    elif "covariance" not in result:
        result.update(predict(fit, where, quantities=MATRICES, neurons=neurons))
        left_out.append(
            "Covariance and noise correlation have no intervals here, which are slow at this size. "
            f"fit.wishart.predict(interval={INTERVAL}) gives them."
        )
    return result.assign_attrs(left_out=json.dumps(left_out))


def averages(fit: xr.Dataset, result: xr.Dataset) -> dict[str, float]:
    """The mean noise correlation, and information averaged over the conditions of the fit's `overview`."""
    correlation = predict(fit, quantities="mean_noise_correlation", average=True, neurons=population(fit))
    means = {"mean_noise_correlation": correlation["mean_noise_correlation"].item()}
    if "fisher_information" in result:
        for axis in result["wrt"].values:
            means[f"fisher_information_{axis}"] = float(result["fisher_information"].sel(wrt=axis).mean())
    return means


def _standard_conditions(opened: OpenFit) -> Where:
    trials, neurons = opened.dataset["fit_trials"], _population_size(opened.dataset)
    if trials.mean() >= 2:  # conditions repeat, as those of a design do
        return recorded_conditions(opened, min(MAX_REPEATED_CONDITIONS, MAX_VALUES // neurons))
    with_matrices = MAX_VALUES // neurons**2
    return recorded_conditions(opened, int(np.clip(with_matrices, MIN_SAMPLED, MAX_SAMPLED)))


def recorded_conditions(opened: OpenFit, most: int) -> Where:
    """Up to `most` of the recorded conditions, spread over them all. A full grid stays a grid."""
    recorded = conditions_for(opened)
    count = len(recorded.points)
    if count <= most:
        return None
    values = {axis.name: recorded.coords[axis.name] for axis in opened.axes}
    if is_full_grid(opened):
        return thinned({name: levels.values for name, levels in values.items()}, most)
    # One from each run of the sorted list. A fixed stride could fall in step with the last axis, and miss its values.
    edges = np.arange(most + 1) * count // most
    rows = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    return {name: xr.DataArray(column[rows]) for name, column in values.items()}


def is_full_grid(opened: OpenFit) -> bool:
    """Whether every combination of the axes' values was recorded."""
    return opened.dataset["fit_trials"].size == prod(len(axis.levels) for axis in opened.axes)


def thinned(grid: dict[str, np.ndarray], most: int) -> dict[str, np.ndarray]:
    """Every second, third... value of the longest axes, until they span at most `most` conditions."""
    strides, kept = dict.fromkeys(grid, 1), dict(grid)
    while prod(map(len, kept.values())) > most:
        longest = max(kept, key=lambda name: len(kept[name]))
        strides[longest] += 1
        kept[longest] = grid[longest][:: strides[longest]]
    return kept


def spread_neurons(fit: xr.Dataset, most: int) -> np.ndarray | None:
    """The ids of `most` evenly spaced neurons, or None if the fit has no more than that."""
    ids = fit["neuron"].values
    return ids[np.arange(most) * len(ids) // most] if len(ids) > most else None


def population(fit: xr.Dataset) -> np.ndarray | None:
    """The ids of the neurons to describe, or None for all."""
    return spread_neurons(fit, MAX_COUNTED_NEURONS) if models_counts(fit) else None


def _population_size(fit: xr.Dataset) -> int:
    neurons = population(fit)
    return fit.sizes["neuron"] if neurons is None else len(neurons)


def models_counts(fit: xr.Dataset) -> bool:
    return fit.attrs["likelihood"] in ("poisson", "negative-binomial")


def information_names(opened: OpenFit) -> tuple[str, ...]:
    return () if all(axis.categorical for axis in opened.axes) else INFORMATION


def interval_of(fit: xr.Dataset) -> float | None:
    return None if fit.attrs["inference"] == "map" else INTERVAL


def draws_for(fit: xr.Dataset) -> int:
    """How many its intervals take."""
    return DRAWS if interval_of(fit) else 0
