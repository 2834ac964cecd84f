"""Maximise the evidence lower bound. One compiled program runs every stage, a round of steps at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpyro.infer import TraceMeanField_ELBO

from noisecorr.core.inference.guide import Layout, Parameters, Problem, guides_of, log_hyperprior, settings_of
from noisecorr.core.inference.numpyro_model import HANDLERS, Step, guide, model
from noisecorr.core.model.counts import Sites
from noisecorr.core.model.likelihood import Batch
from noisecorr.core.runtime import Report, program

RATE = 0.06  # in units of the noise; any more, and weak columns are shaken apart
FINAL_RATE_SHARE = 0.01
ADAM = optax.scale_by_adam(b1=0.8, b2=0.95, eps=1e-6)  # a short memory, for a short run
ROUND_STEPS = 20
WARM_UP_ROUNDS, MIN_ROUNDS, MAX_ROUNDS, COOLING_ROUNDS = 3, 4, 150, 6
TOLERANCE = 5e-4  # nats a response gained over two rounds
POOL_MARGIN, POOL_STRIDE = 2**15, 7919  # each step's noise is a window of one pool, moved on by a prime


class StepSizes(NamedTuple):
    """How far each parameter may move at each stage, as a multiple of the rate, and between what bounds."""

    warm_up: Parameters
    free: Parameters
    weights_only: Parameters
    low: np.ndarray  # of the population parameters
    high: np.ndarray


class State(NamedTuple):
    parameters: Parameters
    adam: Any
    count_sites: Sites | None


class Round(NamedTuple):
    steps: Any
    rates: Any  # first and last
    step_sizes: Parameters
    low: Any
    high: Any
    noise: Any  # 1, or 0 to find the posterior's mode


class Outcome(NamedTuple):
    state: State
    steps: list[int]
    objective: list[float]
    settled: bool


def _loss(
    parameters: Parameters, layout: Layout, problem: Problem, batch: Batch, sites: Sites | None, noise: dict[str, Array]
) -> tuple[Array, Any]:
    settings = settings_of(layout, parameters, problem)
    guides = guides_of(layout, parameters, problem, settings)
    step = Step(guides, settings, problem.tempering, batch, len(problem.batches.y), sites, noise)
    with HANDLERS:
        result = TraceMeanField_ELBO().loss_with_mutable_state(np.zeros(2, np.uint32), {}, model, guide, layout, step)
    hyperprior = log_hyperprior(layout, parameters, problem, guides["neuron_weights"], settings)
    return result["loss"] - hyperprior, result["mutable_state"]


def _noise(layout: Layout, pool: Array, step: Array, size: Array) -> dict[str, Array]:
    """Each draw is followed by its negative, which cancels most of the noise in the gradient's running mean."""
    start = ((step >> 1) * POOL_STRIDE) & (POOL_MARGIN - 1)
    noise = jax.lax.dynamic_slice(pool, [start], [len(pool) - POOL_MARGIN]) * (size * (1 - 2 * (step & 1)))
    shared = layout.population_weights.size
    return {
        "population_weights": noise[:shared],
        "neuron_weights": noise[shared:].reshape(layout.neuron_weights.size, -1),
    }


def advance(layout: Layout, state: State, problem: Problem, pool: Array, plan: Round) -> tuple[State, Array]:
    """Take one round of steps without leaving the device, and return their mean objective."""
    batch_count = len(problem.batches.y)

    def take_step(i: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        (parameters, adam, sites), total = carry
        turn = jax.lax.rem(adam.count, batch_count) if batch_count > 1 else 0
        batch, batch_sites = jax.tree.map(lambda array: array[turn], (problem.batches, sites))
        noise = _noise(layout, pool, adam.count, plan.noise)
        (loss, changed), gradient = jax.value_and_grad(_loss, has_aux=True)(
            parameters, layout, problem, batch, batch_sites, noise
        )
        if sites is not None:
            sites = jax.tree.map(lambda every, new: every.at[turn].set(new), sites, changed["count_sites"])
        direction, adam = ADAM.update(gradient, adam)
        rate = plan.rates[0] + (plan.rates[1] - plan.rates[0]) * (i + 1) / plan.steps
        moved = jax.tree.map(lambda p, size, d: p - rate * size * d, parameters, plan.step_sizes, direction)
        moved = moved._replace(population=jnp.clip(moved.population, plan.low, plan.high))
        return State(moved, adam, sites), total - loss

    state, total = jax.lax.fori_loop(0, plan.steps, take_step, (state, jnp.float32(0)))
    return state, total / plan.steps


def first_state(parameters: Parameters, count_sites: Sites | None) -> State:
    zeros = jax.tree.map(np.zeros_like, parameters)
    return State(parameters, optax.ScaleByAdamState(np.int32(0), zeros, zeros), count_sites)


class Optimisation:
    """First `climb`, then `cool`. With `mode`, the weights alone move, to their mode."""

    def __init__(
        self,
        layout: Layout,
        state: State,
        problem: Problem,
        sizes: StepSizes,
        rng: np.random.Generator,
        report: Report,
        *,
        mode: bool = False,
    ) -> None:
        batches = problem.batches
        self.layout, self.sizes, self.report, self.mode = layout, sizes, report, mode
        self.responses = float((batches.trials * batches.observed.sum(-1)).sum())
        self.length = -(-ROUND_STEPS // len(batches.y)) * len(batches.y)  # whole passes, so that rounds compare
        weights = layout.neuron_weights.size * batches.y.shape[-1] + layout.population_weights.size
        pool = rng.standard_normal(weights + POOL_MARGIN, np.float32)
        self.state, self.problem, self.pool = jax.device_put((state, problem, pool))
        self.objective: list[float] = []
        self.settled = False

    def parameters(self) -> Parameters:
        return jax.device_get(self.state.parameters)

    def climb(self) -> None:
        """Warm up, and run until the objective stops rising."""
        for i in range(1, WARM_UP_ROUNDS + 1):
            self._run(0 if i == 1 else 1, 1, self.sizes.warm_up, WARM_UP_ROUNDS - i + MIN_ROUNDS + COOLING_ROUNDS)
        for i in range(1, MAX_ROUNDS + 1):
            self._run(1, 1, self.sizes.free, max(MIN_ROUNDS - i, 0) + COOLING_ROUNDS)
            gained = np.mean(self.objective[-2:]) - np.mean(self.objective[-4:-2])
            self.settled = bool(i >= MIN_ROUNDS and gained < TOLERANCE * self.responses)
            if self.settled or not np.isfinite(self.objective[-1]):
                break

    def cool(self) -> Outcome:
        rates = np.linspace(1, FINAL_RATE_SHARE, COOLING_ROUNDS + 1)
        for i in range(1, COOLING_ROUNDS + 1):
            self._run(rates[i - 1], rates[i], self.sizes.free, COOLING_ROUNDS - i)
        steps = [self.length * (i + 1) for i in range(len(self.objective))]
        return Outcome(jax.device_get(self.state), steps, self.objective, self.settled)

    def _run(self, first_rate: float, last_rate: float, step_sizes: Parameters, rounds_left: int) -> None:
        rates = RATE * np.array([first_rate, last_rate], np.float32)
        step_sizes, noise = (self.sizes.weights_only, 0) if self.mode else (step_sizes, 1)
        plan = Round(np.int32(self.length), rates, step_sizes, self.sizes.low, self.sizes.high, np.float32(noise))
        self.state, value = program(advance)(self.layout, self.state, self.problem, self.pool, plan)
        self.objective.append(float(value))
        self.report(len(self.objective) * self.length, (len(self.objective) + rounds_left) * self.length)
