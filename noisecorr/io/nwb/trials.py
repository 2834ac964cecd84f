"""Which windows a call means: the rows of a table or time bins, less those that are unwanted or have no condition."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from noisecorr.io.nwb.conditions import ConditionReader, SeriesCondition
from noisecorr.io.nwb.presets import Preset
from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.tables import Table, interval_frame, interval_spans
from noisecorr.io.pipeline import Trials, column_factors
from noisecorr.io.selecting.columns import get_scalars, row_values
from noisecorr.io.selecting.quality_flags import note_flagged
from noisecorr.io.selecting.selection import rejections
from noisecorr.io.windowing.clocks import SLOW_TRIALS, Clock, check_events, filler_events, filler_starts
from noisecorr.io.windowing.sample_means import sampled_spans
from noisecorr.io.windowing.time_bins import bins_spanning, bins_with_samples, tile
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.cleaning import text_as_numbers
from noisecorr.responses.log import LoadLog

_OWN_COLUMNS = ["id", "start_time", "stop_time"]


def find_trials(
    file: Contents, arguments: dict[str, Any], preset: Preset, log: LoadLog
) -> tuple[Trials, Table | None, list[SeriesCondition]]:
    """The trials that checked `arguments` ask for, with their table and the series that their conditions are from."""
    reader = ConditionReader(file, dict(arguments["periods"]), list(arguments["categorical"]), log)
    table = _find_table(file, arguments)
    wanted = arguments["conditions"] | arguments["covariates"]
    if table is None:
        for name, origin in wanted.items():
            reader.add_from_series(name, origin)
        windows, clock = _free_bins(reader, arguments, log)
        events, factors = [], []
    else:
        frame = interval_frame(table)
        for name, origin in wanted.items():
            reader.add(name, origin, table, frame, binned="bin_size" in arguments)
        windows, aligning = _table_windows(table, frame, reader, arguments, preset, log)
        spans = interval_spans(table, frame)
        clock = table_clock(table, spans)
        events = [] if "bin_size" in arguments else [aligning, spans[:, 0]]
        factors = [factor[windows.row] for factor in column_factors(frame.drop(columns=_OWN_COLUMNS))]

    conditions = {name: reader.values(name, windows, events, clock) for name in arguments["conditions"]}
    covariates = {name: reader.covariate(name, windows, events, clock) for name in arguments["covariates"]}
    reader = reader.only(conditions)
    units = reader.units | preset.units_of(arguments["conditions"])
    trials = Trials(windows, clock, conditions, covariates, reader.periods, reader.categorical, factors, units)
    return trials, table, list(reader.series.values())


def table_clock(table: Table, spans: np.ndarray) -> Clock:
    return Clock.of(table.path, [np.sort(spans[:, 0])], SLOW_TRIALS, table.ticks_per_second)


def recording_segments(file: Contents, used: Table | None, series: list[SeriesCondition]) -> dict[str, np.ndarray]:
    """Sets of (n, 2) intervals outside which a rig may have kept nothing, each with a name for messages."""
    segments = {}
    with suppress(ValueError):  # a table that was not asked for must not stop the load
        tables = file.uncrowded.intervals if used is None else [*file.at("intervals/trials").intervals, used]
        for table in sorted(tables, key=lambda table: table.path != "intervals/trials"):
            name = table.path.removeprefix("intervals/")
            if name != "invalid_times" and (spans := _stated_spans(table)) is not None:
                segments["its trials" if name == "trials" else f"the rows of {name}"] = spans
    for condition in series:
        if condition.behaviour.end is None and not condition.behaviour.is_instantaneous:
            segments[f"the times when {condition.clock.name} was sampled"] = sampled_spans(condition.behaviour.times)
    return segments


def _stated_spans(table: Table) -> np.ndarray | None:
    """Each row's start and stop in seconds, without reading the other columns."""
    start, stop = table.column("start_time"), table.column("stop_time")
    return None if start is None or stop is None else np.column_stack([table.seconds(start), table.seconds(stop)])


def _find_table(file: Contents, arguments: dict[str, Any]) -> Table | None:
    needs_rows = {"table", "window", "trials"} & set(arguments) or arguments["align"] != "start_time"
    if "bin_size" in arguments and not needs_rows:
        return None
    if "table" not in arguments and not file.matching("trials", lambda found: found.intervals):
        tables = (table.path.removeprefix("intervals/") for table in file.everything.intervals)
        series = (each.path for each in file.everything.behaviour)
        raise ValueError(
            f"This file has no trials table. Choose another with table= (it has: {listing(tables, 40)}), or make time "
            f"bins with bin_size= and a behavioural series (it has: {listing(series)})."
        )
    table = file.find(arguments.get("table", "trials"), lambda found: found.intervals, "table")
    if not len(table.ids):
        raise ValueError(f"The table {table.path} has no rows.")
    return table


def _free_bins(reader: ConditionReader, arguments: dict[str, Any], log: LoadLog) -> tuple[Windows, Clock]:
    """Bins wherever the first sampled condition has samples, or throughout if all of them are steps."""
    conditions = [reader.series[name] for name in arguments["conditions"]]
    first = min(conditions, key=lambda each: each.behaviour.end is not None or each.behaviour.is_instantaneous)
    times, end = first.behaviour.times, first.behaviour.end
    if end is None and not first.behaviour.is_instantaneous:
        return bins_with_samples(times, arguments["bin_size"], log), first.clock
    return bins_spanning(np.append(times, end or np.nan), arguments["bin_size"]), first.clock


def _table_windows(
    table: Table, frame: pd.DataFrame, reader: ConditionReader, arguments: dict[str, Any], preset: Preset, log: LoadLog
) -> tuple[Windows, np.ndarray]:
    """The chosen windows, and the time of the aligning event in every row."""
    windows, unusable = _row_windows(table, frame, arguments)
    events = windows.time
    unwanted = rejections(frame, arguments.get("trials"), "trials", log)
    unwanted |= preset.flawed_trials(reader.file, frame, windows, arguments, log)
    windows = windows.usable(unwanted, unusable, log)
    as_conditions = [origin for origin in arguments["conditions"].values() if isinstance(origin, str)]
    is_kept = np.isin(np.arange(len(frame)), windows.row)
    note_flagged(frame, is_kept, "trials", arguments.get("trials"), as_conditions, log)
    return tile(windows, arguments["bin_size"], log) if "bin_size" in arguments else windows, events


def _row_windows(table: Table, frame: pd.DataFrame, arguments: dict[str, Any]) -> tuple[Windows, dict[str, np.ndarray]]:
    """A window for every row of the table, and for each reason a mask of those that cannot be used."""
    align, rows = arguments["align"], np.arange(len(frame))
    event = align if isinstance(align, str) else "the aligning event"
    start, stop = interval_spans(table, frame).T
    if align == "start_time":
        times, is_filler = start, filler_starts(start)
    elif "window" not in arguments:
        raise ValueError("align needs a window around the event, in seconds, such as window=(0, 0.5).")
    else:
        times = _event_times(table, frame, align)
        is_filler = filler_events(times, start, table.ticks_per_second or 1)
        if isinstance(align, str):
            check_events(align, np.where(is_filler, np.nan, times), start, stop)

    if "window" in arguments:
        start, stop = times + arguments["window"][0], times + arguments["window"][1]
    elif np.isnan(stop).all():
        raise ValueError(f"The rows of {table.path} have no length. Pass a window, such as window=(0, 0.5).")
    fillers = listing(f"{time:g}" for time in np.unique(times[is_filler]) * (table.ticks_per_second or 1))
    unusable = {
        f"no time for {event}": ~np.isfinite(start),
        f"{event} is {fillers}, which stands for no time": is_filler,
        "no time for stop_time": ~np.isfinite(stop),
        "stop_time is not after start_time": stop <= start,
    }
    return Windows(table.ids, start, stop, times, rows), unusable


def _event_times(table: Table, frame: pd.DataFrame, align: Any) -> np.ndarray:
    events = row_values(align, frame, "align=") if callable(align) else get_scalars(frame, align, table.path)
    times = events if events.dtype.kind in "iuf" else text_as_numbers(events)
    if times is None or times.shape != (len(frame),):
        raise ValueError(f"align must give one time for each row of {table.path}, and {align!r} does not.")
    return table.seconds(times)
