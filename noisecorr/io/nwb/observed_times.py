"""What a file itself says was not observed: outside a unit's obs_intervals, and within its invalid_times."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.tables import Table, interval_frame, interval_spans
from noisecorr.io.nwb.reading.units import observed_intervals, spike_trains
from noisecorr.io.windowing.measurement import Measurement
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog


def blank_outside_obs_intervals(measurement: Measurement, units: Table, log: LoadLog) -> None:
    """Mark the responses whose window is not wholly inside their unit's obs_intervals."""
    if "obs_intervals" not in units.names:
        return
    has_spikes = spike_trains(units).n_spikes > 0
    is_unstated = np.zeros(len(units.ids), dtype=bool)

    def outside(rows: np.ndarray, windows: Windows) -> np.ndarray:
        missed = np.zeros((len(windows), len(rows)), dtype=bool)
        for column, (row, intervals) in enumerate(zip(rows, observed_intervals(units, rows), strict=True)):
            is_unstated[row] = has_spikes[row] and not len(intervals)
            if not is_unstated[row]:
                missed[:, column] = ~windows.inside(intervals)
        return missed

    measurement.blank("outside obs_intervals", outside(measurement.rows, measurement.windows), outside)
    if len(unstated := measurement.ids[is_unstated[measurement.rows]]):
        log.note(
            f"Units {listing(unstated)} have spikes but no obs_intervals, which say when a unit was being recorded. "
            "They are taken as recorded throughout. If they were not, their counts may be too low, so leave them out "
            "with neurons=."
        )


def blank_invalid_times(measurement: Measurement, file: Contents, neurons: pd.DataFrame) -> None:
    """Mark the responses that touch an invalid time. `neurons` has a row for every one recorded."""
    for table in file.at("intervals/invalid_times").intervals:
        frame = interval_frame(table)
        spans = interval_spans(table, frame)
        spans[np.isnan(spans[:, 1]), 1] = np.inf  # an interval that was never closed
        tags = [tuple(np.atleast_1d(row)) for row in frame.get("tags", [""] * len(frame))]
        invalid = [(spans[[row == kind for row in tags]], _spoiled(kind, neurons, file)) for kind in set(tags)]
        touching = partial(_touching, invalid)
        measurement.blank("overlaps invalid_times", touching(measurement.rows, measurement.windows), touching)


def _touching(invalid: list[tuple[np.ndarray, np.ndarray]], rows: np.ndarray, windows: Windows) -> np.ndarray:
    missed = np.zeros((len(windows), len(rows)), dtype=bool)
    for spans, spoiled in invalid:
        missed[np.ix_(windows.overlap(spans), spoiled[rows])] = True
    return missed


def _spoiled(tags: tuple[str, ...], neurons: pd.DataFrame, file: Contents) -> np.ndarray:
    """The Allen Institute tags an interval (scope, id, label), and one that names a probe spoils only its units."""
    if len(tags) == 3 and tags[0] == "EcephysProbe" and tags[2].lower() != "all_probes":
        node = file.root.linked("electrodes")
        electrodes = neurons if node is None else Table(node).frame(widest=1)
        for column, probe in (("group_name", tags[2]), ("probe_id", tags[1])):
            if column in neurons and any(_is_named(frame, column, probe).any() for frame in (neurons, electrodes)):
                return _is_named(neurons, column, probe)
    return np.ones(len(neurons), dtype=bool)


def _is_named(frame: pd.DataFrame, column: str, name: str) -> np.ndarray:
    values = frame.get(column, pd.Series([], dtype=str))
    return (values.astype(str).str.lower() == name.lower()).to_numpy()
