"""Densities and draws of responses, in NumPy: trials come in every shape, and each shape would compile anew."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from noisecorr.core.design.groups import trials_alike
from noisecorr.core.model.covariance import Dense, LowRank
from noisecorr.core.model.pairs import Pairs

SINGULAR = 1e-10  # a neuron with less than this share of its variance to itself is a mixture of the others
POOLED_RANK = 256


class Factored(NamedTuple):
    """diag(private) + loadingsᵀ loadings."""

    private: np.ndarray  # (neuron,)
    loadings: np.ndarray  # (column, neuron)


Noise = Factored | np.ndarray  # one condition's covariance
Patterns = list[tuple[np.ndarray, np.ndarray]]


def noises_of(covariance: Dense | LowRank) -> list[Noise]:
    """Each condition's covariance, on the host."""
    if isinstance(covariance, Dense):
        return list(np.asarray(covariance.values))
    sds, factors = np.exp(np.asarray(covariance.log_sd)), np.asarray(covariance.factor)
    if not isinstance(covariance.pairs, Pairs):
        return [Factored(sd**2, factor * sd) for sd, factor in zip(sds, factors, strict=True)]
    partner, correlations = np.asarray(covariance.pairs.partner, int), np.asarray(covariance.pairs.correlation)
    return [
        Factored(sd**2 * (1 - np.abs(correlation)), np.vstack([factor, _pair_columns(partner, correlation)]) * sd)
        for sd, factor, correlation in zip(sds, factors, correlations, strict=True)
    ]


def _pair_columns(partner: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """A coupled pair is a column with two entries."""
    first = np.flatnonzero(np.arange(len(partner)) < partner)
    columns, rows, size = (
        np.zeros((len(first), len(partner))),
        np.arange(len(first)),
        np.sqrt(np.abs(correlation[first])),
    )
    columns[rows, first], columns[rows, partner[first]] = size, size * np.sign(correlation[first])
    return columns


def as_matrix(noise: Noise) -> np.ndarray:
    return noise.loadings.T @ noise.loadings + np.diag(noise.private) if isinstance(noise, Factored) else noise


def root_of(matrix: np.ndarray) -> np.ndarray | None:
    """The Cholesky factor, or None if the matrix is singular to working precision."""
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return root if (np.diag(root) ** 2 > SINGULAR * np.diag(matrix)).all() else None


def factored(noise: Noise) -> Factored | None:
    """Any covariance as a diagonal, as large as it can be, plus a factor. None if it is singular."""
    if isinstance(noise, Factored):
        return noise
    if (root := root_of(noise)) is None:
        return None
    unexplained = (np.linalg.inv(root) ** 2).sum(0) ** -0.5
    values, vectors = np.linalg.eigh(noise / np.outer(unexplained, unexplained))
    return Factored(values[0] * unexplained**2, (vectors * np.sqrt(values - values[0])).T * unexplained)


def patterns_of(y: np.ndarray) -> Patterns:
    """Groups of trials that observed the same neurons: their rows, and those neurons."""
    observed = ~np.isnan(y)
    return [(rows, np.flatnonzero(observed[rows[0]])) for rows in trials_alike(np.zeros(len(y), int), observed)]


def log_density(
    residual: np.ndarray, noise: Noise, freedom: float | None = None, patterns: Patterns | None = None
) -> np.ndarray:
    """Of each (trial, neuron) residual's observed part: Gaussian, or a Student-t with the same covariance."""
    result = np.empty(len(residual))
    for rows, observed in patterns or patterns_of(residual):
        length, log_det = _length_and_log_det(residual[rows][:, observed], noise, observed)
        kernel, size = -length / 2, len(observed)
        if freedom is not None:
            kernel = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom / 2 - 1)
            kernel = kernel - (freedom + size) / 2 * np.log1p(length / (freedom - 2))
        result[rows] = kernel - (log_det + size * np.log(2 * np.pi)) / 2
    return result


def _length_and_log_det(residual: np.ndarray, noise: Noise, observed: np.ndarray) -> tuple[np.ndarray, float]:
    if not isinstance(noise, Factored):
        if (root := root_of(noise[np.ix_(observed, observed)])) is None:
            return np.full(len(residual), np.inf), 0.0
        return (solve_triangular(root, residual.T, lower=True) ** 2).sum(0), 2 * np.log(np.diag(root)).sum()
    sd = np.sqrt(noise.private[observed])
    scaled, factor = residual / sd, noise.loadings[:, observed] / sd
    capacitance = np.eye(len(factor)) + factor @ factor.T
    latent = scaled @ np.linalg.solve(capacitance, factor).T
    length = ((scaled - latent @ factor) ** 2).sum(1) + (latent**2).sum(1)
    return length, np.linalg.slogdet(capacitance)[1] + 2 * np.log(sd).sum()


def draw_noise(noise: Noise, trials: int, rng: np.random.Generator) -> np.ndarray:
    if not isinstance(noise, Factored):
        return rng.standard_normal((trials, len(noise))) @ np.linalg.cholesky(noise).T
    shared = rng.standard_normal((trials, len(noise.loadings))) @ noise.loadings
    return shared + np.sqrt(noise.private) * rng.standard_normal(shared.shape)


def pooled(noises: Iterable[Noise], shares: np.ndarray) -> Noise:
    """The weighted average. Factors are stacked; beyond the leading POOLED_RANK, only their variances are kept."""
    total, stack = np.zeros(()), []
    for noise, share in zip(noises, shares, strict=True):
        if not isinstance(noise, Factored):
            total = total + share * noise
            continue
        total = total + share * noise.private
        stack.append(np.sqrt(share) * noise.loadings)
        if sum(map(len, stack)) > 2 * POOLED_RANK:
            sd = np.sqrt(total)
            _, sizes, directions = np.linalg.svd(np.vstack(stack) / sd, full_matrices=False)
            principal = sizes[:, None] * directions * sd
            total, stack = total + (principal[POOLED_RANK:] ** 2).sum(0), [principal[:POOLED_RANK]]
    return Factored(total, np.vstack(stack)) if stack else total
