"""Noise that lasts from one bin or trial to the next, and how much less the trials then tell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from noisecorr.core.residuals import some_neurons, standardised, trial_sums

MAX_NEURONS = 200  # whose autocorrelations are averaged
STANDARD_ERRORS, MIN_CORRELATION = 3.5, 0.02  # of successive trials, for them to count as dependent
MAX_LAG_SHARE = 1 / 8  # of the trials
BLOCK_LOSS = 0.05  # of the variance of a mean, that is lost by taking blocks of trials as independent


class Persistence(NamedTuple):
    """The noise's autocorrelation at lags 1, 2 and so on."""

    trial: np.ndarray  # (row,): its trial's place in time
    within: np.ndarray = np.zeros(0)  # between the bins of one trial
    between: np.ndarray = np.zeros(0)  # between any bins of two trials

    @property
    def exists(self) -> bool:
        return bool(len(self.within) or len(self.between))

    def of_squares(self) -> Persistence:
        """That of the products from which covariances are measured."""
        return Persistence(self.trial, self.within**2, self.between**2)

    def inflation(self, functions: np.ndarray, at: np.ndarray | slice = slice(None)) -> np.ndarray:
        """By what factor dependence raises the variance of the weight on each function, whose rows are `at`."""
        if not self.exists:
            return np.ones(functions.shape[1])
        rows = functions[at]
        lagged = self.within @ _within_products(rows, self.trial, len(self.within))
        lagged = lagged + self.between @ _lagged_products(trial_sums(rows, self.trial), len(self.between))
        return np.maximum(1 + 2 * lagged / np.maximum((rows**2).sum(0), 1e-300), 1)

    @property
    def inflation_of_mean(self) -> float:
        return float(self.inflation(np.ones((len(self.trial), 1)))[0])


def measure_persistence(residual: np.ndarray, trial: np.ndarray, most_lag: int | None = None) -> Persistence:
    """Of a typical neuron's (row, neuron) residuals, at up to `most_lag` trials."""
    z, ones = standardised(some_neurons(residual, MAX_NEURONS)), np.ones((len(trial), 1))
    lags = np.bincount(trial).max() - 1
    within = _within_products(z, trial, lags).mean(1) / _within_products(ones, trial, lags)[:, 0]
    sums = trial_sums(z, trial)
    between = _autocorrelation(sums, most_lag) * (sums**2).mean() / (len(trial) / len(sums)) ** 2
    return Persistence(trial, np.maximum(within, 0), between)


def independent_block(residual: np.ndarray, trial: np.ndarray) -> int:
    """How many successive trials make a block that is all but independent of the next.

    Noise that neurons share often lasts longer than their own, and sums over neurons feel it most.
    """
    z = standardised(trial_sums(residual, trial))
    lengths = []
    for series in (some_neurons(z, MAX_NEURONS), z.mean(1, keepdims=True)):
        correlation = _autocorrelation(series)
        lost = 2 * correlation @ np.arange(1, len(correlation) + 1) / (1 + 2 * correlation.sum())
        lengths.append(int(np.ceil(lost / BLOCK_LOSS)))
    return max(*lengths, 1)


def _autocorrelation(series: np.ndarray, most_lag: int | None = None) -> np.ndarray:
    """Of the columns together, for as long as it stays above chance. It is empty if the first lag is in doubt."""
    lags = int(len(series) * MAX_LAG_SHARE) if most_lag is None else most_lag
    z = series / max(np.sqrt((series**2).mean()), 1e-300)
    successive = (z[1:] * z[:-1]).mean(1)
    chance = successive.std() / np.sqrt(len(successive)) if len(successive) else np.inf
    if not lags or successive.mean() < max(STANDARD_ERRORS * chance, MIN_CORRELATION):
        return np.zeros(0)
    correlation = _lagged_products(z, lags).mean(1) / (len(z) - np.arange(1, lags + 1))
    return correlation[: np.argmax(np.append(correlation < chance / 2, True))]


def _lagged_products(series: np.ndarray, lags: int) -> np.ndarray:
    """(lag, column): the sum of each column times itself so many rows on."""
    if not lags:
        return np.zeros((0, series.shape[1]))
    length = fft.next_fast_len(len(series) + lags, real=True)
    return fft.irfft(np.abs(fft.rfft(series, length, axis=0)) ** 2, length, axis=0)[1 : lags + 1]


def _within_products(rows: np.ndarray, trial: np.ndarray, lags: int) -> np.ndarray:
    """The same within trials, which are moved far enough apart not to meet."""
    spaced = np.zeros((len(rows) + lags * trial[-1] if lags else 0, rows.shape[1]))
    if lags:
        spaced[np.arange(len(rows)) + lags * trial] = rows
    return _lagged_products(spaced, lags)
