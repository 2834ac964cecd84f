"""Checks of what the model assumes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.posterior.posterior import Posterior
from noisecorr.core.quantities.pair_bounds import never_together
from noisecorr.core.residuals import standardised

SLOW_WAVES = 4
SHUFFLES = 30
MAX_CHECKED_NEURONS = 1000
STANDARD_ERRORS = 4.0


class Effect(NamedTuple):
    size: float
    significant: bool


def autocorrelation(residual: np.ndarray) -> Effect:
    """The correlation between a neuron's (trial, neuron) residuals on successive trials, averaged over neurons."""
    z = standardised(residual)
    products = (z[1:] * z[:-1]).mean(1)
    return Effect(
        float(products.mean()), bool(products.mean() > STANDARD_ERRORS * products.std() / np.sqrt(len(products)))
    )


def drift(residual: np.ndarray) -> Effect:
    """The share of the noise variance in the slowest waves of the recording, beyond that of shuffled trials."""
    z, trials, rng = standardised(residual), len(residual), np.random.default_rng(0)
    waves = np.sqrt(2) * np.cos(np.pi * np.outer((np.arange(trials) + 0.5) / trials, np.arange(1, SLOW_WAVES + 1)))
    found, *chance = (
        ((w.T @ z / trials) ** 2).sum(0).mean() for w in [waves, *(rng.permutation(waves) for _ in range(SHUFFLES))]
    )
    excess = found - np.mean(chance)
    return Effect(float(excess), bool(excess > STANDARD_ERRORS * np.std(chance)))


def unresolved_slope(posterior: Posterior, axis: int) -> float:
    """The share of the mean's squared slope, at the recorded conditions, that they are too far apart to measure."""
    basis, tuning = posterior.bases.mean, posterior.marginals["tuning"]
    power = (posterior.trials @ basis(posterior.points, (axis,)) ** 2) * (tuning.mean**2 + tuning.sd**2).sum(1)
    return float(power[basis.fitted :].sum() / max(power.sum(), 1e-300))


def slope_uncertainty(posterior: Posterior, points: np.ndarray, axis: int) -> np.ndarray:
    """At each point, the share of the mean's expected squared slope that is posterior variance."""
    slope, tuning = posterior.bases.mean(points, (axis,)), posterior.marginals["tuning"]
    variance = slope**2 @ (tuning.sd**2).sum(1)
    return variance / np.maximum(variance + (slope @ (tuning.mean @ tuning.mean.T) * slope).sum(1), 1e-300)


def lacking_a_partner(observed: np.ndarray) -> np.ndarray:
    """Which neurons were never observed together with some other, from (trial, neuron) `observed`."""
    if 2 * observed.sum(0).min() > len(observed):
        return np.zeros(observed.shape[1], bool)
    _, first, kind = np.unique(np.packbits(observed, 0), axis=1, return_index=True, return_inverse=True)
    return never_together(observed[:, first]).max(1)[kind.ravel()]


def redundant_neurons(y: np.ndarray) -> np.ndarray:
    """Which neurons copy another or, where there are trials enough to tell, are an exact sum of others."""
    z = standardised(np.where(np.isnan(y), np.nanmean(y, 0), y))
    if y.shape[1] > min(len(y) // 2, MAX_CHECKED_NEURONS):
        fingerprint = np.round(np.random.default_rng(0).normal(size=len(z)) @ z, 9)
        _, kind, copies = np.unique(fingerprint, return_inverse=True, return_counts=True)
        return copies[kind] > 1
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    return (vectors[:, values < 1e-12] ** 2).sum(1) > 1e-6
