"""The noise that neurons share: each one's share of it, and how many dimensions it has."""

from __future__ import annotations

from typing import Any

import numpy as np
from jax import Array
from scipy.special import ndtri

from noisecorr.core.design.basis import Features
from noisecorr.core.model.counts import normal_quadrature
from noisecorr.core.model.covariance import unmixed
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities.density import Factored, Noise, noises_of
from noisecorr.core.quantities.estimate import Estimate, bounds_around, central_bounds
from noisecorr.core.quantities.evaluation import Query
from noisecorr.core.quantities.formulas import NeuronGroups
from noisecorr.core.quantities.pair_bounds import undetected_sd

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
    for mean, noise, variance in zip(means[: place.stop - place.start], noises_of(covariance), variances, strict=False):
        loadings = shared_loadings(noise, np.arange(len(mean)), mean if counts else None)
        if "shared_variance" in found:
            found["shared_variance"].append((loadings**2).sum(0) / variance)
        if "shared_dimensions" in found and groups is None:
            found["shared_dimensions"].append(dimensions_of(loadings))
        elif "shared_dimensions" in found and groups is not None:
            parts = (shared_loadings(noise, neurons, mean if counts else None) for neurons in groups.members())
            found["shared_dimensions"].append([dimensions_of(part) for part in parts])
    return {name: np.array(each, float) for name, each in found.items()}


def shared_loadings(noise: Noise, neurons: np.ndarray, gain: np.ndarray | None) -> np.ndarray:
    """(column, neuron): a root of the covariance that these neurons share. With the mean `gain`, that of counts."""
    if isinstance(noise, Factored):
        private, loadings = noise.private[neurons], noise.loadings[:, neurons]
    else:
        private, loadings = factored(noise[np.ix_(neurons, neurons)])
    is_shared = np.count_nonzero(loadings, 1) > 1  # a pair's column may have lost one of its two
    private, loadings = private + (loadings[~is_shared] ** 2).sum(0), loadings[is_shared]
    if gain is None:
        return loadings
    shared = (loadings**2).sum(0)
    return loadings * np.sqrt(shared_rate_variance(gain[neurons], shared, private) / np.maximum(shared, 1e-300))


def bounds(posterior: Posterior, query: Query, name: str, estimate: Estimate, interval: float) -> Arrays:
    """Of either of the quantities here."""
    if name == "shared_variance":
        undetected = undetected_share(posterior, query.neurons)
        ends = share_bounds(estimate, query.neuron_mean(undetected) if query.over_neurons else undetected, interval)
        return bounds_around(estimate.value, *ends.clip(0, 1))
    own_sd = undetected_sd(posterior, query.neurons)
    most = HELD_SHARE * (len(own_sd) if query.groups is None else query.groups.membership.sum(1))
    # Undetected correlations may lie in any number of dimensions.
    lower, upper = share_bounds(estimate, own_sd.any() * (most - estimate.value).clip(0), interval)
    return bounds_around(estimate.value, np.floor(lower.clip(0)), np.ceil(np.minimum(upper, most)))


def share_bounds(estimate: Estimate, undetected: Any, interval: float) -> np.ndarray:
    """(2, ...) bounds of an amount of shared noise, of which up to so much more may be `undetected`.

    Errors in the loadings only add shared noise, so the draws are moved back to the estimate. What they had in excess
    then joins what is undetected, as a half-normal error that a 90% interval just holds.
    """
    excess = np.maximum(np.median(estimate.draws, 0) - estimate.value, 0)
    lower, upper = central_bounds(estimate.draws, interval) - excess
    return np.array([lower, upper + (excess + undetected) * ndtri((1 + interval) / 2) / ndtri(0.95)])


def undetected_share(posterior: Posterior, neurons: np.ndarray | None) -> np.ndarray:
    """Correlations with an s.d. of s in no pattern have eigenvalues down to -2s√N, which shared noise must make up."""
    own_sd = undetected_sd(posterior, neurons)
    return 2 * own_sd**2 * np.sqrt(len(own_sd))


def factored(noise: np.ndarray) -> Factored:
    """A covariance without factors of its own gets those of principal-axis factoring.

    That starts from taking as private the variance which the other neurons cannot predict.
    """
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
