"""The NumPyro model and its guide, on packed and standardised weights. The model itself is in model/terms/."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from threading import RLock
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.lax import stop_gradient

from noisecorr.core.inference.guide import SITES, Guide, Layout, unpacked
from noisecorr.core.model import counts, likelihood
from noisecorr.core.model.covariance import Covariance, unmixed
from noisecorr.core.model.moments import mean_alone
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.likelihood_shape import degrees_of_freedom, log_dispersion

# Held while a model is traced. NumPyro has one stack of handlers for all threads, and would mix two models up.
HANDLERS = RLock()


class Step(NamedTuple):
    """What the model and guide see in one step."""

    guides: dict[str, Guide]
    settings: Values
    tempering: dict[str, Any]
    batch: likelihood.Batch
    batch_count: int
    count_sites: counts.Sites | None = None
    noise: dict[str, Array] | None = None  # the guide's; None when NUTS samples the model


def model(layout: Layout, step: Step) -> None:
    z = _sample_sites(step, lambda site: dist.Normal(jnp.zeros_like(step.guides[site].loc), validate_args=False))
    w = step.settings | unpacked(layout, {site: step.guides[site].prior_sd * z[site] for site in SITES})
    best_mean = None
    if step.noise is not None:
        best = unpacked(layout, {site: step.guides[site].prior_sd * step.guides[site].loc for site in SITES})
        best_mean = {name: best[name] for name in layout.mean_weights}
    batch, form = step.batch, (layout.variant, layout.by_neuron)
    mean, covariance = likelihood.batch_moments(*form, w, batch.features, best_mean)
    effects = likelihood.batch_effects(*form, w, batch.features, batch.regressors, best_mean)
    apart = layout.variant.working_independence and best_mean is not None  # NUTS needs one joint density
    if layout.variant.counts:
        added = 0 if effects is None else effects[:, 0]
        log_likelihood = _count_log_likelihood(w, (stop_gradient(mean) if apart else mean) + added, covariance, step)
        if apart:
            log_likelihood += likelihood.count_quasi_likelihood(w, batch, mean + stop_gradient(added), covariance)
    elif apart:
        log_likelihood = _separate_log_likelihood(layout, w | (best_mean or {}), mean, effects, covariance, batch)
    else:
        terms = likelihood.of_observed(covariance, batch.observed).density_terms(batch.residual(mean, effects))
        log_likelihood = likelihood.measured_log_likelihood(terms, degrees_of_freedom(w), batch).sum()
    numpyro.factor("responses", step.batch_count * log_likelihood)


def _separate_log_likelihood(
    layout: Layout, best: Values, mean: Array, effects: Array | None, covariance: Covariance, batch: likelihood.Batch
) -> Array:
    """The mean is fitted neuron by neuron, and the covariance to what the `best` mean leaves."""
    assert batch.restriction is not None
    covariance, weight = likelihood.of_observed(covariance, batch.observed), 1 - batch.restriction.leverage
    noise = batch.residual(stop_gradient(mean_alone(layout.variant, best, batch.features).mean), effects)
    noise *= best.get("left_out_level", 1)  # see `variance_law.py`
    residual = batch.residual(mean, stop_gradient(effects)) / jnp.sqrt(weight)[:, None, None]
    terms = likelihood.with_mean_apart(likelihood.restricted(noise, covariance, batch), residual, covariance)
    return weight @ likelihood.measured_log_likelihood(terms, degrees_of_freedom(best), batch)


def guide(layout: Layout, step: Step) -> None:
    def posterior(site: str) -> dist.Normal:
        assert step.noise is not None
        normal = _DrawnNormal(step.guides[site].loc, jnp.sqrt(step.guides[site].variance), validate_args=False)
        normal.noise = step.noise[site]
        return normal

    _sample_sites(step, posterior)


class _DrawnNormal(dist.Normal):
    """A normal that takes its noise from a pool drawn beforehand, which saves compiling and running a generator."""

    noise: Array

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.loc + self.scale * self.noise


def _sample_sites(step: Step, distribution: Callable[[str], dist.Normal]) -> dict[str, Any]:
    """Tempering counts a weight's prior several times over, which is to discount its evidence."""
    z = {}
    for site in SITES:
        z[site] = step.guides[site].loc
        if z[site].size:  # the paper's models have no population weights
            with numpyro.plate_stack(site, z[site].shape), numpyro.handlers.scale(scale=step.tempering[site]):
                z[site] = numpyro.sample(site, distribution(site))
    return z


def _count_log_likelihood(w: Values, mean: Array, covariance: Covariance, step: Step) -> Array:
    """NUTS samples each trial's gains. Variational inference bounds their integral."""
    batch, covariance = step.batch, unmixed(covariance)
    log_kernel = partial(likelihood.count_log_kernel, w, batch)
    ways = (counts.log_ways(batch.y[:, 0], log_dispersion(w)) * batch.observed).sum()
    if step.count_sites is None:
        noise = numpyro.sample("gains", dist.Normal().expand([len(mean), 1, covariance.noise_size()]).to_event())
        return ways + (log_kernel(mean + covariance.colour(noise)[:, 0]) * batch.observed).sum()
    bound, better = counts.bound_and_better_sites(log_kernel, mean, covariance, batch.observed, step.count_sites)
    numpyro.primitives.mutable("count_sites", better)
    return ways + bound.sum()
