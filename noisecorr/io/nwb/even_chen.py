"""What is particular to the reaches of Even-Chen et al. 2019 (Dandiset 000121)."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.nodes import text_of
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table, spike_trains
from noisecorr.io.selecting.columns import get_scalars
from noisecorr.io.windowing.sample_means import window_means
from noisecorr.io.windowing.windows import Windows
from noisecorr.responses.log import LoadLog

_SAME_TARGET = 1.5  # in mm or degrees: more than rounding moves a target, less than lies between two
_ROUNDING, _SAMPLE = 1e-6, 1e-3  # in seconds
_OFF_SCREEN_TRIALS = 9  # straight after the brain-control block of 2017-01-19


def _in_plane(positions: pd.Series) -> np.ndarray:
    """Targets as x + iy. The third value is the constant depth of the screen."""
    return np.array([complex(*row[:2]) if np.size(row) >= 2 else np.nan for row in positions])


def _grouped(values: np.ndarray, step: float) -> np.ndarray:
    """Give neighbouring values their median, to the nearest `step`."""
    ordered = pd.Series(values).dropna().sort_values()
    medians = ordered.groupby((ordered.diff() > _SAME_TARGET).cumsum()).transform("median")
    return (medians.reindex(range(len(values))).to_numpy() / step).round() * step


def target_angle(trials: pd.DataFrame) -> np.ndarray:
    """Degrees anticlockwise from the right, to half a degree."""
    degrees = np.angle(_in_plane(trials["target_pos"]), deg=True)
    return _grouped((degrees + _SAME_TARGET) % 360 - _SAME_TARGET, 0.5)


def target_radius(trials: pd.DataFrame) -> np.ndarray:
    """Distance from the centre, to a millimetre."""
    return _grouped(np.abs(_in_plane(trials["target_pos"])), 1)


def off_centre(positions: pd.Series) -> np.ndarray:
    """Outward reaches. About half of the rows are returns to the centre."""
    return np.abs(_in_plane(positions)) > _SAME_TARGET


def flawed_trials(
    file: Contents, frame: pd.DataFrame, windows: Windows, align: object, log: LoadLog
) -> dict[str, np.ndarray]:
    """Trials whose window starts before the target appears or leaves the trial, and those not made with the arm."""
    start, stop, shown = (
        get_scalars(frame, name, "the trials") for name in ("start_time", "stop_time", "target_shown_time")
    )
    flaws = {}
    if align == "go_cue_time":
        flaws["delay shorter than the window"] = ~(windows.start >= shown - _ROUNDING)
    # Spikes were kept only inside trials, whose stop_time is their last 1 ms sample.
    flaws["window leaves its trial"] = (windows.start < start - _ROUNDING) | (windows.stop > stop + _SAMPLE + _ROUNDING)
    for decoder in file.matching("DecodePos", lambda found: found.behaviour)[:1]:
        decoded = _has_samples(decoder, Windows(windows.ids, start, stop, start, windows.row))
        if decoded.all():
            log.note(
                "DecodePos has values in every trial, so it does not show which trials were under brain control, and "
                "none was dropped for that. If you know of any, leave them out with trials=."
            )
        elif decoded.any():
            flaws["brain control"] = decoded
            if text_of(file.root, "session_start_time").startswith("2017-01-19"):
                after = np.arange(len(frame)) - np.flatnonzero(decoded)[-1]
                flaws["cursor off screen"] = (after > 0) & (after <= _OFF_SCREEN_TRIALS)
    return flaws


def _has_samples(series: Series, windows: Windows) -> np.ndarray:
    read = partial(series.read, log=LoadLog(quiet=True), columns=np.array([0]))  # its conversion is NaN, and unneeded
    means, _ = window_means(series.times(LoadLog()), read, 1, windows)
    return np.isfinite(means[:, 0])


def flawed_neurons(file: Contents, units: Table | Series) -> dict[str, np.ndarray]:
    """In JenkinsC's files, the end of the first unit's spikes is filed under the second."""
    if not isinstance(units, Table) or len(units.ids) < 2:
        return {}
    is_jenkins = "jenkins" in text_of(file.root.linked("subject"), "subject_id").lower()
    if is_jenkins or any((np.diff(second) < 0).any() for second in spike_trains(units).read(np.array([1]))):
        return {"spikes of the first two units are mixed": np.arange(len(units.ids)) < 2}
    return {}
