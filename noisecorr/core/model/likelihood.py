"""The log probability of a batch of trials under each likelihood, up to a constant."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jax.scipy.special import gammaln

from noisecorr.core.design.basis import Features
from noisecorr.core.linalg import as_rows, column_sums
from noisecorr.core.model import counts
from noisecorr.core.model.covariance import Covariance, Dense, Mixed
from noisecorr.core.model.moments import effects_of, moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.likelihood_shape import log_dispersion
from noisecorr.core.model.variant import Variant

DensityTerms = tuple[Array, Array]  # each (group, row) squared Mahalanobis length, and half of each log determinant


class Restriction(NamedTuple):
    functions: Any  # (group, function): orthonormal over the trials, or 0 where they are not taken out
    leverage: Any  # (group,): the share of a trial's noise that those and the fitted mean take


class Batch(NamedTuple):
    """Groups of trials, as `groups.Groups` lays them out, with the basis functions at each group's condition."""

    y: Any
    ones: Any
    trials: Any
    observed: Any
    features: Features
    regressors: Any = None
    restriction: Restriction | None = None

    def residual(self, mean: Array, effects: Array | None = None) -> Array:
        residual = self.y - self.ones[..., None] * as_rows(mean * self.observed, self.y.shape[1])
        return residual if effects is None else residual - effects * self.observed[:, None]


def batch_effects(
    variant: Variant, by_neuron: bool, w: Values, at: Features, regressors: Array, best_mean: Values | None
) -> Array | None:
    """(group, row, neuron): what drift and covariates add to each trial, if the fit has any."""
    if (effects := effects_of(variant, w, at, best_mean)) is None:
        return None
    added = effects.on_trials(regressors, w)
    return added @ w["frame"] / (w["frame"] ** 2).sum(0) if variant.full and not by_neuron else added


def batch_moments(
    variant: Variant, by_neuron: bool, w: Values, at: Features, best_mean: Values | None
) -> tuple[Array, Covariance]:
    """With `by_neuron`, a full scale's principal axes are left for the neurons, so that single ones can be missing."""
    mean, covariance = moments(variant, w, at, best_mean)
    if variant.full and by_neuron:
        return mean @ w["frame"].T, Dense(w["frame"] @ covariance.matrix() @ w["frame"].T)
    return mean, covariance


def of_observed(covariance: Covariance, observed: Array, extra: Array | None = None) -> Covariance:
    """A `Mixed` covariance is only used where every neuron is observed."""
    return covariance if isinstance(covariance, Mixed) else covariance.marginal(observed, extra)


def measured_log_likelihood(terms: DensityTerms, freedom: Array | None, batch: Batch) -> Array:
    """Of each group: Gaussian, or with degrees of `freedom` a Student-t of the same covariance."""
    length, half_log_det = terms
    if freedom is None:
        return -length.sum(1) / 2 - batch.trials * half_log_det
    kernel = student_log_kernel(length, batch.observed.sum(1, keepdims=True), freedom)
    return (batch.ones * kernel).sum(1) - batch.trials * half_log_det


def with_mean_apart(noise: Array, residual: Array, covariance: Covariance) -> DensityTerms:
    """The `density_terms` of the `noise`, with the mean's gradient taken from the squares of its own `residual`.

    The mean then sees only each neuron's own variance, as in generalised estimating equations under working
    independence. Where neurons outnumber trials, a joint likelihood would rather put the tuning into a factor than
    keep it in the mean. Little is lost, because all neurons have the same regressors.
    """
    length, half_log_det = covariance.density_terms(noise)
    squares = residual**2 / stop_gradient(covariance.variance())[:, None]
    return length + (squares - stop_gradient(squares)).sum(-1), half_log_det


def restricted(residual: Array, covariance: Covariance, batch: Batch) -> Array:
    """Residuals without their part along the mean's leading functions, as in restricted maximum likelihood.

    That part is the fitted tuning over again, times what its prior took off. It would pass for noise along the tuning.
    """
    assert batch.restriction is not None
    functions, leverage = batch.restriction
    sd = stop_gradient(jnp.sqrt(covariance.variance()))
    along = functions @ (functions.T @ (column_sums(batch.ones[..., None] * residual) / sd))
    left = residual - batch.ones[..., None] * as_rows(along * sd * batch.observed, residual.shape[1])
    return left / jnp.sqrt(1 - leverage)[:, None, None]


def student_log_kernel(length: Array, size: Array, freedom: Array) -> Array:
    """What replaces the Gaussian's -length / 2, for a Student-t with the same covariance."""
    normaliser = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * jnp.log(freedom / 2 - 1)
    return normaliser - (freedom + size) / 2 * jnp.log1p(length / (freedom - 2))


def count_log_kernel(w: Values, batch: Batch, gain: Array) -> Array:
    """Of each count, given its standardised gain. Every group holds one trial."""
    return counts.log_kernel(batch.y[:, 0], w["centre"] + w["unit"] * gain, log_dispersion(w))


def count_quasi_likelihood(w: Values, batch: Batch, gain: Array, covariance: Covariance) -> Array:
    """0, but with the gradient in the mean `gain` that each neuron's own counts give: see `with_mean_apart`."""
    gain = w["centre"] + w["unit"] * gain
    sd, dispersion = w["unit"] * jnp.sqrt(covariance.variance()), log_dispersion(w)
    score = counts.quasi_score(batch.y[:, 0], *stop_gradient((gain, sd, dispersion)))
    return (score * batch.observed * (gain - stop_gradient(gain))).sum()
