"""d′² = Δμᵀ Σ̄⁻¹ Δμ between conditions, where Σ̄ is the average of their two covariances.

A fitted Δμ is the true one, shrunk by the prior, plus noise from the trials. So its d′² is

    (share of the signal that is kept) x (true d′²) + (d′² of the noise),

and a draw's holds the posterior variance on top. If the trials removed a share s of a weight's prior variance, the
weight keeps s of its signal, and its noise has s times its posterior variance. Random changes of the weights with
those sizes measure both terms, and the estimate undoes them.

That fails where a joint fit has taken weak tuning for noise. So where such a fit keeps little signal, the interval
comes from the conditions' own trials. Call inside `runtime.running_on`.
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

from noisecorr.core.model.basis import Features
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
LEAST_KEPT = 0.05  # where the trials show almost no tuning, undoing all the shrinkage would only magnify chance
MIN_LEARNED = 1e-3  # of a weight, for its shrinkage to be undone
TRUSTED_KEPT = 0.5  # below this the trials are consulted
STANDARD_ERRORS, NOTABLE_RATIO = 4.0, 1.5  # by which the trials must exceed the fit before the user is told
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


def probed_distances(variant: Variant, w: Values, features: Features, probes: Values, recorded: Array) -> Array:
    """The d′² of the mean, of the change that each probe of the weights makes in it, and of `_recorded_vectors`."""

    def mean_at(weights: Values) -> Array:
        return response_moments(variant, w | weights, features, None)[0]

    mean, change_of = jax.linearize(mean_at, {name: w[name] for name in probes})
    vectors = jnp.concatenate([mean[None], jax.vmap(change_of)(probes)]).swapaxes(0, 1)
    vectors = jnp.concatenate([vectors, jnp.where(jnp.isnan(recorded), mean[:, None], recorded)], 1)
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
        signal = kept = np.broadcast_to(marginal.mean, signs.shape)
        if posterior.dims[name][:1] == ("mean_function",):
            signal, kept = marginal.prior_sd * signs, marginal.prior_sd * marginal.learned * signs
        probes[name] = np.concatenate([marginal.sd * np.sqrt(marginal.learned) * signs, signal, kept])
    return probes


def _recorded_vectors(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    """(condition, vector, neuron): the trials' mean, and random contrasts of them that hold its noise and no signal.

    The mean is NaN for a neuron that has under two trials.
    """
    vectors, random = np.zeros((len(points), 1 + PROBES, posterior.neurons)), RandomState(posterior.seed)
    vectors[:, 0] = np.nan
    if posterior.training is None:
        return vectors
    dependence = np.sqrt(posterior.marginals["offset"].tempering)  # means of trials that are alike are noisier
    for each, point in zip(vectors, points, strict=True):
        y = posterior.training.y[(posterior.points == point).all(1)[posterior.training.at]]
        if (repeated := np.isfinite(y).sum(0) > 1).any():
            y, weights = y[:, repeated], random.standard_normal((PROBES, len(y)))
            observed, mean = np.isfinite(y), np.nanmean(y, 0)
            norm = np.sqrt(observed.sum(0) * (weights**2 @ observed) - (weights @ observed) ** 2)
            each[:, repeated] = np.vstack([mean, weights @ np.nan_to_num(y - mean) / norm * dependence[repeated]])
    return vectors


class Probed(NamedTuple):
    """Each is (..., pair, name)."""

    at_centre: np.ndarray  # the d′² at the weights' means
    noise_share: np.ndarray  # of that
    kept: np.ndarray
    of_trials: np.ndarray  # the d′² of the trials' means, less that of their noise; NaN where not consulted
    of_trials_sd: np.ndarray


def _probed(posterior: Posterior, points: np.ndarray, probes: Arrays) -> Probed:
    recorded = _recorded_vectors(posterior, points)
    formula = Formula(probed_distances, (posterior.variant,), (probes, recorded))
    found = next(evaluate(formula, posterior, centre_alone(posterior), Query(points), len(points)))[1][0]
    ends = np.cumsum([1, PROBES, PROBES, PROBES, 1])
    *averaged, chance = np.split(found, ends, -1)
    fitted, noise, signal, kept_signal, raw = (part.mean(-1) for part in averaged)
    if posterior.mean_is_apart:  # its noise is correlated as the trials' is, so correlations do not change its d′²
        noise = noise[:, [1, 1]]
    tiny = np.finfo(float).tiny
    kept = np.maximum(kept_signal / np.maximum(signal, tiny), LEAST_KEPT)

    has_trials, (first, second) = np.isfinite(recorded[:, 0]).any(1), np.triu_indices(len(points), 1)
    consulted = (has_trials[first] & has_trials[second])[:, None] & (kept < TRUSTED_KEPT)
    floor = chance.mean(-1)
    # As for a sum of squares of normal numbers, which has at most one for each neuron.
    scatter = np.maximum(chance.var(-1), 2 * floor**2 / posterior.neurons)
    sd = np.sqrt(scatter * (1 + 2 * (raw - floor).clip(0) / np.maximum(floor, tiny)))
    return Probed(fitted, noise / np.maximum(fitted, tiny), kept, np.where(consulted, raw - floor, np.nan), sd)


class Discriminabilities(NamedTuple):
    values: Arrays  # (set, value, value) estimates and bounds
    missed: tuple[float, float] | None  # mean shuffled d′² of the trials and of the fit, if the fit's is clearly less


def discriminabilities(posterior: Posterior, query: Query, compared: int, interval: float | None) -> Discriminabilities:
    """The query's points run over (set, `compared` values)."""
    even = _evenly_shrunk(posterior)
    best = {name: marginal.mean for name, marginal in even.marginals.items()}
    best |= {name: samples.mean(0) for name, samples in posterior.samples.items() if name in posterior.mean_weights}

    def distances(draws: Draws) -> Iterator[np.ndarray]:
        formula = Formula(drawn_distances, (posterior.variant,), (best,))
        return (values for _, values in evaluate(formula, posterior, draws, query, compared))

    probes, sets = _probes(even), query.points.reshape(-1, compared, query.points.shape[1])
    probed = Probed(*np.stack([_probed(even, points, probes) for points in sets], 1))
    fitted = [np.median(drawn[..., 0], 0) for drawn in distances(estimate_draws(posterior, for_information=True))]
    unbiased = fitted * (1 - probed.noise_share) / probed.kept

    ends = {"": unbiased}
    if interval:
        draws, z = interval_draws(posterior, DRAWS), ndtri((1 + interval) / 2)
        errors = (drawn[..., 1] - np.median(drawn[..., 1], 0) for drawn in distances(draws))
        below, above = np.stack([central_bounds(error, interval) for error in errors], 1)
        # Undoing the shrinkage also restores the trials' noise, which is that of a non-central χ².
        noise = fitted * probed.noise_share / probed.kept
        sampling = z * np.sqrt((2 * noise + 4 * unbiased.clip(0)) * noise / posterior.neurons)
        below, above = np.minimum(below, -sampling), np.maximum(above, sampling)
        # Where the signal lies along shared noise, errors in the loadings expose it: the fit's, and the draws' again.
        exposed = (fitted - probed.at_centre * (1 + posterior.private_excess)).clip(0)
        lower, upper = unbiased + below - 2 * exposed / probed.kept, unbiased.clip(0) + above
        consulted, margin = np.isfinite(probed.of_trials) & (not posterior.mean_is_apart), z * probed.of_trials_sd
        ends["_lower"] = np.where(consulted, np.minimum(unbiased, probed.of_trials) - margin, lower)
        # Lost tuning passes for shared noise, which hides it again. So the bound also covers d′² without correlations.
        most = np.fmax(probed.of_trials, probed.of_trials[..., 1:])
        ends["_upper"] = np.where(consulted, np.maximum(unbiased, most).clip(0) + margin, upper)
    values = {
        name + end: _square(pairs[..., i].clip(0), compared)
        for end, pairs in ends.items()
        for i, name in enumerate(NAMES)
    }
    return Discriminabilities(values, _missed(probed, unbiased.clip(0), compared))


def _missed(probed: Probed, estimate: np.ndarray, compared: int) -> tuple[float, float] | None:
    consulted = np.isfinite(probed.of_trials[..., 1])
    if not consulted.any():
        return None
    of_trials, sd, of_fit = (x[..., 1][consulted].mean() for x in (probed.of_trials, probed.of_trials_sd, estimate))
    independent = max(consulted.sum() * 2 / compared, 1)  # pairs that share a condition share its noise
    is_clear = of_trials - of_fit > STANDARD_ERRORS * sd / np.sqrt(independent) and of_trials > NOTABLE_RATIO * of_fit
    return (float(of_trials), float(of_fit)) if is_clear else None


def _square(pairs: np.ndarray, size: int) -> np.ndarray:
    matrices = np.zeros((len(pairs), size, size))
    matrices[:, *np.triu_indices(size, 1)] = pairs
    return matrices + matrices.mT
