"""What is known of each trial beside its condition: its covariates, then functions of its time.

A response is μ(x) + regressors · weights + noise. The regressors average 0 at any condition, or over the recording,
so they leave the mean as it is.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from noisecorr.core.design.conditions import History

KNOTS = 256  # drift is a straight line between them
PAUSES = 32  # the longest get a knot on either side
STEP_PAUSE = 100.0  # as a multiple of the whole recording
SLOWEST = 8  # functions: see `slowest_count`


class TimeBasis(NamedTuple):
    """The slowest waves of a random walk that is seen at the trials' times. They are orthonormal over the trials.

    With even times they are cosines. A walk goes far during a pause, so there they jump, and can hold a step.
    """

    knots: np.ndarray  # (knot,): times; the last is repeated to fill the array
    functions: np.ndarray  # (knot, function)
    frequency: np.ndarray  # (function,): radians per unit of time

    def first(self, count: int) -> TimeBasis:
        return TimeBasis(self.knots, self.functions[:, :count], self.frequency[:count])


def interpolated(knots: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(knot, ...) values at `times`. Beyond the recording they stay as they were at its ends."""
    before, after, share = _between(knots, times)
    return values[before] * (1 - share[:, None]) + values[after] * share[:, None]


def _between(knots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    distinct = np.unique(knots)
    place = np.interp(times, distinct, np.arange(len(distinct)))
    before = place.astype(int)
    return before, np.minimum(before + 1, len(distinct) - 1), place - before


def time_basis(times: np.ndarray, count: int, steps: np.ndarray | tuple = ()) -> TimeBasis:
    """`steps` are the times of trials that follow a sudden change, which counts as a long pause."""
    knots = _knots(np.unique(times), steps)
    size, gaps = len(knots), np.diff(knots)
    before, after, share = _between(knots, times)
    mass = np.bincount(np.r_[before, after], np.r_[1 - share, share], size) / len(times)
    # The walk's precision. Scaled by the time that a trial typically takes, its eigenvalues are squared frequencies.
    duration = np.median(gaps / (mass[1:] + mass[:-1]) * 2)
    gaps = gaps + np.isin(knots[1:], steps) * STEP_PAUSE * np.ptp(knots)
    changes = np.diff(np.eye(size), axis=0) / np.sqrt(gaps[:, None] * duration * mass)
    squared_frequency, vectors = np.linalg.eigh(changes.T @ changes)
    functions = (vectors / np.sqrt(mass)[:, None])[:, : count + 1]
    functions = np.column_stack([np.ones(size), functions[:, 1:] - mass @ functions[:, 1:]])
    at_trials = interpolated(knots, functions, times)
    functions = functions @ np.linalg.inv(np.linalg.cholesky(at_trials.T @ at_trials / len(times))).T
    functions *= np.where(functions[0] < 0, -1, 1)
    filled = np.minimum(np.arange(KNOTS), size - 1)
    return TimeBasis(knots[filled], functions[filled, 1:], np.sqrt(np.maximum(squared_frequency[1 : count + 1], 0)))


def _knots(times: np.ndarray, steps: np.ndarray | tuple) -> np.ndarray:
    if len(times) <= KNOTS:
        return times
    gaps = np.diff(times)
    longest = np.argsort(-gaps, kind="stable")[:PAUSES]
    pauses = longest[gaps[longest] > np.median(gaps) * len(times) / KNOTS * 2]
    pauses = np.union1d(pauses, np.flatnonzero(np.isin(times[1:], steps)))
    even = np.linspace(0, len(times) - 1, KNOTS - 2 * len(pauses)).round().astype(int)
    return times[np.unique(np.r_[even, pauses, pauses + 1])]


def slowest_count(functions: int) -> int:
    """On so many functions, different neurons' own drifts are too alike by chance to count as independent."""
    return min(SLOWEST, functions // 2)


def drift_log_sd(frequency: Any, time_scale: Any, smoothness: Any) -> Any:
    """(function, time scale): the log s.d. of each weight of a Matérn process whose variance is 1."""
    xp = time_scale.__array_namespace__()
    log_power = -(smoothness + 0.5) * xp.log1p((frequency[:, None] * time_scale) ** 2 / (2 * smoothness))
    log_power = log_power - log_power[0]
    return (log_power - xp.log(xp.exp(log_power).sum(0))) / 2


def regressors_of(settings: dict[str, Any], history: History, mean_features: np.ndarray) -> np.ndarray:
    """(row, regressor), for rows with these fitted functions of the mean. A missing covariate is at its mean."""
    parts = [np.zeros((len(history.time), 0))]
    if "covariate_unit" in settings:
        # A straight line is not trusted beyond the values that it was fitted to.
        standardised = (
            history.covariates.clip(*settings["covariate_range"]) - settings["covariate_centre"]
        ) / settings["covariate_unit"]
        parts.append(np.nan_to_num(standardised - mean_features @ settings["covariate_tuning"]))
    if "drift_knots" in settings:
        parts.append(interpolated(settings["drift_knots"], settings["drift_functions"], history.time))
    return np.hstack(parts)
