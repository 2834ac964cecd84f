"""The one path from draws to numbers: a function of one draw's weights, at some conditions, for many draws.

Conditions go in chunks and draws in batches, so memory is bounded and one program serves all. Batches run on several
cores. Call these inside `runtime.running_on(device, double=True)`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial, reduce
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from noisecorr.core.design.groups import padded_size
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.posterior.draws import BATCH, Draws
from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities.formulas import NeuronGroups
from noisecorr.core.quantities.skew import Skew
from noisecorr.core.runtime import MAX_THREADS, in_threads, program

WORKING_VALUES = 2_000_000  # in the largest array of a chunk; a dozen such are alive at once in each thread
COUNT_QUADRATURE_NODES = 40


class Progress:
    """Is told how the work goes. This one tells nobody."""

    def begin(self, steps: int) -> None:
        """A new stage starts."""

    def advance(self) -> None:
        """One of its steps is done."""


class Query(NamedTuple):
    """Points run over (answer, side, averaged). An answer is the mean of one side, or the first's less the second's."""

    points: np.ndarray  # (condition, axis)
    neurons: np.ndarray | None = None  # positions in the fit
    skews: tuple[Skew | None, ...] = ()  # of each group, or of all; without one, information is the usual formula
    groups: NeuronGroups | None = None  # among `neurons`
    sides: int = 1
    averaged: int = 1
    relative: bool = False  # whether a difference is a share of its second side
    over_neurons: bool = False  # whether a quantity of single neurons is averaged over them
    progress: Progress = Progress()

    @property
    def answers(self) -> int:
        return len(self.points) // (self.sides * self.averaged)

    def combined(self, first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
        """An answer, from the means of its sides."""
        with np.errstate(divide="ignore", invalid="ignore"):  # infinite Fano factors have no difference
            return first if second is None else (first - second) / (second if self.relative else 1)

    def neuron_mean(self, values: np.ndarray) -> np.ndarray:
        """Of (..., neuron) values: over all the neurons, or over those of each group."""
        if self.groups is None:
            return values.mean(-1)
        return np.stack([values[..., members].mean(-1) for members in self.groups.members()], -1)

    def each_of(self, points: np.ndarray) -> Query:
        """About the same neurons, at each of these points."""
        return self._replace(points=points, sides=1, averaged=1)


class Formula(NamedTuple):
    """`compiled(*static, w, features, *arguments)` gives arrays for one draw `w` and one chunk of conditions."""

    compiled: Callable
    static: tuple
    arguments: tuple = ()
    takes_changes: bool = False  # the features' derivatives, after the features
    per_draw: Arrays | None = None  # (draw, ...) values that are added to `w`
    on_host: Callable[[slice, Any], Any] | None = None  # NumPy that goes on from the chunk's place and those arrays
    averaged: bool = False  # whether only the mean over draws is wanted


def evaluate(
    formula: Formula, posterior: Posterior, draws: Draws, query: Query, most: int
) -> Iterator[tuple[slice, Any]]:
    """For chunks of up to `most` conditions: their place, and the formula's arrays with the draw first.

    A chunk's conditions are padded, and so may be more than its place holds.
    """
    batch_count = -(-draws.size // BATCH)
    query.progress.begin(batch_count * sum(1 for _ in chunks(query.points, most)))
    centre, arguments = jax.device_put((draws.centre, formula.arguments))
    threads = MAX_THREADS if most else 1  # where one condition is already over the budget
    for place, points in chunks(query.points, most):
        changes = [posterior.bases.changes(points)] if formula.takes_changes else []
        inputs = (*jax.device_put([posterior.bases.features(points), *changes]), *arguments)
        run = partial(_run_batch, formula, draws.size, place, centre, inputs)
        batches = enumerate(islice(draws.batches(), batch_count))
        alone = islice(batches, 1 if place.start == 0 else 0)  # or each thread would compile the program
        parts = _reported(chain(map(run, alone), in_threads(run, batches, threads)), query.progress)
        yield place, (_mean if formula.averaged else _joined)(parts, draws.size)


def _reported(parts: Iterator, progress: Progress) -> Iterator:
    for part in parts:
        yield part
        progress.advance()


def _mean(totals: Iterator, count: int) -> Any:
    return jax.tree.map(lambda total: total / count, reduce(partial(jax.tree.map, np.add), totals))


def _joined(batches: Iterator, count: int) -> Any:
    """Each is copied as it comes, while the next are being made, so that the draws are never in memory twice."""
    first = next(batches)
    joined = jax.tree.map(lambda array: np.empty((count, *array.shape[1:]), array.dtype), first)
    for number, batch in enumerate(chain([first], batches)):
        for whole, part in zip(jax.tree.leaves(joined), jax.tree.leaves(batch), strict=True):
            whole[number * BATCH : (number + 1) * BATCH] = part
    return joined


def _run_batch(formula: Formula, count: int, place: slice, centre: Arrays, inputs: tuple, batch: tuple) -> Any:
    number, departures = batch
    rows = number * BATCH + np.arange(len(departures["offset"]))
    wanted = rows < count
    departures = departures | {name: values[rows % count] for name, values in (formula.per_draw or {}).items()}
    run = program(_over_batch(formula.compiled), 2, thorough=not formula.averaged)
    values = jax.tree.map(np.asarray, run(formula.static, formula.averaged, centre, departures, wanted, inputs))
    if formula.averaged:
        return values
    if formula.on_host is None:
        return jax.tree.map(lambda array: array[: wanted.sum()], values)
    each = [formula.on_host(place, jax.tree.map(itemgetter(i), values)) for i in range(wanted.sum())]
    return jax.tree.map(lambda *arrays: np.stack(arrays), *each)


@cache
def _over_batch(compiled: Callable) -> Callable:
    """Draws go through a loop and not `vmap`, which would make stacks for LAPACK: see `linalg.py`."""

    def run(static: tuple, summed: bool, centre: Arrays, departures: Arrays, wanted: Any, inputs: tuple) -> Any:
        @jax.jit  # so that it is traced once
        def one(departure: Arrays) -> Any:
            w = centre | {name: centre.get(name, 0) + value for name, value in departure.items()}
            return compiled(*static, w, *inputs)

        if not summed:
            return jax.lax.map(one, departures)

        def add(totals: Any, draw: tuple) -> tuple[Any, None]:
            return jax.tree.map(lambda total, value: total + draw[1] * value, totals, one(draw[0])), None

        shapes = jax.eval_shape(one, jax.tree.map(itemgetter(0), departures))
        return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), (departures, wanted))[0]

    run.__name__ = compiled.__name__
    return run


def chunks(points: np.ndarray, most: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Where each chunk belongs, and its points, repeated up to one length so that one program serves all."""
    most = max(most, 1)
    count = -(-len(points) // most)
    length = min(padded_size(-(-len(points) // count)), most)
    for start in range(0, len(points), length):
        part = points[start : start + length]
        yield slice(start, start + len(part)), np.resize(part, (length, points.shape[1]))


def neuron_count(posterior: Posterior, query: Query) -> int:
    return posterior.neurons if query.neurons is None else len(query.neurons)


_traced_moments = jax.jit(partial(response_moments, neurons=None, latent=True), static_argnums=0)


def working_size(posterior: Posterior, query: Query, latent: bool = False) -> int:
    """Values in the largest array that one condition's moments need. For counts, `latent` means those of the gains."""
    if not posterior.factorised:
        columns = max(posterior.neurons, COUNT_QUADRATURE_NODES, len(posterior.marginals["loadings"].mean))
        return columns * posterior.neurons
    features = posterior.bases.features(posterior.points[:1])
    columns = _traced_moments.eval_shape(posterior.variant, posterior.mode(), features)[1].factor.shape[1]
    groups, chosen = 0 if query.groups is None else len(query.groups.membership), neuron_count(posterior, query)
    dense = chosen * max(0 if latent else chosen, COUNT_QUADRATURE_NODES) if posterior.variant.counts else 0
    return max((columns + groups) * posterior.neurons, dense)


def conditions_at_once(
    posterior: Posterior, query: Query, returns_covariance: bool = False, latent: bool = False
) -> int:
    """How many fit the budget, which may be none. A formula that returns covariances holds a batch of them."""
    return WORKING_VALUES // (working_size(posterior, query, latent) * (BATCH // 2 if returns_covariance else 1))
