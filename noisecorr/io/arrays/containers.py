"""Spike times, traces and their clocks, from whichever container they came in."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.io.arrays.rows import neurons_last
from noisecorr.io.seconds import in_seconds
from noisecorr.io.windowing.measurement import Missed, outside
from noisecorr.io.windowing.spike_trains import SpikeTrains, are_regular
from noisecorr.io.windowing.trace_means import Traces
from noisecorr.messages import listing
from noisecorr.responses.alignment import check_unique_ids, index_of, is_row_numbers

_MIN_SPIKES_PER_UNIT = 2  # on average; ids that hardly repeat are spike times, given in the wrong place


def is_pynapple_series(value: Any) -> bool:
    """Whether it is a Ts, Tsd or TsdFrame, whose `t` is seconds."""
    return hasattr(type(value), "t") and hasattr(value, "time_support")


def is_neo_signal(value: Any) -> bool:
    """Whether it is an AnalogSignal or an IrregularlySampledSignal: (time, channel) samples with their `times`."""
    return hasattr(value, "times") and hasattr(value, "rescale") and value.ndim == 2


def is_pair_of_arrays(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(np.ndim(part) for part in value)


def numbers(values: Any, what: str) -> np.ndarray:
    """Real numbers in their own dtype, with NaN for any that are masked or missing."""
    array = np.asanyarray(values)
    if array.dtype == object and all(isinstance(item, int | float | np.number) for item in array[~pd.isna(array)]):
        array = np.where(pd.isna(array), np.nan, array).astype(float)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{what} must be plain numbers, not {array.dtype}.")
    return np.ma.filled(array.astype(float), np.nan) if np.ma.isMA(array) else np.asarray(array)


def vector(values: Any, what: str) -> np.ndarray:
    """A list of numbers, which MATLAB and Kilosort may have saved as a row or a column."""
    array = numbers(values.t if is_pynapple_series(values) else values, what)
    if array.size and array.size != max(array.shape, default=1):
        raise ValueError(f"{what} must be one list of numbers; its shape is {array.shape}.")
    return array.ravel()


def sample_times(times: Any, what: str, ticks_per_second: float | None) -> np.ndarray:
    """The checked times of a signal's samples, in seconds."""
    seconds = vector(in_seconds(times, what, ticks_per_second), what).astype(float) / (ticks_per_second or 1)
    known = seconds[np.isfinite(seconds)]
    if len(known) < 2:
        raise ValueError(f"{what} must give the time of each sample, such as np.arange(n_samples) / rate.")
    if (np.diff(known) < 0).any():
        raise ValueError(f"{what} go backwards. Did the clock restart? Repair them first.")
    return seconds


def spike_trains(spike_times: Any, ticks_per_second: float | None) -> tuple[SpikeTrains, pd.DataFrame]:
    """The trains, and a table of their units."""
    if isinstance(spike_times, Mapping):
        ids = list(spike_times)
        trains = [_times(spike_times[unit], f"The spike times of unit {unit!r}", ticks_per_second) for unit in ids]
        has_values = np.array([hasattr(type(spike_times[unit]), "d") for unit in ids], dtype=bool)
        if has_values.any() and (are_traces := has_values & are_regular(trains)).any():
            raise ValueError(
                f"Units {listing(np.array(ids, object)[are_traces])} are Tsd with evenly spaced samples, so they are "
                "traces and not spikes. Pass them to from_traces, as one TsdFrame."
            )
    elif is_pair_of_arrays(spike_times):
        ids, trains = _by_unit(_times(spike_times[0], "The spike times", ticks_per_second), np.ravel(spike_times[1]))
    else:
        raise ValueError(
            "spike_times must map each unit's id to its spike times, or be a pair (times, unit ids). For a list of "
            "trains, pass dict(enumerate(trains))."
        )
    if not trains:
        raise ValueError("spike_times holds no units.")
    n_spikes = np.array([len(train) for train in trains])
    is_float32 = all(train.dtype == np.float32 for train in trains if len(train))
    return (
        SpikeTrains("spike_times", n_spikes, lambda rows: (trains[row] for row in rows), ticks_per_second, is_float32),
        _neuron_frame(spike_times, ids).assign(n_spikes=n_spikes),
    )


def _times(given: Any, what: str, ticks_per_second: float | None) -> np.ndarray:
    return vector(in_seconds(given, what[0].lower() + what[1:], ticks_per_second), what)


def _by_unit(times: np.ndarray, units: np.ndarray) -> tuple[list, list[np.ndarray]]:
    if len(times) != len(units):
        raise ValueError(f"A pair (times, unit ids) needs an id for each of {len(times)} spikes, and has {len(units)}.")
    if units.dtype.kind == "f" and (units % 1 == 0).all():  # as MATLAB stores them
        units = units.astype(np.int64)
    unit, ids = pd.factorize(units, sort=True)
    if units.dtype.kind == "f" or (unit < 0).any() or len(times) < _MIN_SPIKES_PER_UNIT * len(ids):
        raise ValueError(
            f"In a pair (times, unit ids) the second holds each spike's unit, and {listing(units[:4])}... do not look "
            "like ids of units. Is the pair the other way round?"
        )
    ends = np.cumsum(np.bincount(unit))
    return ids.tolist(), np.split(times[np.argsort(unit, kind="stable")], ends)[:-1]


def unobserved_times(spike_times: Any, ticks_per_second: float | None) -> dict[str, Missed]:
    """What pynapple's and neo's trains say was not observed, under the name that they give it."""
    trains = list(spike_times.values()) if isinstance(spike_times, Mapping) else []
    supports: list[np.ndarray | None] = [None] * len(trains)
    reason = "outside time_support"
    if hasattr(spike_times, "time_support"):
        supports = [_unless_default(spike_times.time_support.values, [train.t for train in trains])] * len(trains)
    else:
        for row, train in enumerate(trains):
            if is_pynapple_series(train):
                supports[row] = _unless_default(train.time_support.values, [train.t])
            elif hasattr(train, "t_start") and hasattr(train, "t_stop"):
                *ends, spikes = (
                    _times(each, "t_stop", ticks_per_second) for each in (train.t_start, train.t_stop, train)
                )
                # An end that was set to the first or last spike says nothing of the recording.
                support = np.where(np.isin(ends, spikes).T, [-np.inf, np.inf], np.transpose(ends))
                supports[row], reason = support, "outside t_start to t_stop"
    seconds = [None if support is None else support / (ticks_per_second or 1) for support in supports]
    return {reason: outside(seconds.__getitem__)} if any(each is not None for each in supports) else {}


def _unless_default(support: np.ndarray, trains: list[np.ndarray]) -> np.ndarray | None:
    """Unless told otherwise, pynapple takes the first and last spikes for the ends, which says nothing."""
    return None if np.isin(support, [train[[0, -1]] for train in trains if len(train)]).all() else support


def as_traces(traces: Any, times: Any, ticks_per_second: float | None) -> tuple[Traces, pd.DataFrame, np.ndarray]:
    """The traces, a table of their neurons, and a mask of any columns that are only the times again."""
    if isinstance(traces, xr.DataArray):
        traces = neurons_last(traces, {"time", "frame", *(times.dims if isinstance(times, xr.DataArray) else ())})
    times = _own_times(traces) if times is None else times
    seconds = sample_times(times, "times", ticks_per_second)
    samples = numbers(traces, "traces")
    if samples.ndim != 2 or len(samples) != len(seconds) or not samples.size:
        hint = " Transpose them." if samples.shape[1:] == seconds.shape else ""
        raise ValueError(
            f"traces must be (time, neuron), with a row for each of the {len(seconds)} times; their shape is "
            f"{samples.shape}.{hint}"
        )

    def read(first: int, last: int, columns: np.ndarray) -> np.ndarray:
        return samples[first:last, columns].astype(float)

    ids = index_of(traces.T) if isinstance(traces, xr.DataArray) else getattr(traces, "columns", None)
    frame = _neuron_frame(traces, range(samples.shape[1]) if ids is None else ids)
    given = vector(times, "times")
    are_times = samples[-1] == given[-1]
    are_times[are_times] = (samples[:, are_times] == given[:, None]).all(axis=0)
    return Traces("times", seconds, samples.shape[1], read, ticks_per_second), frame, are_times


def _own_times(traces: Any) -> Any:
    if is_pynapple_series(traces):
        return traces.t
    if is_neo_signal(traces):
        return traces.times
    if (index := index_of(traces)) is None or is_row_numbers(index):
        raise ValueError("These traces carry no times, so give the time of each row: np.arange(n_samples) / rate.")
    return traces[traces.dims[0]] if isinstance(traces, xr.DataArray) else index  # a coordinate may state its unit


def _neuron_frame(recording: Any, ids: Any) -> pd.DataFrame:
    """A row for each neuron, with whatever labels its container holds."""
    index = pd.Index(list(ids), tupleize_cols=False)
    check_unique_ids(index)
    labels: Mapping[Any, Any] = {}
    if isinstance(recording, xr.DataArray):
        neuron = recording.dims[1]
        labels = {name: c for name, c in recording.coords.items() if c.dims == (neuron,) and name != neuron}
    elif hasattr(type(recording), "metadata"):
        labels = recording.metadata
    return pd.DataFrame({name: np.asarray(column) for name, column in labels.items()}, index).assign(id=index)
