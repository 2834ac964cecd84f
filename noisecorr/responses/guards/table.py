"""What the guards look at: one row for each whole trial, in order of time, with its residuals."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.responses.covariates import covariates_of, is_covariate
from noisecorr.responses.layout import condition_names, is_label
from noisecorr.responses.trials import has_real_times
from noisecorr.responses.within_trial import first_rows, trial_numbers, within_trial_axis

ROUNDING = 1e-12  # of a response; the means of one constant over different numbers of frames differ by less
_MIN_REPEATS = 2  # enough for a residual

_MAX_LEVELS = 32  # an axis with more values than this, where conditions hardly repeat, is cut into ranges
_INTERLEAVED = 0.6  # blocks of two change on half of the trials, and three shuffled values on two thirds
_TRIALS_PER_GROUP = 20  # enough for a mean and a variance


@dataclass(frozen=True)
class Factor:
    """Something that varies between trials and is neither a condition nor a covariate."""

    name: str  # as the subject of a sentence
    values: np.ndarray
    remedy: str = "Make it a condition or a covariate, or keep only the trials with one of its values."

    def __getitem__(self, rows: np.ndarray) -> Factor:
        return replace(self, values=self.values[rows])


@dataclass(frozen=True)
class TrialTable:
    """One row for each trial. Where trials are cut into bins, a response is the mean over them."""

    y: np.ndarray  # (trial, neuron)
    trial_ids: np.ndarray
    neuron_ids: np.ndarray
    areas: np.ndarray
    times: np.ndarray | None  # seconds, if they are known
    row: np.ndarray  # each trial's place in the order that they were given in
    conditions: dict[str, xr.Variable]
    covariates: dict[str, np.ndarray]
    run: np.ndarray  # numbered from 0
    factors: list[Factor]
    keeps_silence: bool  # whether the user has said that silences are real

    @classmethod
    def of(cls, trials: xr.DataArray, factors: Iterable[Factor] = ()) -> TrialTable:
        """From a list of trials. Each of `factors` has a value for each of its rows."""
        number, bins = trial_numbers(trials), within_trial_axis(trials)
        row = first_rows(number)
        y = trials.values.T
        if bins:
            y = group_means(y, number)
        elif (np.diff(row) < 0).any():
            y = y[row]
        labels = {
            str(name): coordinate.values[row]
            for name, coordinate in trials.coords.items()
            if coordinate.dims == ("trial",) and is_label(coordinate) and not is_covariate(coordinate)
        }
        ids = trials["trial_id"].values[row]
        has_areas = "area" in trials.coords and trials["area"].dims == ("neuron",)
        return cls(
            y=_finite(y),
            trial_ids=ids,
            neuron_ids=trials["neuron"].values,
            areas=trials["area"].values if has_areas else np.array([]),
            times=trials["trial_time"].values[row] if _is_timed(trials) else None,
            row=row,
            conditions={name: trials[name].variable[row] for name in condition_names(trials) if name != bins},
            covariates={name: _finite(values[row]) for name, values in covariates_of(trials).items()},
            run=_runs(labels, ids),
            factors=[*(each[row] for each in factors), *(Factor(f"The label {n!r}", v) for n, v in labels.items())],
            keeps_silence="keep_silence" in trials.attrs,
        )

    @cached_property
    def group(self) -> np.ndarray:
        """The number of each trial's condition or, where conditions do not repeat, of a range of them."""
        return condition_groups(self.conditions.values(), np.arange(len(self.y)), _MIN_REPEATS)[0]

    @property
    def z(self) -> np.ndarray:
        """Residuals about each group's mean, whose squares sum to 1 in each neuron that varies. Unobserved is 0."""
        return self._standardised[0]

    @property
    def sd(self) -> np.ndarray:
        """Of each neuron's residuals."""
        return self._standardised[1] / np.sqrt(len(self.y))

    @cached_property
    def _standardised(self) -> tuple[np.ndarray, np.ndarray]:
        means = group_means(self.y, self.group)
        z = means[self.group]
        np.subtract(self.y, z, out=z)
        z[np.isnan(z)] = 0
        size = np.sqrt(np.einsum("tn,tn->n", z, z))
        size[size <= ROUNDING * np.sqrt(len(z)) * np.fmax.reduce(np.abs(means), initial=0)] = 0
        z /= np.where(size > 0, size, np.inf)
        return z, size

    @property
    def n_varying(self) -> int:
        """How many neurons have noise."""
        return int(np.count_nonzero(self.sd))


def group_means(y: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(group, neuron) means of the observed responses; NaN where there are none. Groups are numbered from 0."""
    from scipy.sparse import csr_array  # slow to import

    members = csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    if not (missing := np.isnan(y)).any():
        return members @ y / np.bincount(group)[:, None]
    counts = members @ ~missing
    return members @ np.where(missing, 0, y) / np.where(counts > 0, counts, np.nan)


def _finite(values: np.ndarray) -> np.ndarray:
    """With NaN for infinite values, which the fit refuses later."""
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values


def _is_timed(trials: xr.DataArray) -> bool:
    times = trials["trial_time"].values
    return has_real_times(trials) and times.dtype.kind in "iuf" and bool(np.isfinite(times).all())


def _runs(labels: dict[str, np.ndarray], ids: np.ndarray) -> np.ndarray:
    """From the labels that `concat` adds. In runs that xarray joined, each trial id comes once in every run."""
    runs = [values for name, values in labels.items() if re.fullmatch("(trial_)*run", name)]
    if runs:
        return joint_numbers([pd.factorize(values, use_na_sentinel=False)[0] for values in runs], len(ids))
    if pd.Index(ids).is_unique:
        return np.zeros(len(ids), dtype=np.int64)
    run, number = np.zeros(len(ids), dtype=np.int64), 0
    seen: set[object] = set()
    for row, trial in enumerate(ids.tolist()):
        if trial in seen:
            seen, number = set(), number + 1
        seen.add(trial)
        run[row] = number
    return run


def condition_groups(axes: Collection[xr.Variable], times: np.ndarray, min_repeats: int) -> tuple[np.ndarray, bool]:
    """Each trial's group, numbered from 0, and whether groups are ranges of values within which tuning can change.

    They are ranges if there are many conditions, with fewer than `min_repeats` trials each on average.
    """
    levels = [np.unique(axis.values, return_inverse=True)[1] for axis in axes]
    categorical = [axis.attrs.get("categorical") for axis in axes]
    group = joint_numbers(levels, len(times))
    to_cut = [index for index, level in enumerate(levels) if level.max() >= _MAX_LEVELS and not categorical[index]]
    if not to_cut and group.max() >= _MAX_LEVELS:  # such as many images, each shown once or twice
        to_cut = [index for index, level in enumerate(levels) if _is_interleaved(level, times)]
    if not to_cut or len(times) >= min_repeats * (group.max() + 1):
        return group, False
    n_ranges = int(np.clip((len(times) / _TRIALS_PER_GROUP) ** (1 / len(to_cut)), 2, _MAX_LEVELS))
    for index in to_cut:
        levels[index] = levels[index] * n_ranges // (levels[index].max() + 1)
    return joint_numbers(levels, len(times)), True


def _is_interleaved(level: np.ndarray, times: np.ndarray) -> bool:
    """Whether an axis changes from most trials to the next. One that runs in blocks may explain a long silence."""
    return bool(np.mean(np.diff(level[np.argsort(times)]) != 0) > _INTERLEAVED)


def joint_numbers(levels: Sequence[np.ndarray], n_trials: int) -> np.ndarray:
    """Number the distinct combinations of levels from 0."""
    joint = np.zeros(n_trials, dtype=np.int64)
    for level in levels:
        joint = np.unique(joint * (level.max() + 1) + level, return_inverse=True)[1]
    return joint
