"""What the draws leave out of intervals of correlations: structure that the model did not, or cannot, hold."""

from __future__ import annotations

import numpy as np
from numpy.random import RandomState
from scipy.special import ndtri

from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.core.quantities.evaluation import Query
from noisecorr.core.quantities.formulas import PAIRWISE, folded


def never_together(observed: np.ndarray) -> np.ndarray:
    """(neuron, neuron): whether two neurons share none of the (trial, neuron) `observed` trials."""
    present = observed.astype(np.float32)
    return present.T @ present == 0


def undetected_sd(posterior: Posterior, neurons: np.ndarray | None) -> np.ndarray:
    """(neuron,): the s.d. of what the model misses of a pair's correlation is the product of its two."""
    every = posterior.settings.get("undetected_sd", np.zeros(posterior.neurons))
    return every if neurons is None else every[neurons]


def gapped_observations(posterior: Posterior, neurons: np.ndarray | None) -> np.ndarray | None:
    """(trial, neuron): which responses were observed, or None if every two neurons surely share a trial."""
    if posterior.training is None:
        return None
    observed = np.isfinite(posterior.training.y[:, slice(None) if neurons is None else neurons])
    return None if 2 * observed.sum(0).min() > len(observed) else observed


def widen_pair_bounds(
    posterior: Posterior, query: Query, results: Arrays, variances: np.ndarray, interval: float
) -> None:
    """In place, for any `PAIRWISE` quantities in `results`. The `variances` are (answer, side, neuron)."""
    own_sd, observed = undetected_sd(posterior, query.neurons), gapped_observations(posterior, query.neurons)
    margin = ndtri((1 + interval) / 2) * np.outer(own_sd, own_sd) * (query.sides == 1)
    np.fill_diagonal(margin, 0)
    unknown = np.zeros(margin.shape, bool) if observed is None else never_together(observed)

    for name in results.keys() & PAIRWISE:
        for estimate, lower, upper, variance in zip(
            results[name], results[f"{name}_lower"], results[f"{name}_upper"], variances, strict=True
        ):
            most = query.sides * _pair_scale(name, variance) * np.ones_like(margin)
            if margin.any():
                lower[:] = np.maximum(estimate - np.hypot(estimate - lower, margin * most), np.minimum(lower, -most))
                upper[:] = np.minimum(estimate + np.hypot(upper - estimate, margin * most), np.maximum(upper, most))
            lower[unknown], upper[unknown] = -most[unknown], most[unknown]
        if query.sides == 2:
            results[f"{name}_probability"][:, unknown] = np.nan


def undetected_changes(posterior: Posterior, query: Query, name: str, sides: Arrays, place: slice) -> np.ndarray:
    """Errors to add to a contrast's draws. Undetected correlations cancel only as far as correlations stay the same.

    They are taken to change by as large a share as the detected ones do.
    """
    own_sd = undetected_sd(posterior, query.neurons)
    distinct, scale = 1 - np.eye(len(own_sd)), _pair_scale(name, sides["variance"][place])
    first, second = (sides[name][place, side] / scale * distinct for side in (0, 1))
    change, typical = (np.linalg.norm(x, axis=(1, 2), keepdims=True) for x in (first - second, (first + second) / 2))
    share = np.minimum(change / np.maximum(typical, np.finfo(float).tiny), 2)
    normal_scores = RandomState(posterior.seed).permutation(ndtri((np.arange(DRAWS) + 0.5) / DRAWS))
    return np.multiply.outer(normal_scores, folded(share * np.outer(own_sd, own_sd) * distinct * scale))


def _pair_scale(name: str, variance: np.ndarray) -> np.ndarray:
    """What turns a correlation into the quantity, from (..., side, neuron) variances."""
    if name != "covariance":
        return np.ones(())
    sd = np.sqrt(variance.mean(-2))
    return sd[..., :, None] * sd[..., None, :]
