"""The factorised posterior, and the few packed arrays that the optimiser moves.

Each weight has an estimate and the information behind it, and these are combined with its prior by Bayes' rule. So
when an amplitude or a bandwidth moves the posterior follows at once, and a few hundred steps are enough.

Everything here runs on NumPy arrays too, so that reading off a result compiles nothing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax

from noisecorr.core.inference.packing import Packing
from noisecorr.core.model.likelihood import Batch
from noisecorr.core.model.term import Values, namespace
from noisecorr.core.model.terms import TERMS
from noisecorr.core.model.variant import Variant

SITES = ("neuron_weights", "population_weights")  # those that each neuron has, and those that all share


class Layout(NamedTuple):
    """All that decides the shape of the compiled program."""

    variant: Variant
    by_neuron: bool  # whether a full scale meets counts or unobserved responses
    mean_weights: tuple[str, ...]  # the blocks of the mean's terms
    effect_weights: tuple[str, ...]  # and of the effects'
    neuron_weights: Packing  # without the neurons, which are the columns of the packed array
    population_weights: Packing
    hyperparameters: Packing

    @property
    def neuron_parameters(self) -> Packing:
        blocks = (len(self.neuron_weights.shapes),)
        return Packing.of(estimate=(self.neuron_weights.size,), log_information=blocks, amplitude=blocks)

    @property
    def population_parameters(self) -> Packing:
        """A neuron weight's log information is the sum of its row's and its neuron's."""
        return Packing.of(
            estimate=(self.population_weights.size,),
            log_information=(self.neuron_weights.size + self.population_weights.size,),
            log_spread=(len(self.neuron_weights.shapes),),
            hyperparameters=(self.hyperparameters.size,),
        )


class Parameters(NamedTuple):
    neuron: Any  # (Layout.neuron_parameters, neuron)
    population: Any  # (Layout.population_parameters,)
    scale: Any  # (axis, axis) with a full scale, else None: a triangular L⁻¹ with the log of its diagonal


class ScalePrior(NamedTuple):
    axes: Any
    trials: Any
    scatter: Any  # (axis,), in whitened units


class Problem(NamedTuple):
    """The arrays that stay as they are during a fit."""

    batches: Batch
    constants: Values
    present: Any  # (neuron,): 0 for padding
    has_amplitudes: Any  # (neuron block,): whether each neuron has an amplitude of its own
    tempering: dict[str, Any]  # for each site: how many times over its prior counts
    hyperprior_mean: Any  # of the population parameters
    hyperprior_precision: Any
    scale: ScalePrior | None


class Guide(NamedTuple):
    """A weight is `prior_sd * z`, where z is a standard normal a priori, and has this `loc` and `variance` after."""

    prior_sd: Any
    loc: Any
    variance: Any


def settings_of(layout: Layout, parameters: Parameters, problem: Problem) -> Values:
    """All that has no posterior: constants, hyperparameters and a full scale."""
    xp = namespace(parameters.neuron)
    packed = layout.population_parameters.unpack(parameters.population)["hyperparameters"]
    settings = problem.constants | layout.hyperparameters.unpack(packed)
    if problem.scale is not None:
        log_diagonal = xp.diag(parameters.scale)
        whitening = problem.scale.axes @ (xp.tril(parameters.scale, -1) + xp.diag(xp.exp(log_diagonal)))
        settings |= {"whitening": whitening, "scale": xp.linalg.inv(whitening), "scale_log_det": -log_diagonal.sum()}
    return settings


def guides_of(layout: Layout, parameters: Parameters, problem: Problem, settings: Values) -> dict[str, Guide]:
    xp, rows, membership = namespace(parameters.neuron), layout.neuron_weights.size, layout.neuron_weights.membership
    neuron = layout.neuron_parameters.unpack(parameters.neuron)
    population = layout.population_parameters.unpack(parameters.population)
    sd, scale = (xp.exp(part) for part in _packed_priors(layout, settings, xp))
    information = xp.exp(population["log_information"])

    centred = neuron["amplitude"] - (neuron["amplitude"] @ problem.present)[:, None] / problem.present.sum()
    amplitude = membership @ (xp.exp(_spread(population, problem)[:, None] * centred) * problem.present)
    neuron_information = information[:rows, None] * (membership @ xp.exp(neuron["log_information"]))
    return {
        "neuron_weights": _bayes_rule(
            sd[:rows, None] * amplitude, scale[:rows, None], neuron["estimate"], neuron_information
        ),
        "population_weights": _bayes_rule(sd[rows:], scale[rows:], population["estimate"], information[rows:]),
    }


def _packed_priors(layout: Layout, settings: Values, xp: Any) -> tuple[Any, Any]:
    """The two parts of every row's `Prior`, the neuron weights' first."""
    priors = {block: prior for name in layout.variant.terms for block, prior in TERMS[name].prior(settings).items()}
    shapes = layout.neuron_weights.shapes + layout.population_weights.shapes
    if missing := [name for name, _ in shapes if name not in priors]:
        raise TypeError(f"Its term's `prior` gives no prior for {missing[0]!r}.")
    log_sd = [xp.broadcast_to(priors[name].log_sd, shape).ravel() for name, shape in shapes]
    log_scale = [xp.broadcast_to(priors[name].log_scale, shape).ravel() for name, shape in shapes]
    return xp.concatenate(log_sd), xp.concatenate(log_scale)


def _spread(population: Values, problem: Problem) -> Any:
    """The s.d. over neurons of each block's log amplitude."""
    return problem.has_amplitudes * namespace(population["log_spread"]).exp(population["log_spread"])


def _bayes_rule(prior_sd: Any, scale: Any, estimate: Any, information: Any) -> Guide:
    variance = 1 / (1 + prior_sd * prior_sd * information)
    return Guide(prior_sd * scale, prior_sd * information * variance * estimate, variance)


def unpacked(layout: Layout, packed: dict[str, Any]) -> Values:
    """From an array for each site to one for each block of weights."""
    neuron, population = (packed[site] for site in SITES)
    return layout.neuron_weights.unpack(neuron) | layout.population_weights.unpack(population)


def log_hyperprior(layout: Layout, parameters: Parameters, problem: Problem, guide: Guide, settings: Values) -> Any:
    """The priors of all that has no posterior. `guide` is the neuron weights'."""
    xp = namespace(parameters.neuron)
    amplitude = layout.neuron_parameters.unpack(parameters.neuron)["amplitude"]
    spread = _spread(layout.population_parameters.unpack(parameters.population), problem)
    # Integrating each neuron's amplitude out, by Laplace's method, stops their spread from growing without limit.
    information = 2 * layout.neuron_weights.membership.T @ jax.lax.stop_gradient(1 - guide.variance) ** 2
    penalty = (amplitude**2 + xp.log1p(spread[:, None] ** 2 * information)).sum()
    penalty += problem.hyperprior_precision @ (parameters.population - problem.hyperprior_mean) ** 2
    if problem.scale is not None:
        penalty += (settings["whitening"] ** 2 @ problem.scale.scatter).sum()
        penalty += 2 * problem.scale.trials * settings["scale_log_det"]
    return -penalty / 2
