"""Where each neuron's variance comes from, and the course of its drift. Call these inside `runtime.running_on`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from noisecorr.core.design.basis import Features
from noisecorr.core.model.effects import by_neuron
from noisecorr.core.model.moments import effects_of
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.draws import Draws, centre_alone, estimate_draws, interval_draws
from noisecorr.core.posterior.given import Given
from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.posterior.trial_effects import effect_weights
from noisecorr.core.quantities import shared_noise
from noisecorr.core.quantities.estimate import DRAWS, Estimate, bounds_around, central_bounds
from noisecorr.core.quantities.evaluation import Formula, Progress, Query, conditions_at_once, evaluate

MAX_CONDITIONS = 32  # that the variances are averaged over


def variance_sources(posterior: Posterior, interval: float | None, progress: Progress) -> Arrays:
    """The sources are drift, each covariate, shared noise and private noise. The drift is given at its knots."""
    covariates = len(posterior.settings.get("covariate_unit", ()))
    posterior = replace(posterior, given=Given((1.0,) * covariates, 1.0))
    variances = _variances(posterior, estimate_draws(posterior), progress)[0].mean(0)
    if not posterior.samples:  # as for `shared_variance`, idle columns are not counted as shared noise
        at_centre = _variances(posterior, centre_alone(posterior), progress)[0][0, -2:]
        variances[-2:] = variances[-2:].sum(0) * at_centre / at_centre.sum(0)
    w = posterior.settings
    functions, drift = w.get("drift_functions", np.zeros((1, 0))), np.zeros((1, posterior.neurons))
    to_responses = w["unit"] * (expit(w["centre"]) if posterior.variant.counts else 1)
    if functions.size:
        drift = to_responses * (functions @ by_neuron(effect_weights(posterior)[covariates:], w))
    per_sd = variances[-2:].sum(0) ** -0.5 / posterior.neurons
    results = _shares(variances) | {"population_drift": drift @ per_sd}
    if interval:
        readout = to_responses * per_sd
        drawn_variances, weights = _variances(posterior, interval_draws(posterior, DRAWS), progress, readout)
        drawn = _shares(drawn_variances) | {"population_drift": weights[:, covariates:] @ functions.T}
        for name, values in drawn.items():
            lower, upper = central_bounds(values, interval)
            if name != "population_drift":
                lower[-2:], upper[-2:] = _noise_share_bounds(posterior, Estimate(results[name], values), interval)
            results |= {name + end: bound for end, bound in bounds_around(results[name], lower, upper).items()}
    return results | {"drift": drift}


def _noise_share_bounds(posterior: Posterior, shares: Estimate, interval: float) -> np.ndarray:
    """(end, shared or private, ...), as for `shared_variance`. What shared noise gains, private noise loses."""
    undetected = shared_noise.undetected_share(posterior, None)
    undetected = shares.value[-2:].sum(0) * (undetected if shares.value.ndim == 2 else undetected.mean())
    shared = shared_noise.share_bounds(Estimate(shares.value[-2], shares.draws[:, -2]), undetected, interval)
    private = -shared_noise.share_bounds(Estimate(-shares.value[-1], -shares.draws[:, -1]), undetected, interval)
    return np.stack([shared, private[::-1]], 1).clip(0, 1)


def _shares(variances: np.ndarray) -> Arrays:
    shares = variances / variances.sum(-2, keepdims=True)
    return {"variance_share": shares, "population_variance_share": shares.mean(-1)}


def _variances(
    posterior: Posterior, draws: Draws, progress: Progress, readout: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, source, neuron) variances, and each (draw, regressor) effect on a `readout` of the neurons."""
    chosen, weight = _typical_conditions(posterior.trials)
    query = Query(posterior.points[chosen], progress=progress)

    def averaged(place: slice, values: tuple) -> tuple[np.ndarray, np.ndarray]:
        noise, of_effects, on_readout = values
        left = noise[-1][: len(weight[place])]
        found = shared_noise.shared_quantities(("shared_variance",), posterior.variant.counts, None, place, noise)
        shared = left * found["shared_variance"]
        return weight[place] @ np.concatenate([of_effects[:, : len(left)], [shared, left - shared]]), on_readout

    arguments = (np.zeros(posterior.neurons) if readout is None else readout,)
    formula = Formula(_of_each_source, (posterior.variant,), arguments, on_host=averaged)
    most = conditions_at_once(posterior, query, returns_covariance=True)
    variances, on_readout = zip(
        *(values for _, values in evaluate(formula, posterior, draws, query, most)), strict=True
    )
    return np.sum(variances, 0), on_readout[0]


def _typical_conditions(trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some conditions, and the share of the trials that each stands for."""
    if len(trials) <= MAX_CONDITIONS:
        return np.arange(len(trials)), trials / trials.sum()
    # Even steps could keep landing on one value of the last axis.
    places = (np.arange(MAX_CONDITIONS) + np.random.default_rng(0).uniform(size=MAX_CONDITIONS)) / MAX_CONDITIONS
    return np.searchsorted(np.cumsum(trials) / trials.sum(), places), np.full(MAX_CONDITIONS, 1 / MAX_CONDITIONS)


def _of_each_source(variant: Variant, w: Values, features: Features, readout: Array) -> tuple[Any, Array, Array]:
    """The noise that is left, and the (source, condition, neuron) variance of the drift and of each covariate.

    Sources that go together also add covariance. That is shared out in proportion to their own variances.
    """
    noise = shared_noise.gaussian_and_variance(variant, w, features, None)
    if (effects := effects_of(variant, w, features)) is None:
        return noise, jnp.zeros((1, *noise[-1].shape)), jnp.zeros(0)

    def variance_with(courses: Array, own_drift: Any, latent: bool = True) -> Array:
        unknown = {"unknown_courses_root": w["all_courses_root"] * courses, "unknown_own_drift": own_drift}
        return response_moments(variant, w | unknown, features, None, latent)[1].variance()

    of_covariates = np.eye(len(w.get("covariate_unit", ())), len(effects.loadings))
    members = np.vstack([1 - of_covariates.sum(0), of_covariates])
    alone = jax.lax.map(lambda source: variance_with(*source), (members, np.eye(len(members))[0]))
    alone = jnp.maximum(alone - noise[1].variance(), 0) * members.max(1)[:, None, None]
    together = jnp.maximum(variance_with(members.sum(0), 1, latent=False) - noise[-1], 0)
    return noise, together * alone / (alone.sum(0) + 1e-300), by_neuron(effects.weights(), w) @ readout
