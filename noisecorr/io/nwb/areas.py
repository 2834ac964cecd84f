"""Where each unit was: the electrode on which its spikes peak, and that electrode's columns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.nodes import Unreadable, text_of
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

AREA_COLUMNS = ("area", "brain_area", "brain_region", "location", "region", "structure")
_ELECTRODE_COLUMNS = ("location", "group_name", "probe_id", "valid_data")
# The schema has no column for the peak, so these are the names that converters and sorters give it.
_PEAK_COLUMNS = (
    *("peak_channel_id", "max_electrode", "peak_electrode", "max_channel", "peak_channel", "main_channel"),
    *("best_channel", "extremum_channel", "max_channel_id", "max_channel_index", "peak_channel_index", "ch"),
)
_NO_ROW = -1


def area_column(frame: pd.DataFrame) -> str | None:
    """The first text column that names a brain area."""
    return next((name for name in AREA_COLUMNS if name in frame and pd.api.types.is_string_dtype(frame[name])), None)


def electrode_columns(file: Contents, units: Table, frame: pd.DataFrame, log: LoadLog) -> dict[str, np.ndarray]:
    """What the electrodes add to the units' own columns, in `frame`."""
    columns = {}
    try:
        if (node := units.node.linked("electrodes") or file.root.linked("electrodes")) is not None:
            columns = _of_peak_electrodes(units, frame, Table(node).frame(widest=1), log)
        if "location" not in columns and (groups := units.node.referenced("electrode_group")):
            columns["location"] = np.array([text_of(group, "location") for group in groups])
    except Unreadable as error:
        log.note(f"The units' electrodes could not be read, so any area that comes from them is missing. {error}")
    return {name: values for name, values in columns.items() if name not in frame and len(values) == len(frame)}


def _of_peak_electrodes(units: Table, frame: pd.DataFrame, electrodes: pd.DataFrame, log: LoadLog) -> dict:
    rows = _electrode_rows(units, frame, electrodes, log)
    if rows is None:
        return {}
    known = (rows >= 0) & (rows < len(electrodes))
    if not known.all():
        log.note(f"Units {listing(units.ids[~known])} point at no electrode in the file, so they have no area.")
    columns = {}
    for name in electrodes.columns.intersection(_ELECTRODE_COLUMNS) if known.any() else []:
        values = np.array(electrodes[name].tolist())
        columns[name] = np.where(known, values[np.where(known, rows, 0)], np.zeros((), values.dtype))
    return columns


def _electrode_rows(units: Table, frame: pd.DataFrame, electrodes: pd.DataFrame, log: LoadLog) -> np.ndarray | None:
    """Each unit's row in the electrodes table, or None if the file does not tell."""
    peak = next((name for name in _PEAK_COLUMNS if name in frame and frame[name].dtype.kind in "iuf"), None)
    stored = units.column("electrodes")
    if stored is None:
        return None if peak is None else _rows_from_peak_alone(units, frame[peak], electrodes)

    listed = [np.atleast_1d(rows)[~np.isnan(np.atleast_1d(rows))].astype(np.int64) for rows in stored]
    first = np.array([rows[0] if len(rows) else _NO_ROW for rows in listed])
    if max(map(len, listed)) <= 1:
        return first
    readings = [] if peak is None else _readings(units, frame[peak], electrodes)
    readings = [rows for rows in readings if all(row in own for row, own in zip(rows, listed, strict=True) if len(own))]
    if peak is not None and not readings:
        readings = _positions_in_own_list(frame[peak], listed)

    possible = np.column_stack(readings) if readings else listed
    location = electrodes["location"].to_numpy() if "location" in electrodes else np.zeros(0)
    is_ambiguous = [len(set(location[rows[(rows >= 0) & (rows < len(location))]])) > 1 for rows in possible]
    if any(is_ambiguous) and area_column(frame) is None:
        log.note(
            f"Units {listing(units.ids[is_ambiguous])} list electrodes in several areas, and the file does not make "
            "clear on which their spikes peak. Their area is a guess: check it before you select or group by it."
        )
    return readings[0] if readings else first


def _readings(units: Table, peaks: pd.Series, electrodes: pd.DataFrame) -> list[np.ndarray]:
    """The rows that a column of peak channels could mean: its numbers may be rows, or ids."""
    numbers = peaks.fillna(_NO_ROW).to_numpy(dtype=np.int64)
    row_of = {channel: row for row, channel in enumerate(electrodes.index)}
    as_ids = np.array([row_of.get(channel, _NO_ROW) for channel in numbers])
    if units.region(str(peaks.name)) is not None:
        return [numbers]
    return [as_ids] if str(peaks.name).endswith("_id") else [numbers, as_ids]


def _positions_in_own_list(peaks: pd.Series, listed: list[np.ndarray]) -> list[np.ndarray]:
    """With several probes, a sorter numbers each probe's channels from 0."""
    if not all(0 <= peak < len(own) for peak, own in zip(peaks, listed, strict=True)):
        return []
    return [np.array([own[int(peak)] for peak, own in zip(peaks, listed, strict=True)])]


def _rows_from_peak_alone(units: Table, peaks: pd.Series, electrodes: pd.DataFrame) -> np.ndarray | None:
    """With no list of electrodes to check against, a peak channel is used only if it can mean one thing."""
    readings = _readings(units, peaks, electrodes)
    if len(readings) == 1:
        return readings[0]
    fitting = [rows for rows in readings if ((rows >= 0) & (rows < len(electrodes))).all()]
    is_one_probe = "group_name" not in electrodes or electrodes["group_name"].nunique() == 1
    return fitting[0] if fitting and is_one_probe and np.array_equal(fitting[0], fitting[-1]) else None
