"""From the optimiser's packed and padded arrays to a posterior with names."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from noisecorr.core.design.basis import Basis
from noisecorr.core.inference.guide import SITES, Parameters, guides_of, settings_of, unpacked
from noisecorr.core.inference.problem import Assembly
from noisecorr.core.model.term import Setup
from noisecorr.core.persistence import independent_block
from noisecorr.core.posterior.posterior import Arrays, Marginal, Posterior, Trials
from noisecorr.core.posterior.trial_effects import effect_weights, noise_slope

SCALE_DIMS = {"frame": ("neuron", "principal"), "scale": ("neuron", "principal"), "scale_freedom": ()}


def posterior_of(built: Assembly, parameters: Parameters, inference: str, seed: int) -> Posterior:
    setup, declared, layout = built.setup, built.declared, built.layout
    dims = {declaration.name: declaration.dims for kind in declared for declaration in kind}
    settings = settings_of(layout, parameters, built.problem)
    guides = guides_of(layout, parameters, built.problem, settings)
    mean = _by_block(built, {site: g.prior_sd * g.loc for site, g in guides.items()})
    sd = _by_block(built, {site: g.prior_sd * np.sqrt(g.variance) for site, g in guides.items()})
    prior_sd = _by_block(built, {site: g.prior_sd for site, g in guides.items()})
    tempering = _by_block(built, built.problem.tempering)

    marginals = {}
    for name in mean:
        marginals[name] = Marginal(mean[name], sd[name], prior_sd[name], tempering[name])
        if basis := setup.bases.along(dims[name]):
            marginals[name] = _with_unmeasured(marginals[name], basis)
    values = {c.name: c.value for c in declared.constants}
    values |= {h.name: settings[h.name] for h in declared.hyperparameters}
    if setup.pilot.full is not None:
        scale = setup.pilot.frame @ settings["scale"]
        freedom = setup.neurons + (setup.pilot.full.freedom - setup.neurons) / setup.pilot.covariance_inflation
        values |= {"frame": setup.pilot.frame, "scale": scale, "scale_freedom": freedom}
        dims |= SCALE_DIMS
    at = setup.design.at
    return Posterior(
        variant=layout.variant,
        inference=inference,
        bases=setup.bases,
        marginals=marginals,
        samples={},
        settings={name: np.asarray(value, float) for name, value in values.items()},
        dims=dims,
        mean_weights=layout.mean_weights,
        effect_weights=layout.effect_weights,
        points=setup.design.points,
        trials=np.bincount(at),
        observed=np.column_stack([np.bincount(at, column) for column in np.isfinite(setup.y).T]),
        training=Trials(setup.y, at, setup.design.history),
        seed=seed,
    )


def with_samples(posterior: Posterior, built: Assembly, z: Arrays, rng: np.random.Generator) -> Posterior:
    """`z` holds draws of each site's standardised weights. The unmeasured functions are drawn from their prior."""
    drawn = [_by_block(built, {site: z[site][i] for site in SITES}) for i in range(len(z[SITES[0]]))]
    samples = {}
    for name, marginal in posterior.marginals.items():
        standardised = rng.standard_normal((len(drawn), *marginal.sd.shape))
        standardised[:, *map(slice, drawn[0][name].shape)] = [weights[name] for weights in drawn]
        samples[name] = marginal.prior_sd * standardised
    return replace(posterior, samples=samples)


def with_residual_measures(posterior: Posterior, setup: Setup) -> tuple[Posterior, np.ndarray]:
    """With the settings that are measured on the standardised (trial, neuron) residuals, and those residuals."""
    pilot, measured = setup.pilot, {}
    residual = pilot.by_neuron(pilot.residual)
    if posterior.effect_weights:  # the pilot takes neurons one by one, and misses some of the drift that they share
        effects = pilot.by_neuron(pilot.effects.regressors @ effect_weights(posterior))
        residual = residual + pilot.by_neuron(pilot.effects.total) - effects
        if not setup.variant.counts:  # which have this in their likelihood
            measured["effect_noise_slope"] = noise_slope(residual, effects)
    measured["block_trials"] = independent_block(residual, setup.design.history.trial)
    settings = posterior.settings | {name: np.asarray(value, float) for name, value in measured.items()}
    return replace(posterior, settings=settings, dims=posterior.dims | dict.fromkeys(measured, ())), residual


def _by_block(built: Assembly, packed: Arrays) -> Arrays:
    """Without the neurons that are padding."""
    trimmed = packed | {"neuron_weights": packed["neuron_weights"][:, : built.setup.neurons]}
    return {name: np.asarray(values, float) for name, values in unpacked(built.layout, trimmed).items()}


def _with_unmeasured(marginal: Marginal, basis: Basis) -> Marginal:
    """The unmeasured functions continue the spectrum from the level that the last measured ones were given."""
    last = slice(max(basis.measured - 2, 0), basis.measured)  # one condition has none
    amplitude = np.sqrt((marginal.prior_sd[last] ** 2).sum(0) / (basis.variance[last].sum() or np.inf))
    sd = np.multiply.outer(np.sqrt(basis.variance[basis.fitted :]), amplitude)
    unmeasured = Marginal(np.zeros_like(sd), sd, sd, np.ones_like(sd))
    return Marginal(*(np.concatenate(pair) for pair in zip(marginal, unmeasured, strict=True)))
