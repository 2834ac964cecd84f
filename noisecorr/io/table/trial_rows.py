"""Find the table in a file: its header, and the rows that are trials."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from noisecorr.io.table.formats import Cell, Reading, Row, tidy
from noisecorr.io.table.numbers import Numbers, is_number
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

_HEADER_WITHIN = 100  # rows
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average|avg|median|sd|std|stdev|sem):?", re.IGNORECASE)


def label(cell: object) -> str:
    """A cell as text; a spreadsheet's 17.0 is 17."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def key(name: object) -> str:
    """A column's name, less its letter case, stray spaces and the # that numpy.savetxt puts before a header."""
    return " ".join(tidy(label(name)).lower().removeprefix("# ").split())


@dataclass
class CellTable:
    """Named columns of cells, with one row for each trial."""

    names: list[str]
    cells: np.ndarray
    row_numbers: list[int]
    reading: Reading

    def __post_init__(self) -> None:
        self.numbers = Numbers(self.cells)
        self.keys = [key(name) for name in self.names]

    def column(self, name: object) -> int:
        """The position of the one column called `name`."""
        wanted = key(name)
        alike = [index for index, each in enumerate(self.keys) if each == wanted]
        found = [index for index in alike if self.names[index] == name] or alike
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"Several columns are called {name!r}, so the name is ambiguous. Rename all but one.")
        raise ValueError(f"It has no column {name!r}. Its columns are {listing(filter(None, self.names))}.")

    def first_stray(self, column: int) -> str | None:
        """Point at the first cell of a column that is neither a number nor missing."""
        strays = np.flatnonzero(~(self.numbers.valid[:, column] | self.numbers.missing[:, column]))
        if not strays.size:
            return None
        cell, number = self.cells[strays[0], column], self.row_numbers[strays[0]]
        return f"Row {number} of column {self.names[column]!r} holds {cell[:40]!r}, which is not a finite number."


def find_table(readings: list[Reading], conditions: list[str], log: LoadLog) -> CellTable:
    """Read the table whose header names every one of `conditions`."""
    reading, header_number = _choose(readings, conditions)
    (_, header), *rows = (row for row in reading.rows() if row[0] >= header_number and _filled(row[1]))
    names = [label(cell) for cell in header]
    if reading.separator is not None:
        _check_quotes(rows, reading.separator, _width(header))
    rows = _trials(rows, header, [key(name) for name in names].index(key(conditions[0])), log)
    if not rows:
        raise ValueError(f"It has no rows of numbers below its header, in row {header_number}.")
    if reading.separator is not None:
        names = _fit_header(names, rows)
    width = max(_width(names), *(_width(cells) for _, cells in rows))
    cells = np.array([(cells + [""] * width)[:width] for _, cells in rows], dtype=object)
    return CellTable((names + [""] * width)[:width], cells, [number for number, _ in rows], reading)


def _filled(cells: Sequence[Cell]) -> int:
    return len(cells) - cells.count("")


def _width(cells: Sequence[Cell]) -> int:
    """The number of cells up to the last that is filled."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def _choose(readings: list[Reading], conditions: list[str]) -> tuple[Reading, int]:
    """The sheet or separator under which a header appears, and that header's row number."""
    wanted = set(map(key, conditions))
    found, top_rows, failures = [], [], []
    for reading in readings:
        try:
            top = list(islice(reading.rows(), _HEADER_WITHIN))
        except ValueError as error:  # a very wide row, split at the wrong separator, is one oversized cell
            failures.append(error)
            continue
        top_rows += top
        rows = [(number, _filled(cells)) for number, cells in top if wanted <= set(map(key, cells))]
        if (fullest := max((filled for _, filled in rows), default=0)) > 1:
            # A title can name a condition too, in fewer cells; a header can lack the name of its index.
            found.append((fullest, reading, next(number for number, filled in rows if filled >= max(fullest - 1, 2))))
    if len(found) > 1 and readings[0].sheet is not None:
        sheets = listing(repr(reading.sheet) for _, reading, _ in found)
        raise ValueError(f"Several sheets hold such a table: {sheets}. Choose one with sheet=.")
    if found:
        return max(found, key=lambda each: each[0])[1:]
    raise failures[0] if failures else _no_header(top_rows, conditions)


def _no_header(rows: list[Row], conditions: list[str]) -> ValueError:
    def n_names(cells: list[Cell]) -> int:
        has_unnamed_index = cells[:1] == [""]
        return _filled(cells) + 1 if has_unnamed_index else _filled(cells)

    likeliest = max((cells for _, cells in rows), key=n_names, default=[])
    if not any(_filled(cells) for _, cells in rows):
        return ValueError("It is empty.")
    if _filled(likeliest) < 2:
        return ValueError("It has only one column. Separate columns by commas, semicolons or tabs.")
    absent = [name for name in conditions if key(name) not in map(key, likeliest)]
    return ValueError(
        f"It has no column {listing(map(repr, absent))}. Its columns seem to be "
        f"{listing(label(cell) for cell in likeliest if cell != '')}. It needs a header, and a row for each trial."
    )


def _check_quotes(rows: list[Row], separator: str, width: int) -> None:
    """Refuse a cell that has swallowed the rows after it."""
    for (number, cells), (following, _) in zip(rows, [*rows[1:], (0, [])], strict=False):
        spans_lines = following != number + 1
        if spans_lines and any(str(cell).partition("\n")[2].count(separator) >= width - 1 for cell in cells):
            raise ValueError(f"A quotation mark in row {number} is left open, and hides the rows after it.")


def _trials(rows: list[Row], header: list[Cell], condition: int, log: LoadLog) -> list[Row]:
    """Leave out rows of units, footnotes, repeats of the header, and totals at the bottom."""
    numeric = {number for number, cells in rows if cells != header and any(map(is_number, reversed(cells)))}
    # A trial with a text condition and no responses holds no number, but it is still a trial.
    levels = {tuple(cells[condition : condition + 1]) for number, cells in rows if number in numeric} - {(), ("",)}
    kept = numeric | {number for number, cells in rows if tuple(cells[condition : condition + 1]) in levels}
    first_cells = Counter(_first_cell(cells) for _, cells in rows)
    for number, cells in reversed(rows):
        if number in kept and not (_SUMMARY.fullmatch(name := _first_cell(cells)) and first_cells[name] == 1):
            break
        kept.discard(number)
    if skipped := [f"{number} ({_first_cell(cells)[:20]!r})" for number, cells in rows if number not in kept]:
        log.note(f"Skipped rows that are not trials: {listing(skipped, 6)}.")
    return [row for row in rows if row[0] in kept]


def _first_cell(cells: list[Cell]) -> str:
    return label(next(cell for cell in cells if cell != ""))


def _fit_header(names: list[str], rows: list[Row]) -> list[str]:
    """Check that each line of a text file has a cell for each name."""
    row_names = [cells[0] for _, cells in rows]
    # R's write.table starts each row with its number, and gives that column no place in the header.
    if (
        {len(cells) for _, cells in rows} == {len(names) + 1}
        and any(cells[-1] != "" for _, cells in rows)
        and all(str(name).isdecimal() for name in row_names)
        and len(set(row_names)) == len(rows)
        and not re.search("trial|index|^$", key(names[0]))
    ):
        return ["", *names]
    for number, cells in rows:
        if len(cells) < _width(names) or _width(cells) > len(names):
            cause = "Is the file cut off?" if len(cells) < len(names) else "Are there decimal commas outside quotes?"
            raise ValueError(
                f"Row {number} has {len(cells)} cells but the header has {len(names)}, so it is ambiguous which "
                f"belongs where. {cause}"
            )
    return names
