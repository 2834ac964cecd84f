"""d′² = Δμᵀ Σ̄⁻¹ Δμ between conditions, where Σ̄ is the average of their two covariances.

A fitted Δμ is the true one, shrunk by the prior, plus noise from the trials. So its d′² is

    (share of the signal that is kept) x (true d′²) + (d′² of the noise).

If the trials removed a share s of a weight's prior variance, the weight keeps s of its signal, and its noise has s
times its posterior variance. Random changes of the weights with those sizes measure both terms, and the estimate
undoes them. Its bounds hold the posterior's interval, which trusts the prior and so never reaches 0, and the estimate's
own interval, which is that of a non-central χ².

Call inside `runtime.running_on`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import RandomState
from scipy.special import ndtri

from noisecorr.core.design.basis import Features
from noisecorr.core.model.covariance import Covariance, Dense, LowRank, unmixed
from noisecorr.core.model.pairs import Pairs
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.covariance.undetected import precision_gain
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.draws import Draws, centre_alone, estimate_draws, interval_draws
from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities.estimate import DRAWS, central_bounds
from noisecorr.core.quantities.evaluation import Formula, Query, evaluate
from noisecorr.core.quantities.formulas import with_undetected_correlations

NAMES = ("discriminability", "shuffled_discriminability")
PROBES = 32  # of each size; the noise's d′² is then known to a sixth of its own scatter
MIN_RETAINED = 0.05  # where the trials show almost no tuning, undoing all the shrinkage would only magnify chance
MIN_LEARNED = 1e-3  # of a weight, for its shrinkage to be undone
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


def drawn_distances(variant: Variant, w: Values, features: Features, mean_weights: Values) -> Array:
    """Under this draw's covariance, for the mean with these weights in place of the draw's own."""
    mean = response_moments(variant, w | mean_weights, features, None)[0]
    return squared_distances(w, response_moments(variant, w, features, None)[1], mean[:, None])[..., 0]


def probed_distances(variant: Variant, w: Values, features: Features, probes: Values) -> Array:
    """The d′² of the mean, and of the change that each probe of the weights makes in it."""

    def mean_at(weights: Values) -> Array:
        return response_moments(variant, w | weights, features, None)[0]

    mean, change_of = jax.linearize(mean_at, {name: w[name] for name in probes})
    vectors = jnp.concatenate([mean[None], jax.vmap(change_of)(probes)]).swapaxes(0, 1)
    return squared_distances(w, response_moments(variant, w, features, None)[1], vectors)


def _evenly_shrunk(posterior: Posterior) -> Posterior:
    """With each function's weight shrunk by the same share in all neurons, so that the formula above is linear.

    Unequal shares would turn a change that lies along the shared noise out of it. A joint fit is left as it is: it
    does not shrink neuron by neuron.
    """
    if not posterior.mean_is_apart:
        return posterior
    tuning = posterior.marginals["tuning"]
    is_measured = tuning.learned > MIN_LEARNED
    even = np.where(is_measured, tuning.learned.mean(1, keepdims=True), tuning.learned)
    ratio = np.where(is_measured, even / np.maximum(tuning.learned, MIN_LEARNED), 1)
    sd = tuning.sd * np.sqrt(ratio)
    tuning = tuning._replace(mean=tuning.mean * ratio, sd=sd, prior_sd=sd / np.sqrt(np.maximum(1 - even, 1e-12)))
    return replace(posterior, marginals=posterior.marginals | {"tuning": tuning})


def _probes(posterior: Posterior) -> Arrays:
    """Changes of the weights of tuning: as large as their noise, their signal, and what is kept of that.

    A neuron's signal is as large as its prior. What all neurons share is not shrunk, and is as large as it was fitted.
    """
    random, probes = RandomState(posterior.seed), {}
    for name in sorted(set(posterior.mean_weights) - {"offset"}):
        marginal = posterior.marginals[name]
        signs = random.choice([-1, 1], (PROBES, *marginal.sd.shape))
        signal = retained = np.broadcast_to(marginal.mean, signs.shape)
        if posterior.dims[name][:1] == ("mean_function",):
            signal, retained = marginal.prior_sd * signs, marginal.prior_sd * marginal.learned * signs
        probes[name] = np.concatenate([marginal.sd * np.sqrt(marginal.learned) * signs, signal, retained])
    return probes


def _shrinkage(posterior: Posterior, points: np.ndarray, probes: Arrays) -> np.ndarray:
    """(2, pair, name): the share of the fitted d′² that is noise, and the share of the signal that it keeps."""
    formula = Formula(probed_distances, (posterior.variant,), (probes,))
    found = next(evaluate(formula, posterior, centre_alone(posterior), Query(points), len(points)))[1][0]
    fitted, noise, signal, retained = (part.mean(-1) for part in np.split(found, 1 + PROBES * np.arange(3), -1))
    if posterior.mean_is_apart:  # its noise is correlated as the trials' is, so correlations do not change its d′²
        noise = noise[:, [1, 1]]
    tiny = np.finfo(float).tiny
    return np.array([noise / np.maximum(fitted, tiny), np.maximum(retained / np.maximum(signal, tiny), MIN_RETAINED)])


class Discriminabilities(NamedTuple):
    values: Arrays  # (set, value, value) estimates and bounds
    retained: float  # the share of the signal that the fit kept, on average


def discriminabilities(posterior: Posterior, query: Query, compared: int, interval: float | None) -> Discriminabilities:
    """The query's points run over (set, `compared` values)."""
    even = _evenly_shrunk(posterior)
    best = {name: even.marginals[name].mean for name in posterior.mean_weights}
    best |= {name: samples.mean(0) for name, samples in posterior.samples.items() if name in best}

    def distances(draws: Draws, mean_weights: Arrays) -> Iterator[np.ndarray]:
        formula = Formula(drawn_distances, (posterior.variant,), (mean_weights,))
        return (values for _, values in evaluate(formula, posterior, draws, query, compared))

    probes, sets = _probes(even), query.points.reshape(-1, compared, query.points.shape[1])
    noise_share, retained = np.stack([_shrinkage(even, points, probes) for points in sets], 1)
    fitted = [np.median(drawn, 0) for drawn in distances(estimate_draws(posterior), best)]
    noise, estimate = fitted * noise_share / retained, (fitted * (1 - noise_share) / retained).clip(0)
    ends = {"": estimate}
    if interval:
        each = distances(interval_draws(posterior, DRAWS), {})
        lower, upper = np.stack([central_bounds(drawn, interval) for drawn in each], 1)
        margin = ndtri((1 + interval) / 2) * np.sqrt((2 * noise + 4 * estimate) * noise / posterior.neurons)
        ends |= {"_lower": np.minimum(lower, estimate - margin).clip(0), "_upper": np.maximum(upper, estimate + margin)}
    values = {
        name + end: _square(pairs[..., i], compared) for end, pairs in ends.items() for i, name in enumerate(NAMES)
    }
    return Discriminabilities(values, float(retained[..., 1].mean()))


def _square(pairs: np.ndarray, size: int) -> np.ndarray:
    matrices = np.zeros((len(pairs), size, size))
    matrices[:, *np.triu_indices(size, 1)] = pairs
    return matrices + matrices.mT
