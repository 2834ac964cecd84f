"""What one set of weights says about the responses, in their own units. These functions are compiled."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from noisecorr.core.model.basis import Features
from noisecorr.core.model.covariance import Covariance, Dense, LowRank, unmixed
from noisecorr.core.model.pairs import Pairs, Unpaired
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.covariance.undetected import precision_gain
from noisecorr.core.model.terms.likelihood_shape import degrees_of_freedom
from noisecorr.core.model.variant import Variant

# Each quantity's dimensions after the conditions.
MOMENTS = {
    "mean_response": ("neuron",),
    "variance": ("neuron",),
    "covariance": ("neuron", "neuron2"),
    "noise_correlation": ("neuron", "neuron2"),
    "precision": ("neuron", "neuron2"),
    "participation_ratio": (),
    "mean_noise_correlation": (),
}
INFORMATION = {
    "fisher_information": ("wrt",),
    "linear_fisher_information": ("wrt",),
    "shuffled_fisher_information": ("wrt",),
    "discrimination_threshold": ("wrt",),
    "fisher_matrix": ("wrt", "wrt2"),
}
DIMENSIONS = MOMENTS | INFORMATION
WITH_COVARIANCE_TERM = ("fisher_information", "fisher_matrix")


def from_moments(names: tuple[str, ...], mean: Array, covariance: Covariance) -> dict[str, Array]:
    whole, variance, size = unmixed(covariance), covariance.variance(), mean.shape[1]
    correlation = whole.scaled(variance**-0.5)
    formulas = {
        "mean_response": lambda: mean,
        "variance": lambda: variance,
        "covariance": whole.matrix,
        "noise_correlation": lambda: jnp.where(jnp.eye(size, dtype=bool), 1, correlation.matrix()),
        "precision": whole.precision,
        "participation_ratio": lambda: variance.sum(1) ** 2 / whole.total_square(),
        "mean_noise_correlation": lambda: (correlation.total() - size) / (size * (size - 1) or jnp.nan),
    }
    return {name: formulas[name]() for name in names if name in formulas}


def with_slopes(
    variant: Variant, w: Values, features: Features, changes: Features, neurons: Array | None
) -> tuple[tuple[Array, Covariance], tuple[Array, Covariance]]:
    """The moments and their exact derivatives. `changes` are the features' derivatives, with the axis first."""

    def along(change: Features) -> tuple:
        return jax.jvp(lambda at: response_moments(variant, w, at, neurons), (features,), (change,))

    return jax.vmap(along, out_axes=(None, 0))(changes)


def with_undetected_correlations(covariance: Covariance, gain: Any) -> Covariance:
    """For information alone. `gain` is `undetected.precision_gain`."""
    return covariance.with_private_precision(gain) if isinstance(covariance, LowRank) else covariance


def information(
    covariance: Covariance,
    slope: Array,
    change: Covariance | None,
    freedom: Array | None,
    new_share: Array,
    gain: Any = 1.0,
) -> dict[str, Array]:
    """Fisher information of every kind, from the (condition, axis, neuron) slope of the mean.

    The covariance's `change` is None where only the linear term is known. `new_share` is, for each axis, the share
    of the covariance term that the linear term does not already hold.
    """
    matrix = linear = slope @ with_undetected_correlations(covariance, gain).solve(slope).mT
    if change is not None:
        trace, square = covariance.change_traces(change)  # type: ignore[arg-type]
        root = jnp.sqrt(new_share)
        trace, square = trace * root, square * root * root[:, None]
        matrix = linear + square / 2
        if freedom is not None:
            total = freedom + slope.shape[-1] + 2
            matrix = (1 - 2 / total) * (linear * freedom / (freedom - 2) + square / 2)
            matrix -= trace[:, :, None] * trace[:, None] / (2 * total)
    along_axes = jnp.einsum("caa->ca", linear)
    return {
        "fisher_information": jnp.einsum("caa->ca", matrix),
        "linear_fisher_information": along_axes,
        "shuffled_fisher_information": (slope**2 / covariance.variance()[:, None]).sum(-1),
        "discrimination_threshold": along_axes**-0.5,
        "fisher_matrix": matrix,
    }


def evaluate(
    variant: Variant,
    names: tuple[str, ...],
    w: Values,
    features: Features,
    changes: Features | None,
    neurons: Array | None,
    new_share: Array,
) -> dict[str, Array]:
    """The named quantities for one draw."""
    if changes is None:
        return from_moments(names, *response_moments(variant, w, features, neurons))
    (mean, covariance), (slope, change) = with_slopes(variant, w, features, changes, neurons)
    every = information(
        covariance,
        slope.swapaxes(0, 1),
        None if variant.counts else change,
        degrees_of_freedom(w),
        new_share,
        precision_gain(w, mean.shape[1]),
    )
    return from_moments(names, mean, covariance) | {name: every[name] for name in names if name in every}


class LowRankTotals(NamedTuple):
    """What the mean of low-rank covariances follows from, if neurons' weights are independent."""

    variance: Array
    loadings: Array
    pairs: Pairs | Unpaired  # with each pair's covariance in place of its correlation


def moments_to_average(
    variant: Variant, latent: bool, low_rank: bool, w: Values, features: Features, neurons: Array | None
) -> tuple[Array, LowRankTotals | Dense]:
    """One draw's mean and covariance, in a form that can be averaged entry by entry."""
    mean, covariance = response_moments(variant, w, features, neurons, latent)
    if not low_rank:
        return mean, Dense(covariance.matrix())
    assert isinstance(covariance, LowRank)
    pairs = covariance.pairs
    if isinstance(pairs, Pairs):
        pairs = pairs._replace(correlation=covariance.pair_covariance())
    return mean, LowRankTotals(covariance.variance(), covariance.loadings(), pairs)


def from_totals(
    names: tuple[str, ...], totals: tuple[Array, LowRankTotals | Dense], count: Array
) -> tuple[Array, Dense | LowRank, dict[str, Array]]:
    """The posterior mean of the mean and of the covariance, and the named quantities that follow from them."""
    mean, covariance = jax.tree.map(lambda total: total / count, totals)
    if isinstance(covariance, LowRankTotals):
        variance, loadings, pairs = covariance
        if isinstance(pairs, Pairs):
            pairs = pairs._replace(partner=pairs.partner.round())
        private = jnp.sqrt(variance - (loadings**2).sum(1))
        covariance = LowRank(jnp.log(private), loadings / private[:, None], pairs.scaled(1 / private))
    return mean, covariance, from_moments(names, mean, covariance)
