"""Whether the responses drift, and how fast."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.design.regressors import TimeBasis, drift_log_sd, interpolated, time_basis
from noisecorr.core.persistence import Persistence
from noisecorr.core.pilot.regression import Shrunk, shrink

# Anything faster than these functions is noise, though it may persist.
MAX_FUNCTIONS, TRIALS_PER_FUNCTION, FUNCTION_MULTIPLE = 96, 2, 16
MIN_TRIALS = 16
SMOOTHNESS = (0.5, 1.5, 6.0)  # Matérn's ν, from a random walk to all but a squared exponential
TIME_SCALES = 8
MIN_RADIANS = 2.0  # that the fastest function turns through in a time scale
NEGLIGIBLE_SHARE = 0.02  # of a function's weight, that the most drifting neuron's posterior keeps
STANDARD_ERRORS, MIN_SHARE = 4.5, 0.005  # of the population's slow variance, for drift to be modelled
EVIDENCE_OF_ONE_NEURON = 12.0  # nats beyond log(neurons), for one neuron's drift to be enough
SHUFFLED_FUNCTIONS = 128


class Drift(NamedTuple):
    basis: TimeBasis
    time_scale: float
    time_scale_range: tuple[float, float]
    smoothness: float

    @property
    def variance(self) -> np.ndarray:
        """(function,): their shares of the drift's variance."""
        return np.exp(2 * drift_log_sd(self.basis.frequency, np.array([self.time_scale]), self.smoothness)[:, 0])

    def functions(self, times: np.ndarray) -> np.ndarray:
        return interpolated(self.basis.knots, self.basis.functions, times)


def candidate_drifts(times: np.ndarray, time_scale: float | None, steps: np.ndarray | tuple = ()) -> list[Drift]:
    """Every time scale and smoothness that is tried, or none if the trials are too few."""
    if (distinct := len(np.unique(times))) < MIN_TRIALS:
        return []
    basis = time_basis(times, min(MAX_FUNCTIONS, distinct // TRIALS_PER_FUNCTION // 8 * 8), steps)
    shortest = MIN_RADIANS / basis.frequency[-1]
    limits = (shortest, max(np.ptp(times), 2 * shortest)) if time_scale is None else (time_scale, time_scale)
    scales = np.unique(np.geomspace(limits[0], limits[1], TIME_SCALES))
    return [Drift(basis, float(scale), limits, smoothness) for scale in scales for smoothness in SMOOTHNESS]


def shows_drift(residual: np.ndarray, times: np.ndarray, candidates: list[Drift], persistence: Persistence) -> bool:
    """Whether slow waves hold more of the (row, neuron) residuals than chance gives, in all or in any one neuron."""
    if not candidates:
        return False
    z, functions = residual / np.sqrt((residual**2).mean(0)), candidates[0].functions(times)
    inflation = persistence.inflation(functions)
    power = (functions.T @ z) ** 2 / len(z) / inflation[:, None]
    # Neurons that share noise share their chance waves too, so chance is measured on waves in no order.
    shuffled = np.random.default_rng(0).choice([-1.0, 1.0], (SHUFFLED_FUNCTIONS, len(z)))
    chance_sd = ((shuffled @ z) ** 2).mean(1).std() / len(z)
    excess, spectra = power.mean(1) - 1, np.array([drift.variance for drift in candidates])
    length = np.linalg.norm(spectra, axis=1)
    share = spectra @ (excess * inflation) / length**2 / len(z)
    if ((spectra @ excess > STANDARD_ERRORS * chance_sd * length) & (share > MIN_SHARE)).any():
        return True
    retained = 1 - 1 / (1 + len(z) * spectra / inflation / 2)  # were half as much variance drift as is noise
    evidence = (retained @ power + np.log1p(-retained).sum(1, keepdims=True)) / 2
    return bool(evidence.max() > EVIDENCE_OF_ONE_NEURON + np.log(z.shape[1]))


def best_drift(
    residual: np.ndarray, times: np.ndarray, candidates: list[Drift], persistence: Persistence
) -> tuple[Drift, np.ndarray, Shrunk]:
    """With as many functions as it needs; their (function, neuron) least-squares weights; and what is kept of those."""
    functions = candidates[0].functions(times)
    weights, inflation = functions.T @ residual / len(times), persistence.inflation(functions)
    squares = (residual**2).sum(0)
    fits = [shrink(weights, drift.variance, inflation, squares, len(times)) for drift in candidates]
    drift, fit = max(zip(candidates, fits, strict=True), key=lambda pair: pair[1].evidence)
    count = -(-max(int((fit.retained.max(1) > NEGLIGIBLE_SHARE).sum()), 1) // FUNCTION_MULTIPLE) * FUNCTION_MULTIPLE
    return drift._replace(basis=drift.basis.first(count)), weights[:count], fit._replace(retained=fit.retained[:count])
