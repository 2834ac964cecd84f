"""Responses that were joined by `xarray.concat`, which knows nothing of trials.

Runs are put in order, and planes whose trials may not be paired are refused.
"""

from __future__ import annotations

from itertools import chain, combinations

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.messages import listing, warn
from noisecorr.responses.covariates import is_covariate
from noisecorr.responses.layout import BOOKKEEPING, is_label, is_padding
from noisecorr.responses.log import dropped_in

_REMEDY = "Join planes or probes with noisecorr.concat(parts, 'neuron'), which pairs trials by trial_id."


def check_pairing(responses: xr.DataArray) -> None:
    """Refuse responses in which one trial's neurons may come from different trials."""
    if "trial_id" not in responses.coords:
        return
    own_neurons = responses["trial_id"].attrs.get("neurons", responses.sizes["neuron"])
    joined = responses.sizes["neuron"] > own_neurons
    differing = [
        name
        for name, coordinate in responses.coords.items()
        if {"neuron", "trial"} <= set(coordinate.dims)
        and (
            name in BOOKKEEPING
            or is_covariate(coordinate)
            or (joined and responses.ndim == 2 and not is_label(coordinate))
        )
    ]
    if differing:
        raise ValueError(
            f"{listing(differing)} differ from neuron to neuron, so these neurons' trials are not paired. {_REMEDY}"
        )
    if "trial_time" not in responses.coords:
        return
    if (responses.variable.notnull().any("neuron") & is_padding(responses)).any():
        raise ValueError(
            "Some responses lie in the grid's padding, where trial_id names no trial. Padding must stay NaN, so do "
            f"not fill it. {_REMEDY}"
        )
    # Parts that each lack a trial look alike, unless xarray compared their trial_id. Under its newer defaults it does
    # not, and a call that told it not to leaves no trace.
    may_differ = joined and bool(dropped_in(responses.attrs, "dropped_trials"))
    not_compared = dict(xr.get_options()).get("use_new_combine_kwarg_defaults", True)
    if joined and (_looks_shifted(responses, own_neurons) or (may_differ and not_compared)):
        raise ValueError(
            "These neurons were joined by position, keeping the trial_id of the first part, and the other parts may "
            f"have had other trials. {_REMEDY}"
        )
    if may_differ:
        warn(
            "These neurons were joined by xarray, from parts that lack some trials. If it was told not to compare "
            f"their coordinates, trials may be paired wrongly. {_REMEDY}"
        )


def _looks_shifted(responses: xr.DataArray, own_neurons: int) -> bool:
    """Whether some neurons lack only the last repeats of a condition, as a plane does that lacks any earlier trial."""
    grid = responses.transpose("neuron", ..., "trial")
    observed = grid.notnull().values.reshape(len(grid), -1, grid.sizes["trial"])  # (neuron, condition, repeat)
    recorded = observed.any(0)
    lacking = recorded & ~observed
    observed_later = np.logical_or.accumulate(observed[..., ::-1], axis=2)[..., ::-1]
    has_gaps = (lacking & observed_later).any((1, 2))
    lacks_only_last = lacking.any((1, 2)) & observed.any((1, 2)) & ~has_gaps
    if lacks_only_last[own_neurons:].all():
        return True
    # A single unit that was lost partway also lacks only last repeats, but it lacks the very last trial too.
    times = grid["trial_time"].variable.set_dims(grid[0].sizes).values.reshape(recorded.shape)
    latest = recorded & (times == pd.Series(times[recorded]).max())
    return bool((lacks_only_last & observed[:, latest].any(1)).any())


def times_of_runs(times: np.ndarray, ids: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """(trial, *conditions) times on one clock. Where ids repeat, a step back in time is the start of another run.

    `bins` holds times within the trial. An id does not repeat merely by having several of those.
    """
    if times.dtype.kind not in "iuf":
        return times
    timed = np.isfinite(times)
    if not pd.MultiIndex.from_arrays([ids[timed], bins[timed]]).has_duplicates:
        return times
    previous = pd.DataFrame(times.reshape(len(times), -1)).ffill().shift().to_numpy().reshape(times.shape)
    later_bin = np.diff(bins, axis=0, prepend=np.inf) > 0
    steps_back = (times < previous) | ((times == previous) & ~later_bin)
    if len(starts := np.unique(np.nonzero(steps_back)[0])):
        return np.concatenate(one_after_another(np.split(times, starts)))
    return _times_of_stacked_runs(times, ids, bins)


def _times_of_stacked_runs(times: np.ndarray, ids: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Runs that lie along dimensions of their own: each holds an id once, and shares some with the first run."""
    timed, places = np.isfinite(times), np.indices(times.shape)
    dims = range(1, times.ndim)
    for along in chain.from_iterable(combinations(dims, count) for count in dims):
        run = np.ravel_multi_index([places[dim] for dim in along], [times.shape[dim] for dim in along])
        if pd.MultiIndex.from_arrays([run[timed], ids[timed], bins[timed]]).has_duplicates:
            continue
        runs = [timed & (run == number) for number in np.unique(run[timed])]
        if all(np.isin(ids[cells], ids[runs[0]]).any() for cells in runs):
            moved = times.astype(float)
            for cells, later in zip(runs, one_after_another([times[cells] for cells in runs]), strict=True):
                moved[cells] = later
            return moved
    return times


def one_after_another(runs: list[np.ndarray]) -> list[np.ndarray]:
    """Each run's times, moved later where needed to begin one usual interval after the end of the run before."""
    intervals = np.concatenate([np.diff(np.unique(times[np.isfinite(times)])) for times in runs])
    interval = np.median(intervals) if len(intervals) else 1.0
    moved, end = [], -np.inf
    for times in runs:
        start = np.nanmin(times)
        moved.append(times + (end + interval - start) if start <= end else times)
        end = np.nanmax(moved[-1])
    return moved
