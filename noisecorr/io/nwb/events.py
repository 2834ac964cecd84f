"""Find the table of trials that a call means, and the event in each of its rows."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from noisecorr.io.nwb.options import NwbOptions
from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.io.selecting.columns import get_scalars, row_values
from noisecorr.io.trials import Events, column_factors
from noisecorr.io.windowing.clocks import SLOW_TRIALS, Clock, check_events, filler_events, filler_starts
from noisecorr.messages import listing
from noisecorr.responses.cleaning import text_as_numbers


def find_table(file: Contents, options: NwbOptions) -> Table | None:
    """None for time bins over the whole recording."""
    if not options.needs_events:
        return None
    if options.table is None and not file.matching("trials", lambda found: found.intervals):
        tables = (table.path.removeprefix("intervals/") for table in file.everything.intervals)
        series = (each.path for each in file.everything.behaviour)
        raise ValueError(
            f"This file has no trials table. Choose another with table= (it has: {listing(tables, 40)}), or make time "
            f"bins with bin_size= and a behavioural series (it has: {listing(series)})."
        )
    table = file.find(options.table_name, lambda found: found.intervals, "table")
    if not len(table.ids):
        raise ValueError(f"The table {table.path} has no rows.")
    return table


def read_events(table: Table, options: NwbOptions) -> Events:
    """The rows of a table, with the time in each that `align` names."""
    align, spans, ticks = options.align, table.spans(), table.ticks_per_second or 1
    start, stop = spans.T
    if align == "start_time":
        times, is_filler = start, filler_starts(start)
    elif options.window is None:
        raise ValueError("align needs a window around the event, in seconds, such as window=(0, 0.5).")
    else:
        times = _event_times(table, align)
        is_filler = filler_events(times, start, ticks)
        if isinstance(align, str):
            check_events(align, np.where(is_filler, np.nan, times), start, stop)
    if options.window is None and np.isnan(stop).all():
        raise ValueError(f"The rows of {table.path} have no length. Pass a window, such as window=(0, 0.5).")

    event = align if isinstance(align, str) else "the aligning event"
    fillers = listing(f"{time:g}" for time in np.unique(times[is_filler]) * ticks)
    return Events(
        frame=table.intervals,
        spans=spans,
        times=times,
        clock=table_clock(table, spans),
        fillers={f"{event} is {fillers}, which stands for no time": is_filler},
        names=(event, "start_time", "stop_time"),
        used_columns=options.named_origins,
        factors=column_factors(table.intervals.drop(columns=["id", "start_time", "stop_time"])),
    )


def _event_times(table: Table, align: Any) -> np.ndarray:
    frame = table.intervals
    events = row_values(align, frame, "align=") if callable(align) else get_scalars(frame, align, table.path)
    times = events if events.dtype.kind in "iuf" else text_as_numbers(events)
    if times is None or times.shape != (len(frame),):
        raise ValueError(f"align must give one time for each row of {table.path}, and {align!r} does not.")
    return table.seconds(times)


def table_clock(table: Table, spans: np.ndarray) -> Clock:
    return Clock.of(table.path, [np.sort(spans[:, 0])], SLOW_TRIALS, table.ticks_per_second)


def table_segments(file: Contents, used: Table | None) -> dict[str, np.ndarray]:
    """Sets of (n, 2) intervals outside which a rig may have kept nothing, each with a name for messages."""
    segments = {}
    with suppress(ValueError):  # a table that was not asked for must not stop the load
        tables = file.uncrowded.intervals if used is None else [*file.at("intervals/trials").intervals, used]
        for table in sorted(tables, key=lambda table: table.path != "intervals/trials"):
            name = table.path.removeprefix("intervals/")
            if name != "invalid_times" and (spans := _stated_spans(table)) is not None:
                segments["its trials" if name == "trials" else f"the rows of {name}"] = spans
    return segments


def _stated_spans(table: Table) -> np.ndarray | None:
    """Each row's start and stop in seconds, without reading the other columns."""
    start, stop = table.column("start_time"), table.column("stop_time")
    return None if start is None or stop is None else np.column_stack([table.seconds(start), table.seconds(stop)])
