"""`from_spikes` and `from_traces`: a recording in memory, and the events around which to measure it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from noisecorr.arguments import is_positive
from noisecorr.io.arrays.containers import (
    as_traces,
    is_neo_signal,
    is_pair_of_arrays,
    is_pynapple_series,
    numbers,
    sample_times,
    spike_trains,
    unobserved_times,
    vector,
)
from noisecorr.io.arrays.rows import by_name, matched_to_rows
from noisecorr.io.options import checked_options
from noisecorr.io.pipeline import Trials, column_factors, from_recording
from noisecorr.io.seconds import in_seconds, unit_of
from noisecorr.io.selecting.selection import Selection, choose_neurons, rejections
from noisecorr.io.windowing.behaviour import Behaviour
from noisecorr.io.windowing.clocks import SLOW_SAMPLES, SLOW_TRIALS, Clock, compare_clocks, filler_starts
from noisecorr.io.windowing.sample_means import sampled_spans
from noisecorr.io.windowing.time_bins import bins_with_samples, tile
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.cleaning import plain_values
from noisecorr.responses.log import LoadLog


def from_spikes(
    spike_times: Mapping[Any, Any] | tuple[ArrayLike, ArrayLike],
    events: Any,
    conditions: Mapping[str, Any] | pd.DataFrame,
    *,
    window: tuple[float, float] | None = None,
    periods: Mapping[str, float] | None = None,
    categorical: Iterable[str] | None = None,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    time_step: float | None = None,
    neurons: Selection | None = None,
    trials: Selection | None = None,
    bin_size: float | None = None,
    layout: str | None = None,
    clocks: Mapping[str, float] | None = None,
    keep_silence: bool = False,
) -> xr.DataArray:
    """Count spikes in a window around each event, with the checks of `load_nwb`.

    Parameters
    ----------
    spike_times : mapping, or pair of arrays
        Each unit's id and its spike times in seconds, as in a pynapple ``TsGroup``, whose metadata label the neurons.
        Arrays that state another unit of time, as neo's do, are converted.
        Or a pair (times, unit ids) with an entry for every spike, as from Kilosort.
    events : array, Series, or pynapple ``Ts`` or ``IntervalSet``
        The time of each trial's event in seconds, or its start and stop as (trial, 2). Trials where it is NaN are
        dropped. An index becomes ``trial_id``. With `bin_size` it may be None.
    conditions : mapping or DataFrame
        For each name, one value per event; values with an index are matched to `events` by label. Or a signal to
        average in each window: a pair (times, values), or a pynapple ``Tsd``.
    window : (start, stop)
        Seconds from each event. Spikes are counted in [start, stop). Equally long trials need none.
    covariates : mapping or DataFrame, optional
        Things that are not conditions, such as running speed, in the same forms as `conditions`.
    clocks : mapping, optional
        Ticks per second where times are not seconds, for ``"spike_times"``, ``"events"`` or the name of a signal.
    periods, categorical, time_step, neurons, trials, bin_size, layout, keep_silence
        As in `load_nwb`. The columns that `trials` can select by are the conditions and covariates of the events.

    Returns
    -------
    xarray.DataArray
        NaN is unobserved. The attrs hold every dropped trial and neuron, and any warnings.

    Examples
    --------
    >>> spikes = {"a": [0.1, 0.2, 1.3], "b": [0.4, 1.1, 1.2, 1.7]}
    >>> from_spikes(spikes, [0, 1], {"contrast": [0.5, 1]}, window=(0, 0.5)).values
    array([[2., 1.],
           [1., 2.]])
    """
    arguments, log = _checked(locals(), "spike_times"), LoadLog()
    trains, frame = spike_trains(spike_times, arguments["clocks"].get("spike_times"))
    found, segments = find_trials(events, arguments, log)
    chosen = choose_neurons(frame, neurons, {}, log)
    unobserved, attrs = (
        unobserved_times(spike_times, trains.ticks_per_second),
        {"source": "from_spikes", "units": "spikes"},
    )
    return from_recording(trains, found, chosen, arguments, log, unobserved=unobserved, segments=segments, attrs=attrs)


def from_traces(
    traces: Any,
    times: ArrayLike | None,
    events: Any,
    conditions: Mapping[str, Any] | pd.DataFrame,
    *,
    window: tuple[float, float] | None = None,
    periods: Mapping[str, float] | None = None,
    categorical: Iterable[str] | None = None,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    time_step: float | None = None,
    neurons: Selection | None = None,
    trials: Selection | None = None,
    bin_size: float | None = None,
    layout: str | None = None,
    clocks: Mapping[str, float] | None = None,
    keep_silence: bool = False,
    units: str | None = None,
    baseline: tuple[float, float] | None = None,
) -> xr.DataArray:
    """Average traces in a window around each event, with the checks of `load_nwb`.

    Parameters
    ----------
    traces : array, DataFrame, DataArray or pynapple ``TsdFrame``, (time, neuron)
        NaN means unobserved. Column labels become the neurons' ids, which are otherwise 0, 1, 2...
    times : array or None
        The time of each row in seconds. None takes the times that `traces` carries.
    events, conditions, covariates
        As in `from_spikes`.
    window : (start, stop)
        Seconds from each event. Samples are averaged in [start, stop). Trials with a start and a stop need none.
    clocks : mapping, optional
        Ticks per second where times are not seconds, for ``"times"``, ``"events"`` or the name of a signal.
    periods, categorical, time_step, neurons, trials, bin_size, layout, keep_silence
        As in `load_nwb`.
    units : str, optional
        What the traces measure, such as ``"dF/F"``.
    baseline : (start, stop), optional
        Seconds from each event. Each trial's mean over this window is subtracted.

    Returns
    -------
    xarray.DataArray
        NaN is unobserved. The attrs hold every dropped trial and neuron, and any warnings.

    Examples
    --------
    >>> from_traces([[1], [3], [5], [7]], [0, 0.5, 1, 1.5], [0, 1], {"contrast": [0.5, 1]}, window=(0, 1)).values
    array([[2., 6.]])
    """
    arguments, log = _checked(locals(), "times"), LoadLog()
    recording, frame, are_times = as_traces(traces, times, arguments["clocks"].get("times"))
    found, segments = find_trials(events, arguments, log)
    chosen = choose_neurons(frame, neurons, {"the column of times": are_times}, log)
    attrs = {"source": "from_traces", "units": units or unit_of(traces)}
    return from_recording(recording, found, chosen, arguments, log, unobserved={}, segments=segments, attrs=attrs)


def _checked(given: dict[str, Any], recording: str) -> dict[str, Any]:
    named = {name: by_name(given[name], name) for name in ("conditions", "covariates")}
    arguments = checked_options({name: value for name, value in given.items() if value is not None} | named)
    signals = [name for group in named.values() for name, values in group.items() if is_signal(values)]
    check_clocks(arguments["clocks"], [recording, "events", *signals])
    return arguments


def check_clocks(clocks: Any, names: list[str]) -> None:
    if not isinstance(clocks, dict) or not all(name in names and is_positive(clocks[name]) for name in clocks):
        raise ValueError(f"clocks must map any of {listing(map(repr, names))} to its ticks per second; got {clocks!r}.")


def is_signal(values: Any) -> bool:
    """Whether it has samples through time, and not a value for each trial."""
    return is_pynapple_series(values) or is_neo_signal(values) or is_pair_of_arrays(values)


def find_trials(events: Any, arguments: dict[str, Any], log: LoadLog) -> tuple[Trials, dict[str, np.ndarray]]:
    """The trials that checked `arguments` ask for, and the segments that `from_recording` takes."""
    given, ticks = arguments["conditions"] | arguments["covariates"], arguments["clocks"]
    signals = {name: _signal(name, values, ticks.get(name), log) for name, values in given.items() if is_signal(values)}
    clocks = {name: Clock.of(name, [signal.times], SLOW_SAMPLES, ticks.get(name)) for name, signal in signals.items()}
    sampled = [name for name in arguments["conditions"] if name in signals]
    segments = {f"the times when {name} was sampled": sampled_spans(signals[name].times) for name in sampled}
    values: dict[str, Any] = {}
    stamps, factors = [], []
    if events is None:
        _check_free_bins(arguments, is_all_signals=len(signals) == len(given))
        windows = bins_with_samples(signals[sampled[0]].times, arguments["bin_size"], log)
        clock = clocks[sampled[0]]
    else:
        spans = _spans(events, ticks.get("events"))
        ids, columns = _by_event(events, len(spans), {name: given[name] for name in given if name not in signals})
        windows = _event_windows(ids, spans, columns, arguments, log)
        values = {name: column[windows.row] for name, column in columns.items()}
        clock = Clock.of("events", [np.sort(spans[:, 0])], SLOW_TRIALS, ticks.get("events"))
        segments["its trials"] = spans
        stamps = [] if "bin_size" in arguments else [spans[:, 0]]
        if hasattr(type(events), "metadata"):  # of an IntervalSet
            factors = [factor[windows.row] for factor in column_factors(events.metadata)]

    periods, categorical = arguments["periods"], arguments["categorical"]
    for name, signal in signals.items():
        compare_clocks(clocks[name], clock, log)
        values[name] = signal.in_windows(name, windows, stamps, periods.get(name), log, categorical=name in categorical)
    conditions, covariates = ({name: values[name] for name in arguments[kind]} for kind in ("conditions", "covariates"))
    return Trials(windows, clock, conditions, covariates, periods, categorical, factors), segments


def _signal(name: str, given: Any, ticks_per_second: float | None, log: LoadLog) -> Behaviour:
    if is_pynapple_series(given):
        times, values = given.t, getattr(given, "d", [])
    else:
        times, values = (given.times, given) if is_neo_signal(given) else given
    times, values = sample_times(times, f"The times of {name!r}", ticks_per_second), vector(values, repr(name))
    if len(values) != len(times):
        raise ValueError(f"{name!r} must have one number for each of its {len(times)} times, and has {len(values)}.")
    return Behaviour(np.where(np.isfinite(values), values.astype(float), np.nan), times).without_filler(name, log)


def _check_free_bins(arguments: dict[str, Any], *, is_all_signals: bool) -> None:
    if "bin_size" not in arguments or not is_all_signals or {"window", "trials"} & set(arguments):
        raise ValueError(
            "Without events there are no trials. Pass bin_size=, no window or trials, and every condition and "
            "covariate as a pair (times, values)."
        )


def _spans(events: Any, ticks_per_second: float | None) -> np.ndarray:
    """Each trial's start and stop. An event has no stop, so that is NaN."""
    given = events.t if is_pynapple_series(events) else in_seconds(events, "events", ticks_per_second)
    times = numbers(given, "events").astype(float) / (ticks_per_second or 1)
    if not times.size:
        raise ValueError("events is empty.")
    if times.ndim == 2 and times.shape[1] == 2:
        return times
    times = vector(times, "events, unless it has a start and a stop in each row,")
    return np.column_stack([times, np.full(len(times), np.nan)])


def _by_event(events: Any, n_events: int, given: dict[str, Any]) -> tuple[np.ndarray, dict[str, xr.DataArray]]:
    """Each event's id, and what was given for it."""
    matched, ids = matched_to_rows(events, "events", {repr(name): values for name, values in given.items()})
    columns = {}
    for name, (what, values) in zip(given, matched.items(), strict=True):
        data, missing = plain_values(what, values)
        if len(data) != n_events:
            raise ValueError(f"{what} has {len(data)} values, but there are {n_events} events.")
        if missing.any() and data.dtype.kind != "f":
            data = data.astype(object)
            data[missing] = None
        columns[name] = xr.DataArray(data, attrs=values.attrs if isinstance(values, xr.DataArray) else {})
    return np.arange(n_events) if ids is None else ids.to_numpy(), columns


def _event_windows(
    ids: np.ndarray, spans: np.ndarray, columns: dict[str, xr.DataArray], arguments: dict[str, Any], log: LoadLog
) -> Windows:
    times = spans[:, 0]
    start, stop = np.add.outer(arguments["window"], times) if "window" in arguments else spans.T
    if np.isnan(stop).all() and "window" not in arguments:
        raise ValueError("Events have no length. Pass a window in seconds from each, such as window=(0, 0.5).")
    frame = pd.DataFrame({name: column.values for name, column in columns.items()}, ids)
    unusable = {
        "no time for the event": ~np.isfinite(start),
        "the event is 0 or less and out of order, which stands for no time": filler_starts(times),
        "no time for the stop": ~np.isfinite(stop),
        "the stop is not after the start": stop <= start,
    }
    windows = Windows(ids, start, stop, times, np.arange(len(ids)))
    windows = windows.usable(rejections(frame, arguments.get("trials"), "trials", log), unusable, log)
    return tile(windows, arguments["bin_size"], log) if "bin_size" in arguments else windows
