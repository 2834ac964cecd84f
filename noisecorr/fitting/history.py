"""When each trial happened, and the covariates that it came with, as bare arrays."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import xarray as xr

from noisecorr.core.design.conditions import History
from noisecorr.messages import listing
from noisecorr.responses.covariates import covariates_of
from noisecorr.responses.log import LoadLog
from noisecorr.responses.trials import has_real_times
from noisecorr.responses.within_trial import trial_numbers

MAX_COVARIATES = 32
MIN_MEASURED = 0.5  # of the trials
ROUNDING = 1e-12  # of a covariate's largest value


def history_of(trials: xr.DataArray, covariates: Iterable[str]) -> History:
    """`trials` come from `as_trials`. A covariate that they lack is NaN throughout."""
    values, missing = covariates_of(trials), np.full(trials.sizes["trial"], np.nan)
    columns = np.array([values.get(name, missing) for name in covariates]).reshape(-1, len(missing)).T
    order, times = trial_numbers(trials), trials["trial_time"].values.astype(float)
    return History(order, times if np.isfinite(times).all() else order.astype(float), columns)


def is_in_seconds(trials: xr.DataArray) -> bool:
    """Whether their `history_of` has real times. If any trial lacks one, order stands in for all."""
    return has_real_times(trials) and bool(trials["trial_time"].notnull().all())


def sort_covariates(trials: xr.DataArray, log: LoadLog) -> dict[str, list[str]]:
    """Their names: those to model, those that never change, and those that were too seldom measured."""
    kinds: dict[str, list[str]] = {"modelled": [], "constant": [], "mostly_missing": []}
    for name, values in covariates_of(trials).items():
        if np.isinf(values).any():
            raise ValueError(f"Covariate {name!r} has infinite values. Set them to NaN, which means not measured.")
        measured = values[~np.isnan(values)]
        if len(measured) < MIN_MEASURED * len(values):
            kinds["mostly_missing"].append(name)
            log.note(
                f"Covariate {name!r} is missing on {np.isnan(values).mean():.0%} of the trials, so the fit leaves it "
                "out. To use it, fit only the trials that have it."
            )
        elif np.ptp(measured) <= ROUNDING * np.abs(measured).max():
            kinds["constant"].append(name)
            log.note(f"Covariate {name!r} is the same on every trial, so it explains nothing.")
        else:
            kinds["modelled"].append(name)
    if len(kinds["modelled"]) > MAX_COVARIATES:
        raise ValueError(
            f"A fit takes up to {MAX_COVARIATES} covariates, and there are {len(kinds['modelled'])}: "
            f"{listing(kinds['modelled'], 4)}. Keep their leading principal components."
        )
    return kinds
