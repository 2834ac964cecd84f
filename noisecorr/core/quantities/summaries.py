"""Estimates, intervals and draws of the named quantities, at any conditions.

Call these inside `runtime.running_on(device, double=True)`.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache, partial
from math import prod
from typing import Any

import jax
import numpy as np

from noisecorr.core.model.covariance import Dense, LowRank
from noisecorr.core.posterior.draws import BATCH, Draws, centre_alone, estimate_draws, interval_draws
from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities import formulas, pair_bounds, shared_noise
from noisecorr.core.quantities.estimate import DRAWS, Estimate
from noisecorr.core.quantities.evaluation import Formula, Query, conditions_at_once, evaluate, neuron_count
from noisecorr.core.quantities.formulas import INFORMATION, MATRICES, MOMENTS, OF_NEURONS, PAIRWISE, SHARED
from noisecorr.core.runtime import program

STORED_VALUES = 50_000_000  # draws of a chunk, kept for quantiles
SINGLE_PRECISION_UNITS = 1e-12, 1e12  # of the responses, between which float32 holds their squares with room to spare

Chunks = Iterator[tuple[slice, Arrays]]


def values_per_condition(posterior: Posterior, query: Query, names: tuple[str, ...]) -> int:
    sizes = {"neuron": neuron_count(posterior, query), "wrt": len(posterior.continuous_axes)}
    if query.groups is not None:
        sizes["group"] = len(query.groups.membership)
    dims = (formulas.dimensions(name, query.groups is not None) for name in names)
    return sum(prod(sizes[dim.removesuffix("2")] for dim in its_dims) for its_dims in dims)


def _among(names: tuple[str, ...], family: Any) -> tuple[str, ...]:
    return tuple(name for name in names if name in family)


def _averaging(posterior: Posterior, query: Query, latent: bool) -> Formula:
    low_rank = posterior.factorised and (latent or not posterior.variant.counts)
    # Noise that followed each draw's mean would on average be too large, by twice where a neuron is mostly silent.
    arguments = query.neurons, posterior.followed_mean()
    return Formula(formulas.moments_to_average, (posterior.variant, latent, low_rank), arguments, averaged=True)


def _averaged(posterior: Posterior, query: Query, names: tuple[str, ...], latent: bool) -> Iterator[tuple]:
    """Each chunk's place, mean and covariance, and the named quantities of those."""
    most = conditions_at_once(posterior, query)
    most = min(most, STORED_VALUES // BATCH // max(values_per_condition(posterior, query, names), 1))
    draws = estimate_draws(posterior)
    for place, (mean, covariance) in evaluate(_averaging(posterior, query, latent), posterior, draws, query, most):
        yield place, mean, *program(formulas.from_averages)(names, mean, covariance, query.groups)


def compile_estimates(posterior: Posterior) -> None:
    """Get the program for moments at the recorded conditions ready, where that is quick."""
    if posterior.variant.low_rank and posterior.inference != "nuts" and not posterior.variant.counts:
        query = Query(posterior.points)
        if len(query.points) <= (most := conditions_at_once(posterior, query)):
            draws = centre_alone(posterior, 1 if posterior.inference == "map" else BATCH)
            next(evaluate(_averaging(posterior, query, False), posterior, draws, query, most))


def posterior_mean(
    posterior: Posterior, query: Query, *, latent: bool = False
) -> Iterator[tuple[slice, np.ndarray, Dense | LowRank]]:
    """The mean and covariance that `summarise` reports, chunk by chunk and in the cheapest form.

    For counts, `latent` asks for those of the gains. The covariance keeps its chunk's padding.
    """
    for place, mean, covariance, _ in _averaged(posterior, query, (), latent):
        yield place, mean[: place.stop - place.start], jax.device_get(covariance)


def _evaluated(formula: Formula, posterior: Posterior, draws: Draws, query: Query, names: tuple[str, ...]) -> Chunks:
    most = conditions_at_once(posterior, query, returns_covariance=formula.on_host is not None)
    most = min(most, max(STORED_VALUES // (draws.size * values_per_condition(posterior, query, names)), 1))
    for place, drawn in evaluate(formula, posterior, draws, query, most):
        yield place, {name: drawn[name][:, : place.stop - place.start] for name in names}


def _information(posterior: Posterior, query: Query, names: tuple[str, ...], draws: Draws, resampled: bool) -> Chunks:
    groups = 1 if query.groups is None else len(query.groups.membership)
    shares = np.ones((draws.size, groups, len(posterior.continuous_axes)))
    for group, skew in enumerate(query.skews):
        if skew is not None:
            shares[:, group] = skew.drawn_shares(draws.size, posterior.seed) if resampled else skew.new_share
    formula = Formula(
        formulas.drawn_information,
        (posterior.variant, names),
        (query.neurons, query.groups),
        takes_changes=True,
        per_draw={"new_share": shares[:, 0] if query.groups is None else shares},
    )
    return _evaluated(formula, posterior, draws, query, names)


def _shared(posterior: Posterior, query: Query, names: tuple[str, ...], draws: Draws) -> Chunks:
    on_host = partial(shared_noise.shared_quantities, names, posterior.variant.counts, query.groups)
    formula = Formula(shared_noise.gaussian_and_variance, (posterior.variant,), (query.neurons,), on_host=on_host)
    return _evaluated(formula, posterior, draws, query, names)


def estimated(posterior: Posterior, query: Query, names: tuple[str, ...]) -> Chunks:
    """Some of the `estimates` at some of the conditions, until all are done."""
    if moments := _among(names, MOMENTS):
        for place, _, _, parts in _averaged(posterior, query, moments, False):
            values = {name: np.asarray(parts[name])[: place.stop - place.start] for name in moments}
            if "fano_factor" in values:  # a mean that is not positive has none
                values["fano_factor"] = np.where(np.isinf(values["fano_factor"]), np.nan, values["fano_factor"])
            yield place, values
    if shared := _among(names, SHARED):
        # In a factorised draw, every idle column would count as a little shared noise.
        draws = estimate_draws(posterior) if posterior.samples else centre_alone(posterior)
        yield from _medians(_shared(posterior, query, shared, draws))
    if information := _among(names, INFORMATION):
        draws = estimate_draws(posterior)
        for place, parts in _information(posterior, query, information, draws, resampled=False):
            yield place, {name: _geometric_mean(name, values) for name, values in parts.items()}


def _geometric_mean(name: str, drawn: np.ndarray) -> np.ndarray:
    """It lies near the median, with far less Monte Carlo error, because the errors of mirrored draws cancel in it."""
    with np.errstate(divide="ignore", invalid="ignore"):  # flat tuning has no information
        if name != "fisher_matrix":
            return np.exp(np.log(drawn).mean(0))
        root = np.sqrt(np.diagonal(drawn, axis1=-2, axis2=-1))
        scale = root[..., None] * root[..., None, :]
        return np.nan_to_num(drawn / scale).mean(0) * np.exp(np.log(scale).mean(0))


def _medians(chunks: Chunks) -> Chunks:
    return ((place, {name: np.median(values, 0) for name, values in drawn.items()}) for place, drawn in chunks)


def drawn(posterior: Posterior, query: Query, names: tuple[str, ...], count: int, single: bool = False) -> Chunks:
    """(draw, condition, ...) values of some quantities at some conditions, until all are done.

    Matrices come `folded`, and with `single` in float32.
    """
    draws = interval_draws(posterior, count)
    if moments := _among(names, MOMENTS):
        static = posterior.variant, moments, single and bool(_among(names, MATRICES))
        formula = Formula(formulas.drawn_moments, static, (query.neurons, query.groups))
        yield from _evaluated(formula, posterior, draws, query, moments)
    if shared := _among(names, SHARED):
        yield from _shared(posterior, query, shared, draws)
    if information := _among(names, INFORMATION):
        yield from _information(posterior, query, information, draws, resampled=True)


def unfolded(name: str, values: np.ndarray) -> np.ndarray:
    """With a `folded` matrix, whose dimensions come last, made whole again."""
    if name not in MATRICES:
        return values
    return values.reshape(*values.shape[:-2], -1).take(_folded_places(values.shape[-2] - 1), -1)


@lru_cache(1)
def _folded_places(size: int) -> np.ndarray:
    places, (rows, columns) = np.empty((size, size), int), map(formulas.folded, np.indices((size, size)))
    places[rows, columns] = places[columns, rows] = np.arange(rows.size).reshape(rows.shape)
    return places


def gather(results: Arrays, length: int, place: slice, parts: Arrays) -> None:
    for name, part in parts.items():
        if name not in results:
            results[name] = np.empty((length, *part.shape[1:]))
        results[name][place] = part


def side_means(query: Query, chunks: Chunks) -> Chunks:
    """(draw, answer, side, ...) values of some answers, as soon as the (draw, condition, ...) chunks complete them."""
    size = query.sides * query.averaged
    totals: Arrays = {}
    for place, parts in chunks:
        if query.over_neurons:
            parts = {name: query.neuron_mean(part) if name in OF_NEURONS else part for name, part in parts.items()}
        if size == 1:
            yield place, {name: part[:, :, None] for name, part in parts.items()}
            continue
        side_of = np.arange(place.start, place.stop) // query.averaged
        for side in np.unique(side_of):
            for name, part in parts.items():
                total = totals.setdefault(name, np.zeros((len(part), 1, query.sides, *part.shape[2:])))
                total[:, 0, side % query.sides] += part[:, side_of == side].sum(1, float) / query.averaged
            if (end := (side + 1) * query.averaged) % size == 0 and end <= place.stop:
                yield slice(end // size - 1, end // size), {name: totals.pop(name) for name in parts}


def _estimated_sides(posterior: Posterior, query: Query, names: tuple[str, ...]) -> Arrays:
    """(answer, side, ...) values: moments are posterior means, and information is a geometric mean."""
    results: Arrays = {}
    chunks = estimated(posterior, query, names)
    as_draws = ((place, {name: part[None] for name, part in parts.items()}) for place, parts in chunks)
    for place, parts in side_means(query, as_draws):
        gather(results, query.answers, place, {name: part[0] for name, part in parts.items()})
    return results


def _drawn_answers(posterior: Posterior, query: Query, names: tuple[str, ...], count: int, single: bool) -> Chunks:
    for place, parts in side_means(query, drawn(posterior, query, names, count, single)):
        yield place, {name: query.combined(*np.moveaxis(part, 2, 0)) for name, part in parts.items()}


def summarise(
    posterior: Posterior, query: Query, names: tuple[str, ...], interval: float | None = None, draws: int | None = None
) -> Arrays:
    """Each (answer, ...) estimate, or in its place so many (answer, draw, ...) `draws`; and `stated` bounds."""
    if draws and not interval:
        return sample(posterior, query, names, draws)
    scales = ("variance",) if interval and _among(names, PAIRWISE) else ()
    sides = _estimated_sides(posterior, query, tuple(dict.fromkeys((*names, *scales))))
    results = {name: query.combined(*sides[name].swapaxes(0, 1)) for name in names}
    if not interval:
        return results

    units, (least, most) = posterior.settings["unit"], SINGLE_PRECISION_UNITS
    single = bool(draws != DRAWS and query.sides == 1 and least < units.min() and units.max() < most)
    stored: Arrays = {}
    for place, parts in _drawn_answers(posterior, query, names, DRAWS, single):
        if draws == DRAWS:  # they need not be made again
            gather(stored, query.answers, place, _by_answer(parts))
        for name, values in parts.items():
            value = formulas.folded(results[name][place]) if name in MATRICES else results[name][place]
            if name in PAIRWISE and query.sides == 2:
                values = values + pair_bounds.undetected_changes(posterior, query, name, sides, place)
            ends = Estimate(value, values).stated(interval, signed=query.sides == 2)
            if name in SHARED and query.sides == 1:
                ends |= shared_noise.bounds(posterior, query, name, Estimate(value, values), interval)
            gather(results, query.answers, place, {name + end: unfolded(name, part) for end, part in ends.items()})
    if scales:
        pair_bounds.widen_pair_bounds(posterior, query, results, sides["variance"], interval)
    return results | (sample(posterior, query, names, draws) if draws and not stored else stored)


def sample(posterior: Posterior, query: Query, names: tuple[str, ...], count: int) -> Arrays:
    """(answer, draw, ...) values of each quantity."""
    results: Arrays = {}
    for place, parts in _drawn_answers(posterior, query, names, count, single=False):
        gather(results, query.answers, place, _by_answer(parts))
    return results


def _by_answer(drawn: Arrays) -> Arrays:
    return {name: unfolded(name, values).swapaxes(0, 1) for name, values in drawn.items()}
