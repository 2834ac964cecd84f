"""Build a responses array: from numbers to a list of trials, and from that list to either layout."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from noisecorr.messages import listing
from noisecorr.responses.alignment import check_unique_ids
from noisecorr.responses.cleaning import clean_conditions, plain_values
from noisecorr.responses.covariates import clean_covariates
from noisecorr.responses.layout import MAX_VALUES, as_label, check_layout, check_size
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import RESERVED_NAMES, without_clashes
from noisecorr.responses.spacing import snap_and_wrap
from noisecorr.responses.storable import storable, storable_values
from noisecorr.responses.within_trial import TIME, check_time_is_free, first_rows, trial_numbers, within_trial_axis

MAX_CELLS_PER_TRIAL = 4  # a grid that is over three quarters padding is not the default
_EVEN = 1e-3  # steps that differ by a smaller share do so by rounding
_PADDING = {"f": np.nan, "i": -1, "U": "", "b": False, "m": "NaT", "M": "NaT"}  # by kind of dtype


def build_responses(
    y: ArrayLike, conditions: Mapping[str, ArrayLike], *, layout: str | None = None, **options: Any
) -> xr.DataArray:
    """Responses that need no guards, such as simulated ones. `options` are those of `list_trials`."""
    trials = list_trials(y, conditions, **options)
    return arranged(trials, [*conditions, *filter(None, [within_trial_axis(trials)])], layout)


def list_trials(
    y: ArrayLike,
    conditions: Mapping[str, ArrayLike],
    *,
    periods: Mapping[str, float] | None = None,
    categorical: Iterable[str] | None = None,
    neuron_ids: ArrayLike | None = None,
    trial_ids: ArrayLike | None = None,
    trial_times: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    time: ArrayLike | None = None,
    time_name: str = TIME,
    labels: Mapping[str, xr.Variable] | None = None,
    attrs: Mapping[str, Any] | None = None,
    log: LoadLog | None = None,
) -> xr.DataArray:
    """Turn (trial, neuron) numbers into a list of trials, or (trial, neuron, time) numbers in bins centred on `time`.

    Ids and times default to row numbers; times that are given are seconds. `labels` are further coordinates that are
    not conditions, on `trial`, `neuron`, both or neither. Attrs that are None are left out, and `log` adds the account
    of what the loader has dropped and warned about so far.
    """
    log = log or LoadLog()
    bins = {} if time is None else {time_name: _time_axis(time, time_name)}
    values = _response_values(y, bins[time_name].size if bins else None)
    n_trials, n_neurons = values.shape[:2]
    axes = clean_conditions(conditions, n_trials, periods, categorical, log)
    if bins:
        check_time_is_free(axes, time_name)
    ids = np.arange(n_trials) if trial_ids is None else _storable_ids(trial_ids)
    keep = log.keep_trials(ids, {f"no value of {name}": axis.missing for name, axis in axes.items()})

    coords = {name: xr.Variable("trial", axis.values, axis.attrs) for name, axis in axes.items()}
    coords |= {"trial_id": xr.Variable("trial", ids), "trial_time": _trial_times(trial_times, ids, keep)}
    coords |= bins | clean_covariates(covariates, n_trials, [*axes, *bins])
    coords["neuron"] = xr.Variable("neuron", _neuron_ids(neuron_ids, n_neurons))
    others = {name: as_label(label) if "trial" in label.dims else label for name, label in (labels or {}).items()}
    coords |= without_clashes(others, {*coords, *RESERVED_NAMES})
    described = {name: value for name, value in (attrs or {}).items() if value is not None} | log.attrs()
    if bins and (step := described.get("time_step") or _step_of(bins[time_name])):
        described["time_step"] = float(f"{step:.6g}")  # so that equal steps compare equal, whatever the rounding
    trials = xr.DataArray(values.swapaxes(0, 1), coords, ("neuron", "trial", *bins), "responses", described)[:, keep]
    return _one_row_for_each_bin(trials) if bins else trials


def are_names(time: Any) -> bool:
    return np.ndim(time) == 1 and len(time) > 0 and all(isinstance(each, str) for each in np.asarray(time))


def _time_axis(centres: ArrayLike, name: str) -> xr.Variable:
    """The checked coordinate of bins with these centres, or of epochs with these names."""
    times = np.asarray(centres)
    if are_names(times):
        names, missing = plain_values("The epochs' names", times)
        if missing.any() or len(set(names)) < len(names):
            raise ValueError(f"Each epoch needs a name of its own; got {listing(map(repr, times.tolist()))}.")
        return xr.Variable(name, names, {"within_trial": 1, "categorical": 1})
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ValueError("time must list the centre of each bin in seconds, such as [0.05, 0.15, 0.25], or name each.")
    times = snap_and_wrap(times)
    if (np.diff(times) <= 0).any():
        raise ValueError("time must increase from each bin to the next.")
    return xr.Variable(name, times, {"within_trial": 1, "units": "s"})


def _step_of(time: xr.Variable) -> float | None:
    """The seconds from one bin to the next, if they are evenly spaced."""
    steps = np.diff([] if are_names(time.values) else time.values)
    return float(steps.mean()) if len(steps) and np.allclose(steps, steps[0], rtol=_EVEN, atol=0) else None


def _one_row_for_each_bin(binned: xr.DataArray) -> xr.DataArray:
    """(neuron, trial, time) responses as a list of trials."""
    (n_neurons, n_trials, n_bins), axis = binned.shape, binned.dims[-1]
    trial, time = np.divmod(np.arange(n_trials * n_bins), n_bins)
    coords: dict[Hashable, xr.Variable] = {
        name: coordinate.variable.isel(trial=trial, missing_dims="ignore")
        for name, coordinate in binned.coords.items()
        if name != axis
    }
    coords[axis] = xr.Variable("trial", binned[axis].values[time], binned[axis].attrs)
    return xr.DataArray(binned.values.reshape(n_neurons, -1), coords, ("neuron", "trial"), binned.name, binned.attrs)


def _response_values(y: ArrayLike, n_bins: int | None) -> np.ndarray:
    try:
        if isinstance(y, pd.DataFrame):
            y = y.to_numpy(dtype=float, na_value=np.nan)
        given = np.asanyarray(y)
        if given.dtype.kind in "cmM":
            raise TypeError(f"got {given.dtype}")
    except (TypeError, ValueError) as error:
        raise ValueError(f"Responses must be a (trial, neuron) array of real numbers: {error}.") from None
    if n_bins is not None and (given.shape[2:] != (n_bins,) or not given.size):
        raise ValueError(
            f"time has {n_bins} values, so responses must be (trial, neuron, {n_bins}); their shape is {given.shape}."
        )
    if n_bins is None and (given.ndim != 2 or not given.size):
        hint = " For (trial, neuron, time), give the centres of the bins as time=." if given.ndim == 3 else ""
        raise ValueError(
            f"Responses must be (trial, neuron), with at least one of each; their shape is {given.shape}.{hint}"
        )
    check_size(given.size, f"{given.shape[0]} trials of {given.shape[1]} neurons", "Choose fewer of either.")
    try:
        return np.asarray(np.ma.filled(given.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"Responses must be numbers, with NaN where unobserved: {error}.") from None


def _trial_times(given: ArrayLike | None, ids: np.ndarray, is_used: np.ndarray) -> xr.Variable:
    """Only real times have units. Without them, order stands in for time."""
    if isinstance(given, xr.Variable):  # the coordinate of other responses, which may be either
        return given.astype(float)
    if given is None:
        return xr.Variable("trial", np.arange(len(ids), dtype=float))
    times, missing = plain_values("trial_times", given)
    if times.dtype.kind not in "iuf" or len(times) != len(ids):
        raise ValueError(
            f"trial_times must be a number of seconds for each of the {len(ids)} trials; got {len(times)} values such "
            f"as {listing(map(repr, times.tolist()), 2)}."
        )
    if len(untimed := ids[missing & is_used]):
        raise ValueError(f"trial_times has no value for trial_id {listing(untimed, 6)}. Fill in or leave out those.")
    return xr.Variable("trial", times.astype(float), {"units": "s"})


def _storable_ids(ids: ArrayLike) -> np.ndarray:
    labels = storable_values(ids)
    return labels.astype({"i": np.int64, "u": np.int64, "f": np.float64}.get(labels.dtype.kind, str))


def _neuron_ids(ids: ArrayLike | None, n_neurons: int) -> np.ndarray:
    labels = np.arange(n_neurons) if ids is None else _storable_ids(ids)
    if labels.shape != (n_neurons,):
        raise ValueError(f"There are {n_neurons} neurons, so as many ids are needed; their shape is {labels.shape}.")
    check_unique_ids(pd.Index(np.sort(labels)))
    return labels


def arranged(trials: xr.DataArray, names: list[str], layout: str | None) -> xr.DataArray:
    """A list of trials with the conditions `names`, in the layout that is asked for or else the one that suits it."""
    check_layout(layout)
    n_neurons, n_trials = trials.shape
    levels, codes = zip(*(np.unique(trials[name].values, return_inverse=True) for name in names), strict=True)
    repeat = _repeat_numbers(trials, dict(zip(names, codes, strict=True)))
    shape = (*map(len, levels), int(repeat.max()) + 1)
    cells = math.prod(shape)
    if layout is None:
        suits_grid = shape[-1] > 1 and cells <= MAX_CELLS_PER_TRIAL * n_trials and cells * n_neurons <= MAX_VALUES
        layout = "grid" if suits_grid else "trials"
    if layout == "grid":
        check_size(cells * n_neurons, f"A grid of shape {(n_neurons, *shape)}", "Use layout='trials'.")
        places = dict(zip([*names, "trial"], [*codes, repeat], strict=True))
        trials = _as_grid(trials, dict(zip(names, levels, strict=True)), places)
    responses = storable(trials.assign_coords(trial=np.arange(trials.sizes["trial"])))
    responses["trial_id"].attrs["neurons"] = n_neurons  # shows later whether xarray joined on more
    responses["trial_id"].attrs.pop("listed", None)
    if layout == "trials":
        responses["trial_id"].attrs["listed"] = 1  # so that a dimension added later does not pass it off as a grid
    return responses


def _repeat_numbers(trials: xr.DataArray, codes: dict[str, np.ndarray]) -> np.ndarray:
    """Which repeat of its condition each row is. The bins of a trial are one repeat, even if it lacks some."""
    axis = within_trial_axis(trials)
    trial = pd.Series(pd.factorize(trial_numbers(trials))[0])  # in the order of the rows
    conditions = [code for name, code in codes.items() if name != axis] or np.zeros(len(trial))
    return trial.groupby(conditions).rank("dense").to_numpy(int) - 1


def _as_grid(trials: xr.DataArray, levels: dict[str, np.ndarray], places: dict[str, np.ndarray]) -> xr.DataArray:
    """`places` holds each row's place along each dimension of the grid."""
    coords = {name: xr.Variable(name, values, trials[name].attrs) for name, values in levels.items()}
    # What the bins of a trial share does not lie along their axis, so that it survives .sum("time").
    of_trials = {dim: place for dim, place in places.items() if dim != within_trial_axis(trials)}
    number = trial_numbers(trials)
    first_bins = first_rows(number)[number]
    for name, coordinate in trials.coords.items():
        if name not in ("trial", *levels):
            variable = coordinate.variable
            shared = variable.equals(variable.isel(trial=first_bins, missing_dims="ignore"))
            coords[str(name)] = _padded(variable, of_trials if shared else places)
    return xr.DataArray(_padded(trials.variable, places), coords, name=trials.name)


def _padded(variable: xr.Variable, places: dict[str, np.ndarray]) -> xr.Variable:
    if "trial" not in variable.dims:
        return variable
    variable = variable.transpose(..., "trial")
    values = storable_values(variable.values)
    values = values.astype(np.int64) if values.dtype.kind == "u" else values
    shape = (*values.shape[:-1], *(place.max() + 1 for place in places.values()))
    grid = np.full(shape, _PADDING[values.dtype.kind], values.dtype)
    cells: tuple[Any, ...] = (..., *places.values())
    grid[cells] = values
    return xr.Variable((*variable.dims[:-1], *places), grid, variable.attrs)
