"""Numbers as people type them, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
import unicodedata

import numpy as np
import pandas as pd

from noisecorr.io.table.formats import Cell
from noisecorr.responses.log import LoadLog

MISSING_LABELS = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan"})
_MISSING_NUMBERS = MISSING_LABELS | {"-nan", "null", "none"}  # "none" is a fair name for a stimulus
_DECIMAL_MARKS = (".", ",")
_PATTERNS = [
    re.compile(
        rf"[+-]?((\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{mark}]\d*)?)"  # with its thousands separated
    )
    for mark, other in (".,", ",.")
]
_LONG_DECIMAL = re.compile(r"-?\d+\.\d{4,}")
_PLAIN = [str.maketrans(mark, ".", f"{other} '’") for mark, other in (".,", ",.")]


def is_missing(cell: Cell) -> bool:
    """Whether a cell that could hold a number says that there is none."""
    return isinstance(cell, str) and cell.lower() in _MISSING_NUMBERS


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(map(math.isfinite, _both_ways(cell)))


def _both_ways(cell: Cell) -> tuple[float, ...]:
    """The cell's value with a decimal point and with a decimal comma; NaN where it has none."""
    if not isinstance(cell, str):
        return cell, cell
    if _LONG_DECIMAL.fullmatch(cell):  # most of a table of traces
        return float(cell), math.nan
    if not cell.isascii() and not re.search("[²³¹⁰-₉]", cell):  # no-break spaces, wide digits; but 10² is not 102
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return tuple(
        float(cell.translate(plain)) if pattern.fullmatch(cell) else math.nan
        for pattern, plain in zip(_PATTERNS, _PLAIN, strict=True)
    )


class Numbers:
    """A (row, column) array of cells, read both ways until the decimal mark is known."""

    def __init__(self, cells: np.ndarray) -> None:
        codes, distinct = pd.factorize(cells.ravel())
        codes = codes.reshape(cells.shape)
        both = np.fromiter(map(_both_ways, distinct), dtype=(float, 2), count=len(distinct))
        both[np.isinf(both)] = np.nan
        self._cells = cells
        self._point, self._comma = both[codes, 0], both[codes, 1]
        self.valid = ~(np.isnan(self._point) & np.isnan(self._comma))
        self.missing = np.fromiter(map(is_missing, distinct), dtype=bool, count=len(distinct))[codes]

    def rough(self, column: int) -> np.ndarray:
        """The numbers in a column, well enough to see what kind of column it is."""
        return np.fmin(self._point[:, column], self._comma[:, column])[self.valid[:, column]]

    def exact(self, columns: list[int], decimal: str | None, separator: str | None, log: LoadLog) -> np.ndarray:
        """The numbers in some columns. Their plain cells, like 0,5, tell how to read those like 1,234."""
        cells, point, comma = self._cells[:, columns], self._point[:, columns], self._comma[:, columns]
        two_ways = np.abs(point - comma) > 0
        shown = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
        marks = [mark for mark, where in shown.items() if where.any()]
        if decimal is not None:
            if decimal not in _DECIMAL_MARKS:
                raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
            if marks and decimal not in marks:
                raise ValueError(f"It holds {cells[shown[marks[0]]][0]!r}, which does not fit decimal={decimal!r}.")
        elif len(marks) == 1:
            decimal = marks[0]
            _note_thousands(cells[two_ways], cells[shown[decimal]], decimal, log)
        elif two_ways.any():
            # Beside 987, 1.234 may well be a thousand and more. Where every number has the mark, it hardly is.
            hundreds = ((point == comma) & (np.abs(point) >= 100))[:, two_ways.any(axis=0)].any()
            decimal = _likely_mark(cells[two_ways], separator, bool(marks), hundreds, log)
        first, second = (comma, point) if decimal == "," else (point, comma)
        return np.where(np.isnan(first), second, first)


def _note_thousands(ambiguous: np.ndarray, plain: np.ndarray, decimal: str, log: LoadLog) -> None:
    """Warn of a 1.234 among decimal commas, unless a number like 1.234,5 shows that thousands are separated."""
    other = "." if decimal == "," else ","
    example = next((cell for cell in ambiguous if other in cell), None)
    if example is not None and not any(other in cell for cell in plain):
        reading = example.replace(other, "")
        log.note(
            f"{example!r} was read as {reading}, because the decimal mark in {plain[0]!r} is {decimal!r}. If it is "
            "meant as a decimal, correct the file so that all its numbers use the same mark."
        )


def _likely_mark(cells: np.ndarray, separator: str | None, mixed: bool, hundreds: bool, log: LoadLog) -> str:
    used = {mark for mark in _DECIMAL_MARKS for cell in cells if mark in cell}
    if used == {"."} and separator != ";" and not mixed:
        return "."
    example = next((cell for cell in cells if "," in cell), cells[0])
    low, high = sorted(_both_ways(example), key=abs)
    problem = f"{example!r} is ambiguous: it is {low:g} with a decimal mark, or {high:g} with a thousands separator."
    remedy = "Pass decimal=',' or decimal='.' to say which is the decimal mark."
    if separator != ";" or len(used) > 1 or mixed or hundreds:
        raise ValueError(f"{problem} {remedy}")
    log.note(f"{problem} It was read as {low:g}. {remedy}")
    return used.pop()
