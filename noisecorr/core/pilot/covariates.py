"""Covariates made ready for regression: centred at each condition, and with their gaps filled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.design.conditions import Design
from noisecorr.core.design.kernels import Kernel
from noisecorr.core.persistence import Persistence
from noisecorr.core.pilot.regression import shrink, smooth, summarise
from noisecorr.core.residuals import some_neurons

MAX_PREDICTORS = 500  # neurons from which a missing covariate is guessed


class Covariates(NamedTuple):
    """A covariate is `centre + unit * (expected[at] + departure)`."""

    centre: np.ndarray
    unit: np.ndarray
    expected: np.ndarray  # (condition, covariate)
    departure: np.ndarray  # (row, covariate)


def centred_covariates(design: Design, kernel: Kernel, residual: np.ndarray) -> Covariates:
    """What goes with the condition is left to the tuning. The rest is what a covariate can explain."""
    values = design.history.covariates
    centre, unit = np.nanmean(values, 0), np.nanstd(values, 0)
    expected, departure = np.zeros((len(design.points), len(unit))), (values - centre) / unit
    for i, column in enumerate(departure.T):
        measured = np.isfinite(column)
        fit = smooth(kernel, summarise(design.points, design.at[measured], column[measured, None]))
        expected[:, i] = fit.mean[:, 0]
        column -= expected[design.at, i]
        if not measured.all():
            column[~measured] = _guessed(column, residual, np.random.default_rng([1, i]))
    return Covariates(centre, unit, expected, departure)


def _guessed(covariate: np.ndarray, residual: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw of the missing values, given the responses. At their mean, their effects would pass for noise."""
    z, measured = some_neurons(residual, MAX_PREDICTORS), np.isfinite(covariate)
    z, known = z / z.std(0), covariate[measured]
    components, sizes, directions = np.linalg.svd(z[measured] / np.sqrt(len(known)), full_matrices=False)
    weights = (components.T @ known / np.sqrt(len(known)))[:, None]
    fit = shrink(weights, sizes**2, np.ones(len(sizes)), np.array([known @ known]), len(known))
    scores, retained = z[~measured] @ directions.T, fit.retained[:, 0]
    guess = scores @ (retained * weights[:, 0] / np.maximum(sizes, 1e-9))
    # The variance of ridge regression's prediction.
    error_variance = fit.amplitude**2 * ((z[~measured] ** 2).sum(1) - scores**2 @ retained)
    return guess + fit.noise * np.sqrt(1 + error_variance) * rng.standard_normal(len(guess))


def covariate_weights(
    covariates: np.ndarray, residual: np.ndarray, persistence: Persistence
) -> tuple[np.ndarray, float]:
    """(covariate, neuron) weights by ridge regression, and the degrees of freedom that they take."""
    variance, directions = np.linalg.eigh(covariates.T @ covariates / len(covariates))
    directions = directions[:, variance > 1e-9] / np.sqrt(variance[variance > 1e-9])
    functions = covariates @ directions
    weights, inflation = functions.T @ residual / len(residual), persistence.inflation(functions)
    retained = shrink(weights, variance[variance > 1e-9], inflation, (residual**2).sum(0), len(residual)).retained
    return directions @ (retained * weights), float(inflation @ retained.mean(1))
