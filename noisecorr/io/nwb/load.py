"""`load_nwb` and `load_dandi`: find what a call means in a file, and hand it to the pipeline."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import check_ranges
from noisecorr.io.calls import argument_text, dandi_call
from noisecorr.io.nwb.conditions import read_variable
from noisecorr.io.nwb.events import find_table, read_events, table_segments
from noisecorr.io.nwb.neurons import neuron_frame
from noisecorr.io.nwb.observed_times import unobserved_times
from noisecorr.io.nwb.options import Conditions, NwbOptions
from noisecorr.io.nwb.presets import get_preset, with_preset
from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.nodes import text_of
from noisecorr.io.nwb.reading.opening import load_call, open_nwb
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table, spike_trains
from noisecorr.io.nwb.traces import as_traces
from noisecorr.io.pipeline import from_recording
from noisecorr.io.remote.opening import open_remote
from noisecorr.io.remote.sources import Assets, is_remote, parse, shown
from noisecorr.io.selecting.selection import Neurons, Selection, choose_neurons
from noisecorr.io.trials import Trials, choose_trials
from noisecorr.responses.cleaning import is_missing_label
from noisecorr.responses.log import LoadLog


def load_nwb(
    source: Any,
    conditions: Conditions | None = None,
    *,
    periods: Mapping[str, float] | None = None,
    categorical: Iterable[str] | None = None,
    window: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None,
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
        Pass ``[]`` if nothing was varied.
    periods : mapping, optional
        The period of each axis that wraps, such as ``{"direction": 360}``. A CompassDirection series brings its own.
    categorical : list of str, optional
        Conditions whose numbers are only labels.
    window : (start, stop) or mapping, optional
        Seconds from `align`. Spikes are counted, and traces averaged, in [start, stop). The default is each trial's
        own interval, and for spikes those must be equally long. ``{"fixation": (-0.5, 0), "cue": (0, 0.5)}`` names
        parts of each trial, along a new axis ``epoch``.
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
        NaN is unobserved. The attrs hold the source, the call, every dropped trial and neuron, any warnings, and the
        subject's id as ``animal``.

    Examples
    --------
    >>> responses = load_nwb("m1.nwb", ["target_dir"], periods={"target_dir": 360},
    ...                      align="move_onset_time", window=(0, 0.5))  # doctest: +SKIP
    """
    given = _repeatable(locals() | {"source": None, "keep_silence": keep_silence or None})
    options, log = with_preset(given), LoadLog()
    with open_nwb(source) as file:
        responses = _measure(file, plan_load(file, options, log), options, log)
    get_preset(preset).check(responses, log)
    return responses.assign_attrs(log.attrs(), call=load_call(file, given))


def load_dandi(
    dandiset: str | int,
    path: str,
    conditions: Conditions | None = None,
    *,
    version: str | None = None,
    api_url: str | None = None,
    cache: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.DataArray:
    """Load responses from an NWB file on DANDI, transferring only the parts that are needed.

    For an embargoed Dandiset, set the environment variable ``DANDI_API_KEY``.

    Parameters
    ----------
    dandiset : str
        The Dandiset's id, such as ``"000021"``, or its DOI or the link to its page.
    path : str
        The asset's path, or a pattern that matches just one. ``*`` stands for anything, slashes included.
    conditions : list of str, or mapping
        As in `load_nwb`.
    version : str, optional
        Such as ``"0.220124.2156"`` or ``"draft"``. The default is the newest published version, else the draft.
    api_url : str, optional
        Another DANDI server. The default is ``DANDI_INSTANCE`` if that is set, else the public archive.
    cache : path, optional
        A folder in which to keep what is transferred, for the next load.
    progress : bool, default True
        Show the bytes transferred and their rate.
    **options
        The other arguments of `load_nwb`: `preset`, `periods`, `window`, `align`, `neurons`, `covariates`...

    Returns
    -------
    xarray.DataArray
        As from `load_nwb`. Its attrs also hold ``dandi_instance``, ``dandiset``, ``dandiset_version``, ``asset_id``
        and ``asset_digest``.

    Examples
    --------
    >>> responses = load_dandi("000021", "*ses-756029989.nwb", preset="allen-drifting-gratings")  # doctest: +SKIP
    """
    options = _repeatable({"conditions": conditions, **options})
    source = _source(str(dandiset), path, api_url)
    with open_remote(source, api_url=api_url, version=version, cache=cache, progress=progress) as (file, attrs):
        responses = load_nwb(file, **options)
    return responses.assign_attrs(attrs, call=dandi_call(attrs, options))


def _source(dandiset: str, path: str, api_url: str | None) -> str:
    if not is_remote(dandiset):
        return f"DANDI:{dandiset}/{path}"
    if not isinstance(assets := parse(dandiset, api_url), Assets):
        raise ValueError(f"{shown(dandiset)} is no Dandiset. If it is the link to one file, give it to load_nwb.")
    folder = "" if assets.glob == "*" else f"{assets.glob.removesuffix('/*')}/"
    return str(assets._replace(glob=folder + path.removeprefix(folder)))


def _repeatable(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that were given, in forms that can be used and then written into the record of the call."""
    check_ranges(given)
    given = {name: list(value) if hasattr(value, "__next__") else value for name, value in given.items()}
    for name in ("conditions", "covariates"):
        if isinstance(given.get(name), pd.DataFrame):
            given[name] = dict(given[name].items())
    return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Plan:
    """What a call means in one file: all that is known before any spike or trace is read."""

    recording: Table | Series
    table: Table | None
    trials: Trials
    neurons: Neurons


def plan_load(file: Contents, options: NwbOptions, log: LoadLog) -> Plan:
    """Find the recording, the trials and the neurons that `options` ask for."""
    file.set_clocks(options.clocks)
    recording, preset = file.recording(options.series), get_preset(options.preset)
    for name in ("baseline", "neuropil"):
        if isinstance(recording, Table) and getattr(options, name) is not None:
            raise ValueError(f"{name}= is for traces, and {recording.path} holds spikes. Choose with series=.")

    table, events = find_table(file, options), None
    names = [*options.conditions, *options.covariates]
    variables = {name: read_variable(file, name, table, options, log) for name in names}
    for name, units in preset.units_of(options.conditions).items():
        variables[name] = replace(variables[name], units=units)
    if table is not None:
        events = read_events(table, options)
        flawed = preset.flawed_trials(file, events.frame, events.windows(options.window), options.align, log)
        events = replace(events, flawed=flawed)
    trials = choose_trials(events, variables, options, log)

    frame = neuron_frame(file, recording, log)
    neurons = choose_neurons(frame, options.neurons, preset.flawed_neurons(file, recording), log)
    return Plan(recording, table, trials, neurons)


def _measure(file: Contents, plan: Plan, options: NwbOptions, log: LoadLog) -> xr.DataArray:
    stored, table = plan.recording, plan.table
    event = options.align if isinstance(options.align, str) else argument_text(options.align)
    attrs = {  # None for what does not apply
        "units": "spikes" if isinstance(stored, Table) else stored.unit or None,
        "series": stored.path,
        "table": table.path.removeprefix("intervals/") if table else None,
        "align": event if table else None,
        "neuropil": options.neuropil,
        "preset": options.preset,
    }
    return from_recording(
        spike_trains(stored) if isinstance(stored, Table) else as_traces(file, stored, options.neuropil, log),
        plan.trials,
        plan.neurons,
        options,
        log,
        unobserved=unobserved_times(file, stored, plan.neurons, log),
        segments=table_segments(file, table) | plan.trials.sampled if isinstance(stored, Table) else {},
        attrs={"animal": _subject(file)} | file.attrs | attrs,
    )


def _subject(file: Contents) -> str | None:
    with suppress(ValueError):  # a damaged subject must not stop the load
        name = text_of(file.root.linked("subject"), "subject_id").strip()
        return None if is_missing_label(np.array(name)) else name
    return None
