"""Draws of the weights.

A factorised posterior has the right centre but is too sure of itself, in three known ways. Each has a closed-form
repair here, so intervals cost nothing until they are asked for:

- amplitudes were estimated, not known;
- a neuron's mean is less certain where it is noisier;
- noise that neurons share moves their means together, and a factor's loadings together.

Noise comes from NumPy's RandomState, whose stream is promised never to change, so a saved fit gives the same draws.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.random import RandomState
from scipy.special import expit

from noisecorr.core.covariance import LowRank, Mixed
from noisecorr.core.family import Features, Variant, Weights, moments
from noisecorr.core.posterior import Arrays, Marginal, Posterior
from noisecorr.core.runtime import program

MIRRORED_PAIRS = 24
MOST_POINTS, MOST_FUNCTIONS, MOST_FACTORS, MOST_MODES = 1024, 64, 12, 192
LEAST_FACTOR_VARIANCE = 0.2
SPECTRUM_FIRMNESS = 8.0


def draws_to_average(posterior: Posterior) -> Iterator[Arrays]:
    """Draws for posterior means. Each variational one is followed by its mirror image, which cancels most error."""
    if posterior.inference != "vi":
        yield from draws(posterior, len(posterior.samples.get("offset", [0])))
        return
    random = RandomState(posterior.seed)
    for _ in range(MIRRORED_PAIRS):
        shifts = {name: m.sd * random.standard_normal(m.sd.shape) for name, m in posterior.marginals.items()}
        for sign in (1, -1):
            weights = {name: m.mean + sign * shifts[name] for name, m in posterior.marginals.items()}
            yield _with_settings(posterior, weights, random)


def draws(posterior: Posterior, count: int) -> Iterator[Arrays]:
    """Draws with all their uncertainty. A longer run begins with the draws of a shorter one."""
    random = RandomState(posterior.seed)
    repaired = _Repaired(posterior) if posterior.inference == "vi" else None
    for i in range(count):
        if posterior.inference == "map":
            yield posterior.mode()
        elif repaired is None:
            yield _with_settings(posterior, {name: sample[i] for name, sample in posterior.samples.items()}, random)
        else:
            yield _with_settings(posterior, repaired.draw(random), random)


def _with_settings(posterior: Posterior, weights: Arrays, random: RandomState) -> Arrays:
    weights = posterior.settings | weights
    if posterior.variant.full:  # Bartlett's construction of the scale's Wishart posterior
        size, freedom = len(weights["scale"]), weights["scale_freedom"]
        diagonal = np.sqrt(random.chisquare(freedom - np.arange(size)))
        error = (np.triu(random.standard_normal((size, size)), 1) + np.diag(diagonal)) / np.sqrt(freedom)
        whitening = error @ weights["whitening"]
        weights |= {"scale_error": error, "whitening": whitening, "scale": np.linalg.inv(whitening)}
    return weights


class _Process(NamedTuple):
    """The leading weights of one Gaussian process for each neuron, as (constant and function, neuron)."""

    learned: np.ndarray
    prior_variance: np.ndarray
    information: np.ndarray  # (neuron,)

    @classmethod
    def of(cls, constant: Marginal, functions: Marginal, count: int) -> _Process:
        whole = Marginal(*(np.vstack([c, f[: count - 1]]) for c, f in zip(constant, functions, strict=True)))
        return cls(whole.learned, whole.prior_sd**2, constant.learned / np.maximum(constant.sd, 1e-12) ** 2 + 1e-12)


class _Collective:
    """Errors of the form F(x)·g(x), with g smooth: what remains when shared noise fails to average out over trials."""

    def __init__(self, functions: np.ndarray, share: np.ndarray, factors: np.ndarray) -> None:
        leading = functions[:, : max(MOST_MODES // max(factors.shape[1], 1), 1)]
        products = (leading * share[:, None])[:, :, None] * functions[:, None]
        modes = np.tensordot(products, factors, (0, 0)).transpose(0, 2, 1, 3)
        self.modes = modes.reshape(-1, functions.shape[1] * factors.shape[2])

    def spread(self, process: _Process, information: float) -> np.ndarray:
        """A root of g's posterior covariance. The prior on the process limits it as well as the trials."""
        weight = 1 / (process.prior_variance + 1 / process.information).ravel()
        precision = (self.modes * weight) @ self.modes.T + information * np.eye(len(self.modes))
        return np.linalg.inv(np.linalg.cholesky(precision))

    def draw(self, process: _Process, spread: np.ndarray, random: RandomState) -> np.ndarray:
        return process.learned * (random.standard_normal(len(spread)) @ spread @ self.modes).reshape(
            process.learned.shape
        )


def _noise_at_mode(variant: Variant, w: Weights, features: Features) -> tuple[Array, LowRank]:
    mean, covariance = moments(
        variant._replace(inverse=False, model=variant.model.replace("wishart", "low-rank-diagonal")), w, features
    )
    return mean, covariance.inner if isinstance(covariance, Mixed) else covariance  # type: ignore[return-value]


class _Repaired:
    def __init__(self, posterior: Posterior) -> None:
        self.marginals = m = posterior.marginals
        variant, w, trials = posterior.variant, posterior.mode(), posterior.trials.sum()
        points, share = _representatives(posterior)
        features = posterior.features(points)
        mean, noise = jax.device_get(program(_noise_at_mode)(variant, w, features))
        smooth, smoother = (
            np.column_stack([np.ones(len(points)), values[:, : min(basis.seen, MOST_FUNCTIONS)]])
            for values, basis in (
                (features.mean, posterior.mean_basis),
                (features.covariance, posterior.covariance_basis),
            )
        )

        self.doubts = {name: _amplitude_doubts(m[name]) for name in ("tuning", "private_varying", "varying")}
        self.doubts["tuning"].append(((2 * m["tuning"].learned ** 2).sum(0) + w["tuning_spread"] ** -2) ** -0.5)

        self.mean = _Process.of(m["offset"], m["tuning"], smooth.shape[1])
        precision = np.exp(2 * noise.log_sd * (1 if variant.inverse else -1))
        if variant.counts and not variant.full:
            gain = w["centre"] + w["unit"] * mean
            precision = 1 / (1 / precision + np.logaddexp(gain, 0) / (w["unit"] * expit(gain) + 1e-6) ** 2)
        self.mean_root = _uneven_root(self.mean, smooth, share[:, None] * precision / (share @ precision))

        strength = share @ (noise.factor**2).sum(2)
        strong = [j for j in np.argsort(-strength)[:MOST_FACTORS] if strength[j] > LEAST_FACTOR_VARIANCE]
        shared = noise.factor[:, strong if not variant.inverse else []] * np.exp(noise.log_sd)[:, None]
        self.mean_error = _Collective(
            smooth, share, shared @ np.linalg.solve(w["frame"], w["scale"]).T if variant.full else shared
        )
        self.mean_spread = self.mean_error.spread(self.mean, trials)

        strong = [j for j in strong if j < len(w["loadings"])]
        varying = Marginal(
            *(np.pad(part, ((0, 0), (0, len(w["loadings"]) - part.shape[1]), (0, 0))) for part in m["varying"])
        )
        columns = w["loadings"][strong] + np.tensordot(features.covariance, varying.mean[:, strong], 1)
        self.column_error, self.columns = _Collective(smoother, share, columns), {}
        for j in strong:
            process = _Process.of(
                Marginal(*(p[j] for p in m["loadings"])), Marginal(*(p[:, j] for p in varying)), smoother.shape[1]
            )
            self.columns[j] = process, self.column_error.spread(process, 2 * trials / posterior.tempering)

    def draw(self, random: RandomState) -> Arrays:
        noise = {name: m.sd * random.standard_normal(m.sd.shape) for name, m in self.marginals.items()}
        error = np.einsum("nij,nj->in", self.mean_root, random.standard_normal(self.mean_root.shape[:2]))
        error += self.mean_error.draw(self.mean, self.mean_spread, random)
        noise["offset"], noise["tuning"][: len(error) - 1] = error[0], error[1:]
        for j, (process, spread) in self.columns.items():
            error = self.column_error.draw(process, spread, random)
            noise["loadings"][j] += error[0]
            if j < noise["varying"].shape[1]:
                noise["varying"][: len(error) - 1, j] += error[1:]

        weights = {name: m.mean + noise[name] for name, m in self.marginals.items() if name not in self.doubts}
        for name, (learned, *doubts) in self.doubts.items():
            # Scale the prior's variance, and Bayes' rule gives the posterior under it.
            wider = np.exp(2 * sum(doubt * np.clip(random.standard_normal(doubt.shape), -3, 3) for doubt in doubts))
            change = wider / (1 + learned * (wider - 1))
            weights[name] = self.marginals[name].mean * change + noise[name] * np.sqrt(change)
        return weights


def _representatives(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The recorded conditions and their shares of the trials; of very many, a random sample."""
    share = posterior.trials / posterior.trials.sum()
    if len(share) <= MOST_POINTS:
        return posterior.points, share
    return posterior.points[RandomState(0).choice(len(share), MOST_POINTS, p=share)], np.full(
        MOST_POINTS, 1 / MOST_POINTS
    )


def _amplitude_doubts(marginal: Marginal) -> list[np.ndarray]:
    """The share learned of each weight, then the posterior s.d. of each function's log amplitude."""
    learned = marginal.learned
    return [learned, ((2 * learned**2).sum(tuple(range(1, learned.ndim)), keepdims=True) + SPECTRUM_FIRMNESS) ** -0.5]


def _uneven_root(process: _Process, functions: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(neuron, function, function) roots of the posterior covariance, when conditions count by `weight`."""
    size, prior_sd = functions.shape[1], np.sqrt(process.prior_variance).T
    gram = (weight.T @ (functions[:, :, None] * functions[:, None]).reshape(len(functions), -1)).reshape(-1, size, size)
    precision = np.eye(size) + process.information[:, None, None] * prior_sd[:, :, None] * gram * prior_sd[:, None]
    return prior_sd[:, :, None] * np.linalg.inv(np.linalg.cholesky(precision)).mT
