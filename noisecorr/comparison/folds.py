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
from noisecorr.responses.within_trial import trial_numbers
from noisecorr.results.lining_up import lined_up
from noisecorr.results.seen_trials import count_seen, equal_beyond_chance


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
        if (copies := equal_beyond_chance(fold.train, fold.test)).any():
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
    if count := count_seen(trials, test):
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
