"""What is left of drift and covariates once some are known.

Courses that go together tell of one another: to know the drift is to know the slow part of the pupil. So the unknown
ones are regressed on the known. A course can be partly known, as the drift is at a time far from any trial.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import RandomState
from scipy.linalg import block_diag

from noisecorr.core.design.regressors import slowest_count

JITTER, RIDGE = 1e-14, 1e-6  # on variances and on correlations, for courses that vanish or repeat one another


class Given(NamedTuple):
    """Each from 0 for unknown to 1 for known: the correlation of the true value with the one at hand."""

    covariates: tuple[float, ...]
    drift: float
    estimated: bool = False  # whether new trials are predicted, so that errors in the fit's estimates count as noise


class Courses(NamedTuple):
    """As the posterior has them, in the order in which the terms add them."""

    weights: np.ndarray  # (regressor, course)
    sd: np.ndarray  # (course,): over the trials
    correlation: np.ndarray
    error_variance: np.ndarray  # (course,): the variance of the error in its estimate, as a share of its own

    def known(self, given: Given) -> np.ndarray:
        return np.append(given.covariates, np.full(len(self.sd) - len(given.covariates), given.drift))

    def regression(self, given: Given) -> np.ndarray:
        """From the standardised courses at hand to the expected true ones."""
        known = self.known(given)
        at_hand = known[:, None] * self.correlation * known + np.diag(1 - known**2 + RIDGE)
        return np.linalg.solve(at_hand, known[:, None] * self.correlation).T


def courses_of(marginals: Mapping[str, Any], settings: Mapping[str, np.ndarray]) -> Courses:
    covariates = len(settings.get("covariate_unit", ()))
    weights, spread, error = np.eye(covariates), np.zeros(covariates), np.zeros(covariates)
    if drift := marginals.get("drift_courses"):
        count = slowest_count(len(drift.mean))
        weights = block_diag(weights, np.eye(count), drift.mean[count:])
        spread, error = (np.r_[spread, np.zeros(count), (sd**2).sum(0)] for sd in (drift.sd[count:], drift.sd))
    covariance = weights.T @ settings["regressor_covariance"] @ weights + np.diag(spread + JITTER)
    sd = np.sqrt(np.diag(covariance))
    return Courses(weights, sd, covariance / np.outer(sd, sd), error / sd**2)


def given_settings(
    marginals: Mapping[str, Any], settings: Mapping[str, np.ndarray], given: Given | None
) -> dict[str, np.ndarray]:
    """What `Effects.added_to` needs. A fit with no effects needs nothing."""
    if "regressor_covariance" not in settings:
        return {}
    courses = courses_of(marginals, settings)
    given = given or Given((0.0,) * len(settings.get("covariate_unit", ())), 0.0)
    regression = courses.regression(given)
    left = courses.correlation - (regression * courses.known(given)) @ courses.correlation
    error_variance = np.zeros(len(settings["unit"]))
    if given.estimated and courses.known(given).any():
        left += (regression * courses.error_variance) @ regression.T
        error_variance = _error_of_each_neuron(marginals, len(settings["mean_spectrum"]), courses, given)
    return {
        "all_courses_root": _root(courses.correlation),
        "unknown_courses_root": _root(left),
        "unknown_own_drift": np.array(1 - given.drift**2),
        "effect_error_variance": error_variance,
        "course_chance": np.eye(len(left)),
    }


def course_chance(marginals: Mapping[str, Any], settings: Mapping[str, np.ndarray], random: RandomState) -> np.ndarray:
    """A (course, course) map to the courses of another recording, since drift is one sample of a random process.

    Its slow waves are independent, so they are what is reweighted, as in a bootstrap in the frequency domain.
    """
    courses, covariates = courses_of(marginals, settings), len(settings.get("covariate_unit", ()))
    gain = np.r_[np.ones(covariates), np.sqrt(random.standard_exponential(len(courses.weights) - covariates))]
    weights, covariance = courses.weights / courses.sd, settings["regressor_covariance"]
    change = weights.T @ (covariance * (np.outer(gain, gain) - 1)) @ weights
    correlation = courses.correlation + RIDGE * np.eye(len(change))
    return np.linalg.solve(_root(correlation), _root(correlation + change))


def _error_of_each_neuron(marginals: Mapping[str, Any], fitted: int, courses: Courses, given: Given) -> np.ndarray:
    """Averaged over the recorded trials, where only the `fitted` functions of the mean are not zero."""
    error_variance = marginals["offset"].sd ** 2 + (marginals["tuning"].sd[:fitted] ** 2).sum(0)
    if loadings := marginals.get("covariate_loadings"):
        error_variance += (np.array(given.covariates) * courses.sd[: len(loadings.sd)]) ** 2 @ loadings.sd**2
    if own := marginals.get("own_drift"):
        shared = (marginals["drift_courses"].mean ** 2).sum(0) @ marginals["drift_loadings"].sd ** 2
        error_variance += given.drift**2 * ((own.sd**2).sum(0) + shared)
    return error_variance


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
