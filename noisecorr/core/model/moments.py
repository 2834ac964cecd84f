"""From weights to the mean and covariance of the Gaussian at the heart of every likelihood.

Responses here are standardised. With a full scale, "neuron" stands for a principal axis of the noise.
"""

from __future__ import annotations

from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jax import Array

from noisecorr.core.design.basis import Features
from noisecorr.core.linalg import scale_columns
from noisecorr.core.model.covariance import Covariance, Dense, LowRank, Mixed
from noisecorr.core.model.effects import Effects
from noisecorr.core.model.pairs import Unpaired
from noisecorr.core.model.term import Parts, Values
from noisecorr.core.model.terms import TERMS
from noisecorr.core.model.variant import Variant


def _added_up(terms: Iterable[str], w: Values, at: Features) -> Parts:
    conditions, (columns, neurons) = len(at.mean), w["loadings"].shape
    nothing = jnp.zeros((conditions, neurons))
    parts = Parts(
        mean=nothing,
        state_change=nothing,
        slope=jnp.zeros((*at.slope.shape[:2], neurons)),
        log_sd=nothing,
        loadings=jnp.zeros((columns, neurons)),
        log_column_gain=jnp.zeros((conditions, columns)),
        log_neuron_gain=nothing,
        extra_columns=(),
        pairs=Unpaired(),
        effects=Effects(gain=1 + nothing),
    )
    for name in terms:
        parts = TERMS[name].add(parts, w, at)
    return parts


def mean_alone(variant: Variant, w: Values, at: Features) -> Parts:
    return _added_up((name for name in variant.terms if TERMS[name].of_mean), w, at)


def _drawn_mean(variant: Variant, w: Values, at: Features, best: Parts) -> Array:
    """Its gradient takes a link's slope from the best mean. One that rose with each draw would bias the mean down."""
    parts = mean_alone(variant, w, at)
    if parts.link is None or best.link is None:
        return parts.mean
    return jax.lax.stop_gradient(parts.mean) + best.link[1] * (parts.link[0] - jax.lax.stop_gradient(parts.link[0]))


def effects_of(variant: Variant, w: Values, at: Features, best_mean: Values | None = None) -> Effects | None:
    """None for a fit without drift or covariates. They follow the mean as the noise does: see `structure`."""
    if not any(TERMS[name].of_effects for name in variant.terms):
        return None
    terms = (name for name in variant.terms if TERMS[name].of_mean or TERMS[name].of_effects)
    return _added_up(terms, w | jax.lax.stop_gradient(best_mean or {}), at).effects


def structure(variant: Variant, w: Values, at: Features, best_mean: Values | None = None) -> tuple[Array, LowRank]:
    """μ, and D (FᵀF + R) D before any inverse or full scale.

    Some of the noise follows the mean. While fitting it follows `best_mean`, the best estimate of the mean's weights,
    and passes no gradient back, as in a quasi-likelihood. Otherwise one large response would drag a neuron's mean up
    only to raise its variance, and the scatter of draws would hide how closely the noise follows.
    """
    terms = (name for name in variant.terms if not TERMS[name].of_effects)
    parts = _added_up(terms, w | jax.lax.stop_gradient(best_mean or {}), at)
    if best_mean:
        parts = parts._replace(mean=_drawn_mean(variant, w, at, parts))
    per_sd = jnp.exp(-parts.log_sd)[:, None]
    if variant.from_paper:  # its columns are in units of the responses, and have no gains
        return parts.mean, LowRank(parts.log_sd, parts.loadings * per_sd)
    factor = scale_columns(parts.loadings * jnp.exp(parts.log_column_gain)[..., None], jnp.exp(parts.log_neuron_gain))
    factor = jnp.concatenate([factor, *(column * per_sd for column in parts.extra_columns)], 1)
    return parts.mean, LowRank(parts.log_sd, factor, parts.pairs)


def moments(variant: Variant, w: Values, at: Features, best_mean: Values | None = None) -> tuple[Array, Covariance]:
    """μ and Σ, the latter in the cheapest form that holds it."""
    mean, low_rank = structure(variant, w, at, best_mean)
    if "scale_error" in w and not variant.inverse:
        # The scale's own uncertainty belongs to the private noise, so it is undone on the factor.
        factor = low_rank.loadings() @ w["scale_error"].T * jnp.exp(-low_rank.log_sd)[:, None]
        low_rank = low_rank._replace(factor=factor)
    inner: LowRank | Dense = low_rank
    if variant.inverse:
        inner = Dense(Dense(low_rank.matrix()).precision())
    elif variant.model == "wishart":
        inner = Dense(low_rank.matrix())
    if variant.full:
        return mean, Mixed(w["scale"], w["whitening"], w.get("scale_log_det", jnp.nan), inner)
    return mean, inner
