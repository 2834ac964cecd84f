"""Neurons that were lost for part of a recording: their responses then are unobserved, not zero."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np
import xarray as xr

from noisecorr.io.windowing.design import Design
from noisecorr.io.windowing.measurement import Measurement
from noisecorr.io.windowing.silences import (
    FEWEST_ACTIVE_WINDOWS,
    MOST_ABSENCES,
    NO_INTERVALS,
    absences,
    in_words,
    missed_windows,
    without_strays,
)
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.guards.table import TrialTable
from noisecorr.responses.log import LoadLog

# A response that is no count is weighed as this many spikes, if it is not flat. Seven flat trials in a row, from a
# neuron that is never flat otherwise, are then beyond chance.
_SPIKES_PER_RESPONSE = 3
_FEWEST_LOST_WINDOWS = 4  # even a reliable neuron can be shut down for a trial or two
_SHARED_CORRELATION = 0.8  # of two units' silences; short of 1 by the jitter of their last and first spikes
_NOTABLE_CORRELATION = 0.5
_SAME_VALUE = 1e-12  # relative; the means of one constant over different numbers of frames differ by less


def blank_lost_units(measurement: Measurement, silences: list[np.ndarray], design: Design, log: LoadLog) -> None:
    """Set counts to NaN where their unit was absent, and warn. `silences` has each unit's `long_silences`."""
    windows, counts = design.windows, measurement.y.T
    absent = [absences(silences[unit], counts[unit], design, most=np.inf) for unit in range(len(counts))]
    often = [unit for unit, intervals in enumerate(absent) if len(intervals) > MOST_ABSENCES]
    for unit, is_shared in zip(often, _is_shared([windows.inside(absent[unit]) for unit in often]), strict=True):
        if not is_shared:
            absent[unit] = absences(silences[unit], counts[unit], design)

    lost = {}
    for unit in range(len(absent)):
        if len(intervals := _lasting(absent[unit], design)):
            counts[unit, missed_windows(intervals, counts[unit], windows)] = np.nan
            lost[measurement.ids[unit]] = in_words(intervals, windows)
    _note_lost(lost, log)


def _is_shared(masks: list[np.ndarray]) -> np.ndarray:
    """Which masks are nearly the same as another. Silences that units have in common are a probe's, not a habit."""
    if len(masks) < 2:
        return np.zeros(len(masks), dtype=bool)
    return np.count_nonzero(np.corrcoef(masks) > _SHARED_CORRELATION, axis=1) > 1  # each is the same as itself


def blank_flat_responses(y: np.ndarray, ids: np.ndarray, design: Design, log: LoadLog) -> None:
    """Set (window, neuron) responses to NaN where they alone show that their neuron was absent, and warn."""
    lost = {}
    for column, absent in _flat_neurons(y, design):
        y[design.windows.inside(absent), column] = np.nan
        lost[ids[column]] = in_words(absent, design.windows)
    _note_lost(lost, log)


def check_rows_for_lost_neurons(trials: xr.DataArray, log: LoadLog, *, blank: bool) -> None:
    """The same for a list of trials whose lengths are not known, so that only their order counts.

    Without `blank` the responses stay as they are, and only neurons whose loss makes them correlate are named.
    """
    table = TrialTable.of(trials)
    place = np.arange(len(table.y))
    design = Design.of(Windows(table.trial_ids, place, place + 1.0, place, table.row), table.conditions.values())
    n_bins = trials.sizes["trial"] // len(place)
    lost = dict(_flat_neurons(table.y if n_bins == 1 else (table.y * n_bins).round(9), design))
    if blank:
        for column, absent in lost.items():
            trials.values[column, table.row[design.windows.inside(absent)]] = np.nan
    else:
        z = table.z[:, list(lost)]
        has_partner = np.count_nonzero(z.T @ z > _NOTABLE_CORRELATION, axis=1) > 1  # each correlates with itself
        lost = dict(compress(lost.items(), has_partner))
    named = {table.neuron_ids[column]: _as_trials(absent, design.windows) for column, absent in lost.items()}
    _note_lost(named, log, blanked=blank)


def _flat_neurons(y: np.ndarray, design: Design) -> Iterator[tuple[int, np.ndarray]]:
    """Each column that was absent at times, with those (n, 2) intervals."""
    for column, responses in enumerate(y.T):
        if len(absent := _lasting(_flat_absences(responses, design), design)):
            yield column, absent


def _as_trials(absent: np.ndarray, windows: Windows) -> str:
    windows = windows[np.argsort(windows.start)]
    absence_of = windows.enclosing(absent)
    runs = [windows.ids[absence_of == number] for number in range(len(absent))]
    return listing(f"trials {ids[0]} to {ids[-1]}" for ids in runs)


def _lasting(absent: np.ndarray, design: Design) -> np.ndarray:
    """Those of the (n, 2) absences that hold enough windows to be more than a pause."""
    if not len(absent):
        return absent
    absence_of = design.windows.enclosing(absent)
    return absent[np.bincount(absence_of[absence_of >= 0], minlength=len(absent)) >= _FEWEST_LOST_WINDOWS]


def _flat_absences(responses: np.ndarray, design: Design) -> np.ndarray:
    """When one neuron was absent, as (n, 2) intervals, to judge by its responses alone."""
    in_order = np.argsort(design.windows.start, kind="stable")
    in_order = in_order[~np.isnan(responses[in_order])]
    counts = _as_counts(responses[in_order])
    active = np.flatnonzero(counts)
    if not FEWEST_ACTIVE_WINDOWS <= len(active) < len(counts):
        return NO_INTERVALS
    design = design[in_order]
    bounds = without_strays(np.concatenate([[-1], active, [len(counts)]]), np.diff(active).mean())
    before = np.flatnonzero(np.diff(bounds) > 1)
    first, last = bounds[before] + 1, bounds[before + 1] - 1
    return absences(np.column_stack([design.windows.start[first], design.windows.stop[last]]), counts, design)


def _as_counts(responses: np.ndarray) -> np.ndarray:
    """Counts fall to zero when a neuron is lost. A trace stays at whatever its missing frames were filled with."""
    if (responses >= 0).all() and (responses == responses.round()).all():
        return responses
    repeated = responses[1:][np.isclose(responses[1:], responses[:-1], rtol=_SAME_VALUE, atol=0)]
    filler = np.quantile(repeated, 0.5, method="nearest") if len(repeated) else np.nan
    return np.where(np.isclose(responses, filler, rtol=_SAME_VALUE, atol=0), 0.0, _SPIKES_PER_RESPONSE)


def _note_lost(lost: dict[object, str], log: LoadLog, *, blanked: bool = True) -> None:
    if blanked:
        outcome = "so their responses at those times are NaN. If the silence is real, pass keep_silence=True."
    else:
        outcome = "and neurons that are lost together seem to correlate. Unless the silence is real, set it to NaN."
    if lost:
        log.note(
            "These neurons fall silent for far longer than their responses in the same conditions allow: "
            f"{listing((f'{neuron} ({when})' for neuron, when in lost.items()), 20)}. They were probably lost, "
            f"{outcome}"
        )
