"""How much of Fisher information's covariance term is new, when the noise is skewed.

In counts and calcium, a trial that is high by chance is also far from the mean, so its squares partly repeat what its
values already said. For Poisson counts they say nothing more. The Gaussian formula counts both in full.

Let a and q be the two parts of a trial's Gaussian score, from the slope of the mean and of the covariance, and I and
J the formula's two terms. Under any noise, the best estimate from a and q together has the information

    I + (J - Cov(a, q))² / (Var q - Cov(a, q)² / I),

which is I + J for a Gaussian and never exceeds the truth. The moments are measured on the training trials.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import RandomState

from noisecorr.core.design.basis import Features
from noisecorr.core.design.groups import group_trials
from noisecorr.core.model.covariance import Covariance, unmixed
from noisecorr.core.model.likelihood import Batch
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.posterior import Posterior
from noisecorr.core.rates import mostly_silent
from noisecorr.core.runtime import program

STANDARD_ERRORS = 3.5  # of skewness, below which the noise counts as symmetric and the paper's formula stands
# A fit bends towards its own trials, which hides some of their skew. Against fresh trials, Cov(a, q) was 1.4 times
# too small with 3 fitted weights of a neuron's mean for every 100 trials.
SKEW_HIDDEN_PER_WEIGHT = 14.0
MAX_BATCHES = 8  # of trials; they hold thousands


class Scores(NamedTuple):
    """Each is (trial, axis)."""

    linear: np.ndarray  # a
    quadratic: np.ndarray  # q
    covariance_term: np.ndarray  # J


class Skew(NamedTuple):
    scores: Scores
    in_sample_loss: float  # by what factor Cov(a, q) is too small
    active_share: float = 1.0  # of the neurons. A mostly silent one's square is all but its value, and adds nothing.

    @property
    def new_share(self) -> np.ndarray:
        """For each continuous axis, the share of J that adds to I."""
        return self._share(np.ones(len(self.scores.linear)))

    def drawn_shares(self, count: int, seed: int) -> np.ndarray:
        """(draw, axis), by the Bayesian bootstrap."""
        random = RandomState(seed)
        return np.array([self._share(random.standard_exponential(len(self.scores.linear))) for _ in range(count)])

    def _share(self, weight: np.ndarray) -> np.ndarray:
        a, q, gaussian = self.scores
        tiny = np.finfo(float).tiny
        claimed, together = weight @ gaussian + tiny, weight @ (a * q)
        unexplained = weight @ q**2 - together**2 / (weight @ a**2 + tiny)
        return (
            self.active_share
            * np.clip(1 - self.in_sample_loss * together / claimed, 0, 1) ** 2
            / np.maximum(unexplained / claimed, 1)
        )


def measure_skew(posterior: Posterior, neurons: np.ndarray | None) -> Skew | None:
    """For the chosen neurons, or None if their noise shows no skew. Call inside `runtime.running_on`."""
    assert posterior.training is not None
    y, at, _ = posterior.training
    y = y if neurons is None else y[:, neurons]
    complete, rng = bool(np.isfinite(y).all()), np.random.default_rng(0)
    groups = group_trials(at, y, neurons=y.shape[1], alone=False, compress=False, rng=rng, dtype=float)
    parts = []
    for i, points in enumerate(posterior.points[groups.condition[:MAX_BATCHES]]):
        batch = Batch(
            groups.y[i], groups.ones[i], groups.trials[i], groups.observed[i], posterior.bases.features(points)
        )
        changes = posterior.bases.changes(points)
        found = program(trial_scores, 2)(posterior.variant, complete, posterior.mode(), batch, changes, neurons)
        parts.append([np.asarray(values)[groups.ones[i] > 0] for values in found])
    skewness, *scores = (np.concatenate(values) for values in zip(*parts, strict=True))
    # Skews of both signs cancel in their mean, as for responses of 0 and 1. They still show in the product aq.
    measures = np.column_stack([skewness, scores[0] * scores[1]])
    if (abs(measures.mean(0)) <= STANDARD_ERRORS * measures.std(0) / np.sqrt(len(measures))).all():
        return None
    in_sample_loss = 1 + SKEW_HIDDEN_PER_WEIGHT * posterior.weights_per_trial(posterior.mean_weights)
    return Skew(Scores(*scores), in_sample_loss, 1 - float(mostly_silent(y).mean()))


def trial_scores(
    variant: Variant, complete: bool, w: Values, batch: Batch, changes: Features, neurons: Array | None
) -> tuple[Array, ...]:
    """Each (group, row) trial's skewness over neurons, and its `Scores`."""

    def gaussian(at: Features) -> tuple[Array, Covariance]:
        mean, covariance = response_moments(variant, w, at, neurons)
        return mean * batch.observed, covariance if complete else unmixed(covariance).marginal(batch.observed)

    (mean, covariance), along = jax.linearize(gaussian, batch.features)
    slope, change = jax.vmap(along)(changes)
    residual = batch.residual(mean)

    def log_density(covariance: Covariance) -> Array:
        length, half_log_det = covariance.density_terms(residual)
        return -length / 2 - half_log_det[:, None]

    linear = residual @ covariance.solve(slope.swapaxes(0, 1)).mT
    quadratic = jax.vmap(lambda one: jax.jvp(log_density, (covariance,), (one,))[1], out_axes=2)(change)
    covariance_term = jnp.einsum("caa->ca", covariance.change_traces(change)[1]) / 2  # type: ignore[arg-type]
    z = residual / jnp.sqrt(covariance.variance())[:, None]
    # A skew's sign is the tail's, and its size is capped so that no single response decides the test.
    skewness = (jnp.clip(z, -4, 4) ** 3 - 3 * z).sum(-1)
    return skewness, linear, quadratic, jnp.broadcast_to(covariance_term[:, None], linear.shape)
