"""The probability of a trial's counts, with the Gaussian behind them integrated out.

Given the shared factors, neurons are independent and each one's private noise is a one-dimensional integral. So only
the factors are sampled, from a Gaussian that expectation propagation has fitted to their posterior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import betaln, expit, gammaln, log_ndtr, logsumexp

NODES, WEIGHTS = hermegauss(24)
BISECTIONS, SWEEPS, DAMPING = 30, 10, 0.7
PAIRS, MAX_ROUNDS, TARGET_ERROR = 32, 32, 0.02


class Counts(NamedTuple):
    """(trial, neuron) counts whose rate is the softplus of the Gaussian. A Poisson has no dispersion."""

    y: np.ndarray
    dispersion: np.ndarray | None

    def take(self, rows: np.ndarray) -> Counts:
        return self._replace(y=self.y[rows])

    def _log_kernel(self, gain: np.ndarray) -> np.ndarray:
        rate = np.maximum(gain, 0) + np.log1p(np.exp(-np.abs(gain))) + 1e-300
        if self.dispersion is None:
            return self.y * np.log(rate) - rate
        return self.y * np.log(rate * self.dispersion) - (self.y + 1 / self.dispersion) * np.log1p(
            rate * self.dispersion
        )

    def _log_ways(self) -> np.ndarray:
        if self.dispersion is None:
            return -gammaln(self.y + 1)
        return -betaln(self.y + 1, 1 / self.dispersion) - np.log(self.y + 1 / self.dispersion)

    def _slope(self, gain: np.ndarray) -> np.ndarray:
        gain = np.maximum(gain, -40)
        rate = np.logaddexp(0, gain)
        return expit(gain) * (self.y / rate - 1) / (1 if self.dispersion is None else 1 + self.dispersion * rate)

    def log_probability(self, centre: np.ndarray, variance: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Under N(centre + shift, variance) for each shift, by Gauss-Hermite quadrature about the integrand's peak."""
        low, high = centre - variance, centre + variance * self.y  # the slope lies between -1 and y
        for _ in range(BISECTIONS):
            peak = (low + high) / 2
            rising = self._slope(peak) * variance > peak - centre
            low, high = np.where(rising, peak, low), np.where(rising, high, peak)
        curvature = np.maximum(self._slope(peak - 0.5) - self._slope(peak + 0.5), 0)
        left = 1 / (1 + curvature * variance)
        width, peaks = np.sqrt(left * variance), peak + left * shifts

        def log_integrand(gain: np.ndarray) -> np.ndarray:
            return self._log_kernel(gain) - (gain - centre - shifts) ** 2 / (2 * variance)

        terms = [log_integrand(peaks + width * x) + x**2 / 2 + np.log(w) for x, w in zip(NODES, WEIGHTS, strict=True)]
        top = np.max(terms, 0)
        return top + np.log(sum(np.exp(term - top) for term in terms) * np.sqrt(left / (2 * np.pi))) + self._log_ways()


class Intervals(NamedTuple):
    """The Gaussian itself fell between two (trial, neuron) limits."""

    lower: np.ndarray
    upper: np.ndarray

    def take(self, rows: np.ndarray) -> Intervals:
        return Intervals(self.lower[rows], self.upper[rows])

    def log_probability(self, centre: np.ndarray, variance: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        low, high = ((limit - centre - shifts) / np.sqrt(variance) for limit in self)
        # Mirror the upper tail onto the lower, where the normal distribution function keeps its digits.
        outer, inner = log_ndtr(np.minimum(low, -high)), log_ndtr(np.minimum(high, -low))
        return inner + np.log(-np.expm1(outer - inner))


Events = Counts | Intervals


def _proposal(
    events: Events, observed: np.ndarray, mean: np.ndarray, private: np.ndarray, loadings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Centre (trial, 1, column) of the factors' posterior, and R such that its covariance is RᵀR."""
    precision, pull = np.zeros_like(mean), np.zeros_like(mean)  # each neuron's evidence about its shared input
    for sweep in range(SWEEPS + 1):
        inverse = np.eye(loadings.shape[1]) + (loadings * precision[:, None]) @ loadings.mT
        root = np.linalg.inv(np.linalg.cholesky(inverse))
        spread = root @ loadings
        centre = (pull[:, None] @ spread.mT) @ root
        if sweep == SWEEPS:
            break
        variance = (spread**2).sum(1)
        others = np.maximum(1 - variance * precision, 1e-9)
        shared, variance = ((centre @ loadings)[:, 0] - variance * pull) / others, variance / others
        step = 0.3 * np.sqrt(variance + private)
        below, at, above = events.log_probability(mean + shared, variance + private, np.stack([-step, 0 * step, step]))
        curvature = np.clip((2 * at - above - below) / step**2, 0, 1 / (variance + private))
        gain = observed / np.maximum(1 - variance * curvature, 1e-9)
        precision += DAMPING * (gain * curvature - precision)
        pull += DAMPING * (gain * ((above - below) / (2 * step) + shared * curvature) - pull)
    return centre, root


def log_marginal(
    events: Events,
    observed: np.ndarray,
    mean: np.ndarray,
    private: np.ndarray,
    loadings: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's log probability and its Monte Carlo standard error. Every array has the trial first."""
    centre, root = _proposal(events, observed, mean, private, loadings)
    log_det = np.log(np.einsum("tii->ti", root)).sum(1)
    estimate, error = np.empty(len(mean)), np.empty(len(mean))
    rows, log_weights = np.arange(len(mean)), np.empty((0, len(mean)))
    for _ in range(MAX_ROUNDS):
        noise = rng.standard_normal((len(rows), PAIRS, loadings.shape[1]))
        noise = np.concatenate([noise, -noise], 1)
        factors, typical = centre[rows] + noise @ root[rows], (centre[rows] @ loadings[rows])[:, 0]
        shifts = (factors @ loadings[rows]).swapaxes(0, 1) - typical
        each = events.take(rows).log_probability(mean[rows] + typical, private[rows], shifts)
        drawn = (each * observed[rows]).sum(2) + (noise**2 - factors**2).sum(2).T / 2 + log_det[rows]
        # A draw and its mirror image are not independent, so they count as one.
        log_weights = np.vstack([log_weights, np.logaddexp(drawn[:PAIRS], drawn[PAIRS:]) - np.log(2)])
        estimate[rows] = logsumexp(log_weights, 0) - np.log(len(log_weights))
        error[rows] = np.exp(log_weights - estimate[rows]).std(0, ddof=1) / np.sqrt(len(log_weights))
        unsure = error[rows] > TARGET_ERROR
        rows, log_weights = rows[unsure], log_weights[:, unsure]
        if not len(rows):
            break
    return estimate, error
