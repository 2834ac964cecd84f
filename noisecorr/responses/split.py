"""Training and test trials."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from noisecorr.arguments import check_count, check_number, check_ranges
from noisecorr.messages import check_choice, listing
from noisecorr.responses.axes import axes_of, encode_trials, with_own_values
from noisecorr.responses.building import arranged
from noisecorr.responses.conditions import labels_at
from noisecorr.responses.layout import condition_names, layout_of
from noisecorr.responses.names import keys_spelt_as, spelt_as
from noisecorr.responses.spacing import signed_gap
from noisecorr.responses.trials import checked_trials, tidy
from noisecorr.responses.within_trial import first_rows, trial_numbers, within_trial_axis

TIME_BLOCKS = 40  # enough to spread each fold over the recording, and few enough that most neighbours stay together
ALWAYS_TRAINING = -1


class TrialGroups(NamedTuple):
    """Groups of trials that are held out whole, numbered so that taking every k-th gives a balanced part."""

    number: np.ndarray  # of each trial's group, or ALWAYS_TRAINING
    kind: str  # what the groups are, in the plural
    condition: np.ndarray  # of each trial


def trial_groups(trials: xr.DataArray, by: str, rng: np.random.Generator) -> TrialGroups:
    """The groups of whole trials. Indexing their arrays by `trial_numbers` gives the group of each row."""
    time = within_trial_axis(trials)
    axes = [axis for axis in axes_of(trials) if axis.name != time]
    trials = trials[:, first_rows(trial_numbers(trials))]
    choices = dict.fromkeys(["trials", "conditions", "time", *(axis.name for axis in axes)])
    by = spelt_as(by, choices)
    check_choice("by", by, choices)
    condition = encode_trials(axes, trials)[1] if axes else np.zeros(trials.sizes["trial"], int)
    binned = "bin_size" in trials.attrs
    if by == "time" or (by == "trials" and binned):
        blocks = min(TIME_BLOCKS, len(condition))
        block = np.arange(len(condition)) * blocks // len(condition)
        return TrialGroups((block + rng.integers(blocks)) % blocks, "blocks of time", condition)
    if by == "trials":
        return TrialGroups(_shuffled_within(condition, rng), "trials", condition)
    group = condition if by == "conditions" else np.unique(trials[by].values, return_inverse=True)[1]
    if binned and np.median(np.bincount(group)) == 1:
        raise ValueError(
            "Nearly every time bin has a condition of its own, so holding out conditions would put neighbouring bins "
            "on both sides. Use by='time', or round the conditions first."
        )
    kind = "conditions" if by == "conditions" else f"values of {by}"
    return TrialGroups(rng.permutation(group.max() + 1)[group], kind, condition)


def _shuffled_within(condition: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A number for each trial: the conditions in a random order, and each one's trials in a random order."""
    order = np.lexsort((rng.random(len(condition)), rng.permutation(condition.max() + 1)[condition]))
    alone = np.bincount(condition)[condition] == 1
    if alone.mean() < 0.5:  # among repeated conditions, one with a single trial keeps it for training
        order = order[~alone[order]]
    number = np.full(len(condition), ALWAYS_TRAINING)
    number[order] = np.arange(len(order))
    return number


def split(
    responses: xr.DataArray, test: float | Mapping[str, Any] = 0.2, *, by: str = "trials", seed: int = 0
) -> tuple[xr.DataArray, xr.DataArray]:
    """See `responses.wishart.split`."""
    check_count("seed", seed)
    responses, rng = tidy(responses), np.random.default_rng(seed)
    trials = checked_trials(responses)
    if isinstance(test, Mapping):
        check_ranges(test)
        is_test = _at_conditions(trials, test)
    else:
        check_number("test, unless it names conditions,", test, 0, 1)
        is_test = _share_of(trial_groups(trials, by, rng), test, rng)[trial_numbers(trials)]
    if is_test.all() or not is_test.any():
        empty = "training" if is_test.any() else "test"
        raise ValueError(f"test={test!r} leaves no {empty} trials out of {len(is_test)}. Choose another.")
    trials = with_own_values(trials, responses.coords)
    return _laid_out_like(responses, trials[:, ~is_test]), _laid_out_like(responses, trials[:, is_test])


def _share_of(groups: TrialGroups, share: float, rng: np.random.Generator) -> np.ndarray:
    count = groups.number.max() + 1
    wanted = np.clip(round(share * count), 1, max(count - 1, 1))
    # Systematic sampling: each group adds wanted / count to a running total, and is taken when that passes an integer.
    total = (np.arange(-1, count) * wanted + rng.integers(count)) // count
    is_test = np.isin(groups.number, np.flatnonzero(np.diff(total)))
    if groups.kind == "trials":  # every repeated condition keeps a training trial
        _, first, repeats = np.unique(groups.condition, return_index=True, return_counts=True)
        emptied = (np.bincount(groups.condition, is_test) == repeats) & (repeats > 1)
        is_test[first[emptied]] = False
    return is_test


def _at_conditions(trials: xr.DataArray, wanted: Mapping[str, Any]) -> np.ndarray:
    axes, chosen = {axis.name: axis for axis in axes_of(trials)}, np.ones(trials.sizes["trial"], bool)
    for name, values in keys_spelt_as(wanted, axes).items():
        check_choice("Each axis in test", name, axes)
        axis, values = axes[name], np.ravel(values)
        recorded, asked = axis.encode(trials[name].values)[:, None], axis.encode(values)
        gaps = signed_gap(recorded, asked, None if axis.categorical else axis.period)
        same = np.abs(gaps) <= 1e-7 * np.ptp(recorded)
        if not same.any(0).all():
            raise ValueError(f"{name!r} was recorded at {listing(axis.levels)}, not {listing(values[~same.any(0)])}.")
        chosen &= same.any(1)
    number = trial_numbers(trials)
    if np.isin(number[chosen], number[~chosen]).any():
        raise ValueError(
            f"The bins of one trial share their noise, so they cannot be split along {within_trial_axis(trials)!r}. "
            "Hold out whole trials, and then select bins from them."
        )
    return chosen


def _laid_out_like(responses: xr.DataArray, trials: xr.DataArray) -> xr.DataArray:
    names = condition_names(trials)
    part = arranged(trials, names, layout_of(responses, names))
    if not set(names) <= set(part.dims):
        return part
    return part.assign_coords(labels_at(responses.coords, {name: part[name].variable for name in names}))
