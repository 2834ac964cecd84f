"""The training and test trials of a comparison, which never share a trial.

Compiling is most of a comparison's time, and folds of one shape share their programs. So folds get the same neurons
and, where that costs next to nothing, as many training trials.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.comparison.baseline import varying_neurons
from noisecorr.comparison.contenders import Contender
from noisecorr.core.design.conditions import Design
from noisecorr.fitting.history import history_of
from noisecorr.fitting.screening import usable_neurons
from noisecorr.messages import listing, plural
from noisecorr.responses.axes import axes_of, encode_trials
from noisecorr.responses.covariates import check_same_meaning
from noisecorr.responses.log import LoadLog
from noisecorr.responses.split import ALWAYS_TRAINING, trial_groups
from noisecorr.responses.trials import as_trials, transformed
from noisecorr.responses.within_trial import count_trials, trial_numbers
from noisecorr.results.new_trials import lined_up
from noisecorr.results.unlike import count_seen, equal_beyond_chance

MIN_TRIALS_TO_SPARE_ONE = 100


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


def with_equal_training(folds: list[Fold]) -> list[Fold]:
    """Trials seldom divide evenly, so some folds train on one more than the rest. They do without it."""
    counts = [count_trials(fold.train) for fold in folds]
    if np.ptp(counts) != 1 or min(counts) < MIN_TRIALS_TO_SPARE_ONE:
        return folds
    return [
        fold._replace(train=_less_one_trial(fold.train)) if count > min(counts) else fold
        for fold, count in zip(folds, counts, strict=True)
    ]


def _less_one_trial(train: xr.DataArray) -> xr.DataArray:
    """The trial is taken from the condition with the most repeats, and is never a condition's only one."""
    at, number = encode_trials(axes_of(train), train)[1], trial_numbers(train)
    repeats = np.bincount(at)[at]
    spare = number == number[repeats.argmax()]
    return train[:, ~spare] if repeats[spare].min() > 1 else train


def with_common_neurons(folds: list[Fold], contenders: dict[str, Contender], log: LoadLog) -> list[Fold]:
    """Only those that every model can use in every fold, so that all the scores describe the same population."""
    kinds = {(contender.is_baseline, contender.settings["transform"]) for contender in contenders.values()}
    usable = np.all([_usable(fold.train, *kind) for fold in folds for kind in kinds], axis=0)
    if not usable.any():
        raise ValueError("No neuron varies from trial to trial in the training trials of every fold. Check the window.")
    if not usable.all():
        ids = listing(folds[0].train.neuron.values[~usable], 40)
        log.note(f"Neurons {ids} had no noise in some training trials, and are left out of the comparison.")
    return [Fold(fold.train[usable], fold.test[usable], fold.group) for fold in folds]


def _usable(train: xr.DataArray, is_baseline: bool, transform: str | None) -> np.ndarray:
    y = transformed(train, transform)
    if is_baseline:
        return varying_neurons(y)
    design = Design((), *encode_trials(axes_of(train), train), history_of(train, ()))
    return usable_neurons(y, design, train.neuron.values, LoadLog(quiet=True))
