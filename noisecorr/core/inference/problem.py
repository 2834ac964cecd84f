"""Pack what the terms declare, and the trials, into the optimiser's problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.design.groups import group_trials, padded_size
from noisecorr.core.inference.guide import SITES, Layout, Parameters, Problem, ScalePrior
from noisecorr.core.inference.packing import Packing
from noisecorr.core.inference.variational import StepSizes
from noisecorr.core.model.counts import Sites, first_sites
from noisecorr.core.model.likelihood import Batch, Restriction
from noisecorr.core.model.term import Constant, Declaration, Hyperparameter, Normal, Setup, Weights
from noisecorr.core.model.terms import TERMS
from noisecorr.core.pilot.pilot_fit import MAX_HAT

KURTOSIS_ALLOWANCE = 1.75  # pooled over conditions, even Gaussian noise looks this heavy-tailed if its variance changes
LOG_SPREAD_PRIOR = Normal(-1.0, 1.0)  # of the s.d. over neurons of a block's log amplitude
MIN_FIRST_SPREAD = 0.3
RESTRICTED_SHARE = 0.05  # of a function's weights that the mean must keep, for the covariance to go without it
SCALE_STEP = 0.5  # for a whole row of the full scale


class Declared(NamedTuple):
    """What all the terms of a fit declare, by kind."""

    neuron_weights: list[Weights]
    population_weights: list[Weights]
    hyperparameters: list[Hyperparameter]
    constants: list[Constant]


class Assembly(NamedTuple):
    setup: Setup
    declared: Declared
    layout: Layout
    problem: Problem
    start: Parameters
    count_sites: Sites | None
    step_sizes: StepSizes


def assemble(setup: Setup, rng: np.random.Generator | None) -> Assembly:
    """Without `rng` all trials stay in one batch."""
    terms = tuple(name for name, term in TERMS.items() if term.applies(setup))
    by_term = {name: TERMS[name].declare(setup) for name in terms}
    blocks = [(TERMS[name], d.name) for name in terms for d in by_term[name] if isinstance(d, Weights)]
    variant, declared = setup.variant._replace(terms=terms), _by_kind(by_term, setup)
    layout = Layout(
        variant,
        by_neuron=variant.full and (variant.counts or bool(np.isnan(setup.y).any())),
        mean_weights=tuple(name for term, name in blocks if term.of_mean),
        effect_weights=tuple(name for term, name in blocks if term.of_effects),
        neuron_weights=Packing.of(**{block.name: block.start.shape[:-1] for block in declared.neuron_weights}),
        population_weights=Packing.of(**{block.name: block.start.shape for block in declared.population_weights}),
        hyperparameters=Packing.of(**{value.name: np.shape(value.start) for value in declared.hyperparameters}),
    )
    width = padded_size(setup.neurons) if variant.low_rank else setup.neurons
    constants = {
        c.name: _padded(np.asarray(c.value), width) if "neuron" in c.dims else c.value for c in declared.constants
    }
    scale, pilot = None, setup.pilot
    if pilot.full is not None:
        constants["frame"] = pilot.frame
        scale = ScalePrior(pilot.full.axes, pilot.full.prior_trials, pilot.full.prior_scatter / pilot.full.sd**2)

    batches = _batches(setup, layout, width, rng)
    inflation = _inflation(setup, declared, layout)
    problem = Problem(
        batches=batches,
        constants=constants,
        present=np.arange(width) < setup.neurons,
        has_amplitudes=np.array([block.neuron_amplitudes is not None for block in declared.neuron_weights]),
        tempering=jax.tree.map(np.multiply, inflation, _heavy_tail_tempering(setup, declared, layout, width)),
        hyperprior_mean=_for_hyperparameters(layout, declared, lambda h: h.prior.mean, LOG_SPREAD_PRIOR.mean),
        hyperprior_precision=_for_hyperparameters(layout, declared, lambda h: h.prior.sd**-2, LOG_SPREAD_PRIOR.sd**-2),
        scale=scale,
    )
    sites = None
    if variant.counts:
        sites = first_sites(
            batches.y[:, :, 0], batches.observed, *(_padded(c, width) for c in (pilot.centre, pilot.unit))
        )
    arrays = problem, _start(setup, declared, layout, width, inflation), sites, _step_sizes(setup, declared, layout)
    return Assembly(setup, declared, layout, *jax.tree.map(lambda array: np.asarray(array, np.float32), arrays))


def _by_kind(by_term: dict[str, Sequence[Declaration]], setup: Setup) -> Declared:
    every: list[Declaration] = [
        Constant("centre", setup.pilot.centre, ("neuron",)),
        Constant("unit", setup.pilot.unit, ("neuron",)),
        Constant("follows_best_mean", True),
        Constant("covariance_inflation", setup.pilot.covariance_inflation),
        *(declaration for declarations in by_term.values() for declaration in declarations),
    ]
    names = [declaration.name for declaration in every]
    for declaration in every:
        shape = np.shape(declaration.value if isinstance(declaration, Constant) else declaration.start)
        if names.count(declaration.name) > 1:
            raise TypeError(f"Two terms declare {declaration.name!r}.")
        if len(shape) != len(declaration.dims) or "neuron" in declaration.dims[:-1]:
            raise TypeError(f"{declaration.name!r} has shape {shape}: name each dimension, with 'neuron' last.")
        if isinstance(declaration, Hyperparameter) and "neuron" in declaration.dims:
            raise TypeError(f"{declaration.name!r} has a value for each neuron, so declare it as Weights.")
    weights = [d for d in every if isinstance(d, Weights)]
    return Declared(
        [block for block in weights if "neuron" in block.dims],
        [block for block in weights if "neuron" not in block.dims],
        [d for d in every if isinstance(d, Hyperparameter)],
        [d for d in every if isinstance(d, Constant)],
    )


def _padded(values: np.ndarray, width: int, fill: float = 0.0) -> np.ndarray:
    """Along the neurons, which come last."""
    padding = np.full((*values.shape[:-1], width - values.shape[-1]), fill)
    return np.concatenate([values, padding], -1)


def _batches(setup: Setup, layout: Layout, width: int, rng: np.random.Generator | None) -> Batch:
    variant, pilot = setup.variant, setup.pilot
    if variant.counts:
        y = setup.y
    elif variant.full and not layout.by_neuron:
        y = pilot.z + pilot.effects.total
    else:
        y = (setup.y - pilot.centre) / pilot.unit
    gaussian = variant.likelihood == "gaussian"
    groups = group_trials(
        setup.design.at,
        y,
        neurons=width,
        alone=variant.counts,
        compress=gaussian,
        rng=rng,
        regressors=pilot.effects.regressors,
    )
    features = Features(*(part[groups.condition] for part in setup.bases.fitted_features(setup.design.points)))
    restriction = _restriction(setup, features.mean) if variant.working_independence and not variant.counts else None
    return Batch(groups.y, groups.ones, groups.trials, groups.observed, features, groups.regressors, restriction)


def _restriction(setup: Setup, functions: np.ndarray) -> Restriction:
    """From the mean's (batch, group, function) values. They are orthonormal only if one batch holds all the trials."""
    retained = np.zeros(functions.shape[-1])
    retained[: len(setup.pilot.retained)] = setup.pilot.retained.mean(1)
    retained, functions = np.append(1, retained), np.insert(functions, 0, 1, -1) / np.sqrt(setup.trials)
    taken_out = (retained > RESTRICTED_SHARE) & (len(functions) == 1)
    return Restriction(functions * taken_out, np.minimum(functions**2 @ np.maximum(retained, taken_out), MAX_HAT))


def heavy_tail_discount(setup: Setup) -> np.ndarray:
    """How many times over a Gaussian likelihood counts each neuron's evidence about its variance."""
    if setup.variant.likelihood != "gaussian":
        return np.ones(setup.neurons)
    discount = np.maximum((setup.pilot.kurtosis - 1) / 2 / KURTOSIS_ALLOWANCE, 1)
    return np.maximum(discount, np.median(discount))  # a neuron's few trials may just have missed its tail


def _inflation(setup: Setup, declared: Declared, layout: Layout) -> dict[str, np.ndarray]:
    """How many times over dependent trials count their evidence about each weight."""
    persistence, inflation = setup.pilot.effects.persistence, {}
    for block in (declared.neuron_weights + declared.population_weights) if persistence.exists else ():
        of_block = persistence if block.name in layout.mean_weights else persistence.of_squares()
        if block.inflation is not None:
            inflation[block.name] = block.inflation
        elif basis := setup.bases.along(block.dims):
            of_functions = of_block.inflation(basis(setup.design.points)[:, : basis.fitted], setup.design.at)
            inflation[block.name] = np.expand_dims(of_functions, tuple(range(1, len(block.dims))))
        else:
            inflation[block.name] = of_block.inflation_of_mean
    return {
        "neuron_weights": layout.neuron_weights.pack(inflation, (1,), default=1),
        "population_weights": layout.population_weights.pack(inflation, default=1),
    }


def _heavy_tail_tempering(setup: Setup, declared: Declared, layout: Layout, width: int) -> dict[str, np.ndarray]:
    discount, linear = heavy_tail_discount(setup), layout.mean_weights + layout.effect_weights
    blocks = declared.neuron_weights + declared.population_weights
    powers = {block.name: 0 if block.name in linear else block.tempering_power for block in blocks}
    return {
        "neuron_weights": _padded(discount, width, 1) ** layout.neuron_weights.pack(powers, (1,)),
        "population_weights": discount.min() ** layout.population_weights.pack(powers),
    }


def _for_hyperparameters(
    layout: Layout, declared: Declared, value_of: Callable[[Hyperparameter], Any], spread: Any, others: float = 0.0
) -> np.ndarray:
    """A value for each of the population parameters."""
    packed = layout.hyperparameters.pack({h.name: value_of(h) for h in declared.hyperparameters})
    return layout.population_parameters.pack({"hyperparameters": packed, "log_spread": spread}, default=others)


def _start(setup: Setup, declared: Declared, layout: Layout, width: int, inflation: dict[str, Any]) -> Parameters:
    amplitudes, spreads = np.zeros((len(declared.neuron_weights), setup.neurons)), []
    for row, block in zip(amplitudes, declared.neuron_weights, strict=True):
        log_start = row if block.neuron_amplitudes is None else block.neuron_amplitudes.log_start
        spreads.append(max(log_start.std(), MIN_FIRST_SPREAD))
        row[:] = (log_start - log_start.mean()) / spreads[-1]
    each = (setup.neurons,)
    neuron = {
        "estimate": layout.neuron_weights.pack({block.name: block.start for block in declared.neuron_weights}, each),
        "log_information": np.log([np.broadcast_to(block.information, each) for block in declared.neuron_weights]),
        "amplitude": amplitudes,
    }
    shared = declared.population_weights
    information = layout.population_weights.pack({block.name: block.information for block in shared})
    information = np.append(np.ones(layout.neuron_weights.size), information)
    information /= np.concatenate([inflation[site].ravel() for site in SITES])
    population = {
        "estimate": layout.population_weights.pack({block.name: block.start for block in shared}),
        "log_information": np.log(setup.trials * information),
        "log_spread": np.log(spreads),
        "hyperparameters": layout.hyperparameters.pack({h.name: h.start for h in declared.hyperparameters}),
    }
    return Parameters(
        _padded(layout.neuron_parameters.pack(neuron, each), width),
        layout.population_parameters.pack(population),
        np.zeros((setup.neurons, setup.neurons)) if setup.variant.full else None,
    )


def _step_sizes(setup: Setup, declared: Declared, layout: Layout) -> StepSizes:
    steps = {block.name: block.step for block in declared.neuron_weights + declared.population_weights}
    amplitudes = [block.neuron_amplitudes for block in declared.neuron_weights]
    learned = np.array([each is not None and each.learned for each in amplitudes], float)

    def sizes(early: float, late: float) -> Parameters:
        """The weights always move. The rest moves by `early` or, if it waits, by `late`."""
        neuron = {
            "estimate": layout.neuron_weights.pack(steps, (1,)),
            "log_information": early,
            "amplitude": early * learned[:, None],
        }
        hyperparameters = {h.name: np.multiply(h.step, late if h.waits else early) for h in declared.hyperparameters}
        population = {
            "estimate": layout.population_weights.pack(steps),
            "log_information": early,
            "log_spread": late * learned,
            "hyperparameters": layout.hyperparameters.pack(hyperparameters),
        }
        scale = np.full((1, 1), early * SCALE_STEP / np.sqrt(setup.neurons)) if setup.variant.full else None
        return Parameters(
            layout.neuron_parameters.pack(neuron, (1,)), layout.population_parameters.pack(population), scale
        )

    return StepSizes(
        warm_up=sizes(1, 0),
        free=sizes(1, 1),
        weights_only=sizes(0, 0),
        low=_for_hyperparameters(layout, declared, lambda h: h.bounds[0], -np.inf, -np.inf),
        high=_for_hyperparameters(layout, declared, lambda h: h.bounds[1], np.inf, np.inf),
    )
