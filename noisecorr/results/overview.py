"""The standard result of any fit: at conditions that were recorded, and in a size that suits a first look."""

from __future__ import annotations

import json

import numpy as np
import xarray as xr

from noisecorr.core.quantities.signal_correlation import MIN_CONDITIONS
from noisecorr.fitting.opened import OpenFit
from noisecorr.results.conditions import Where, conditions_for, recorded_conditions
from noisecorr.results.predict import SIGNAL, predict

INTERVAL = 0.9
MATRICES = ("covariance", "noise_correlation")
INFORMATION = ("fisher_information", "linear_fisher_information", "shuffled_fisher_information")
MAX_VALUES = 10_000_000  # 80 MB a quantity
MAX_MATRIX_VALUES_WITH_INTERVALS = 250_000  # each needs hundreds of draws
MAX_CURVE_VALUES = 100_000  # for signal correlations, which need draws of the tuning curves
MAX_COUNTED_NEURONS = 1_000  # the covariance of counts has no compact form
MAX_REPEATED_CONDITIONS = 5_000  # more than a design has; behaviour that was rounded can have far more
# Where conditions do not repeat there are as many as trials, and a sample describes them. The fewest still trace a
# tuning curve, and the most take seconds.
MIN_SAMPLED, MAX_SAMPLED = 24, 512


def overview(opened: OpenFit) -> xr.Dataset:
    """Moments and information with intervals. ``attrs["left_out"]`` lists what was too large to include."""
    fit, neurons, interval = opened.dataset, population(opened), interval_of(opened)
    size = opened.posterior.neurons if neurons is None else len(neurons)
    where = _standard_conditions(opened, size)
    count = len(conditions_for(opened, where).points)
    left_out = []
    if neurons is not None:
        left_out.append(f"Everything here describes {len(neurons):,} of the {fit.sizes['neuron']:,} neurons.")
    if where is not None:
        left_out.append(
            f"These are {count:,} of the {fit['fit_trials'].size:,} recorded conditions, spread evenly over them. "
            "fit.wishart.predict() gives them all."
        )

    matrix_values = count * size**2
    names = ["mean_response", "variance", *information_names(opened)]
    names += ["diagonal_fisher_information"] if information_names(opened) else []
    if matrix_values <= (MAX_MATRIX_VALUES_WITH_INTERVALS if interval else MAX_VALUES):
        names += MATRICES
    result = predict(opened, where, quantities=names, interval=interval, neurons=neurons)
    if matrix_values > MAX_VALUES:
        gigabytes = len(MATRICES) * matrix_values * 8e-9
        left_out.append(
            f"Covariance and noise correlation would take {gigabytes:,.2f} GB, and are left out. "
            "Ask fit.wishart.predict for them at fewer conditions, or with neurons=[...]."
        )
    elif "covariance" not in result:
        result.update(predict(opened, where, quantities=MATRICES, neurons=neurons))
        left_out.append(
            "Covariance and noise correlation have no intervals here, which are slow at this size. "
            f"fit.wishart.predict(interval={INTERVAL}) gives them."
        )
    if interval and "covariance" in result and count >= MIN_CONDITIONS and count * size <= MAX_CURVE_VALUES:
        result.update(predict(opened, where, quantities=SIGNAL, neurons=neurons).data_vars)
    return result.assign_attrs(left_out=json.dumps(left_out))


def _standard_conditions(opened: OpenFit, neurons: int) -> Where:
    if opened.posterior.trials.mean() >= 2:  # conditions repeat, as those of a design do
        return recorded_conditions(opened, min(MAX_REPEATED_CONDITIONS, MAX_VALUES // neurons))
    with_matrices = MAX_VALUES // neurons**2
    return recorded_conditions(opened, int(np.clip(with_matrices, MIN_SAMPLED, MAX_SAMPLED)))


def spread_neurons(opened: OpenFit, limit: int) -> np.ndarray | None:
    """The ids of `limit` evenly spaced neurons, or None if the fit has no more than that."""
    ids = opened.dataset["neuron"].values
    return ids[np.arange(limit) * len(ids) // limit] if len(ids) > limit else None


def population(opened: OpenFit) -> np.ndarray | None:
    """The ids of the neurons to describe, or None for all."""
    return spread_neurons(opened, MAX_COUNTED_NEURONS) if opened.posterior.variant.counts else None


def information_names(opened: OpenFit) -> tuple[str, ...]:
    return () if all(axis.categorical for axis in opened.axes) else INFORMATION


def interval_of(opened: OpenFit) -> float | None:
    return None if opened.posterior.inference == "map" else INTERVAL
