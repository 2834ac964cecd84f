"""`from_spikes` and `from_traces`: a recording in memory, and the events around which to measure it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from noisecorr.arguments import check_ranges, is_positive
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
from noisecorr.io.options import Options
from noisecorr.io.pipeline import from_recording
from noisecorr.io.seconds import in_seconds, unit_of
from noisecorr.io.selecting.selection import Selection, choose_neurons
from noisecorr.io.trials import Events, Trials, Variable, choose_trials, column_factors
from noisecorr.io.windowing.behaviour import Behaviour
from noisecorr.io.windowing.clocks import SLOW_SAMPLES, SLOW_TRIALS, Clock, filler_starts
from noisecorr.messages import listing
from noisecorr.responses.cleaning import plain_values
from noisecorr.responses.log import LoadLog


def from_spikes(
    spike_times: Mapping[Any, Any] | tuple[ArrayLike, ArrayLike],
    events: Any,
    conditions: Mapping[str, Any] | pd.DataFrame,
    *,
    window: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None,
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
    window : (start, stop) or mapping
        Seconds from each event. Spikes are counted in [start, stop). Equally long trials need none.
        A mapping names several epochs, as in `load_nwb`.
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
    options, log = _options(locals(), "spike_times"), LoadLog()
    trains, frame = spike_trains(spike_times, options.clocks.get("spike_times"))
    found, segments = _find_trials(events, options, log)
    chosen = choose_neurons(frame, neurons, {}, log)
    unobserved = unobserved_times(spike_times, trains.ticks_per_second)
    attrs = {"source": "from_spikes", "units": "spikes"}
    return from_recording(trains, found, chosen, options, log, unobserved=unobserved, segments=segments, attrs=attrs)


def from_traces(
    traces: Any,
    times: ArrayLike | None,
    events: Any,
    conditions: Mapping[str, Any] | pd.DataFrame,
    *,
    window: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None,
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
    window : (start, stop) or mapping
        Seconds from each event. Samples are averaged in [start, stop). Trials with a start and a stop need none.
        A mapping names several epochs, as in `load_nwb`.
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
    options, log = _options(locals(), "times"), LoadLog()
    recording, frame, are_times = as_traces(traces, times, options.clocks.get("times"))
    found, segments = _find_trials(events, options, log)
    chosen = choose_neurons(frame, neurons, {"the column of times": are_times}, log)
    attrs = {"source": "from_traces", "units": units or unit_of(traces)}
    return from_recording(recording, found, chosen, options, log, unobserved={}, segments=segments, attrs=attrs)


def _options(given: dict[str, Any], recording: str) -> Options:
    """`recording` is the name by which `clocks` knows the times of the spikes or traces."""
    check_ranges(given)
    options = Options.of(given | {name: by_name(given[name], name) for name in ("conditions", "covariates")})
    signals = [name for name, values in (options.conditions | options.covariates).items() if _is_signal(values)]
    names, clocks = [recording, "events", *signals], options.clocks
    if not isinstance(clocks, dict) or not all(name in names and is_positive(clocks[name]) for name in clocks):
        raise ValueError(f"clocks must map any of {listing(map(repr, names))} to its ticks per second; got {clocks!r}.")
    return options


def _is_signal(values: Any) -> bool:
    """Whether it has samples through time, and not a value for each trial."""
    return is_pynapple_series(values) or is_neo_signal(values) or is_pair_of_arrays(values)


def _find_trials(events: Any, options: Options, log: LoadLog) -> tuple[Trials, dict[str, np.ndarray]]:
    """The trials, and the segments that `from_recording` takes."""
    given, ticks = options.conditions | options.covariates, options.clocks
    sources: dict[str, Any] = {
        name: _signal(name, values, ticks.get(name), log) for name, values in given.items() if _is_signal(values)
    }
    by_event = {name: values for name, values in given.items() if name not in sources}
    table, segments = None, {}
    if events is not None:
        table, columns = _read_events(events, by_event, options)
        sources, segments = sources | columns, {"its trials": table.spans}
    elif options.needs_events or by_event:
        raise ValueError(
            "Without events there are no trials. Pass bin_size=, no window or trials, and every condition and "
            "covariate as a pair (times, values)."
        )
    variables = {name: Variable.of(name, sources[name], options) for name in given}
    trials = choose_trials(table, variables, options, log)
    return trials, trials.sampled | segments


def _read_events(events: Any, given: dict[str, Any], options: Options) -> tuple[Events, dict[str, xr.DataArray]]:
    """The events, and the values that were `given` for each, in their order."""
    spans = _spans(events, options.clocks.get("events"))
    ids, columns = _by_event(events, len(spans), given)
    times, stop = spans.T
    if np.isnan(stop).all() and options.window is None:
        raise ValueError("Events have no length. Pass a window in seconds from each, such as window=(0, 0.5).")
    table = Events(
        frame=pd.DataFrame({name: column.values for name, column in columns.items()}, ids),
        spans=spans,
        times=times,
        clock=Clock.of("events", [np.sort(times)], SLOW_TRIALS, options.clocks.get("events")),
        fillers={"the event is 0 or less and out of order, which stands for no time": filler_starts(times)},
        names=("the event", "the start", "the stop"),
        used_columns=list(map(str, columns)),
        factors=column_factors(events.metadata) if hasattr(type(events), "metadata") else [],  # of an IntervalSet
    )
    return table, columns


def _signal(name: str, given: Any, ticks_per_second: float | None, log: LoadLog) -> Behaviour:
    if is_pynapple_series(given):
        times, values = given.t, getattr(given, "d", [])
    else:
        times, values = (given.times, given) if is_neo_signal(given) else given
    times, values = sample_times(times, f"The times of {name!r}", ticks_per_second), vector(values, repr(name))
    if len(values) != len(times):
        raise ValueError(f"{name!r} must have one number for each of its {len(times)} times, and has {len(values)}.")
    clock = Clock.of(name, [times], SLOW_SAMPLES, ticks_per_second)
    values = np.where(np.isfinite(values), values.astype(float), np.nan)
    return Behaviour(values, times, clock).without_filler(name, log)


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
