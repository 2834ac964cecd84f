"""Guards against a few values that outweigh all the rest: artefacts in the responses, and glitches in behaviour."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from noisecorr.messages import listing, plural
from noisecorr.responses.guards.table import TrialTable

_MIN_TRIALS = 20
_OUTLIER_SDS = 7  # in s.d.s as the median absolute deviation gives them
_MAD_TO_SD = 1.4826
_MIN_GROUP_TRIALS = 8  # for a group to get its own median
_MIN_SHARED_SHARE = 0.7  # of the variance along a direction, that its outliers must hold
_MIN_TOTAL_SHARE = 0.04  # of all the noise; about what they add to the mean correlation
_MIN_NEURONS = 3  # two neurons' largest events can fall in one trial by chance
_POWER_STEPS = 4  # a direction that artefacts dominate stands far above the next
_SAMPLE = 100  # how many trials and neurons show the step between responses
_MIN_OWN_SHARE = 0.9  # of one neuron's noise
_MIN_OWN_SDS = 40  # of its other trials; among few trials, an ordinary calcium event can hold that share

_MIN_DISTINCT = 10  # values, for behaviour to count as continuous
_MAX_GLITCH_SHARE = 0.1  # of the values
_GLITCH_GAP = 4  # times as far from the median as any other value
_LOST_GAP = 2  # s.d.s of the other values, from the nearest of them
_MIN_STUCK, _MIN_STUCK_SHARE = 4, 0.05  # of the values
_RESTS_AT_ZERO = re.compile(r"speed|vel|run|locomot|wheel|tread|accel|mov|motion|lick|whisk|reward|rate", re.IGNORECASE)
_LEAVE_OUT = "responses.where(~responses.trial_id.isin([...]))"


def shared_artefacts(table: TrialTable) -> Iterator[str]:
    """A few trials in which many neurons are extreme at once make them all correlate."""
    if len(table.y) < _MIN_TRIALS or table.n_varying < _MIN_NEURONS:
        return
    # One spike of a neuron that hardly fires is many s.d.s without being an artefact, so it is weighted down.
    z, weights = table.z, table.sd / np.maximum(np.hypot(table.sd, _smallest_step(table.y) / 2), 1e-300)
    common = leading = z @ weights / np.sqrt(table.n_varying)
    for _ in range(_POWER_STEPS):  # an artefact may reach only some neurons, or differ in sign between them
        direction = weights * (leading @ z)
        leading = z @ (weights * direction) / (np.linalg.norm(direction) or 1)
    for scores in (common, leading):
        deviations, is_outlier = _outliers(scores, table.group)
        if table.keeps_silence:
            is_outlier &= table.y.any(axis=1)
        held = np.sum(deviations[is_outlier] ** 2)
        if held <= max(_MIN_SHARED_SHARE * np.sum(deviations**2), _MIN_TOTAL_SHARE * table.n_varying):
            continue
        loadings = weights * np.abs(deviations[is_outlier] @ z[is_outlier])
        affected = loadings > loadings.max() / 2
        if affected.sum() >= _MIN_NEURONS:
            yield (
                f"Extreme trials hold {held / np.sum(deviations**2):.0%} of the noise that neurons "
                f"{listing(table.neuron_ids[affected], 6)} share: trial_id {listing(table.trial_ids[is_outlier], 40)}. "
                f"They pass for noise correlation. If they are artefacts, leave them out, as with {_LEAVE_OUT}. If "
                "they are a state or a manipulation, make that a condition."
            )
            return


def _smallest_step(y: np.ndarray) -> float:
    """Between the responses of a usual neuron: one spike for counts or rates, and next to nothing for traces."""
    steps = np.diff(np.sort(y[:_SAMPLE, :: -(-y.shape[1] // _SAMPLE)], axis=0), axis=0)
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0)
    return float(np.median(smallest[np.isfinite(smallest)])) if np.isfinite(smallest).any() else 0.0


def _outliers(scores: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Deviations from each group's median, and which are far out for both that group and the whole recording."""
    has_median = np.bincount(group)[group] >= _MIN_GROUP_TRIALS
    deviations = scores - np.where(has_median, pd.Series(scores).groupby(group).transform("median"), 0)
    sizes = pd.Series(np.abs(deviations))
    is_repeated = np.bincount(group)[group] > 1
    spread = np.maximum(sizes[is_repeated].median(), np.where(has_median, sizes.groupby(group).transform("median"), 0))
    return deviations, sizes.to_numpy() > _OUTLIER_SDS * _MAD_TO_SD * spread


def extreme_responses(table: TrialTable) -> Iterator[str]:
    """One trial that holds nearly all of a neuron's noise. That is expected of a neuron that is mostly silent."""
    if len(table.y) < _MIN_TRIALS:
        return
    repeats = np.bincount(table.group)[table.group]
    found = []
    for neuron in np.flatnonzero(np.maximum(table.z.max(axis=0), -table.z.min(axis=0)) ** 2 > _MIN_OWN_SHARE / 2):
        y, trial = table.y[:, neuron], np.abs(table.z[:, neuron]).argmax()
        # The rest of its group's residuals make up for the mean that it raised.
        share = table.z[trial, neuron] ** 2 * repeats[trial] / (repeats[trial] - 1)
        observed = y[~np.isnan(y)]
        is_active = len(observed) >= _MIN_TRIALS and np.mean(observed == observed.min()) <= 0.5
        is_far = share * (len(observed) - table.group.max()) > _MIN_OWN_SDS**2 * (1 - share)
        if share > _MIN_OWN_SHARE and is_far and is_active:
            found.append(f"{table.neuron_ids[neuron]} (trial_id {table.trial_ids[trial]})")
    if found:
        yield (
            f"One extreme trial holds nearly all the noise of neurons {listing(found)}. It can distort their variances "
            "and correlations at every condition. If it is an artefact, set that response to NaN, and otherwise try "
            "likelihood='student-t' or a transform."
        )


def glitches(table: TrialTable) -> Iterator[str]:
    """A glitch takes over the regression on a covariate, so that `given=` removes little."""
    continuous = {
        name: axis.values
        for name, axis in table.conditions.items()
        if not {"categorical", "period"} & set(axis.attrs) and len(np.unique(axis.values)) > axis.size / 2
    }
    for name, values in (continuous | table.covariates).items():
        is_wild = wild_values(name, values)
        if (is_odd := is_wild if is_wild.any() else _stuck_values(name, values)).any():
            yield (
                f"{name!r} is {listing((f'{value:.4g}' for value in np.unique(values[is_odd])), 3)} on "
                f"{plural(is_odd.sum(), 'trial')}, unlike its other values: trial_id "
                f"{listing(table.trial_ids[is_odd])}. If that is a glitch or lost tracking, it hides the effect of "
                f"{name!r}, which then counts as noise. Set those values to NaN."
            )


def wild_values(name: str, values: np.ndarray) -> np.ndarray:
    """Which values lie beyond a wide gap: a few that hold most of the variance, or a tracker's one value for "lost"."""
    known = np.sort(values[np.isfinite(values)])
    is_wild = np.zeros(len(values), dtype=bool)
    if len(known) < _MIN_TRIALS:
        return is_wild
    median = np.median(known)
    distances = np.sort(np.abs(known - median))[::-1]
    counts = np.arange(1, int(_MAX_GLITCH_SHARE * len(known)) + 1)
    holds_most = np.cumsum(distances**2)[counts - 1] > np.sum(distances**2) / 2
    if len(counts := counts[holds_most & (distances[counts - 1] > _GLITCH_GAP * distances[counts])]):
        is_wild = np.abs(values - median) > distances[counts[-1]]
    for end in known[[0, -1]]:
        others = values[np.isfinite(values) & (values != end) & ~is_wild]
        if np.sum(values == end) >= _MIN_STUCK and len(others) >= _MIN_DISTINCT and not _is_rest(name, end):
            is_wild |= (values == end) & (np.abs(others - end).min() > _LOST_GAP * others.std())
    if is_wild.any() and len(np.unique(values[np.isfinite(values) & ~is_wild])) < _MIN_DISTINCT:
        is_wild[:] = False  # a few levels, one of which is rare
    return is_wild


def _stuck_values(name: str, values: np.ndarray) -> np.ndarray:
    """One value that keeps coming among others that never repeat, and is no floor or ceiling."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(levels) < _MIN_DISTINCT or np.mean(counts > 1) > _MIN_STUCK_SHARE:
        return np.zeros(len(values), dtype=bool)
    is_stuck = (counts >= max(_MIN_STUCK, _MIN_STUCK_SHARE * len(values))) & ~_is_rest(name, levels)
    return np.isin(values, levels[1:-1][is_stuck[1:-1]])


def _is_rest(name: str, value: np.ndarray) -> np.ndarray:
    """A speed of exactly 0 is an animal at rest, where a pupil or a position of 0 is a lost one."""
    return (value == 0) & bool(_RESTS_AT_ZERO.search(name))
