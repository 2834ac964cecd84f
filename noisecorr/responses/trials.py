"""Any responses array, as a plain list of trials."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.messages import listing
from noisecorr.responses.alignment import check_unique_ids
from noisecorr.responses.cleaning import check_options, clean_condition
from noisecorr.responses.covariates import is_covariate
from noisecorr.responses.layout import LAYOUTS, NO_AXIS, NO_VALUE, as_label, condition_names, conditions_along, is_label
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import keys_spelt_as, spelt_as
from noisecorr.responses.storable import storable
from noisecorr.responses.within_trial import TIME, bin_times, trial_numbers, within_trial_axis
from noisecorr.responses.xarray_joins import check_pairing, times_of_runs

TRANSFORMS = {"sqrt": np.sqrt, "log1p": np.log1p}
# What a trend can be against besides the neurons' coordinates, and the words for each.
MEASURED_AGAINST = {"signal_correlation": "signal correlation", "mean_response": "geometric mean response"}


def tidy(responses: xr.DataArray) -> xr.DataArray:
    """The same array with an id for each neuron and labels that can be saved, or an error if it is not responses."""
    if not isinstance(responses, xr.DataArray):
        raise ValueError(
            f"Expected responses as a DataArray, not a {type(responses).__name__}. noisecorr.from_trials makes one."
        )
    for dim in ("neuron", "trial"):
        if dim not in responses.dims and dim in responses.coords:  # selected with .sel or .isel
            responses = responses.expand_dims(dim)
        if dim not in responses.dims:
            raise ValueError(f"The array has no {dim!r} dimension; it has {listing(responses.dims)}. {LAYOUTS}")
    if responses.dtype.kind not in "biuf":
        raise ValueError(f"Responses must be real numbers, not {responses.dtype}.")
    stacked = [dim for dim in responses.dims if isinstance(responses.indexes.get(dim), pd.MultiIndex)]
    responses = storable(responses.reset_index(stacked))
    if "neuron" not in responses.coords:
        responses = responses.assign_coords(neuron=np.arange(responses.sizes["neuron"]))
    is_selected = any(not c.dims and not is_label(c) for c in responses.coords.values())  # as by .sel(direction=0)
    if responses.ndim == 2 and is_selected and not conditions_along(responses, "trial"):
        responses = responses.assign_coords({NO_AXIS: ("trial", np.full(responses.sizes["trial"], NO_VALUE))})
    check_unique_ids(responses.indexes["neuron"])
    check_pairing(responses)
    if "trial_id" in responses.coords:  # checked, and from here on neurons may be added or reordered
        responses["trial_id"].attrs.pop("neurons", None)
    return responses


def as_trials(
    responses: xr.DataArray,
    periods: Mapping[str, float] | None = None,
    log: LoadLog | None = None,
    *,
    by_time: bool = True,
) -> xr.DataArray:
    """Responses in the trials layout and in order of time, without padding, with clean condition values.

    Without times, a grid is taken to have been recorded one repeat after another. Where trials are cut into bins,
    each bin is a row, and those of one trial follow one another. With `by_time=False` a list of trials keeps its order
    and its `trial` labels.
    """
    responses, log = tidy(responses), log or LoadLog(quiet=True)
    names = condition_names(responses)
    periods = keys_spelt_as(periods, names)
    check_options(names, periods, None)
    if not responses.sizes["neuron"]:
        raise ValueError("There are no responses: no neurons are left.")
    if "time_step" in responses.attrs and TIME in names and not within_trial_axis(responses):
        log.note(
            "These responses were cut into bins, but 'time' has lost the attr that says so. Its bins now count as "
            "independent trials, which can make intervals too narrow. If they are bins of the same trials, set "
            "responses['time'].attrs['within_trial'] = 1."
        )
    cells = _flattened(responses, names)
    recorded = ~np.isnan(cells.values).all(axis=0)
    for name in names:
        period = (periods or {}).get(name) or cells[name].attrs.get("period")
        cleaned = clean_condition(name, cells[name].values, cells[name].attrs | {"period": period}, log)
        cells.coords[name] = ("trial", cleaned.values, cleaned.attrs)
        log.drop_trials(f"no value of {name}", cells["trial_id"].values[recorded & cleaned.missing])
        recorded = recorded & ~cleaned.missing
    rows = np.flatnonzero(recorded)
    if not len(rows):
        raise ValueError("There are no responses: every trial is NaN or has no condition.")
    if responses.ndim == 2 and not by_time:
        return cells[:, rows].assign_coords(trial=responses["trial"].values[rows])

    shape = (responses.sizes["trial"], *(n for dim, n in responses.sizes.items() if dim not in ("neuron", "trial")))
    times, ids, bins = cells["trial_time"].values, cells["trial_id"].values, bin_times(cells)
    bins = pd.factorize(bins)[0] if bins.dtype.kind == "U" else bins  # named epochs, in the order that they come
    if "trial_time" in responses.coords:
        times = times_of_runs(times.reshape(shape), ids.reshape(shape), bins.reshape(shape))
    cells.coords["trial_time"] = ("trial", times.ravel(), cells["trial_time"].attrs)
    order = np.lexsort((bins[rows], trial_numbers(cells)[rows]))
    return cells[:, rows[order]].assign_coords(trial=np.arange(len(rows)))


def _flattened(responses: xr.DataArray, names: list[str]) -> xr.DataArray:
    """Every cell of a grid as a trial, one repeat after another, with all of its coordinates."""
    grid = {"trial": responses.sizes["trial"]}
    grid |= {str(dim): size for dim, size in responses.sizes.items() if dim != "neuron"}
    count = prod(grid.values())

    def flat(variable: xr.Variable) -> xr.Variable:
        neurons = {dim: size for dim, size in variable.sizes.items() if dim == "neuron"}
        values = variable.to_base_variable().set_dims(neurons | grid).values
        return xr.Variable((*neurons, "trial"), values.reshape(*neurons.values(), count), variable.attrs)

    coords = {name: flat(responses[name].variable) for name in names}
    own_ids = responses.ndim == 2 and responses.get_index("trial").is_unique
    whole_trials = {dim: size for dim, size in grid.items() if dim != within_trial_axis(responses)}
    numbers = flat(xr.Variable(whole_trials, np.arange(prod(whole_trials.values())).reshape(*whole_trials.values())))
    coords["trial_id"] = xr.Variable("trial", responses["trial"].values) if own_ids else numbers
    coords["trial_time"] = numbers.astype(float)
    for name, coordinate in responses.coords.items():
        if name in ("trial_id", "trial_time"):
            coords[str(name)] = flat(coordinate.variable)
        elif name not in ("trial", *names):
            per_trial = set(coordinate.dims) - {"neuron"} or is_covariate(coordinate)  # a scalar, if one trial is left
            coords[str(name)] = as_label(flat(coordinate.variable)) if per_trial else coordinate.variable
    values = flat(responses.variable).values.astype(float, copy=False)
    return xr.DataArray(values, coords, ("neuron", "trial"), "responses", responses.attrs)


def checked_trials(responses: xr.DataArray, periods: Mapping[str, float] | None = None) -> xr.DataArray:
    """`as_trials` of `tidy` responses, with any warnings that loading has not already given."""
    return as_trials(responses, periods, LoadLog.after_loading(responses.attrs))


def has_real_times(trials: xr.DataArray) -> bool:
    """Whether `trial_time` is seconds, and not only the order of the trials."""
    saved_without_units = {"window", "bin_size"} & set(trials.attrs)  # by the first release, from an NWB file
    return "units" in trials["trial_time"].attrs or bool(saved_without_units)


def neuron_coords(labelled: xr.DataArray | xr.Dataset) -> dict:
    """The id, area and other labels of each neuron."""
    return {name: c.variable for name, c in labelled.coords.items() if c.dims == ("neuron",)}


def neuron_places(labelled: xr.DataArray | xr.Dataset, names: list[str]) -> tuple[np.ndarray, str | None]:
    """(neuron, name) values of the coordinates between which a trend takes distances, and their units."""
    coords = {name: c for name, c in neuron_coords(labelled).items() if c.dtype.kind in "biuf"}
    if lacking := [name for name in names if spelt_as(name, coords) not in coords]:
        raise ValueError(
            f"The neurons have no coordinate {listing(map(repr, lacking))} that holds numbers. Those that do are "
            f"{listing(map(repr, coords))}, and a trend can also be against {listing(map(repr, MEASURED_AGAINST))}."
        )
    chosen = [coords[spelt_as(name, coords)] for name in names]
    if len(units := {c.attrs["units"] for c in chosen if "units" in c.attrs}) > 1:
        raise ValueError(f"A distance needs one unit, and {listing(names)} are in {listing(sorted(units))}.")
    return np.column_stack([c.values for c in chosen]).astype(float), next(iter(units), None)


def trial_coords(trials: xr.DataArray) -> dict:
    """The conditions, id, time and other labels of each trial, and the labels that all trials share."""
    return {name: c.variable for name, c in trials.coords.items() if "neuron" not in c.dims}


def transformed(trials: xr.DataArray, transform: str | None) -> np.ndarray:
    """The (trial, neuron) numbers that a model sees."""
    y = trials.values.T
    if (infinite := np.isinf(y).any(0)).any():
        raise ValueError(
            f"Neurons {listing(trials.neuron.values[infinite])} have infinite responses. Set them to NaN, which means "
            "unobserved."
        )
    if transform is None:
        return y
    undefined = y < 0 if transform == "sqrt" else y <= -1
    if undefined.any():
        raise ValueError(
            f"transform={transform!r} is undefined for the negative responses of neurons "
            f"{listing(trials.neuron.values[undefined.any(0)])}. Leave it out."
        )
    return TRANSFORMS[transform](y)


def not_counts(y: np.ndarray) -> np.ndarray:
    """Which observed responses are negative or not whole."""
    return (y < 0) | (np.abs(y - y.round()) > 1e-9)


def check_counts(trials: xr.DataArray, likelihood: str) -> None:
    y = trials.values
    if (wrong := not_counts(y)).any():
        raise ValueError(
            f"likelihood={likelihood!r} needs counts, but neurons {listing(trials.neuron.values[wrong.any(1)])} have "
            f"values such as {y[wrong][0]:g}. Load counts rather than rates, or use likelihood='gaussian'."
        )
