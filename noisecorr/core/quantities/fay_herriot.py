"""What the model misses of a mean correlation at each condition, by a Fay-Herriot regression on the trials.

The trials' sums, less the model's, are regressed on a constant and on the covariance's basis functions. The constant
counts in full. The rest is shrunk by as much as chance explains, so that with many trials each condition has its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.core.quantities.trial_sums import Resampling, TrialSum

# The r.m.s. over conditions of what the model misses, as a share of the level, has a half-Cauchy prior on this grid.
USUAL_MISS, MISSES = 0.3, np.geomspace(0.003, 3, 25)


class Curve(NamedTuple):
    """A function of the condition, for every two groups."""

    level: np.ndarray  # (..., 1, group, group)
    weights: np.ndarray  # (..., function, group, group)

    @classmethod
    def through(cls, values: np.ndarray, functions: np.ndarray, weight: np.ndarray) -> Curve:
        """By weighted least squares on (..., condition, group, group) values."""
        root = np.sqrt(weight)[:, None]
        regression = np.linalg.pinv(root * np.insert(functions, 0, 1, 1), 1e-3) * root.T
        return cls(*np.split(np.einsum("kc,...cgh->...kgh", regression, values), [1], -3))

    def at(self, functions: np.ndarray) -> np.ndarray:
        return self.level + np.einsum("ck,...kgh->...cgh", functions, self.weights)


class FayHerriot:
    """`functions` are (row, function) values at the `total`'s rows, and `spectrum` is their prior variance."""

    def __init__(
        self, total: TrialSum, resampling: Resampling, functions: np.ndarray, spectrum: np.ndarray, model: Curve
    ) -> None:
        self.total, self.resampling = total, resampling
        missed = np.tensordot(functions.T * total.weight, total.influence, 1) - model.weights
        self.influence = np.zeros((len(spectrum), resampling.counts.shape[1], total.value.size))
        for row, function in zip(self.influence, functions.T, strict=True):
            row[:] = resampling.influence(total, function)
        self.variance = (self.influence**2).sum(1).reshape(missed.shape)
        scale = abs(total.value) + np.linalg.norm(resampling.influence(total), axis=0).reshape(total.value.shape)
        self.shrinkage = _shrinkage(missed, self.variance, spectrum, scale)
        self.correction = Curve(total.value - model.level, self.shrinkage * missed)

    def drawn(self, model_errors: Curve) -> Curve:
        """Draws of the correction, for draws of the model that differ from its estimate by these errors."""
        share, weights = self.shrinkage, model_errors.weights
        noise = self.resampling.plain_errors(self.influence).swapaxes(0, 1).reshape(weights.shape)
        # The model was fitted to the same trials, so its error and the regression's go together, and their s.d. add.
        together = np.minimum(weights[:DRAWS].std(0) / np.sqrt(self.variance + np.finfo(float).tiny), 1)
        noise *= np.sqrt(share + 2 * share * (1 - share) * together)
        level = self.correction.level - model_errors.level - self.resampling.errors(self.total)[:, None]
        return Curve(level, self.correction.weights - share * weights - noise)


def _shrinkage(missed: np.ndarray, noise: np.ndarray, spectrum: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The share of each (function, group, group) weight that its posterior keeps, averaged over their unknown size."""
    likelihoods, shares = [], []
    for size in MISSES:
        prior = np.multiply.outer(spectrum / spectrum.sum(), (size * scale) ** 2)
        variance = prior + noise + np.finfo(float).tiny
        log_prior = np.log(size / (USUAL_MISS**2 + size**2))
        likelihoods.append(log_prior - (np.log(variance) + missed**2 / variance).sum(0) / 2)
        shares.append(prior / variance)
    posterior = np.exp(likelihoods - np.max(likelihoods, 0))[:, None]
    return (posterior * shares).sum(0) / posterior.sum(0)
