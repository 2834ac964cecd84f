"""`load_nwb`: choose the trials, choose the neurons, measure, and account for what is missing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from noisecorr.io.calls import argument_text
from noisecorr.io.nwb.arguments import checked, repeatable
from noisecorr.io.nwb.conditions import Conditions
from noisecorr.io.nwb.neurons import neuron_frame
from noisecorr.io.nwb.observed_times import unobserved_times
from noisecorr.io.nwb.published.presets import Preset, get_preset
from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.opening import load_call, open_nwb
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.io.nwb.reading.units import spike_trains
from noisecorr.io.nwb.series_conditions import SeriesCondition
from noisecorr.io.nwb.traces import as_traces
from noisecorr.io.nwb.trials import find_trials, recording_segments
from noisecorr.io.pipeline import Trials, from_recording
from noisecorr.io.selecting.neurons import Neurons, choose_neurons
from noisecorr.io.selecting.selection import Selection
from noisecorr.responses.log import LoadLog


def load_nwb(
    source: Any,
    conditions: Conditions | None = None,
    *,
    periods: Mapping[str, float] | None = None,
    categorical: Iterable[str] | None = None,
    window: tuple[float, float] | None = None,
    align: str | Callable[[pd.DataFrame], Any] | None = None,
    table: str | None = None,
    series: str | None = None,
    neurons: Selection | None = None,
    trials: Selection | None = None,
    bin_size: float | None = None,
    preset: str | None = None,
    layout: str | None = None,
    clocks: Mapping[str, float] | None = None,
    keep_silence: bool = False,
    covariates: Conditions | None = None,
    time_step: float | None = None,
    neuropil: float | None = None,
    baseline: tuple[float, float] | None = None,
) -> xr.DataArray:
    """Load spike counts or mean traces from an NWB file, labelled by neuron, condition and trial.

    `describe` shows what a file holds, and suggests a call.

    Parameters
    ----------
    source : path, URL, ``"DANDI:000021/path"``, open binary file or ``pynwb.NWBFile``
        A folder is read as NWB-Zarr. What you opened stays open.
    conditions : list of str, or mapping
        Columns of the table, or behavioural series to average in each window; ``"position[0]"`` takes one component.
        A mapping goes from a new name to one of those, or to a function of the table (a DataFrame). With `bin_size`
        a function is given the series instead: ``lambda s: abs(s["velocity"])``. Optional with a `preset`.
    periods : mapping, optional
        The period of each axis that wraps, such as ``{"direction": 360}``. A CompassDirection series brings its own.
    categorical : list of str, optional
        Conditions whose numbers are only labels.
    window : (start, stop), optional
        Seconds from `align`. Spikes are counted, and traces averaged, in [start, stop). The default is each trial's
        own interval, and for spikes those must be equally long.
    align : str or function of the table, default "start_time"
        The event that the window is measured from. Trials where it is NaN are dropped.
    table : str, default "trials"
        The name or path of a table of intervals or events.
    series : str, optional
        The name or path of the traces or the units table. The default is ``/units``, else the only candidate.
    neurons, trials : ids, mask, mapping or function of the table, optional
        Which to keep, in the file's order. A mapping gives each column a value, a list of values, an inclusive
        ``slice`` or a function of that column: ``{"area": "VISp", "snr": slice(2, None)}``. A mask that
        is a Series or DataArray is matched by its labels, which must be ids.
    bin_size : float, optional
        Make each time bin of this many seconds a trial. Bins tile the rows of `table` if it is given, and otherwise
        lie on multiples of `bin_size`.
    preset : str, optional
        A name in `presets`. Your own arguments override it.
    layout : {"grid", "trials"}, optional
        ``"grid"`` is (neuron, *conditions, trial), padded with NaN; ``"trials"`` is (neuron, trial). The default is
        the grid, unless it would be over three quarters padding or no condition repeats.
    clocks : mapping, optional
        Ticks per second for any table or series whose times are not in seconds: ``{"units": 30000}``.
    keep_silence : bool, default False
        Take every silence at face value. By default, a neuron that falls silent beyond any chance is taken as lost
        for that time and given NaN, and trials in which the whole recording does so are dropped.
    covariates : list of str, or mapping, optional
        Things measured on each trial that are not conditions, such as ``["running_speed"]``, in the same forms as
        `conditions`. A trial that lacks one is kept.
    time_step : float, optional
        Cut each window into bins of this many seconds, along a new axis ``time``. Conditions and covariates are still
        those of the whole window.
    neuropil : float, optional
        Subtract this share of the file's neuropil series from raw fluorescence. 0.7 is usual.
    baseline : (start, stop), optional
        Seconds from `align`. Each trial's mean over this window is subtracted from its traces.

    Returns
    -------
    xarray.DataArray
        NaN is unobserved. The attrs hold the source, the call, every dropped trial and neuron, and any warnings.

    Examples
    --------
    >>> responses = load_nwb("m1.nwb", ["target_dir"], periods={"target_dir": 360},
    ...                      align="move_onset_time", window=(0, 0.5))  # doctest: +SKIP
    """
    given = repeatable(locals() | {"source": None, "keep_silence": keep_silence or None})
    known = get_preset(preset)
    arguments, log = checked(known.overridden(given)), LoadLog()
    with open_nwb(source) as file:
        plan = plan_load(file, arguments, known, log)
        responses = _measure(file, plan, arguments, log)
    known.check(responses, log)
    return responses.assign_attrs(log.attrs(), call=load_call(file, given))


@dataclass(frozen=True)
class Plan:
    """What a call means in one file: all that is known before any spike or trace is read."""

    recording: Table | Series
    trials: Trials
    table: Table | None
    condition_series: list[SeriesCondition]
    neurons: Neurons


def plan_load(file: Contents, arguments: dict[str, Any], preset: Preset, log: LoadLog) -> Plan:
    """Find the recording, the trials and the neurons that checked `arguments` ask for."""
    file.set_clocks(arguments["clocks"])
    recording = file.recording(arguments.get("series"))
    if isinstance(recording, Table) and (for_traces := sorted(arguments.keys() & {"neuropil", "baseline"})):
        raise ValueError(f"{for_traces[0]}= is for traces, and {recording.path} holds spikes. Choose with series=.")
    trials, table, condition_series = find_trials(file, arguments, preset, log)
    frame = neuron_frame(file, recording, log)
    neurons = choose_neurons(frame, arguments.get("neurons"), preset.flawed_neurons(file, recording), log)
    return Plan(recording, trials, table, condition_series, neurons)


def _measure(file: Contents, plan: Plan, arguments: dict[str, Any], log: LoadLog) -> xr.DataArray:
    stored = plan.recording
    return from_recording(
        spike_trains(stored) if isinstance(stored, Table) else as_traces(file, stored, arguments.get("neuropil"), log),
        plan.trials,
        plan.neurons,
        arguments,
        log,
        unobserved=unobserved_times(file, stored, plan.neurons, log),
        segments=recording_segments(file, plan.table, plan.condition_series) if isinstance(stored, Table) else {},
        attrs=file.attrs | _attrs(plan, arguments),
    )


def _attrs(plan: Plan, arguments: dict[str, Any]) -> dict[str, Any]:
    """How the responses were measured; None for what does not apply."""
    recording, table, align = plan.recording, plan.table, arguments["align"]
    event = align if isinstance(align, str) else argument_text(align)
    return {
        "units": "spikes" if isinstance(recording, Table) else recording.unit or None,
        "series": recording.path,
        "table": table.path.removeprefix("intervals/") if table else None,
        "align": event if table else None,
        "neuropil": arguments.get("neuropil"),
        "preset": arguments.get("preset"),
    }
