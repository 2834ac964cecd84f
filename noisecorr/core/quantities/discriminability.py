"""d′² = Δμᵀ Σ̄⁻¹ Δμ between conditions, where Σ̄ is the average of their two covariances.

A fitted Δμ is the true one, shrunk by the prior, plus noise from the trials. So its d′² is

    (share of the signal that is kept) x (true d′²) + (d′² of the noise),

and a draw's holds the posterior variance on top. If the trials removed a share s of a weight's prior variance, the
weight keeps s of its signal, and its noise has s times its posterior variance. Random changes of the weights with
those sizes measure both terms, and the estimate undoes them. Call inside `runtime.running_on`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import RandomState

from noisecorr.core.model.basis import Features
from noisecorr.core.model.covariance import Covariance, Dense, LowRank, unmixed
from noisecorr.core.model.pairs import Pairs
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.covariance.undetected import precision_gain
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.draws import Draws, centre_alone, estimate_draws, interval_draws
from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities import summaries
from noisecorr.core.quantities.evaluation import Formula, Query, central_bounds, evaluate
from noisecorr.core.quantities.formulas import with_undetected_correlations

NAMES = ("discriminability", "shuffled_discriminability")
PROBES = 32  # of each size; the noise's d′² is then known to a sixth of its own scatter
LEAST_KEPT = 0.25  # where the trials show almost no tuning, undoing all the shrinkage would only magnify chance
PAIR_VALUES = 300_000  # in the covariances of the pairs that are worked on at once


def _average(covariance: Dense | LowRank, first: Array, second: Array) -> Dense | LowRank:
    """For each pair of conditions. The average of two low-rank covariances has the columns of both."""
    if isinstance(covariance, Dense):
        return Dense((covariance.values[first] + covariance.values[second]) / 2)
    private, loadings, pairs = jnp.exp(2 * covariance.log_sd), covariance.loadings(), covariance.pairs
    sd = jnp.sqrt((private[first] + private[second]) / 2)
    if isinstance(pairs, Pairs):
        coupled = covariance.pair_covariance()
        pairs = Pairs(pairs.partner, (coupled[first] + coupled[second]) / 2).scaled(1 / sd)
    factor = jnp.concatenate([loadings[first], loadings[second]], 1) / (np.sqrt(2) * sd[:, None])
    return LowRank(jnp.log(sd), factor, pairs)


def squared_distances(w: Values, covariance: Covariance, vectors: Array) -> Array:
    """(pair, name, vector): d′² between every two conditions' (condition, vector, neuron) means."""
    conditions, _, neurons = vectors.shape
    variance = covariance.variance()
    whole = unmixed(with_undetected_correlations(covariance, precision_gain(w, neurons)))
    size = neurons * (vectors.shape[1] + (neurons if isinstance(whole, Dense) else 2 * whole.factor.shape[1]))

    def of_pairs(pairs: Array) -> Array:
        first, second = pairs.T
        difference = vectors[first] - vectors[second]
        full = (difference * _average(whole, first, second).solve(difference)).sum(-1)
        shuffled = (2 * difference**2 / (variance[first] + variance[second])[:, None]).sum(-1)
        return jnp.stack([full, shuffled], 1)

    every = np.column_stack(np.triu_indices(conditions, 1))
    steps = -(-len(every) // max(PAIR_VALUES // size, 1))
    found = jax.lax.map(of_pairs, np.resize(every, (steps, -(-len(every) // steps), 2)))
    return found.reshape(-1, *found.shape[2:])[: len(every)]


def drawn_distances(variant: Variant, w: Values, features: Features, best: Values) -> Array:
    """Under this draw's covariance: the d′² of the mean at the `best` weights, and of the draw's own mean."""
    mean, covariance = response_moments(variant, w, features, None)
    best_mean = response_moments(variant, w | best, features, None)[0]
    return squared_distances(w, covariance, jnp.stack([best_mean, mean], 1))


def probed_distances(variant: Variant, w: Values, features: Features, probes: Values) -> Array:
    """The d′² of the mean, and then of the change that each probe of the weights makes in it."""

    def mean_at(weights: Values) -> Array:
        return response_moments(variant, w | weights, features, None)[0]

    mean, change_of = jax.linearize(mean_at, {name: w[name] for name in probes})
    vectors = jnp.concatenate([mean[None], jax.vmap(change_of)(probes)]).swapaxes(0, 1)
    return squared_distances(w, response_moments(variant, w, features, None)[1], vectors)


def _probes(posterior: Posterior) -> Arrays:
    """Changes of the weights of tuning: as large as their noise, their prior, and what is kept of that."""
    random, probes = RandomState(posterior.seed), {}
    for name, marginal in sorted(posterior.marginals.items()):
        if posterior.dims[name][:1] == ("mean_function",):
            sizes = [marginal.sd * np.sqrt(marginal.learned), marginal.prior_sd, marginal.prior_sd * marginal.learned]
            signs = random.choice([-1, 1], (PROBES, *marginal.sd.shape))
            probes[name] = np.concatenate([size * signs for size in sizes])
    return probes


def discriminabilities(posterior: Posterior, query: Query, compared: int, interval: float | None) -> Arrays:
    """(set, value, value) estimates and bounds. The query's points run over (set, `compared` values)."""

    def over(compiled: Callable, argument: Arrays, draws: Draws) -> Iterator[np.ndarray]:
        formula = Formula(compiled, (posterior.variant,), (argument,))
        return (values for _, values in evaluate(formula, posterior, draws, query, compared))

    best = {name: marginal.mean for name, marginal in posterior.marginals.items()}
    if posterior.samples:
        best = {
            name: posterior.samples[name].mean(0) if name in posterior.mean_weights else mean
            for name, mean in best.items()
        }
    probed = over(probed_distances, _probes(posterior), centre_alone(posterior))
    noise_share, kept = np.stack([_noise_share_and_kept(values[0]) for values in probed], 1)
    for_estimates = over(drawn_distances, best, estimate_draws(posterior, for_information=True))
    fitted = np.array([np.median(values[..., 0], 0) for values in for_estimates])
    unbiased = fitted * (1 - noise_share) / kept

    ends = {"": unbiased}
    if interval:
        drawn = over(drawn_distances, best, interval_draws(posterior, summaries.DRAWS))
        errors = (values[..., 1] - np.median(values[..., 1], 0) for values in drawn)
        below, above = np.stack([central_bounds(error, interval) for error in errors], 1) / np.sqrt(kept)
        ends |= {"_lower": unbiased + below, "_upper": unbiased.clip(0) + above}
    return {
        name + end: _square(values[..., i].clip(0), compared)
        for end, values in ends.items()
        for i, name in enumerate(NAMES)
    }


def _noise_share_and_kept(probed: np.ndarray) -> np.ndarray:
    noise, signal, kept = (part.mean(-1) for part in np.split(probed[..., 1:], 3, -1))
    tiny = np.finfo(float).tiny
    return np.stack([noise / np.maximum(probed[..., 0], tiny), np.maximum(kept / np.maximum(signal, tiny), LEAST_KEPT)])


def _square(pairs: np.ndarray, size: int) -> np.ndarray:
    matrices = np.zeros((len(pairs), size, size))
    matrices[:, *np.triu_indices(size, 1)] = pairs
    return matrices + matrices.mT
