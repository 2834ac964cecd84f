"""Time within the trial: a condition axis along which the responses are bins of one trial, and so not independent.

The axis is known by its attr `within_trial`, not by its name, since a user's own condition may be called `time` too.
In a list of trials each bin is a row, and the bins of a trial share its `trial_id`, `trial_time` and covariates.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

TIME, EPOCH = "time", "epoch"


def is_within_trial(coordinate: xr.DataArray | xr.Variable) -> bool:
    attrs = coordinate.attrs
    return np.array_equal(attrs.get("within_trial", 0), 1) and np.array_equal(attrs.get("condition", 1), 1)


def within_trial_axis(responses: xr.DataArray) -> str | None:
    """The name of that axis, unless there is none or `.sel` chose one bin of it."""
    return next((str(name) for name, c in responses.coords.items() if c.ndim and is_within_trial(c)), None)


def bin_times(trials: xr.DataArray) -> np.ndarray:
    """Each row's time within its trial, or its epoch's name. It is 0 where trials are not cut into bins."""
    axis = within_trial_axis(trials)
    return np.zeros(trials.sizes["trial"]) if axis is None else trials[axis].values


def trial_numbers(trials: xr.DataArray) -> np.ndarray:
    """For each row of `as_trials`, its trial's place in time: 0, 1, 2... The bins of one trial have the same number."""
    trial = np.arange(trials.sizes["trial"])
    if within_trial_axis(trials):
        rows = pd.DataFrame({"id": trials["trial_id"].values, "time": trials["trial_time"].values})
        # A bin that comes again is of another trial: runs that xarray joined may repeat both ids and times.
        rows["run"] = rows.groupby(["id", "time", bin_times(trials)], dropna=False).cumcount()
        trial = rows.groupby(["id", "time", "run"], sort=False, dropna=False).ngroup().to_numpy()
    in_order = np.argsort(trials["trial_time"].values[first_rows(trial)], kind="stable")
    return np.argsort(in_order)[trial]


def first_rows(numbers: np.ndarray) -> np.ndarray:
    """The first row of each trial, given each row's trial number."""
    return np.unique(numbers, return_index=True)[1]


def count_trials(trials: xr.DataArray) -> int:
    """The bins of one trial count once."""
    return int(trial_numbers(trials).max()) + 1


def check_time_is_free(conditions: Collection[str], axis: str = TIME) -> None:
    if axis in conditions:
        raise ValueError(f"The bins of each trial lie along a new axis {axis!r}, so rename the condition of that name.")
