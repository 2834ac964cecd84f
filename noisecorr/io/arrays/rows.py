"""`from_trials`: responses that are already measured, with a row for each trial."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from noisecorr.arguments import check_ranges
from noisecorr.io.pipeline import from_rows
from noisecorr.io.seconds import in_seconds, unit_of
from noisecorr.responses.alignment import index_of, is_row_numbers, rows_matching
from noisecorr.responses.building import are_names
from noisecorr.responses.log import LoadLog

_NEURON_WORDS = re.compile("neuron|unit|cell|roi|cluster|channel", re.IGNORECASE)


def from_trials(
    y: ArrayLike,
    conditions: Mapping[str, ArrayLike] | pd.DataFrame,
    *,
    periods: Mapping[str, float] | None = None,
    categorical: Iterable[str] | None = None,
    layout: str | None = None,
    neurons: ArrayLike | None = None,
    units: str | None = None,
    covariates: Mapping[str, ArrayLike] | pd.DataFrame | None = None,
    trial_times: ArrayLike | None = None,
    time: ArrayLike | None = None,
) -> xr.DataArray:
    """Label a (trial, neuron) array of responses.

    Parameters
    ----------
    y : array, DataFrame or DataArray, (trial, neuron) or (trial, neuron, time)
        Responses in the order they were recorded. NaN means unobserved. Row labels become ``trial_id``, and a
        DataArray's other coordinates are kept.
    conditions : mapping or DataFrame
        For each condition's name, one value per trial. Values with an index are matched to the rows of ``y`` by
        label. Trials with a missing value are dropped and counted. Pass ``{}`` if nothing was varied.
    periods : mapping, optional
        The period of each axis that wraps, such as ``{"direction": 360}``.
    categorical : list of str, optional
        Axes whose numbers are only labels. Text axes always are.
    layout : {"grid", "trials"}, optional
        ``"grid"`` is (neuron, *conditions, trial), padded with NaN; ``"trials"`` is (neuron, trial). The default is
        the grid, unless it would be over three quarters padding or no condition repeats.
    neurons : array, optional
        A unique id for each neuron. The default is the column labels of ``y``, else 0, 1, 2...
    units : str, optional
        What the responses measure, such as ``"spikes"``.
    covariates : mapping or DataFrame, optional
        For each name, one value per trial of something that is not a condition, such as running speed. They are
        matched as conditions are. NaN costs no trial. True and false, or two labels, become 0 and 1.
    trial_times : array, optional
        When each trial took place, in seconds. Without it, the order of the rows stands in for time.
    time : array, optional
        The centre of each bin in seconds, if ``y`` is (trial, neuron, time). It becomes the axis ``time``. Names, such
        as ``["fixation", "cue"]``, make that an axis of categories.

    Returns
    -------
    xarray.DataArray

    Examples
    --------
    >>> responses = from_trials(np.ones((4, 3)), {"direction": [0, 90, 360, 90]}, periods={"direction": 360})
    >>> dict(responses.sizes)
    {'neuron': 3, 'direction': 2, 'trial': 2}
    """
    check_ranges(locals())
    conditions, covariates = by_name(conditions, "conditions"), by_name(covariates, "covariates")
    if isinstance(y, pd.DataFrame) and len(y) == len(y.columns):  # any other shape shows a mistake by itself
        y = neurons_last(y, {"trial"})
    units = units or unit_of(y)
    rows, labels = y, {}  # `rows` is what carries the labels of trials and neurons
    if isinstance(y, xr.DataArray) and y.ndim == (2 if time is None else 3):
        bins = () if time is None else (_time_dim(y, time),)
        rows = y.isel(dict.fromkeys(bins, 0), drop=True)
        labelled = [values for values in conditions.values() if isinstance(values, xr.DataArray)]
        rows = neurons_last(rows, {"trial", *(dim for values in labelled for dim in values.dims)})
        y, labels = y.transpose(*rows.dims, *bins), _labels_of(rows, {*conditions, *covariates})
    given = {f"Condition {name!r}": values for name, values in conditions.items()}
    given |= {f"Covariate {name!r}": values for name, values in covariates.items()}
    matched, ids = matched_to_rows(rows, "y", given | {"trial_times": in_seconds(trial_times, "trial_times")})
    own_times = labels.pop("trial_time", None)
    if own_times is not None and trial_times is None and unit_of(stated := xr.DataArray(own_times)):
        own_times = in_seconds(stated, "trial_time").assign_attrs(units="s").variable
    return from_rows(
        y,
        {name: matched[f"Condition {name!r}"] for name in conditions},
        LoadLog(),
        lost_neurons="warn",
        periods=periods,
        categorical=categorical,
        layout=layout,
        neuron_ids=_neuron_ids(neurons, rows),
        trial_ids=labels.pop("trial_id").values if "trial_id" in labels else ids,
        trial_times=own_times if trial_times is None else matched["trial_times"],
        covariates={name: matched[f"Covariate {name!r}"] for name in covariates},
        time=time if are_names(time) else in_seconds(time, "time"),
        labels=labels,
        attrs={"source": "from_trials", "units": units},
    )


def by_name(values: Any, argument: str) -> dict[str, Any]:
    """A value for each trial under each name, from a mapping or a DataFrame."""
    if values is not None and not isinstance(values, Mapping | pd.DataFrame):
        example = "direction" if argument == "conditions" else "running_speed"
        raise ValueError(f"{argument} must map at least one name to a value for each trial: {{{example!r}: values}}.")
    return {} if values is None else {name: _with_unit(each) for name, each in values.items()}


def _with_unit(values: Any) -> Any:
    """Values that state their unit, with it in attrs as the responses keep it."""
    if isinstance(values, xr.DataArray) or (unit := unit_of(values)) is None or hasattr(values, "t_start"):
        return values
    return xr.DataArray(np.asarray(getattr(values, "magnitude", values)), attrs={"units": unit})


def _time_dim(y: xr.DataArray, time: Any) -> Hashable:
    """The dimension that `time` names or that is called time; failing that, the last."""
    named = [*(time.dims if isinstance(time, xr.DataArray) else ()), "time"]
    dim = next((dim for dim in named if dim in y.dims), y.dims[-1])
    if dim in y.indexes and y[dim].dtype.kind in "iuf" and not y.indexes[dim].is_monotonic_increasing:
        raise ValueError(f"The bins of y must be in order of time. Sort them with .sortby({dim!r}).")
    return dim


def neurons_last(array: Any, row_dims: Collection[Hashable]) -> Any:
    """A DataArray or DataFrame with a column for each neuron, if the names of its dimensions show which they are."""
    if not isinstance(array, xr.DataArray | pd.DataFrame) or array.ndim != 2:
        return array
    first, second = array.dims if isinstance(array, xr.DataArray) else (array.index.name, array.columns.name)
    if first in row_dims or second == "neuron":
        return array
    named_as_neurons = _NEURON_WORDS.search(str(first)) and not _NEURON_WORDS.search(str(second))
    return array.T if second in row_dims or named_as_neurons else array


def _labels_of(y: xr.DataArray, names: Collection[str]) -> dict[str, xr.Variable]:
    """The coordinates of a (trial, neuron) array, other than its two indexes and those on trials with these names."""
    dims = dict(zip(y.dims, ("trial", "neuron"), strict=True))
    labels = {
        str(name): xr.Variable([dims[dim] for dim in coordinate.dims], coordinate.values, coordinate.attrs)
        for name, coordinate in y.coords.items()
        if name not in dims and (name not in names or y.dims[0] not in coordinate.dims)
    }
    if "trial_time" in labels and labels["trial_time"].dtype.kind not in "iuf":
        labels["time_of_trial"] = labels.pop("trial_time")  # dates are a label, where trial_time is seconds
    return labels


def matched_to_rows(rows: Any, whose: str, given: dict[str, Any]) -> tuple[dict[str, Any], pd.Index | None]:
    """What was `given` for each trial in the order of `rows`, and the rows' labels if they can serve as trial ids.

    Errors call the rows `whose`, and the rest by their keys.
    """
    own, *indexes = _trial_labels([rows, *given.values()])
    labelled = {what: index for what, index in zip(given, indexes, strict=True) if index is not None}
    matched = dict(given)
    if own is not None:
        for what, index in labelled.items():
            order, values = rows_matching(index, own, what, f"the rows of {whose}"), given[what]
            matched[what] = values[order] if isinstance(values, xr.DataArray) else values.iloc[order]
    elif labelled:
        first, common = next(iter(labelled.items()))
        if unlike := [what for what, index in labelled.items() if not index.equals(common)]:
            raise ValueError(
                f"{first} and {unlike[0]} have different indexes, and {whose} has none to match them to. Give {whose} "
                "an index with pandas or, if all are already in the same order, pass .to_numpy()."
            )
    usable = own is not None and own.nlevels == 1 and own.is_unique and not own.hasnans
    return matched, own if usable else None


def _trial_labels(arrays: list[Any]) -> list[pd.Index | None]:
    """Each one's index. Parts of responses are labelled by trial_id, since their `trial` only counts."""
    indexes = [index_of(array) for array in arrays]
    labelled = [array for array, index in zip(arrays, indexes, strict=True) if index is not None]
    if not all(isinstance(array, xr.DataArray) and "trial_id" in array.coords for array in labelled):
        return indexes
    return [
        None if index is None else pd.Index(array["trial_id"].values.ravel())
        for array, index in zip(arrays, indexes, strict=True)
    ]


def _neuron_ids(neurons: Any, y: Any) -> Any:
    columns = index_of(y.T) if isinstance(y, pd.DataFrame | xr.DataArray) else None
    if columns is None:
        return neurons
    if neurons is None:
        return columns.to_numpy()
    index = index_of(neurons)
    # An index that only counts, or that repeats the values as a coordinate's does, is no mapping from the columns.
    if index is not None and not is_row_numbers(index) and not np.array_equal(index, neurons):
        return np.asarray(neurons)[rows_matching(index, columns, "neurons", "the columns of y")]
    ids = pd.Index(np.ravel(neurons))
    reordered = len(ids) == len(columns) and ids.isin(columns).all() and not ids.equals(columns)
    if reordered and not is_row_numbers(columns):
        raise ValueError(
            "neurons holds the labels of the columns of y in another order, and would rename them. To reorder the "
            "columns select them from y, and leave neurons out."
        )
    return neurons
