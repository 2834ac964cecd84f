"""Who was recorded: the ids, columns and brain areas of units, ROIs and electrodes.

A unit's area is that of the electrode on which its spikes peak.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.nodes import Unreadable, text_of, vector
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table, spike_trains
from noisecorr.io.selecting.columns import holds_arrays
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

_UNREAD = ("spike_times", "obs_intervals", "electrodes", "electrode_group", "image_mask", "pixel_mask", "voxel_mask")
_MAX_WIDTH = 4  # values in a row; amplitudes and waveforms are far wider, and stay on disk

AREA_COLUMNS = ("area", "brain_area", "brain_region", "location", "region", "structure")
_ELECTRODE_COLUMNS = ("location", "group_name", "probe_id", "valid_data")
# The schema has no column for the peak, so these are the names that converters and sorters give it.
_PEAK_COLUMNS = (
    *("peak_channel_id", "max_electrode", "peak_electrode", "max_channel", "peak_channel", "main_channel"),
    *("best_channel", "extremum_channel", "max_channel_id", "max_channel_index", "peak_channel_index", "ch"),
)
_NO_ROW = -1


def neuron_frame(file: Contents, recording: Table | Series, log: LoadLog) -> pd.DataFrame:
    """A row for each unit, ROI or electrode, with its `area` where the file tells it."""
    frame = _unit_frame(file, recording, log) if isinstance(recording, Table) else _channel_frame(recording)
    if "area" in frame and pd.api.types.is_numeric_dtype(frame["area"]):  # an ROI's size in pixels
        frame = frame.rename(columns={"area": "area_in_file"})
    return frame if (name := area_column(frame)) is None else frame.assign(area=frame[name])


def _unit_frame(file: Contents, units: Table, log: LoadLog) -> pd.DataFrame:
    n_spikes = spike_trains(units).n_spikes
    frame = units.frame(max_width=_MAX_WIDTH, skip=_UNREAD)
    if "n_spikes" not in frame:
        frame["n_spikes"] = n_spikes
    return frame.assign(**electrode_columns(file, units, frame, log))


def _channel_frame(traces: Series) -> pd.DataFrame:
    width = traces.shape[1]
    if traces.channels is None or (node := traces.node.linked(traces.channels)) is None:
        return pd.DataFrame({"id": np.arange(width)})
    noun = "ROI" if traces.channels == "rois" else "electrode"
    rows = np.asarray(vector(traces.node, traces.channels)[:], dtype=np.int64)
    frame = Table(node).frame(max_width=_MAX_WIDTH, skip=_UNREAD)
    if len(rows) != width:
        raise ValueError(f"{traces.path} has data of shape {traces.shape} but lists {len(rows)} {noun}s.")
    if ((rows < 0) | (rows >= len(frame))).any():
        raise ValueError(f"{traces.path} lists {noun} rows beyond the {len(frame)} of their table.")
    if "iscell" in frame and holds_arrays(frame["iscell"]):  # suite2p stores a flag and a probability
        frame["iscell"], frame["iscell_probability"] = np.stack(frame["iscell"]).T[:2]
    if "location" not in frame and (location := text_of(node.linked("imaging_plane"), "location")):
        frame["location"] = location
    return frame.iloc[rows]


def area_column(frame: pd.DataFrame) -> str | None:
    """The first text column that names a brain area."""
    return next((name for name in AREA_COLUMNS if name in frame and pd.api.types.is_string_dtype(frame[name])), None)


def electrode_columns(file: Contents, units: Table, frame: pd.DataFrame, log: LoadLog) -> dict[str, np.ndarray]:
    """What the electrodes add to the units' own columns, in `frame`."""
    columns = {}
    try:
        if (node := units.node.linked("electrodes") or file.root.linked("electrodes")) is not None:
            columns = _of_peak_electrodes(units, frame, Table(node).frame(max_width=1), log)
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
