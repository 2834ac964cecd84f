"""Which test trials are also training trials, by their labels or by their responses."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.responses.within_trial import bin_times, trial_numbers

MAX_CHANCE_MATCHES = 1e-6  # expected, for equal responses to show that two trials are one
CONTINUOUS_SHARE = 0.9  # of a neuron's responses being distinct, as counts and rates never are for long
CONTINUOUS_MATCH = 1e-6  # the chance that two continuous responses agree in all of float32's digits


def count_seen(train: xr.DataArray, test: xr.DataArray) -> int:
    """Both are lists of trials with the same neurons. The bins of one trial count once."""
    return len(np.unique(trial_numbers(test)[_labelled_alike(train, test) | equal_beyond_chance(train, test)]))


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


def equal_beyond_chance(train: xr.DataArray, test: xr.DataArray) -> np.ndarray:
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
        copies[candidates] = varied & (pairs * _chance_of_match(y, candidates) < MAX_CHANCE_MATCHES)
    return copies[first_test:][trial_numbers(test)]


def _whole_trials(rows: xr.DataArray, bins: np.ndarray) -> np.ndarray:
    """(trial, bin and neuron) responses. One short bin holds few spikes, and can equal another by chance."""
    number, time = trial_numbers(rows), bin_times(rows)
    whole = np.full((number.max() + 1, len(bins), rows.sizes["neuron"]), np.nan, np.float32)
    kept = np.isin(time, bins)
    whole[number[kept], np.searchsorted(bins, time[kept])] = rows.values.T[kept]
    return whole.reshape(len(whole), len(bins) * rows.sizes["neuron"])


def _chance_of_match(y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of these trials, the chance that another has its responses, if neurons are independent.

    Zeros are no evidence, since whole populations fall silent together.
    """
    chance = np.ones(len(rows))
    for responses in y.T:
        values, which, counts = np.unique(responses, return_inverse=True, return_counts=True)
        continuous = len(values) >= CONTINUOUS_SHARE * (len(y) - len(rows)) and (values != values.round()).any()
        frequency = CONTINUOUS_MATCH if continuous else counts[which[rows]] / len(y)
        chance *= np.where(np.isnan(responses[rows]) | (responses[rows] == 0), 1, frequency)
    return chance
