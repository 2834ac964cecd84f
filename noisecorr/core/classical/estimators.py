"""Classical estimators of each condition's covariance, from a list of (trial, neuron) arrays.

Each takes the residuals and returns a function of its setting, so that trying settings repeats no work.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noisecorr.core.quantities.density import log_density, root_of

INNER_PARTS, INNER_FOLDS = 5, 3  # a fifth is held out in turn, for only three turns to save time
MIN_LEFT = 3  # trials of a condition, to estimate from while others are held out
NEVER_HELD_OUT = -1
POSCE_EXPLAINED = 0.7  # of the spread between conditions, in the directions that are shrunk least

Groups = list[np.ndarray]
Family = Callable[[float], np.ndarray]


def _scatter(residuals: Groups) -> np.ndarray:
    return np.array([r.T @ r / len(r) for r in residuals])


def _empirical(residuals: Groups) -> Family:
    return lambda _: _scatter(residuals)


def _weighted_average(residuals: Groups) -> Family:
    own, grand = _scatter(residuals), _scatter([np.vstack(residuals)])
    return lambda weight: weight * own + (1 - weight) * grand


def _ledoit_wolf(residuals: Groups) -> Family:
    from sklearn.covariance import ledoit_wolf

    return lambda _: np.array([ledoit_wolf(r)[0] for r in residuals])


def _graphical_lasso(residuals: Groups) -> Family:
    own = _scatter(residuals)
    return lambda penalty: np.array([_sparse(covariance, penalty) for covariance in own])


def _sparse(covariance: np.ndarray, penalty: float) -> np.ndarray:
    """Penalising correlations frees the penalty of units. A neuron that never varied keeps its variance of zero."""
    from sklearn.covariance import graphical_lasso
    from sklearn.exceptions import ConvergenceWarning

    varies = np.diag(covariance) > 0
    if varies.sum() < 2:
        return covariance
    block, sd, result = np.ix_(varies, varies), np.sqrt(np.diag(covariance)[varies]), np.zeros_like(covariance)
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            correlation = graphical_lasso(covariance[block] / np.outer(sd, sd), penalty, tol=1e-3, enet_tol=1e-6)[0]
    except FloatingPointError:  # too ill-conditioned for the solver; from a penalty of 1 the answer is diagonal
        return _sparse(covariance, 1.5 * penalty)
    result[block] = correlation * np.outer(sd, sd)
    return result


def _posce(residuals: Groups) -> Family:
    """Shrink each covariance in the tangent space at the conditions' geometric mean, least along their own spread."""
    try:
        from nilearn.connectome import ConnectivityMeasure
    except ImportError:
        raise ImportError('The posce baseline needs nilearn: pip install "noisecorr[posce]"') from None
    if len(residuals) < 2 or any(root_of(covariance) is None for covariance in _ledoit_wolf(residuals)(0)):
        raise ValueError("'posce' needs two conditions, and in every condition at least 3 trials that differ.")
    measure = ConnectivityMeasure(kind="tangent")
    tangents = np.asarray(measure.fit_transform(residuals))
    flat, size, root = tangents.reshape(len(tangents), -1), tangents.shape[1], np.linalg.inv(measure.whitening_)
    _, spread, directions = np.linalg.svd(flat, full_matrices=False)
    spread = spread**2 / max((spread**2).sum(), 1e-300)
    kept = np.searchsorted(np.cumsum(spread), POSCE_EXPLAINED) + 1
    rest, leading = spread[kept:].sum() / (size * (size + 1) / 2), directions[:kept]

    def estimate(shrinkage: float) -> np.ndarray:
        along, across = (spread[:kept] + rest) / (spread[:kept] + rest + shrinkage), rest / (rest + shrinkage)
        shrunk = across * flat + (flat @ leading.T * (along - across)) @ leading
        values, vectors = np.linalg.eigh(shrunk.reshape(tangents.shape))
        return root @ (vectors * np.exp(values)[:, None]) @ vectors.mT @ root

    return estimate


class Estimator(NamedTuple):
    family: Callable[[Groups], Family]
    setting: str | None = None
    choices: tuple[float, ...] = (0.0,)  # from the most regularised to the least
    tuned_on: int | None = None  # the most conditions, where each is slow and independent of the rest
    pools: bool = False  # so that a condition with one trial can take the others' covariance


ESTIMATORS = {
    "empirical": Estimator(_empirical),
    "grand": Estimator(_weighted_average, pools=True),
    "ledoit-wolf": Estimator(_ledoit_wolf),
    "graphical-lasso": Estimator(_graphical_lasso, "penalty", (1, 0.7, 0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 0.005), 4),
    "weighted-average": Estimator(
        _weighted_average, "weight", (0, 0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 1), pools=True
    ),
    "posce": Estimator(_posce, "shrinkage", tuple(np.logspace(1, -6, 15))),
}


def centred(group: np.ndarray) -> np.ndarray:
    """Residuals about the mean; exactly zero for a neuron that never varied, whatever the rounding."""
    return (group - group.mean(0)) * (np.ptp(group, axis=0) > 0)


def estimate(
    method: str, groups: Groups, trials: Groups, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """Means, covariances, and the setting that cross-validation within these trials chose.

    `trials` numbers the trial of each group's rows. Rows with one number are bins of one trial.
    One trial says nothing of noise, so its condition gets the pooled covariance, or NaN if the method pools nothing.
    """
    estimator, repeated = ESTIMATORS[method], [group for group in groups if len(group) > 1]
    setting = estimator.choices[0]
    if estimator.setting:
        setting = _tuned(estimator, repeated, [numbers for numbers in trials if len(numbers) > 1], rng)
    residuals, neurons = [centred(group) for group in repeated], groups[0].shape[1]
    covariance = np.empty((len(groups), neurons, neurons))
    covariance[:] = _scatter([np.vstack(residuals)]) if estimator.pools else np.nan
    covariance[[len(group) > 1 for group in groups]] = estimator.family(residuals)(setting)
    return np.array([group.mean(0) for group in groups]), (covariance + covariance.mT) / 2, float(setting)


def inner_parts(trials: Groups, rng: np.random.Generator) -> Groups:
    """The part in which each row is held out. Each group is divided evenly, and a trial's bins stay together."""
    part = np.full(max(numbers.max() for numbers in trials) + 1, NEVER_HELD_OUT)
    for numbers in trials:
        new = rng.permutation(numbers[part[numbers] == NEVER_HELD_OUT])
        part[new] = np.arange(len(numbers) - len(new), len(numbers)) % INNER_PARTS
    for numbers in trials:
        for held_out in (numbers[part[numbers] == each] for each in range(INNER_PARTS)):
            if len(numbers) - len(held_out) < MIN_LEFT:
                part[held_out] = NEVER_HELD_OUT
    return [part[numbers] for numbers in trials]


def _tuned(estimator: Estimator, groups: Groups, trials: Groups, rng: np.random.Generator) -> float:
    chosen = rng.permutation(len(groups))[: estimator.tuned_on]
    groups, parts = [groups[i] for i in chosen], inner_parts([trials[i] for i in chosen], rng)
    folds = []
    for fold in range(INNER_FOLDS):
        tests = [part == fold for part in parts]
        family = estimator.family([centred(g[~mask]) for g, mask in zip(groups, tests, strict=True)])
        folds.append((family, [g[mask] - g[~mask].mean(0) for g, mask in zip(groups, tests, strict=True)]))
    scores: list[float] = []
    for setting in estimator.choices:
        scores.append(sum(_held_out_score(residuals, family(setting)) for family, residuals in folds))
        if estimator.tuned_on and len(scores) > np.argmax(scores) + 2:  # past the peak, and the rest are the slowest
            break
    return estimator.choices[int(np.argmax(scores))]


def _held_out_score(residuals: Groups, covariances: np.ndarray) -> float:
    """Neurons with no variance are singular at every setting, so they are left out of the choice between settings."""
    return sum(
        log_density(np.where(np.diag(covariance) > 0, residual, np.nan), covariance).sum()
        for residual, covariance in zip(residuals, covariances, strict=True)
        if len(residual) and covariance.any()
    )
