"""Tell the columns of a table that are neurons from the rest, such as trial numbers and dates."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np

from noisecorr.io.selecting.columns import words_of
from noisecorr.io.table.trial_rows import CellTable, key
from noisecorr.messages import listing
from noisecorr.responses.alignment import labelled
from noisecorr.responses.log import LoadLog

_SAVED_INDEX = re.compile(r"|unnamed: \d+(\.\d+)?|index|level_0|\.\.\.\d+|#")
_TRIAL_NUMBER = re.compile(r"trials?[ _.-]?(id|index|idx|number|num|no\.?|nr|n|#)?")
_NEURON_ID = re.compile(r"(neuron|unit|cell|roi|cluster|channel)[ _.]?(id|name|number)?")
_NEURON_WORDS = {"neuron", "unit", "cell", "roi", "cluster", "channel", "chan", "ch", "electrode"}
_OTHER_WORDS = re.compile(
    "trial|trialnum|index|idx|row|id|number|no|nr|repeat|repetition|rep|block|run|sweep|frame|session|day|date|"
    "datetime|year|month|time|timestamp|onset|offset|start|stop|end|duration|delay|latency|rt|subject|animal|mouse|"
    "monkey|age|weight|condition|stimulus|stim|target|direction|orientation|angle|contrast|frequency|phase|speed|"
    "velocity|position|pupil|lick|choice|correct|success|outcome|reward|total|sum|mean|average|note|comment"
)
_EARLIEST_DATE = 30_000  # a spreadsheet counts days, and this one fell in 1982
_MIN_RISING = 10  # responses hardly ever rise this many times in a row
_REMEDY = "To choose the columns yourself, pass neurons=[...] or a pattern like neurons='unit_*'."


def trial_column(table: CellTable, taken: Iterable[int]) -> int | None:
    """The column that gives each trial its own whole number, if there is one."""
    for column in sorted(set(range(len(table.keys))) - set(taken)):
        if _TRIAL_NUMBER.fullmatch(table.keys[column]):
            values = table.numbers.rough(column)
            if len(set(values)) == len(table.cells) and (values % 1 == 0).all() and np.abs(values).max() < 2**53:
                return column
    return None


def chosen_neurons(table: CellTable, neurons: object, taken: list[int]) -> dict[int, str]:
    """The columns that the user named or matched with *, and their ids."""
    if (mask := labelled(neurons)) is not None:  # a mask labelled by the columns' names, or the names themselves
        neurons = mask.index[mask] if mask.dtype == bool else mask
    chosen: dict[int, str] = {}
    for name in neurons if isinstance(neurons, Iterable) and not isinstance(neurons, str) else [neurons]:
        if isinstance(name, str) and "*" in name and key(name) not in table.keys:
            pattern = re.compile(re.escape(key(name)).replace(r"\*", ".*"))
            matches = [column for column, each in enumerate(table.keys) if each and pattern.fullmatch(each)]
            matches = [column for column in matches if column not in taken]
            if not matches:
                raise ValueError(f"No column matches {name!r}. Its columns are {listing(filter(None, table.names))}.")
            chosen |= _with_ids(table, matches)
        elif (column := table.column(name)) in taken:
            raise ValueError(f"{name!r} cannot be both a condition and a neuron. Nor can a covariate or a time.")
        else:
            chosen[column] = str(name).strip()
    if not chosen:
        raise ValueError("neurons names no column.")
    return chosen


def likely_neurons(table: CellTable, taken: list[int], log: LoadLog) -> dict[int, str]:
    """The columns that are neurons by their look, and their ids. Every guess is reported."""
    columns = [column for column in range(len(table.keys)) if column not in taken and not _is_filler(table, column)]
    series = _numbered_series(table, columns)
    if not series and (long := [table.names[c] for c in columns if _NEURON_ID.fullmatch(table.keys[c])]):
        raise ValueError(
            f"Column {long[0]!r} suggests a row for each neuron, but each needs its own column and each trial one row. "
            f"Pivot the table. {_REMEDY}"
        )
    reasons = {column: _why_not(table, column) for column in columns if column not in series}
    others = [column for column, reason in reasons.items() if reason is None]
    if unnumbered := [column for column in others if series and not re.search(r"\d", table.keys[column])]:
        if len(unnumbered) >= len(series):
            names = listing(table.names[column] for column in unnumbered)
            raise ValueError(f"It is ambiguous whether these columns are neurons: {names}. {_REMEDY}")
        reasons |= dict.fromkeys(unnumbered, "named unlike the neurons")
    left_out = [f"{table.names[c] or f'column {c + 1}'} ({reason})" for c, reason in reasons.items() if reason]
    neurons = [column for column in columns if not reasons.get(column)]
    if not neurons:
        raise ValueError(f"No column looks like a neuron. Left out: {listing(left_out)}. {_REMEDY}")
    if left_out:
        log.note(f"These columns were not taken for neurons: {listing(left_out)}. {_REMEDY}")
    named = [c for c in neurons if c in series or _words(table.names[c]) & _NEURON_WORDS]
    certain = {column for column in named if not _pattern(table.numbers.rough(column))}
    if uncertain := [column for column in neurons if column not in certain]:
        names = listing(table.names[column] for column in uncertain)
        log.note(f"These columns were taken for neurons, but could be something else: {names}. {_REMEDY}")
    return _with_ids(table, neurons)


def other_columns(table: CellTable, taken: Iterable[int], neurons: Collection[int]) -> list[int]:
    """The unused columns that describe the trials, and are not neurons that went unchosen."""
    unused = sorted(set(range(len(table.keys))) - {*taken, *neurons})
    series = _numbered_series(table, [*unused, *neurons])
    are_numbered = set(neurons) <= series
    unlike = [column for column in unused if column not in series and not _words(table.names[column]) & _NEURON_WORDS]
    return [column for column in unlike if are_numbered or _why_not(table, column)]


def _with_ids(table: CellTable, columns: list[int]) -> dict[int, str]:
    """Ids are in lower case, so that they match between files, unless only case tells two apart."""
    uses = Counter(table.keys[column] for column in columns)
    return {column: (table.keys if uses[table.keys[column]] == 1 else table.names)[column] for column in columns}


def _words(name: str) -> set[str]:
    """The name's words, in the singular."""
    return {re.sub(r"(?<=..[^su])s$", "", word) for word in words_of(name)}


def _names_something_else(name: str) -> bool:
    words = _words(name)
    return any(map(_OTHER_WORDS.fullmatch, words)) and not words & _NEURON_WORDS


def _is_filler(table: CellTable, column: int) -> bool:
    """Whether a column is a blank margin or the index that pandas or R saved."""
    if not _SAVED_INDEX.fullmatch(table.keys[column]):
        return False
    values = table.numbers.rough(column)
    leading = all(_SAVED_INDEX.fullmatch(name) for name in table.keys[:column])
    counts = (values % 1 == 0).all() and len(values) == len(table.cells)
    return bool(table.numbers.missing[:, column].all() or (counts and (leading or (np.diff(values) == 1).all())))


def _numbered_series(table: CellTable, columns: list[int]) -> set[int]:
    """Columns of numbers whose names differ only in their digits, as unit_1 and unit_2 do."""
    groups: dict[str, list[int]] = {}
    for column in columns:
        if re.search(r"\d", table.keys[column]) and not _SAVED_INDEX.fullmatch(table.keys[column]):
            groups.setdefault(re.sub(r"\d+", "0", table.keys[column]), []).append(column)
    return {
        column
        for stem, members in groups.items()
        if len(members) > 1 and table.numbers.valid[:, members].any()
        if not _names_something_else(stem)
        for column in members
    }


def _why_not(table: CellTable, column: int) -> str | None:
    """Why a column outside any numbered series is no neuron."""
    values = table.numbers.rough(column)
    filled = np.count_nonzero(~table.numbers.missing[:, column])
    if not filled:
        return "empty"
    if len(values) < filled / 2:
        return "text or dates"
    if _SAVED_INDEX.fullmatch(table.keys[column]):
        return "no name"
    if _names_something_else(table.names[column]):
        return "by its name"
    return _pattern(values)


def _pattern(values: np.ndarray) -> str | None:
    """What the values look like, if that is not a neuron."""
    steps = np.diff(values)
    if len(values) < 3 or (steps < 0).any():
        return None
    if (steps == 1).all() or (len(values) >= _MIN_RISING and (steps > 0).all()):
        return "a counter or a clock"
    return "dates as numbers" if values[0] >= _EARLIEST_DATE else None
