"""What the draws leave out of intervals of correlations: structure that the model did not, or cannot, hold."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities.formulas import PAIRWISE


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


def widen_pair_bounds(posterior: Posterior, neurons: np.ndarray | None, results: Arrays, interval: float) -> None:
    """In place. `results` hold the estimates and bounds of any `PAIRWISE` quantities, and the variance."""
    own_sd, observed = undetected_sd(posterior, neurons), gapped_observations(posterior, neurons)
    margin = ndtri((1 + interval) / 2) * np.outer(own_sd, own_sd)
    np.fill_diagonal(margin, 0)
    unknown = np.zeros(margin.shape, bool) if observed is None else never_together(observed)

    for name in results.keys() & PAIRWISE:
        for estimate, lower, upper, variance in zip(
            results[name], results[f"{name}_lower"], results[f"{name}_upper"], results["variance"], strict=True
        ):
            most = np.sqrt(np.outer(variance, variance)) if name == "covariance" else np.ones_like(margin)
            if margin.any():
                lower[:] = np.maximum(estimate - np.hypot(estimate - lower, margin * most), np.minimum(lower, -most))
                upper[:] = np.minimum(estimate + np.hypot(upper - estimate, margin * most), np.maximum(upper, most))
            lower[unknown], upper[unknown] = -most[unknown], most[unknown]


def unknown_share(posterior: Posterior, neurons: np.ndarray | None, membership: np.ndarray) -> np.ndarray:
    """(group, group): the share of pairs that were never recorded together."""
    if (observed := gapped_observations(posterior, neurons)) is None:
        return np.zeros((len(membership),) * 2)
    patterns, kind = np.unique(observed, axis=1, return_inverse=True)
    of_each_kind = np.array([np.bincount(kind.ravel(), row) for row in membership])
    sizes = membership.sum(1)
    pairs = np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
    return of_each_kind @ never_together(patterns) @ of_each_kind.T / pairs


def widen_mean_correlation(posterior: Posterior, results: Arrays, interval: float) -> None:
    """In place. Columns cannot make all pairs' correlations negative, and one too weak to detect is shrunk away.

    So near 0 the draws are surer of the mean correlation than the trials can be.
    """
    if (mean := posterior.settings.get("negative_mean_correlation")) is not None:
        estimate, lower, upper = (results[f"mean_noise_correlation{end}"] for end in ("", "_lower", "_upper"))
        chance_sd = np.sqrt(2 / posterior.trials.sum()) / posterior.neurons
        # Twice the usual margin: once for chance, and once for the estimate's having been drawn towards 0.
        margin = 2 * ndtri((1 + interval) / 2) * chance_sd
        lower[:] = estimate + mean - np.maximum(estimate - lower, margin)
        upper[:] = np.minimum(np.maximum(upper, estimate + margin), 1)
