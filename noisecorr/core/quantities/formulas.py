"""What one set of weights says about the responses, in their own units. These functions are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from noisecorr.core.design.basis import Features
from noisecorr.core.linalg import diagonal_matrix
from noisecorr.core.model.covariance import Covariance, Dense, LowRank, unmixed
from noisecorr.core.model.pairs import Pairs, Unpaired
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values, namespace
from noisecorr.core.model.terms.covariance.undetected import precision_gain
from noisecorr.core.model.terms.likelihood_shape import degrees_of_freedom
from noisecorr.core.model.variant import Variant


class Quantity(NamedTuple):
    """One that follows from the (condition, neuron) mean and the covariance of the responses."""

    dims: tuple[str, ...]  # after the conditions
    formula: Callable[[Array, Covariance], Array]
    power: int = 0  # of the responses' units


def _correlation(covariance: Covariance) -> Dense | LowRank:
    return unmixed(covariance).scaled(covariance.variance() ** -0.5)


def _fano_factor(mean: Array, covariance: Covariance) -> Array:
    return jnp.where(mean > 0, covariance.variance() / mean, jnp.inf)


def _correlation_matrix(mean: Array, covariance: Covariance) -> Array:
    return jnp.where(jnp.eye(mean.shape[1], dtype=bool), 1, _correlation(covariance).matrix())


def _mean_correlation(mean: Array, covariance: Covariance) -> Array:
    size = mean.shape[1]
    return (_correlation(covariance).total() - size) / (size * (size - 1) or jnp.nan)


def _participation_ratio(mean: Array, covariance: Covariance) -> Array:
    return covariance.variance().sum(1) ** 2 / unmixed(covariance).total_square()


EACH, PAIRS = ("neuron",), ("neuron", "neuron2")
MOMENTS = {
    "mean_response": Quantity(EACH, lambda mean, covariance: mean, 1),
    "variance": Quantity(EACH, lambda mean, covariance: covariance.variance(), 2),
    "covariance": Quantity(PAIRS, lambda mean, covariance: unmixed(covariance).matrix(), 2),
    "noise_correlation": Quantity(PAIRS, _correlation_matrix),
    "precision": Quantity(PAIRS, lambda mean, covariance: unmixed(covariance).precision(), -2),
    "participation_ratio": Quantity((), _participation_ratio),
    "mean_noise_correlation": Quantity((), _mean_correlation),
    "fano_factor": Quantity(EACH, _fano_factor, 1),
}
# The dimensions of the other quantities.
SHARED = {"shared_variance": ("neuron",), "shared_dimensions": ()}
INFORMATION = {
    "fisher_information": ("wrt",),
    "linear_fisher_information": ("wrt",),
    "shuffled_fisher_information": ("wrt",),
    "diagonal_fisher_information": ("wrt",),
    "discrimination_threshold": ("wrt",),
    "fisher_matrix": ("wrt", "wrt2"),
}
SIGNAL = "signal_correlation"  # of tuning curves, so it takes the place of an average over conditions
DIMENSIONS = {name: each.dims for name, each in MOMENTS.items()} | SHARED | INFORMATION | {SIGNAL: PAIRS}
# A user's label of one of these names is renamed in the fit. It must not grow: saved fits and programs rely on it.
RESERVED = {
    *("mean_response", "variance", "covariance", "noise_correlation", "precision", "participation_ratio"),
    *("mean_noise_correlation", "fisher_information", "linear_fisher_information", "shuffled_fisher_information"),
    *("discrimination_threshold", "fisher_matrix"),
}
OF_NEURONS = tuple(name for name, dims in DIMENSIONS.items() if dims == ("neuron",))
PAIRWISE = ("covariance", "noise_correlation")
MATRICES = (*PAIRWISE, "precision")
WITH_COVARIANCE_TERM = ("fisher_information", "fisher_matrix")


def dimensions(name: str, grouped: bool) -> tuple[str, ...]:
    """With groups of neurons, what describes a population describes each group."""
    if not grouped or "neuron" in DIMENSIONS[name]:
        return DIMENSIONS[name]
    return ("group", "group2") if name == "mean_noise_correlation" else ("group", *DIMENSIONS[name])


class NeuronGroups(NamedTuple):
    """Sets of neurons that do not overlap, in arrays of one shape so that one program serves all sizes."""

    membership: Any  # (group, neuron): 1 or 0
    positions: Any  # (group, size of the largest): its neurons, and then others as padding

    @classmethod
    def of(cls, numbers: np.ndarray) -> NeuronGroups:
        """From each neuron's group number, which is -1 if it has none."""
        member = numbers == np.arange(numbers.max() + 1)[:, None]
        return cls(member.astype(float), np.argsort(~member, kind="stable")[:, : member.sum(1).max()])

    def members(self) -> list[np.ndarray]:
        return [np.flatnonzero(row) for row in self.membership]


def from_moments(
    names: tuple[str, ...], mean: Array, covariance: Covariance, groups: NeuronGroups | None = None
) -> dict[str, Array]:
    def value(name: str) -> Array:
        dims, formula, _ = MOMENTS[name]
        if groups is None or dims:
            return formula(mean, covariance)
        if name == "mean_noise_correlation":
            return group_correlations(_correlation(covariance), groups.membership)
        return jax.lax.map(lambda own: formula(mean * own, unmixed(covariance).scaled(own)), groups.membership).T

    return {name: value(name) for name in names}


def group_correlations(correlation: Dense | LowRank, membership: Array) -> Array:
    """(condition, group, group) means over distinct pairs. A group of one has none within it."""
    sizes, totals = membership.sum(1), correlation.times(membership[None]) @ membership.T
    pairs, own = jnp.outer(sizes, sizes) - jnp.diag(sizes), diagonal_matrix(correlation.variance() @ membership.T)
    return jnp.where(pairs > 0, ((totals + totals.mT) / 2 - own) / pairs, jnp.nan)


def drawn_moments(
    variant: Variant,
    names: tuple[str, ...],
    single: bool,
    w: Values,
    features: Features,
    neurons: Array | None,
    groups: NeuronGroups | None,
) -> dict[str, Array]:
    """The named `MOMENTS`. Matrices are `folded`, and with `single` in float32."""
    mean, covariance = response_moments(variant, w, features, neurons)
    values = from_moments(names, mean, covariance, groups)
    if single:  # an inverse needs double precision, but products do not
        rounded = jax.tree.map(lambda array: array.astype(jnp.float32), unmixed(covariance))
        values |= from_moments(tuple(name for name in names if name in PAIRWISE), mean, rounded)
    for name in sorted(values.keys() & MATRICES):
        values[name] = folded(values[name]).astype(jnp.float32 if single else mean.dtype)
    return values


def folded(matrices: Any) -> Any:
    """Each entry of symmetric (..., n, n) matrices about once, as (..., n + 1, n / 2).

    The two blocks on the diagonal share a rectangle, a triangle each, and the block between them follows.
    """
    xp, size = namespace(matrices), matrices.shape[-1]
    if size == 1:
        return xp.concatenate([matrices, matrices], -2)
    half = (size + 1) // 2
    first, last = matrices[..., : half + 1, :half], matrices[..., -half - 1 :, -half:]
    triangles = xp.where(xp.arange(half) >= xp.arange(half + 1)[:, None], first, last)
    return xp.concatenate([triangles, matrices[..., : size - half, -half:]], -2)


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
    neurons: Any = None,
) -> dict[str, Array]:
    """Fisher information of every kind, from the (condition, axis, neuron) slope of the mean.

    The covariance's `change` is None where only the linear term is known. `new_share` is, for each axis, the share
    of the covariance term that the linear term does not already hold. `neurons` is their number, if some are padding.
    """
    matrix = linear = slope @ with_undetected_correlations(covariance, gain).solve(slope).mT
    if change is not None:
        trace, square = covariance.change_traces(change)  # type: ignore[arg-type]
        root = jnp.sqrt(new_share)
        trace, square = trace * root, square * root * root[:, None]
        matrix = linear + square / 2
        if freedom is not None:
            total = freedom + (slope.shape[-1] if neurons is None else neurons) + 2
            matrix = (1 - 2 / total) * (linear * freedom / (freedom - 2) + square / 2)
            matrix -= trace[:, :, None] * trace[:, None] / (2 * total)
    along_axes = jnp.einsum("caa->ca", linear)
    readout = slope / covariance.variance()[:, None]  # the best one if there were no correlations
    shuffled, noise = (readout * slope).sum(-1), (readout * unmixed(covariance).times(readout)).sum(-1)
    return {
        "fisher_information": jnp.einsum("caa->ca", matrix),
        "linear_fisher_information": along_axes,
        "shuffled_fisher_information": shuffled,
        "diagonal_fisher_information": jnp.where(noise > 0, shuffled**2 / noise, 0),
        "discrimination_threshold": along_axes**-0.5,
        "fisher_matrix": matrix,
    }


def drawn_information(
    variant: Variant,
    names: tuple[str, ...],
    w: Values,
    features: Features,
    changes: Features,
    neurons: Array | None,
    groups: NeuronGroups | None,
) -> dict[str, Array]:
    """The named `INFORMATION`. `w` holds the `new_share` of each axis, or of each group and axis."""
    (_, covariance), (slope, change) = with_slopes(variant, w, features, changes, neurons)

    def named(
        covariance: Covariance, slope: Array, change: Covariance, new_share: Array, size: Any
    ) -> dict[str, Array]:
        known_change, gain = None if variant.counts else change, precision_gain(w, size)
        every = information(
            covariance, slope.swapaxes(0, 1), known_change, degrees_of_freedom(w), new_share, gain, size
        )
        return {name: every[name] for name in names}

    def of_group(group: tuple[NeuronGroups, Array]) -> dict[str, Array]:
        (membership, positions), new_share = group
        present = membership[positions]

        def alone(whole: Covariance) -> Covariance:
            return unmixed(whole).subset(positions).marginal(present[None])

        part, part_change = jax.vmap(lambda one: jax.jvp(alone, (covariance,), (one,)), out_axes=(None, 0))(change)
        return named(part, slope[..., positions] * present, part_change, new_share, present.sum())

    if groups is None:
        return named(covariance, slope, change, w["new_share"], slope.shape[-1])
    return {name: values.swapaxes(0, 1) for name, values in jax.lax.map(of_group, (groups, w["new_share"])).items()}


class LowRankTotals(NamedTuple):
    """What the mean of low-rank covariances follows from, if neurons' weights are independent."""

    variance: Array
    loadings: Array
    pairs: Pairs | Unpaired  # with each pair's covariance in place of its correlation


def moments_to_average(
    variant: Variant,
    latent: bool,
    low_rank: bool,
    w: Values,
    features: Features,
    neurons: Array | None,
    best_mean: Values | None,
) -> tuple[Array, LowRankTotals | Dense]:
    """One draw's mean and covariance, in a form that can be averaged entry by entry."""
    mean, covariance = response_moments(variant, w, features, neurons, latent, best_mean)
    if not low_rank:
        return mean, Dense(covariance.matrix())
    assert isinstance(covariance, LowRank)
    pairs = covariance.pairs
    if isinstance(pairs, Pairs):
        pairs = pairs._replace(correlation=covariance.pair_covariance())
    return mean, LowRankTotals(covariance.variance(), covariance.loadings(), pairs)


def from_averages(
    names: tuple[str, ...], mean: Array, covariance: LowRankTotals | Dense | LowRank, groups: NeuronGroups | None
) -> tuple[Dense | LowRank, dict[str, Array]]:
    """The posterior mean of the covariance, and the named quantities that follow from it."""
    if isinstance(covariance, LowRankTotals):
        variance, loadings, pairs = covariance
        if isinstance(pairs, Pairs):
            pairs = pairs._replace(partner=pairs.partner.round())
        private = jnp.sqrt(variance - (loadings**2).sum(1))
        covariance = LowRank(jnp.log(private), loadings / private[:, None], pairs.scaled(1 / private))
    return covariance, from_moments(names, mean, covariance, groups)
