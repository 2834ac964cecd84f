"""Guess what each column and behavioural series is for: an event, a condition, a flag or a covariate."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from noisecorr.io.nwb.options import NwbOptions
from noisecorr.io.nwb.reading.contents import Contents, matching, short_name
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.io.selecting.columns import holds_arrays, words_of
from noisecorr.io.selecting.quality_flags import Flag, quality_flags
from noisecorr.responses.cleaning import MISSING_TEXT, looks_like_angle, text_as_numbers
from noisecorr.responses.spacing import snap_and_wrap

_STIMULUS_WORDS = re.compile("stim|target|cond|categ|type|freq|contrast|speed|coher", re.IGNORECASE)
_OUTCOME_WORDS = re.compile("success|correct|accura|result|reward|block|split|valid|resp", re.IGNORECASE)
_TIME_WORDS = re.compile("time|onset|offset|cue", re.IGNORECASE)
_NEAR_SECONDS = 2  # a column named like a time may lie this far outside its trial, or as far as the trial is long
_MIN_NEAR_SHARE = 0.8  # of the rows; in so many, an event must lie in or near its trial

_STATE = re.compile(
    r"running|locomot\w*|wheel|treadmill|pupil\w*|arousal|whisk\w*|face|lick(s|ing)?|reward(s|ed)?|feedback|correct"
    r"|success\w*"
)
_MOVEMENT = re.compile("speed|velocity|motion")  # in a table of trials, these more often describe the stimulus
# Where something is or when it happened is no measure of state.
_NOT_A_STATE = re.compile(r"times?|timestamps?|onset|offset|position|location|rotation|angle|side|id|index")


@dataclass(frozen=True)
class ColumnRoles:
    """A table of intervals, with its columns sorted by what they look like."""

    table: Table
    spans: np.ndarray
    events: list[str]
    levels: dict[str, np.ndarray]  # candidate conditions, the likeliest first
    continuous: dict[str, np.ndarray]  # numbers that hardly repeat, the likeliest condition first
    flags: list[Flag]
    others: list[str]

    @property
    def lengths(self) -> np.ndarray:
        """Of the rows that have one."""
        lengths = self.spans[:, 1] - self.spans[:, 0]
        return lengths[lengths > 0]


def column_roles(table: Table) -> ColumnRoles:
    """Sort a table's columns into events, candidate conditions, flags and the rest."""
    frame = table.intervals
    spans, flags = table.spans(), quality_flags(frame, "trials")
    settled = ["id", "start_time", "stop_time", *(flag.column for flag in flags)]
    events, levels, continuous = [], {}, {}
    for name in sorted(frame.columns.drop(settled), key=unlikeliness):
        if holds_arrays(frame[name]):
            continue
        found, n_values = _levels(frame[name])
        if _is_event(name, frame[name], spans):
            events.append(name)
        elif 1 < len(found) <= n_values / 2:
            levels[name] = found
        elif len(found) > 1 and found.dtype.kind == "f":
            continuous[name] = found
    others = [name for name in table.names if name not in {*settled, *events, *levels, *continuous}]
    events = [name for name in frame if name in events]  # in the table's order, which is often their order in time
    return ColumnRoles(table, spans, events, levels, continuous, flags, others)


def unlikeliness(name: str) -> tuple[bool, bool, bool]:
    """A key that sorts the names of angles and stimuli first, and those of outcomes last."""
    return bool(_OUTCOME_WORDS.search(name)), not looks_like_angle(name), not _STIMULUS_WORDS.search(name)


def _levels(column: pd.Series) -> tuple[np.ndarray, int]:
    """A column's distinct values, and how many rows have one."""
    values = column.to_numpy()
    if (numbers := text_as_numbers(values)) is not None:
        values = numbers
    if values.dtype.kind == "f":
        values = snap_and_wrap(values[np.isfinite(values)])
    elif values.dtype.kind == "O":
        text = column.dropna().astype(str)
        values = text[~text.str.strip().str.lower().isin(MISSING_TEXT)].to_numpy(dtype=str)
    return np.unique(values), len(values)


def _is_event(name: str, column: pd.Series, spans: np.ndarray) -> bool:
    """Whether it holds times that keep step with the trials. A 0 or -1 may stand for no time."""
    if column.dtype.kind != "f" or not (known := column.to_numpy() > 0).any():
        return False
    times, (start, stop) = column.to_numpy()[known], spans[known].T
    margin = np.fmax(stop - start, _NEAR_SECONDS) if _TIME_WORDS.search(name) else 0
    return bool(np.mean((times >= start - margin) & (times <= np.fmax(start, stop) + margin)) > _MIN_NEAR_SHARE)


def guess_covariates(file: Contents, tables: list[ColumnRoles], suggested: NwbOptions) -> list[str]:
    """Columns and series that seem to measure the animal's state, to add to the `suggested` call as `covariates=`."""
    used = [] if suggested.bin_size else matching(suggested.table_name, [roles.table for roles in tables])
    columns = [name for roles in tables if roles.table in used for name in _columns(roles)]
    behaviour = file.everything.behaviour
    series = [short_name(each, behaviour) for each in behaviour if _measures_state(each)]

    taken = {*suggested.conditions, *(origin.rpartition("/")[2] for origin in suggested.named_origins)}
    by_name: dict[str, str] = {}
    for origin in [*columns, *series]:
        by_name.setdefault(origin.rpartition("/")[2], origin)
    return [origin for name, origin in by_name.items() if name not in taken]


def _columns(roles: ColumnRoles) -> list[str]:
    usable = [name for name, levels in roles.levels.items() if len(levels) == 2 or levels.dtype.kind in "iuf"]
    return [name for name in [*roles.continuous, *usable] if _names_state(words_of(name), _STATE)]


def _measures_state(series: Series) -> bool:
    try:
        is_one_signal = series.is_numeric and series.shape[1] == 1 and series.continuity != "instantaneous"
    except ValueError:  # `describe` reports the error in its list of series
        return False
    container, name = ["", *series.path.split("/")][-2:]
    words = words_of(re.sub("TimeSeries", "", name) or container)
    is_state = _names_state(words, _STATE) or _names_state(words, _MOVEMENT) or "pupil" in container.lower()
    return is_one_signal and is_state and not series.is_compass and not series.is_index and not series.looks_blank


def _names_state(words: Collection[str], pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words)) and not any(map(_NOT_A_STATE.fullmatch, words))
