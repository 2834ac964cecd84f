"""The noise that neurons share: each one's share of it, and how many dimensions it has."""

from __future__ import annotations

from typing import Any

import numpy as np
from jax import Array

from noisecorr.core.model.basis import Features
from noisecorr.core.model.counts import normal_quadrature
from noisecorr.core.model.covariance import unmixed
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.posterior import Arrays
from noisecorr.core.quantities.density import Factored, Noise, noises_of
from noisecorr.core.quantities.formulas import NeuronGroups

HELD_SHARE = 0.95  # of the shared variance, by the dimensions that are counted
RATE_NODES = 12  # of the quadratures over a gain's shared and private noise


def gaussian_and_variance(variant: Variant, w: Values, features: Features, neurons: Array | None) -> tuple:
    """The moments of the Gaussian, which for counts is that of the gains, and the responses' own variance."""
    mean, covariance = response_moments(variant, w, features, neurons, latent=True)
    return mean, unmixed(covariance), response_moments(variant, w, features, neurons)[1].variance()


def shared_quantities(
    names: tuple[str, ...], counts: bool, groups: NeuronGroups | None, place: slice, values: tuple
) -> Arrays:
    """From one draw's `gaussian_and_variance`."""
    means, covariance, variances = values
    found: dict[str, list] = {name: [] for name in names}
    members: list[Any] = [slice(None)] if groups is None else groups.members()
    for mean, noise, variance in zip(means[: place.stop - place.start], noises_of(covariance), variances, strict=False):
        private, loadings = factored(noise)
        if counts:
            shared = (loadings**2).sum(0)
            loadings = loadings * np.sqrt(shared_rate_variance(mean, shared, private) / np.maximum(shared, 1e-300))
        if "shared_variance" in found:
            found["shared_variance"].append((loadings**2).sum(0) / variance)
        if "shared_dimensions" in found:
            each = [dimensions_of(loadings[:, neurons]) for neurons in members]
            found["shared_dimensions"].append(each[0] if groups is None else each)
    return {name: np.array(each, float) for name, each in found.items()}


def factored(noise: Noise) -> Factored:
    """A covariance without factors of its own gets those of principal-axis factoring.

    That starts from taking as private the variance which the other neurons cannot predict.
    """
    if isinstance(noise, Factored):
        return noise
    sd = np.sqrt(np.diag(noise))
    correlation = noise / np.outer(sd, sd)
    values, vectors = np.linalg.eigh(correlation - np.diag(1 / np.diag(np.linalg.inv(correlation))))
    loadings = (vectors * np.sqrt(values.clip(0))).T[values > 1e-9] * sd
    return Factored((sd**2 - (loadings**2).sum(0)).clip(0), loadings)


def shared_rate_variance(gain: np.ndarray, shared: np.ndarray, private: np.ndarray) -> np.ndarray:
    """The variance of the rate that is expected once the shared noise is known, from the gain's two variances."""
    nodes, weights = normal_quadrature(RATE_NODES)
    gains = gain + np.multiply.outer(nodes, np.sqrt(shared))[:, None] + np.multiply.outer(nodes, np.sqrt(private))
    expected = weights @ np.logaddexp(0, gains)
    return weights @ (expected - weights @ expected) ** 2


def dimensions_of(loadings: np.ndarray) -> int:
    """How many eigenvalues of loadingsᵀ loadings hold `HELD_SHARE` of their sum."""
    if not loadings.any():
        return 0
    gram = loadings @ loadings.T if len(loadings) <= loadings.shape[1] else loadings.T @ loadings
    held = np.cumsum(np.linalg.eigvalsh(gram)[::-1])
    return int((held < HELD_SHARE * held[-1]).sum()) + 1
