"""The training and test trials of a comparison, which never share a trial."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.messages import listing, plural
from noisecorr.responses.axes import axes_of, encode_trials
from noisecorr.responses.covariates import check_same_meaning
from noisecorr.responses.split import ALWAYS_TRAINING, trial_groups
from noisecorr.responses.trials import as_trials
from noisecorr.responses.within_trial import bin_times, trial_numbers
from noisecorr.results.lining_up import lined_up

MOST_CHANCE_MATCHES = 1e-6  # expected, for equal responses to show that two trials are one
CONTINUOUS_SHARE = 0.9  # of a neuron's responses being distinct, as counts and rates never are for long
CONTINUOUS_MATCH = 1e-6  # the chance that two continuous responses agree in all of float32's digits


class Fold(NamedTuple):
    train: xr.DataArray
    test: xr.DataArray
    group: np.ndarray  # of each test trial; trials of one group are not independent


def cross_validation_folds(trials: xr.DataArray, by: str, count: int, seed: int) -> tuple[list[Fold], str]:
    """Folds that hold out each group of trials once, and what those groups are."""
    group, kind, _ = trial_groups(trials, by, np.random.default_rng(seed))
    group, count = group[trial_numbers(trials)], min(count, group.max() + 1)
    if count < 2:
        raise ValueError(f"by={by!r} needs at least two {kind} to hold out in turn.")
    tests = [(group != ALWAYS_TRAINING) & (group % count == fold) for fold in range(count)]
    folds = [Fold(trials[:, ~is_test], trials[:, is_test], group[is_test]) for is_test in tests]
    for fold in folds:
        _check_predictable(fold)
        if (copies := _equal_beyond_chance(fold.train, fold.test)).any():
            ids = listing(pd.unique(fold.test.trial_id.values[copies]), 6)
            raise ValueError(
                f"These responses hold some trials twice, such as trial_id {ids}, so models would be scored on their "
                "own training trials. Leave out the copies."
            )
    return folds, kind


def given_fold(trials: xr.DataArray, test: xr.DataArray, by: str) -> tuple[list[Fold], str]:
    """The one fold that the user chose, and what its groups of trials are."""
    test = as_trials(lined_up(test, axes_of(trials), trials.indexes["neuron"], trials.attrs))
    check_same_meaning(trials.coords, test.coords)
    if (copies := _labelled_alike(trials, test) | _equal_beyond_chance(trials, test)).any():
        count = len(np.unique(trial_numbers(test)[copies]))
        raise ValueError(
            f"Test trials are also among these responses ({plural(count, 'trial')}). Call compare on the "
            "training trials: train, test = responses.wishart.split()."
        )
    group, kind, _ = trial_groups(test, by, np.random.default_rng(0))
    number = trial_numbers(test)
    fold = Fold(trials, test, number if kind == "trials" else group[number])
    _check_predictable(fold)
    return [fold], kind


def _check_predictable(fold: Fold) -> None:
    try:
        encode_trials(axes_of(fold.train), fold.test)
    except ValueError as error:
        raise ValueError(f"The held-out trials cannot be predicted from the others: {error}") from None


def _labelled_alike(train: xr.DataArray, test: xr.DataArray) -> np.ndarray:
    """The test trials with a training trial's id and time, unless they come from another session that reuses those."""
    train_keys, test_keys = (
        list(zip(part.trial_id.values, part.trial_time.values, bin_times(part), strict=True)) for part in (train, test)
    )
    trained = {key[:2] for key in train_keys}
    alike = np.array([key[:2] in trained for key in test_keys])
    loaded = "call" in train.attrs and "call" in test.attrs  # from a file, so that `source` names the session
    if loaded and all(train.attrs.get(key) == test.attrs.get(key) for key in ("source", "table")):
        return alike
    row_of = {key: row for row, key in enumerate(train_keys)}
    rows = np.array([row_of.get(key, -1) for key in test_keys])
    if (rows < 0).all():  # they may be other bins of the same trials, and no response can show that they are not
        return alike
    first, second = train.values[:, rows[rows >= 0]], test.values[:, rows >= 0]
    both = ~np.isnan(first) & ~np.isnan(second)
    return alike & (both.any() and np.allclose(first[both], second[both], rtol=1e-6, atol=0))


def _equal_beyond_chance(train: xr.DataArray, test: xr.DataArray) -> np.ndarray:
    """The test trials whose responses are those of a training trial, whatever their ids."""
    bins = np.intersect1d(bin_times(train), bin_times(test))
    first, second = _whole_trials(train, bins), _whole_trials(test, bins)
    shared = ~np.isnan(first).all(0) & ~np.isnan(second).all(0)
    y, first_test = np.vstack([first[:, shared], second[:, shared]]), len(first)
    copies = np.zeros(len(y), bool)
    kind = pd.factorize(np.array([row.tobytes() for row in y], object))[0]
    # A pattern that recurs within the training trials, such as silence, is common and proves nothing.
    in_training = np.bincount(kind[:first_test], minlength=len(y))
    candidates = first_test + np.flatnonzero(in_training[kind[first_test:]] == 1)
    if len(candidates) and shared.any():
        pairs = first_test * (len(y) - first_test)
        varied = np.fmax.reduce(y[candidates], 1) > np.fmin.reduce(y[candidates], 1)  # not a dropout, twice over
        copies[candidates] = varied & (pairs * _chance_of_match(y, candidates) < MOST_CHANCE_MATCHES)
    return copies[first_test:][trial_numbers(test)]


def _whole_trials(rows: xr.DataArray, bins: np.ndarray) -> np.ndarray:
    """(trial, bin and neuron) responses. One short bin holds few spikes, and can equal another by chance."""
    number, time = trial_numbers(rows), bin_times(rows)
    whole = np.full((number.max() + 1, len(bins), rows.sizes["neuron"]), np.nan, np.float32)
    kept = np.isin(time, bins)
    whole[number[kept], np.searchsorted(bins, time[kept])] = rows.values.T[kept]
    return whole.reshape(len(whole), len(bins) * rows.sizes["neuron"])


def _chance_of_match(y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of these trials, the chance that another has its responses, if neurons are independent."""
    chance = np.ones(len(rows))
    for responses in y.T:
        values, which, counts = np.unique(responses, return_inverse=True, return_counts=True)
        continuous = len(values) >= CONTINUOUS_SHARE * (len(y) - len(rows)) and (values != values.round()).any()
        frequency = CONTINUOUS_MATCH if continuous else counts[which[rows]] / len(y)
        chance *= np.where(np.isnan(responses[rows]), 1, frequency)
    return chance
