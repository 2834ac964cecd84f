"""The leading eigenvectors of the covariance, and how they lie against the tuning. Call inside `runtime.running_on`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.linalg import eigh
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import LinearOperator, eigsh

from noisecorr.core.design.basis import Features
from noisecorr.core.model.covariance import unmixed
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.draws import estimate_draws, interval_draws
from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities import formulas, summaries
from noisecorr.core.quantities.density import Factored, Noise, as_matrix, noises_of
from noisecorr.core.quantities.estimate import DRAWS, bounds_around, central_bounds
from noisecorr.core.quantities.evaluation import Formula, Query, conditions_at_once, evaluate

DIMENSIONS = {
    "mode_variance": ("mode",),
    "mode_loading": ("mode", "neuron"),
    "mode_angle": ("mode", "wrt"),
    "mode_information": ("mode", "wrt"),
}
# These follow from the size of a signed projection. Its interval is found first, so that theirs can reach 90° and 0.
FROM_SIZE: dict[str, Callable] = {
    "mode_angle": lambda cosine: np.degrees(np.arccos(cosine.clip(0, 1))),
    "mode_information": np.square,
}
MAX_FOR_WHOLE_MATRIX = 100  # neurons; it is then about as small as what Lanczos' method holds, and quicker
LANCZOS_TOLERANCE = 1e-8


class Modes(NamedTuple):
    variance: np.ndarray  # (mode,)
    loading: np.ndarray  # (mode, neuron), of length 1

    def matched_to(self, loading: np.ndarray) -> Modes:
        """In the order, and with the signs, that agree best with other modes."""
        overlap = loading @ self.loading.T
        rows, order = linear_sum_assignment(overlap**2, maximize=True)
        return Modes(self.variance[order], self.loading[order] * np.where(overlap[rows, order] < 0, -1, 1)[:, None])

    def described(self, slope: np.ndarray) -> Arrays:
        """With the (axis, neuron) slope of the mean. Those in `FROM_SIZE` are still signed projections."""
        values = {"mode_variance": self.variance, "mode_loading": self.loading}
        if len(slope):
            along = self.loading @ slope.T
            values["mode_angle"] = along / np.maximum(np.linalg.norm(slope, axis=1), np.finfo(float).tiny)
            values["mode_information"] = along / np.sqrt(self.variance)[:, None]
        return values


def leading_modes(noise: Noise, count: int) -> Modes:
    """Largest first. A large factored covariance is only ever multiplied by vectors."""
    if isinstance(noise, Factored) and (size := len(noise.private)) > max(MAX_FOR_WHOLE_MATRIX, 2 * count + 1):
        unit = noise.private.mean()  # Lanczos' tolerance is absolute for tiny eigenvalues
        private, loadings = noise.private / unit, noise.loadings / np.sqrt(unit)
        operator = LinearOperator((size, size), lambda v: private * v + loadings @ v @ loadings, dtype=float)
        values, vectors = eigsh(operator, count, which="LA", v0=np.cos(np.arange(size)), tol=LANCZOS_TOLERANCE)
        values *= unit
    else:
        matrix = as_matrix(noise)
        values, vectors = eigh(matrix, subset_by_index=(len(matrix) - count, len(matrix) - 1))
    order = np.argsort(-values)
    return Modes(values[order], vectors.T[order])


def followed(modes: list[Modes], positions: np.ndarray) -> list[Modes]:
    """Each condition's modes matched to those of the nearest one before it, at (condition, axis) `positions`.

    Then mode 0 is the largest on average, and each mode's loadings are positive on average.
    """
    order, matched = np.lexsort(positions.T[::-1]), list(modes)
    ordered = positions[order]
    for i in range(1, len(order)):
        nearest = order[((ordered[:i] - ordered[i]) ** 2).sum(1).argmin()]
        matched[order[i]] = modes[order[i]].matched_to(matched[nearest].loading)
    rank = np.argsort(-sum(each.variance for each in matched), kind="stable")
    sign = np.where(sum(each.loading.sum(1) for each in matched) < 0, -1, 1)[:, None]
    return [Modes(each.variance[rank], (each.loading * sign)[rank]) for each in matched]


def slope_and_covariance(variant: Variant, w: Values, features: Features, changes: Features | None = None) -> tuple:
    """The slope is (condition, axis, neuron), and has no axes if there are only categories."""
    if changes is None:
        mean, covariance = response_moments(variant, w, features, None)
        return mean[:, None][:, :0], unmixed(covariance)
    (_, covariance), (slope, _) = formulas.with_slopes(variant, w, features, changes, None)
    return slope.swapaxes(0, 1), unmixed(covariance)


def slope_alone(variant: Variant, w: Values, features: Features, changes: Features) -> Array:
    return slope_and_covariance(variant, w, features, changes)[0]


def summarise_modes(
    posterior: Posterior, query: Query, positions: np.ndarray, count: int, interval: float | None
) -> Arrays:
    """(condition, mode, ...) values for the posterior mean of the covariance and of the slope, and their bounds."""
    found = [
        leading_modes(noise, count)
        for _, mean, covariance in summaries.posterior_mean(posterior, query)
        for noise in noises_of(covariance)[: len(mean)]
    ]
    modes = followed(found, positions)
    results = _stacked([each.described(slope) for each, slope in zip(modes, _slopes(posterior, query), strict=True)])
    results |= {name: finish(abs(results[name])) for name, finish in FROM_SIZE.items() if name in results}
    if not interval:
        return results

    on_host, continuous = partial(_drawn_modes, modes), bool(posterior.continuous_axes)
    formula = Formula(slope_and_covariance, (posterior.variant,), takes_changes=continuous, on_host=on_host)
    most = conditions_at_once(posterior, query, returns_covariance=True)
    most = min(most, max(summaries.STORED_VALUES // (DRAWS * count * posterior.neurons), 1))
    for place, drawn in evaluate(formula, posterior, interval_draws(posterior, DRAWS), query, most):
        for name, values in drawn.items():
            ends = central_bounds(values, interval)
            if name in FROM_SIZE:
                sizes = [abs(np.clip(0, *ends)), abs(ends).max(0)]
                ends = np.sort(FROM_SIZE[name](np.array(sizes)), 0)
            bounds = {name + end: bound for end, bound in bounds_around(results[name][place], *ends).items()}
            summaries.gather(results, len(query.points), place, bounds)
    return results


def _slopes(posterior: Posterior, query: Query) -> np.ndarray:
    if not posterior.continuous_axes:
        return np.zeros((len(query.points), 0, posterior.neurons))
    formula = Formula(slope_alone, (posterior.variant,), takes_changes=True, averaged=True)
    chunks = evaluate(formula, posterior, estimate_draws(posterior), query, conditions_at_once(posterior, query))
    return np.concatenate([slope[: place.stop - place.start] for place, slope in chunks])


def _drawn_modes(estimated: list[Modes], place: slice, values: tuple) -> Arrays:
    slopes, covariance = values
    return _stacked(
        [
            leading_modes(noise, len(estimate.variance)).matched_to(estimate.loading).described(slope)
            for estimate, slope, noise in zip(estimated[place], slopes, noises_of(covariance), strict=False)
        ]
    )


def _stacked(each: list[Arrays]) -> Arrays:
    return {name: np.stack([values[name] for values in each]) for name in each[0]}
