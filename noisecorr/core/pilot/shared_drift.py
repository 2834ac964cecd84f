"""The pilot's drift, split into a few courses that neurons share and each neuron's own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.design.regressors import slowest_count
from noisecorr.core.pilot.effects import Effects
from noisecorr.core.pilot.regression import shrink
from noisecorr.core.residuals import some_neurons

MAX_COURSES, NEURONS_PER_COURSE = 12, 4
MAX_NEURONS, SHUFFLES = 500, 12  # among which, and against which, courses are counted
COURSE_MARGIN = 1.15  # times the size that neurons drifting apart would give a pattern


class SplitDrift(NamedTuple):
    """The least-squares weights on the functions of time are `courses @ loadings + own`."""

    courses: np.ndarray  # (function, course)
    loadings: np.ndarray  # (course, neuron)
    own: np.ndarray  # (function, neuron)
    own_amplitude: np.ndarray  # (neuron,)
    inflation: np.ndarray  # (function,): of each weight's variance, by dependent trials


def split_drift(effects: Effects, residual: np.ndarray) -> SplitDrift:
    assert effects.drift is not None
    (trials, neurons), variance = residual.shape, effects.drift.variance
    functions, shrunk = effects.regressors[:, -len(variance) :], effects.weights[-len(variance) :]
    inflation, missed = effects.persistence.inflation(functions), functions.T @ residual / trials
    faster = slice(slowest_count(len(variance)), None)  # on the slowest, any drift looks shared
    # The first course goes to the slowest functions, and so is not among those counted.
    count = shared_courses(residual + functions @ shrunk, functions[:, faster], (variance / inflation)[faster])
    count = max(min(count + 1, MAX_COURSES, neurons // NEURONS_PER_COURSE, len(variance) // 2), 1)

    courses = np.linalg.eigh(shrunk @ shrunk.T)[1][:, ::-1][:, :count]
    courses = courses * np.where(courses.T @ shrunk.sum(1) < 0, -1, 1)
    loadings = courses.T @ (shrunk + missed)
    own = shrunk + missed - courses @ loadings
    squares = (residual**2).sum(0) + trials * (own**2 - missed**2).sum(0)
    fit = shrink(own, variance, inflation, squares, trials)
    return SplitDrift(courses, loadings, own, fit.amplitude * fit.noise, inflation)


def shared_courses(residual: np.ndarray, functions: np.ndarray, prior: np.ndarray) -> int:
    """How many patterns over neurons stand out among slow functions with this prior variance.

    A course that is not needed costs accuracy: it would stand in for fast shared noise.
    """
    z = some_neurons(residual, MAX_NEURONS)
    z = z / np.sqrt((z**2).mean(0) * len(z))
    # Strong modes are turned down to the level of the rest, or a fast one would pass for slow.
    variance, directions = np.linalg.eigh(z.T @ z)
    of_chance = (1 + np.sqrt(z.shape[1] / len(z))) ** 2
    slow = (functions * prior**0.25).T @ z @ (directions / np.sqrt(np.maximum(variance / of_chance, 1))) @ directions.T
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (SHUFFLES, *slow.shape))
    found, *chance = (np.linalg.svd(slow * sign, compute_uv=False) for sign in [1, *signs])
    return int(np.argmin(np.append(found > COURSE_MARGIN * np.mean(chance, 0), False)))
