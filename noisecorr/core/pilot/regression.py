"""Gaussian process regression of each neuron's mean, in closed form. It picks the mean's kernel and starts the fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.design.basis import principal_terms
from noisecorr.core.design.kernels import Kernel
from noisecorr.core.persistence import Persistence

SIGNAL_TO_NOISE = np.logspace(-4, 8, 49)
BANDWIDTH_PRIOR_SD = 1.5  # of log λ
USUAL_BANDWIDTH = 0.6  # the prior's centre, from the sharpest log λ at 0 to the smoothest at 1
AMPLITUDE_SPREADS = (0.7, 2, 4, 8)  # of neurons' amplitudes, in steps of SIGNAL_TO_NOISE
MAX_FLEXIBLE = 0.25  # degrees of freedom of the mean, for each trial
WHITE_SHARES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
EVIDENCE_FOR_WHITE = 5.0  # nats
LEVELS_FOR_WHITE = range(12, 129)  # with fewer, roughness cannot be told from sharp tuning


class Sums(NamedTuple):
    """All that the regression needs of the trials."""

    points: np.ndarray  # (condition, axis)
    counts: np.ndarray  # (condition,)
    totals: np.ndarray  # (condition, neuron), of centred responses
    squares: np.ndarray  # (neuron,)
    at: np.ndarray  # (trial,): row of `points`
    persistence: Persistence


class Shrunk(NamedTuple):
    evidence: float
    retained: np.ndarray  # (function, neuron): the share of each weight that the posterior keeps
    amplitude: np.ndarray  # (neuron,): prior s.d. in units of the noise
    noise: np.ndarray  # (neuron,): s.d.


class Smooth(NamedTuple):
    """A `Shrunk` regression, with its functions."""

    evidence: float
    retained: np.ndarray
    amplitude: np.ndarray
    noise: np.ndarray
    functions: np.ndarray  # (condition, function), orthonormal over trials
    weights: np.ndarray  # (function, neuron), by least squares
    inflation: np.ndarray  # (function,): of each weight's variance, by dependent trials

    @property
    def mean(self) -> np.ndarray:
        """(condition, neuron), about each neuron's overall mean."""
        return self.functions @ (self.weights * self.retained)


def summarise(points: np.ndarray, at: np.ndarray, y: np.ndarray, persistence: Persistence | None = None) -> Sums:
    centred, counts = y - y.mean(0), np.bincount(at, minlength=len(points))
    totals = np.zeros((len(points), y.shape[1]))
    np.add.at(totals, at, centred)
    return Sums(points, counts, totals, (centred**2).sum(0), at, persistence or Persistence(np.arange(len(at))))


def smooth(kernel: Kernel, sums: Sums) -> Smooth:
    """Regress under one kernel."""
    trials = sums.counts.sum()
    share, terms = sums.counts / trials, kernel.terms(sums.points)
    variance, directions = principal_terms(terms, share)
    functions = (terms - share @ terms) @ directions / np.sqrt(variance)
    weights, inflation = functions.T @ sums.totals / trials, sums.persistence.inflation(functions, sums.at)
    return Smooth(*shrink(weights, variance, inflation, sums.squares, trials), functions, weights, inflation)


def shrink(
    weights: np.ndarray, variance: np.ndarray, inflation: np.ndarray, squares: np.ndarray, trials: int
) -> Shrunk:
    """For least-squares weights on orthonormal functions, whose prior `variance` is known up to an amplitude.

    Neurons' amplitudes share a log-normal distribution, which is fitted too.
    """
    ratios = SIGNAL_TO_NOISE / max(variance.sum(), 1e-12)
    lost = 1 / (1 + trials * ratios[:, None] * variance / inflation)
    outside = np.maximum(squares - trials * (weights**2).sum(0), 1e-12 * squares)
    freedom = max(trials - 1 - (inflation - 1).sum(), min(len(variance), trials - 1))
    noise = (outside + trials * (lost / inflation) @ weights**2) / freedom
    evidence, posterior = _pool((np.log(lost).sum(1)[:, None] - freedom * np.log(noise)) / 2)
    ratio = np.exp(np.log(ratios) @ posterior)
    return Shrunk(evidence, 1 - lost.T @ posterior, np.sqrt(ratio), np.sqrt((noise * posterior).sum(0)))


def _pool(log_evidence: np.ndarray) -> tuple[float, np.ndarray]:
    """Total evidence and (grid, neuron) posterior under the best bell-shaped prior on the grid of amplitudes."""
    grid, top = np.arange(len(log_evidence)), log_evidence.max(0)
    priors = (
        np.concatenate([np.exp(-(((grid - grid[:, None]) / width) ** 2) / 2) for width in AMPLITUDE_SPREADS]) + 1e-6
    )
    priors /= priors.sum(1, keepdims=True)
    likelihood = np.exp(np.maximum(log_evidence - top, -50))
    totals = np.log(priors @ likelihood).sum(1)
    posterior = priors[totals.argmax()][:, None] * likelihood
    return float(totals.max() + top.sum()), posterior / posterior.sum(0)


def learn_kernel(kernel: Kernel, sums: Sums, free_bandwidth: list[int], free_white: list[int]) -> Kernel:
    """Maximise the evidence one axis at a time, over the settings that the user left free."""
    for axis in free_bandwidth * (2 if len(free_bandwidth) > 1 else 1):
        kernel = _best_bandwidth(kernel, sums, axis)
    for axis in free_white:
        levels = len(kernel.axes[axis].levels)
        if levels not in LEVELS_FOR_WHITE or sums.counts.sum() < 2 * levels:
            continue
        plain = smooth(kernel, sums)
        needed = plain.evidence + EVIDENCE_FOR_WHITE * _redundancy(plain, sums)
        if max(smooth(kernel.changed(axis, white=white), sums).evidence for white in WHITE_SHARES) > needed:
            rough = [kernel.changed(axis, white=white) for white in WHITE_SHARES]
            rough = [_best_bandwidth(k, sums, axis) if axis in free_bandwidth else k for k in rough]
            kernel = max(rough, key=lambda k: smooth(k, sums).evidence)
    return kernel


def _redundancy(fit: Smooth, sums: Sums) -> float:
    """How many times over the evidence counts each fluctuation, in taking correlated neurons as independent."""
    counts = sums.counts[:, None]
    squares = (sums.totals - counts * fit.mean) ** 2 / counts
    lower, upper = np.quantile((squares / np.maximum(squares.mean(0), 1e-300)).sum(1), [0.25, 0.75])
    return max(((upper - lower) / 1.35) ** 2 / (2 * squares.shape[1]), 1)


def _best_bandwidth(kernel: Kernel, sums: Sums, axis: int) -> Kernel:
    """A coarse grid, which no local optimum can trap, then halvings of its step."""
    low, high = np.log(kernel.axes[axis].bandwidth_range())
    unrepeated = (sums.counts == 1).sum() * len(sums.squares)
    middle = low + USUAL_BANDWIDTH * (high - low)
    tried: dict[float, float] = {}
    candidates, step = np.linspace(low, high, 6, retstep=True)
    for _ in range(4):
        for value in set(np.clip(candidates, low, high)) - set(tried):
            fit = smooth(kernel.changed(axis, bandwidth=np.exp(value)), sums)
            # Without repeats, a mean that visits every trial explains them as well as noise does.
            excess = max(fit.inflation @ fit.retained.mean(1) / sums.counts.sum() - MAX_FLEXIBLE, 0)
            tried[value] = fit.evidence - excess * unrepeated - ((value - middle) / BANDWIDTH_PRIOR_SD) ** 2 / 2
        best, step = max(sorted(tried), key=tried.__getitem__), step / 2
        candidates = np.array([best - step, best + step])
    return kernel.changed(axis, bandwidth=float(np.exp(best)))
