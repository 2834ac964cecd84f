"""A first estimate of what drift and covariates add to each trial, and of how long the remaining noise persists."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.design.conditions import Design
from noisecorr.core.design.kernels import Kernel
from noisecorr.core.persistence import Persistence, measure_persistence
from noisecorr.core.pilot.covariates import Covariates, centred_covariates, covariate_weights
from noisecorr.core.pilot.drift import Drift, best_drift, candidate_drifts, shows_drift
from noisecorr.core.pilot.steps import find_steps

SWEEPS = 2  # between covariates, drift and persistence, each of which can pass for the others
# What dies away within this share of the recording is persistent noise, and drift must stand out above it.
BRIEF_SHARE = 1 / 128


class Effects(NamedTuple):
    covariates: Covariates
    drift: Drift | None
    regressors: np.ndarray  # (row, regressor): the covariates' departures, then the drift's functions
    weights: np.ndarray  # (regressor, neuron)
    freedom: float  # that a typical neuron's weights have used up
    persistence: Persistence

    @property
    def exist(self) -> bool:
        return bool(len(self.weights)) or self.persistence.exists

    @property
    def total(self) -> np.ndarray:
        return self.regressors @ self.weights


def find_effects(residual: np.ndarray, design: Design, kernel: Kernel, time_scale: float | bool) -> Effects:
    """In (row, neuron) residuals from the tuning. `time_scale` is the drift's, True to learn it, or False for none."""
    trial, times, _ = design.history
    fixed = None if time_scale is True else time_scale
    candidates = candidate_drifts(times, fixed) if time_scale else []
    covariates, brief = centred_covariates(design, kernel, residual), int((trial[-1] + 1) * BRIEF_SHARE)
    persistence = measure_persistence(residual, trial, brief)
    if time_scale is True and not shows_drift(residual, times, candidates, persistence):
        candidates = []
    if candidates and len(steps := find_steps(residual, times)):
        candidates = candidate_drifts(times, fixed, steps)

    drift, functions, drift_freedom = None, np.zeros((len(times), 0)), 0.0
    on_functions = np.zeros((0, residual.shape[1]))
    for _ in range(SWEEPS if candidates else 1):
        steady = residual - functions @ on_functions if candidates else residual
        on_covariates, freedom = covariate_weights(covariates.departure, steady, persistence)
        left = residual - covariates.departure @ on_covariates if len(on_covariates) else residual
        if candidates:
            drift, weights, fit = best_drift(left, times, candidates, persistence)
            functions, on_functions = drift.functions(times), fit.retained * weights
            drift_freedom = persistence.inflation(functions) @ fit.retained.mean(1)
            left = left - functions @ on_functions
            persistence = measure_persistence(left, trial, brief)
    regressors, weights = np.hstack([covariates.departure, functions]), np.vstack([on_covariates, on_functions])
    return Effects(covariates, drift, regressors, weights, freedom + drift_freedom, measure_persistence(left, trial))
