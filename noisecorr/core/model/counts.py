"""Counts whose rate is the softplus of a Gaussian gain: their probability, moments and Gaussian stand-ins."""

from __future__ import annotations

from collections.abc import Callable
from math import factorial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from numpy.polynomial import hermite_e
from scipy.special import expit

from noisecorr.core.linalg import diagonal_matrix
from noisecorr.core.model.covariance import Dense, LowRank
from noisecorr.core.rates import inverse_softplus

HERMITE_TERMS = 10
SITE_NODES = 6  # of the quadrature over one gain
MIN_RATE = 1e-6  # spikes a trial; keeps a silent neuron's variance finite
MIN_SITE_PRECISION = 1e-3  # a count can make its gain less certain, which a Gaussian measurement cannot
SITE_DAMPING = 0.5  # full steps oscillate


def normal_quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for an average over a standard normal."""
    nodes, weights = hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def log_kernel(y: Array, gain: Array, log_dispersion: Array | None) -> Array:
    """The part of a count's log probability that depends on its gain, to which `log_ways` adds the rest.

    The count is Poisson, or negative binomial with variance rate + dispersion·rate².
    """
    rate = jax.nn.softplus(gain) + 1e-12
    if log_dispersion is None:
        return y * jnp.log(rate) - rate
    shape = jnp.exp(-log_dispersion)
    return y * jnp.log(rate / shape) - (y + shape) * jnp.log1p(rate / shape)


def log_ways(y: Array, log_dispersion: Array | None) -> Array:
    if log_dispersion is None:
        return -gammaln(y + 1)
    shape = jnp.exp(-log_dispersion)
    return gammaln(y + shape) - gammaln(shape) - gammaln(y + 1)


def _count_variance(rate: Array, square: Array, log_dispersion: Array | None) -> Array:
    """From the mean and the mean square of its rate."""
    return rate + square - rate**2 + (0 if log_dispersion is None else jnp.exp(log_dispersion) * square)


def rate_series(mean: Array, sd: Array, log_dispersion: Array | None) -> tuple[Array, Array, Array]:
    """Each count's mean and variance, and its rate's (term, condition, neuron) Hermite series in its gain."""
    nodes, weights = normal_quadrature(40)
    rates = jax.nn.softplus(mean[..., None] + sd[..., None] * nodes)
    rate, square = rates @ weights, rates**2 @ weights
    norms = np.sqrt([factorial(k) for k in range(HERMITE_TERMS + 1)])
    polynomials = hermite_e.hermevander(nodes, HERMITE_TERMS) * weights[:, None] / norms
    return rate, _count_variance(rate, square, log_dispersion), jnp.einsum("qk,cnq->kcn", polynomials, rates)


def count_moments(
    mean: Array, covariance: Dense | LowRank, log_dispersion: Array | None, unknown: Dense | LowRank | None = None
) -> tuple[Array, Dense]:
    """Mean and covariance of the counts, from those of the gains.

    By Mehler's formula the covariance of two rates is a power series in their gains' correlation, so no pair needs
    a quadrature of its own. If only an `unknown` part of the gains' covariance counts as noise, the same series gives
    what the rest explains.
    """
    sd = jnp.sqrt(covariance.variance())
    rate, variance, coefficients = rate_series(mean, sd, log_dispersion)

    def between_rates(correlation: Array) -> Array:
        series = jnp.zeros_like(correlation)
        for k in range(HERMITE_TERMS, 0, -1):
            series = correlation * (series + coefficients[k, :, :, None] * coefficients[k, :, None])
        return series

    correlation = covariance.scaled(1 / sd).matrix()
    total = between_rates(correlation) * (1 - jnp.eye(mean.shape[1], dtype=mean.dtype)) + diagonal_matrix(variance)
    return rate, Dense(
        total if unknown is None else total - between_rates(correlation - unknown.scaled(1 / sd).matrix())
    )


def spiking_variance(gain: Array, gain_variance: Array, log_dispersion: Array | None) -> Array:
    """The noise of spiking, as the variance of a Gaussian measurement of the gain that would tell as much."""
    nodes, weights = (jnp.asarray(a, gain.dtype) for a in normal_quadrature(SITE_NODES))
    gains = jax.lax.stop_gradient(gain[..., None] + jnp.sqrt(gain_variance)[..., None] * nodes)
    rates = jax.nn.softplus(gains)
    variance = rates @ weights + (0 if log_dispersion is None else jnp.exp(log_dispersion) * (rates**2 @ weights))
    return (variance + MIN_RATE) / (jax.nn.sigmoid(gains) @ weights + MIN_RATE) ** 2


def quasi_score(y: Array, gain: Array, sd: Array, log_dispersion: Array | None) -> Array:
    """A count's departure from its mean, times that mean's slope in the `gain`, over the count's variance."""
    nodes, weights = (jnp.asarray(a, gain.dtype) for a in normal_quadrature(SITE_NODES))
    rates = jax.nn.softplus(gain + sd * nodes[:, None, None])
    rate, square, slope = (jnp.tensordot(weights, each, 1) for each in (rates, rates**2, -jnp.expm1(-rates)))
    return (y - rate) * slope / (_count_variance(rate, square, log_dispersion) + MIN_RATE)


class Sites(NamedTuple):
    """For each (trial, neuron), a Gaussian measurement of the gain that tells as much as the count does."""

    precision: Any
    location: Any


def first_sites(y: np.ndarray, observed: np.ndarray, centre: np.ndarray, unit: np.ndarray) -> Sites:
    """What each count says about its gain, were the rate halfway between that count and the neuron's mean."""
    unit = np.maximum(unit, 1e-6)  # padding has none
    rate = (y + np.logaddexp(centre, 0)) / 2
    gain = inverse_softplus(rate)
    location = (gain + (y - rate) / expit(gain) - centre) / unit
    return Sites(np.where(observed, (unit * expit(gain)) ** 2 / rate, 1), np.where(observed, location, 0))


def bound_and_better_sites(
    observe: Callable[[Array], Array], mean: Array, covariance: Dense | LowRank, observed: Array, sites: Sites
) -> tuple[Array, Sites]:
    """A lower bound on each trial's log probability, and sites one natural-gradient step closer to the best.

    `observe` gives the log probability of the counts for gains of shape (node, trial, neuron). The gains' posterior
    keeps the full correlation of their prior, and needs no parameters beyond the sites.
    """
    extra, residual = 1 / sites.precision, ((sites.location - mean) * observed)[:, None]
    total = covariance.marginal(observed, extra)
    length, half_log_det = total.density_terms(residual)

    total, residual = jax.lax.stop_gradient((total, residual))
    pull, precision = total.solve(residual)[:, 0], total.precision_diagonal()
    centre, variance = sites.location - extra * pull, jnp.maximum(extra * (1 - extra * precision), 1e-6)
    nodes, weights = (jnp.asarray(a, mean.dtype) for a in normal_quadrature(SITE_NODES))

    def expected(centre: Array, variance: Array) -> Array:
        return jnp.tensordot(weights, observe(centre + jnp.sqrt(variance) * nodes[:, None, None]), 1)

    fit, backward = jax.vjp(expected, centre, variance)
    slope, half_curvature = jax.lax.stop_gradient(backward(jnp.ones_like(fit)))
    stand_in = (jnp.log(sites.precision) - extra * pull**2 - variance * sites.precision) / 2
    bound = ((fit - stand_in) * observed).sum(1) - length[:, 0] / 2 - half_log_det
    # The sites were fitted to earlier draws of the weights. Left uncorrected, that lag biases sparse rates upwards.
    lag = total.solve(((extra * slope - (sites.location - centre)) * observed)[:, None])[:, 0]
    bound += (jax.lax.stop_gradient(lag) * (mean - jax.lax.stop_gradient(mean))).sum(1)

    target = jnp.maximum(-2 * half_curvature, MIN_SITE_PRECISION)
    better = (1 - SITE_DAMPING) * sites.precision + SITE_DAMPING * target
    shift = (1 - SITE_DAMPING) * sites.precision * sites.location + SITE_DAMPING * (target * centre + slope)
    return bound, Sites(jnp.where(observed > 0, better, 1), jnp.where(observed > 0, shift / better, 0))
