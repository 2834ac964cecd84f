"""Folds with the same neurons and, where that costs next to nothing, as many training trials.

Compiling is most of a comparison's time, and folds of one shape share their programs.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from noisecorr.comparison.baseline import varying_neurons
from noisecorr.comparison.contenders import Contender
from noisecorr.comparison.folds import Fold
from noisecorr.core.model.design import Design
from noisecorr.fitting.history import history_of
from noisecorr.fitting.screening import usable_neurons
from noisecorr.messages import listing
from noisecorr.responses.axes import axes_of, encode_trials
from noisecorr.responses.log import LoadLog
from noisecorr.responses.trials import transformed
from noisecorr.responses.within_trial import count_trials, trial_numbers

LEAST_TRIALS_TO_SPARE_ONE = 100


def with_equal_training(folds: list[Fold]) -> list[Fold]:
    """Trials seldom divide evenly, so some folds train on one more than the rest. They do without it."""
    counts = [count_trials(fold.train) for fold in folds]
    if np.ptp(counts) != 1 or min(counts) < LEAST_TRIALS_TO_SPARE_ONE:
        return folds
    return [
        fold._replace(train=_less_one_trial(fold.train)) if count > min(counts) else fold
        for fold, count in zip(folds, counts, strict=True)
    ]


def _less_one_trial(train: xr.DataArray) -> xr.DataArray:
    """It comes from the condition that has most, and is never a condition's only one."""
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
