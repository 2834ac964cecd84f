"""`from_spikes` and `from_traces`: choose the trials, choose the neurons, measure, and account for what is missing."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from noisecorr.io.arrays import by_name
from noisecorr.io.pipeline import from_recording
from noisecorr.io.seconds import unit_of
from noisecorr.io.selecting.neurons import choose_neurons
from noisecorr.io.selecting.selection import Selection
from noisecorr.io.timed_arrays.inputs import as_traces, spike_trains, unobserved_times
from noisecorr.io.timed_arrays.trials import check_clocks, find_trials, is_signal
from noisecorr.io.windowing.options import checked_options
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
