"""Linear Fisher information against the number of neurons, and the saturating curve of Kafashan et al. (2021)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.linalg import solve_triangular

from noisecorr.core.design.basis import Features
from noisecorr.core.model.covariance import Dense, LowRank, unmixed
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.covariance.undetected import precision_gain
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.draws import interval_draws
from noisecorr.core.posterior.posterior import Posterior
from noisecorr.core.quantities import estimate, formulas
from noisecorr.core.quantities.density import Factored, Noise, noises_of
from noisecorr.core.quantities.evaluation import Formula, Query, conditions_at_once, evaluate

DRAWS, SIZES = 100, 12
ORDERS = 96  # of the neurons, shared out among the conditions


def population_sizes(neurons: int) -> np.ndarray:
    return np.unique(np.linspace(1, neurons, SIZES).round().astype(int))


def nested_information(slope: np.ndarray, noise: Noise, order: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(axis, size): the information in the first neurons of `order`, from the (axis, neuron) slope of the mean."""
    if not isinstance(noise, Factored):
        whitened = solve_triangular(np.linalg.cholesky(noise[order][:, order]), slope[:, order].T, lower=True)
        return np.cumsum(whitened**2, 0)[sizes - 1].T
    columns = len(noise.loadings)
    rows = (np.vstack([noise.loadings, slope]) / np.sqrt(noise.private))[:, order]
    gram = np.cumsum([block @ block.T for block in np.split(rows, sizes, 1)[:-1]], 0)
    across = gram[:, :columns, columns:]
    lost = (across * np.linalg.solve(gram[:, :columns, :columns] + np.eye(columns), across)).sum(1)
    return (np.einsum("saa->sa", gram[:, columns:, columns:]) - lost).T


def _slope_and_noise(
    variant: Variant, w: Values, features: Features, changes: Features
) -> tuple[Array, Array, Dense | LowRank]:
    (_, covariance), (slope, _) = formulas.with_slopes(variant, w, features, changes, None)
    uneven = formulas.with_undetected_correlations(covariance, precision_gain(w, len(w["unit"])))
    return slope.swapaxes(0, 1), covariance.variance(), unmixed(uneven)


def information_curves(posterior: Posterior, query: Query, sizes: np.ndarray) -> np.ndarray:
    """(draw, axis, size), averaged over conditions and over subsets of neurons. Call inside `running_on`."""
    neurons, points = int(sizes[-1]), query.points
    repeats, rng = -(-ORDERS // len(points)), np.random.default_rng(posterior.seed)
    # Every draw sees the same subsets, so that intervals show the fit's uncertainty and not the subsets' luck.
    orders = [rng.random((repeats, neurons)).argsort().astype(np.int32) for _ in points]

    def summed_curves(place: slice, values: tuple) -> np.ndarray:
        slopes, variances, covariance = values
        total = np.zeros((2, len(posterior.continuous_axes), len(sizes)))
        for slope, variance, noise, its_orders in zip(
            slopes, variances, noises_of(covariance), orders[place], strict=False
        ):
            total[0] += sum(nested_information(slope, noise, order, sizes) for order in its_orders)
            total[1] += (slope**2 / variance)[:, its_orders].sum(1).cumsum(1)[:, sizes - 1]
        return total

    # The same draws as other intervals use, so that they are made once.
    draws = interval_draws(posterior, 1 if posterior.inference == "map" else estimate.DRAWS)
    draws = draws._replace(size=min(draws.size, DRAWS))
    formula = Formula(_slope_and_noise, (posterior.variant,), takes_changes=True, on_host=summed_curves)
    chunks = evaluate(formula, posterior, draws, query, conditions_at_once(posterior, query, returns_covariance=True))
    found, alone = np.sum([drawn for _, drawn in chunks], 0).swapaxes(0, 1)
    # The neurons' separate information must average to a straight line; how far it misses is the subsets' luck.
    return found / alone * (alone[..., -1:] * sizes / neurons) / (len(points) * repeats)


class Saturation(NamedTuple):
    """I(n) = 1 / (1 / (per_neuron · n) + 1 / limit)."""

    per_neuron: np.ndarray
    limit: np.ndarray  # infinite where the curve does not bend down

    def curve(self, sizes: np.ndarray) -> np.ndarray:
        return 1 / (1 / (self.per_neuron[..., None] * sizes) + 1 / self.limit[..., None])

    @property
    def n95(self) -> np.ndarray:
        return 19 * self.limit / self.per_neuron


def unlimited_slope(curves: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The c of I = cn with the least relative error."""
    each = curves / sizes
    return (each**2).sum(-1) / each.sum(-1)


def fit_saturation(curves: np.ndarray, sizes: np.ndarray) -> Saturation:
    """n / I is a straight line in n, fitted to each (..., size) curve with the least relative error."""
    intercept, slope = np.moveaxis(np.linalg.pinv(np.stack([curves / sizes, curves], -1)).sum(-1), -1, 0)
    limited, tiny = slope * curves[..., -1] > 1e-9, np.finfo(float).eps / curves[..., -1]
    per_neuron = np.where(limited, 1 / np.maximum(intercept, tiny), unlimited_slope(curves, sizes))
    return Saturation(per_neuron, np.where(limited, 1 / np.maximum(slope, tiny), np.inf))
