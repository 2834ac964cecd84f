"""What a file itself says was not observed: outside a unit's obs_intervals, and within its invalid_times."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table, observed_intervals, spike_trains
from noisecorr.io.selecting.selection import Neurons
from noisecorr.io.windowing.measurement import Missed, outside
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog


def unobserved_times(file: Contents, recording: Table | Series, neurons: Neurons, log: LoadLog) -> dict[str, Missed]:
    """For each reason, the responses that it leaves unobserved."""
    unobserved = {}
    if isinstance(recording, Table) and "obs_intervals" in recording.names:
        unobserved["outside obs_intervals"] = _outside_obs_intervals(recording, neurons, log)
    for table in file.at("intervals/invalid_times").intervals:
        frame = table.intervals
        spans = table.spans()
        spans[np.isnan(spans[:, 1]), 1] = np.inf  # an interval that was never closed
        tags = [tuple(np.atleast_1d(row)) for row in frame.get("tags", [""] * len(frame))]
        invalid = [(spans[[row == kind for row in tags]], _spoiled(kind, neurons.frame, file)) for kind in set(tags)]
        unobserved["overlaps invalid_times"] = partial(_touching, invalid)
    return unobserved


def _outside_obs_intervals(units: Table, neurons: Neurons, log: LoadLog) -> Missed:
    has_spikes, read = spike_trains(units).n_spikes > 0, observed_intervals(units)

    def stated(row: int) -> np.ndarray | None:
        return None if has_spikes[row] and not len(read(row)) else read(row)

    if len(unstated := neurons.ids[[stated(row) is None for row in neurons.rows.tolist()]]):
        log.note(
            f"Units {listing(unstated)} have spikes but no obs_intervals, which say when a unit was being recorded. "
            "They are taken as recorded throughout. If they were not, their counts may be too low, so leave them out "
            "with neurons=."
        )
    return outside(stated)


def _touching(invalid: list[tuple[np.ndarray, np.ndarray]], rows: np.ndarray, windows: Windows) -> np.ndarray:
    missed = np.zeros((len(windows), len(rows)), dtype=bool)
    for spans, spoiled in invalid:
        missed[np.ix_(windows.overlap(spans), spoiled[rows])] = True
    return missed


def _spoiled(tags: tuple[str, ...], neurons: pd.DataFrame, file: Contents) -> np.ndarray:
    """The Allen Institute tags an interval (scope, id, label), and one that names a probe spoils only its units."""
    if len(tags) == 3 and tags[0] == "EcephysProbe" and tags[2].lower() != "all_probes":
        node = file.root.linked("electrodes")
        electrodes = neurons if node is None else Table(node).frame(max_width=1)
        for column, probe in (("group_name", tags[2]), ("probe_id", tags[1])):
            if column in neurons and any(_is_named(frame, column, probe).any() for frame in (neurons, electrodes)):
                return _is_named(neurons, column, probe)
    return np.ones(len(neurons), dtype=bool)


def _is_named(frame: pd.DataFrame, column: str, name: str) -> np.ndarray:
    values = frame.get(column, pd.Series([], dtype=str))
    return (values.astype(str).str.lower() == name.lower()).to_numpy()
