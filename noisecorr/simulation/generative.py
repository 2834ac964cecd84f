"""The paper's generative models in plain NumPy. They share no code with the fitted model, so each checks the other."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

MAX_KNOTS = 1500  # of one axis, whose kernel matrix is decomposed whole
SERIES_TERMS = 30  # a softplus is smooth, so its Hermite series falls off fast
SMALLEST_EIGENVALUE = 1e-5  # of the paper's decaying scale


class Extent(NamedTuple):
    """One axis: a circle if it has a period, categories numbered up to `high`, or a line."""

    low: float
    high: float
    period: float | None
    categorical: bool


class AxisFunctions:
    """Functions whose sum with standard normal weights is a Gaussian process with the paper's kernel."""

    def __init__(self, extent: Extent, bandwidth: float) -> None:
        self.extent, self.bandwidth = extent, bandwidth
        span = extent.high - extent.low
        reach = np.pi if extent.period else 3 * span
        count = int(span + 1 if extent.categorical else 32 + 4 * reach / np.sqrt(bandwidth))
        if count > MAX_KNOTS:
            raise ValueError(f"A bandwidth of {bandwidth:g} is too fine to simulate on this axis. Make it larger.")
        if extent.categorical:
            self.knots = np.arange(count, dtype=float)
        elif extent.period:
            self.knots = np.linspace(0, extent.period, count, endpoint=False)
        else:
            self.knots = np.linspace(extent.low - span, extent.high + span, count)
        # A symmetric root is unique, so a seed gives the same functions whatever library finds the eigenvectors.
        values, vectors = np.linalg.eigh(self.kernel(self.knots))
        nonzero = values > 1e-9 * values[-1]
        self.frame, self.whitening = vectors[:, nonzero], vectors[:, nonzero] / np.sqrt(values[nonzero])

    def kernel(self, x: np.ndarray) -> np.ndarray:
        gap = x[:, None] - self.knots
        if self.extent.categorical:
            gap = (gap != 0).astype(float)
        elif self.extent.period:
            gap = np.sin(np.pi * gap / self.extent.period)
        return np.exp(-(gap**2) / self.bandwidth)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.kernel(x) @ self.whitening


class Process:
    """An array of independent Gaussian processes with a product kernel."""

    def __init__(self, axes: list[AxisFunctions], shape: tuple[int, ...], rng: np.random.Generator) -> None:
        self.axes, self.shape = axes, shape
        self.weights = rng.standard_normal((*(len(axis.knots) for axis in axes), prod(shape)))
        for i, axis in enumerate(axes):
            self.weights = np.moveaxis(np.tensordot(axis.frame, self.weights, (0, i)), 0, i)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        values = self.weights
        for axis, x in zip(self.axes, point, strict=True):
            values = np.tensordot(axis(x[None])[0], values, 1)
        return values.reshape(self.shape)


def decaying_scale(neurons: int, rng: np.random.Generator) -> np.ndarray:
    """L, where LLᵀ has random eigenvectors and eigenvalues evenly spaced in their logarithm."""
    rotation = np.linalg.qr(rng.standard_normal((neurons, neurons)))[0]
    return np.linalg.cholesky((rotation * np.geomspace(1, SMALLEST_EIGENVALUE, neurons)) @ rotation.T)


def _softplus(x: np.ndarray) -> np.ndarray:
    return np.logaddexp(0, x)


@dataclass(frozen=True)
class Population:
    """Σ = L (UUᵀ + Λ) Lᵀ or its inverse, under one of the likelihoods. Methods take one condition."""

    tuning: Process
    columns: Process  # (neuron, rank + 1): U, then Λ before its softplus
    offset: float
    signal: float
    column_sd: float
    private_variance: float | None
    scale: np.ndarray | None
    inverse: bool
    likelihood: str
    freedom: float
    dispersion: float  # 0 for a Poisson

    @property
    def counts(self) -> bool:
        return self.likelihood in ("poisson", "negative-binomial")

    def _parts(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        columns = self.columns(point)
        private = _softplus(columns[:, -1])
        if self.private_variance is not None:
            private = np.full_like(private, self.private_variance)
        return self.offset + self.signal * self.tuning(point), self.column_sd * columns[:, :-1], private

    def gaussian(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and covariance of the responses or, for counts, of their gains."""
        mean, factor, private = self._parts(point)
        covariance = factor @ factor.T + np.diag(private)
        if self.scale is not None:
            covariance = self.scale @ covariance @ self.scale.T
        if self.inverse:
            covariance = np.linalg.inv(covariance)
        return mean, (covariance + covariance.T) / 2

    def moments(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, covariance = self.gaussian(point)
        return _of_counts(mean, covariance, self.dispersion) if self.counts else (mean, covariance)

    @property
    def has_private_noise(self) -> bool:
        """Whether the covariance is UUᵀ plus noise that each neuron has to itself."""
        return self.scale is None and not self.inverse and self.private_variance != 0

    def shared_noise(self, point: np.ndarray) -> tuple[np.ndarray, int]:
        """Each neuron's variance that the factors explain, and how many dimensions hold 95% of it."""
        mean, factor, private = self._parts(point)
        shared = (factor**2).sum(1)
        if not shared.any():
            return shared, 0
        if self.counts:
            nodes, weights = hermegauss(30)
            weights, gains = weights / weights.sum(), mean + np.outer(nodes, np.sqrt(shared))
            rates = np.array([weights @ _softplus(gain + np.outer(nodes, np.sqrt(private))) for gain in gains])
            of_rates = weights @ (rates - weights @ rates) ** 2
            shared, factor = of_rates, factor * np.sqrt(of_rates / shared)[:, None]
        held = np.cumsum(np.linalg.svd(factor, compute_uv=False) ** 2)
        return shared, int(np.searchsorted(held, 0.95 * held[-1])) + 1

    def sample(self, point: np.ndarray, trials: int, rng: np.random.Generator) -> np.ndarray:
        mean, factor, private = self._parts(point)
        noise = rng.standard_normal((trials, len(mean)))
        if self.inverse:
            noise = noise @ np.linalg.cholesky(self.gaussian(point)[1]).T
        else:
            noise = noise * np.sqrt(private) + rng.standard_normal((trials, factor.shape[1])) @ factor.T
            noise = noise if self.scale is None else noise @ self.scale.T
        if self.likelihood == "student-t":
            noise *= np.sqrt((self.freedom - 2) / rng.chisquare(self.freedom, (trials, 1)))
        if not self.counts:
            return mean + noise
        rate = _softplus(mean + noise)
        if self.dispersion:
            rate *= rng.gamma(1 / self.dispersion, self.dispersion, rate.shape)
        return rng.poisson(rate).astype(float)

    def information(self, point: np.ndarray, axis: int) -> tuple[float, float]:
        """Full and linear Fisher information along one axis, by central differences."""
        extent = self.tuning.axes[axis].extent
        step = 1e-5 * (extent.period or extent.high - extent.low)
        above, below = (self.moments(point + sign * step * np.eye(len(point))[axis]) for sign in (1, -1))
        slope, change = ((a - b) / (2 * step) for a, b in zip(above, below, strict=True))
        solved = np.linalg.solve(self.moments(point)[1], np.column_stack([slope, change]))
        linear, relative = slope @ solved[:, 0], solved[:, 1:]
        if self.counts:
            return linear, linear
        square = (relative * relative.T).sum()
        if self.likelihood == "gaussian":
            return linear + square / 2, linear
        size = self.freedom + len(slope)
        full = size * (linear * self.freedom / (self.freedom - 2) + square / 2) - np.trace(relative) ** 2 / 2
        return full / (size + 2), linear


def _of_counts(mean: np.ndarray, covariance: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
    """Moments of the counts. Two rates' covariance is a series in Hermite polynomials of their gains."""
    nodes, weights = hermegauss(100)
    weights, sd = weights / weights.sum(), np.sqrt(np.diag(covariance))
    rates, correlation = _softplus(mean[:, None] + sd[:, None] * nodes), covariance / np.outer(sd, sd)
    between, power = np.zeros_like(covariance), np.ones_like(covariance)
    previous, polynomial = np.zeros_like(nodes), np.ones_like(nodes)
    for k in range(1, SERIES_TERMS + 1):
        previous, polynomial = polynomial, (nodes * polynomial - np.sqrt(k - 1) * previous) / np.sqrt(k)
        coefficient, power = rates @ (weights * polynomial), power * correlation
        between += power * np.outer(coefficient, coefficient)
    rate, square = rates @ weights, rates**2 @ weights
    np.fill_diagonal(between, rate + (1 + dispersion) * square - rate**2)
    return rate, between
