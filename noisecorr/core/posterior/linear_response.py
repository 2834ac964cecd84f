"""How far the weights would move if the trials, and the prior, had come out differently. These functions are compiled.

A factorised posterior has the right centre, but takes each weight's error as independent of the others'. They are
not: noise that neurons share moves all their means together, and a factor's loadings together. So the fit is redone,
to first order, on randomly reweighted trials:

    (Fisher information + prior precision) x replicate = reweighted score + prior noise

The score and the information come from differentiating the model, so this covers every term and variant. The matrix
is never formed; conjugate gradients need only its products.

A `step` holds all the weights in one vector, as distances from their means in units of their factorised s.d.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.lax import stop_gradient

from noisecorr.core.design.basis import Features
from noisecorr.core.linalg import column_sums
from noisecorr.core.model import counts
from noisecorr.core.model.covariance import Covariance
from noisecorr.core.model.likelihood import Batch, batch_effects, batch_moments, of_observed, with_mean_apart
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.likelihood_shape import degrees_of_freedom, log_dispersion
from noisecorr.core.model.variant import Variant

ITERATIONS = 10  # of conjugate gradients; more would widen intervals by a few percent at most


class Groups(NamedTuple):
    """Sets of trials that share a condition and their observed neurons."""

    trials: Any  # (group,): how many each stands for
    observed: Any  # (group, neuron)
    features: Features
    regressors: Any  # (group, row, regressor): of some of its trials
    row_share: Any  # (group, row): of the group's trials, that each of those stands for

    def every_other_row(self, first: Any) -> Groups:
        """Rows are most of the work, and half of them serve for each of two mirrored positions. They come in twos."""
        regressors, share = (
            array.reshape(len(array), array.shape[1] // 2, 2, *array.shape[2:])[:, :, first]
            for array in (self.regressors, self.row_share)
        )
        return self._replace(regressors=regressors, row_share=2 * share)


class System(NamedTuple):
    """What all replicates share."""

    settings: Values
    mean: Values
    sd: Values
    best_mean: Values  # the mean's own weights
    tempering: Any  # packed like a step
    score_gain: Any  # for simulated trials, which lack the dependence of real ones
    prior_precision: Any
    is_linear: Any  # whether it is a weight of the mean or the effects, which tell nothing of the covariance's
    groups: Groups

    def errors(self, step: Array) -> Values:
        return jax.tree.map(jnp.multiply, self.sd, ravel_pytree(self.mean)[1](step))


class Noise(NamedTuple):
    """Standard normal numbers that make one replicate."""

    position: Any  # a step: where the model is linearised
    prior: Any  # a step, times the root of the prior precision
    trials: Any  # (batch, group, row): each trial's weight


GaussianArrays = tuple[Array, Array | None, Covariance]  # the mean, the effects, the noise
Gaussian = Callable[[Array, Batch | Groups], GaussianArrays]


def replicate(variant: Variant, by_neuron: bool, system: System, batches: Batch, noise: Noise) -> Values:
    """The errors of one replicate.

    The fit averaged over its factorised posterior, so this averages over a draw of that and its mirror image. At the
    mean itself a column with no structure would have no slope, and residuals would be smaller than the true ones.
    """
    gaussian = partial(_equivalent_gaussian, variant, by_neuron, system)
    apart, positions = variant.working_independence, jnp.stack([noise.position, -noise.position])
    information_times = _information(gaussian, apart, system.groups, positions)

    def add_score(total: Array, turn: Array) -> tuple[Array, None]:
        batch, weight = jax.tree.map(lambda array: array[turn // 2], (batches, noise.trials))
        score = jax.grad(partial(_reweighted_objective, gaussian, apart, batch, weight))(positions[turn % 2])
        return total + score / 2, None

    score = jax.lax.scan(add_score, jnp.zeros_like(noise.position), jnp.arange(2 * len(batches.y)))[0]
    step = _conjugate_gradients(
        lambda step: information_times(step) + system.tempering * system.prior_precision * step,
        system.score_gain * score + system.tempering * noise.prior,
        system.tempering,
        system.is_linear,
    )
    return system.errors(step)


def _information(gaussian: Gaussian, apart: bool, groups: Groups, positions: Array) -> Callable[[Array], Array]:
    """The product of a step with the Fisher information JᵀMJ, averaged over the two positions.

    J leads from the weights to the Gaussian's arrays, and M is the information about those. Linearising both first
    keeps all that does not depend on the step out of the iterations.
    """

    def linearised(turn: Array) -> tuple[Callable, Callable]:
        half = groups.every_other_row(turn)
        arrays, change_of = jax.linearize(lambda at: gaussian(at, half), positions[turn])
        return change_of, jax.linearize(partial(_weighed, apart, half, arrays[2]), arrays)[1]

    def times(step: Array, maps: tuple[Callable, Callable]) -> Array:
        change_of, weigh = maps
        return jax.linear_transpose(change_of, step)(weigh(change_of(step)))[0]

    both = jax.lax.map(linearised, jnp.arange(2))  # JAX's linear maps are trees of arrays, so they can be stacked
    return lambda step: jnp.add(*jax.lax.map(partial(times, step), both)) / 2


def _weighed(apart: bool, groups: Groups, covariance: Covariance, changes: GaussianArrays) -> GaussianArrays:
    """M times changes in the mean, the effects and the covariance."""
    mean, effects, change = changes
    moved, share = (mean[:, None], 1) if effects is None else (mean[:, None] + effects, groups.row_share)
    trials = (groups.trials[:, None] * share)[..., None]
    pull = trials * covariance.solve(moved)
    on_mean = trials * moved / covariance.variance()[:, None] * groups.observed[:, None] if apart else pull
    weighed = covariance.information_times(change, groups.trials)  # type: ignore[arg-type]
    return column_sums(on_mean), None if effects is None else pull, weighed


def _reweighted_objective(gaussian: Gaussian, apart: bool, batch: Batch, weight: Array, position: Array) -> Array:
    """The part of the objective that each (group, row) trial's random `weight` adds."""
    mean, effects, covariance = gaussian(position, batch)
    if apart:
        noise, residual = batch.residual(stop_gradient(mean), effects), batch.residual(mean, stop_gradient(effects))
        length, half_log_det = with_mean_apart(noise, residual, covariance)
    else:
        length, half_log_det = covariance.density_terms(batch.residual(mean, effects))
    return -(weight * batch.ones * (length / 2 + half_log_det[:, None])).sum()


def _conjugate_gradients(times: Callable[[Array], Array], target: Array, diagonal: Array, in_first: Array) -> Array:
    """Solve times(x) = target, where the matrix has two blocks. With steps of its own, each needs fewer iterations."""

    def inner(a: Array, b: Array) -> Array:
        return jnp.maximum(jnp.where(in_first, (a * in_first) @ b, (a * (1 - in_first)) @ b), 1e-30)

    def iterate(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, residual, direction = state
        product, size = times(direction), inner(residual, residual / diagonal)
        length = size / inner(direction, product)
        residual -= length * product
        turn = inner(residual, residual / diagonal) / size
        return x + length * direction, residual, residual / diagonal + turn * direction

    return jax.lax.fori_loop(0, ITERATIONS, iterate, (jnp.zeros_like(target), target, target / diagonal))[0]


def _equivalent_gaussian(
    variant: Variant, by_neuron: bool, system: System, step: Array, at: Batch | Groups
) -> GaussianArrays:
    """A Gaussian whose trials tell about as much of the weights as this likelihood's do."""
    w = system.settings | jax.tree.map(jnp.add, system.mean, system.errors(step))
    mean, covariance = batch_moments(variant, by_neuron, w, at.features, system.best_mean)
    effects = batch_effects(variant, by_neuron, w, at.features, at.regressors, system.best_mean)
    spiking, factor = None, at.observed
    if variant.counts:
        gain, gain_variance = w["centre"] + w["unit"] * mean, w["unit"] ** 2 * covariance.variance()
        spiking = counts.spiking_variance(gain, gain_variance, log_dispersion(w)) / w["unit"] ** 2
    if (freedom := degrees_of_freedom(w)) is not None:  # its quiet trials say more of the mean
        size = freedom + at.observed.sum(1, keepdims=True)
        factor *= jnp.sqrt(freedom / (freedom - 2) * size / (size + 2))
    effects = None if effects is None else effects * factor[:, None]
    return mean * factor, effects, of_observed(covariance, at.observed, spiking)


def best_gaussian(variant: Variant, by_neuron: bool, system: System) -> tuple[Array, Covariance]:
    """The (group, row, neuron) means of the equivalent Gaussian, and its covariances, at the weights' means."""
    nothing = jnp.zeros_like(system.tempering)
    mean, effects, covariance = _equivalent_gaussian(variant, by_neuron, system, nothing, system.groups)
    return mean[:, None] + (0 if effects is None else effects), covariance


def simulated_trials(mean: Array, covariance: Covariance, noise: Array) -> Array:
    return mean + covariance.colour(noise)
