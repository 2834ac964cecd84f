"""The table that covers a batch, with a row for each recording."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from noisecorr.batches.estimates import CORRELATION, cells_of
from noisecorr.batches.folder import Folder, Writer
from noisecorr.batches.problems import one_line
from noisecorr.batches.questions import Questions

Row = dict[str, Any]
TABLE, PAGE = SUMMARY_FILES = ("summary.csv", "index.html")
SPARE_TABLE = "summary.latest.csv"  # while another program holds the table
_FIRST = ("source", "status", "folder", "neurons", "trials", "conditions", "converged", CORRELATION)
_LAST = ("error", "warnings", "likelihood", "transform", "version", "finished", "skipped")
_ASKED = ("given", "groups", "group_sizes", "contrast", "unanswered")  # only in a batch that has them
_NOT_COLUMNS = ("asked", "answer_files", "estimates")
# Where a spreadsheet would start a formula. Some split cells at semicolons, whatever the quotes.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[=+\-@])')


def columns(rows: Sequence[Row]) -> list[str]:
    """The answers come last, since their number depends on what was asked."""
    present = dict.fromkeys(name for row in rows for name in cells(row))
    asked = [name for name in _ASKED if name in present]
    return list(dict.fromkeys([*_FIRST, *_varying_columns(rows), *_LAST, *asked, *present]))


def shown_columns(rows: Sequence[Row]) -> list[str]:
    """The few that the page has room for."""
    return [name for name in (*_FIRST, *_varying_columns(rows)) if name not in ("source", "folder")]


def _varying_columns(rows: Sequence[Row]) -> list[str]:
    """Such as the information about each axis."""
    return sorted({name for row in rows for name in row} - {*_FIRST, *_LAST, *_ASKED, *_NOT_COLUMNS})


def cells(row: Row) -> Row:
    """A row as the table has it."""
    questions, numbers = Questions(**row.get("asked", {})), cells_of(row)
    asked = {"given": ", ".join(questions.given), "groups": questions.groups, "contrast": questions.contrast_text()}
    asked = {name: text for name, text in asked.items() if text}
    if asked or row.get("unanswered"):
        asked["unanswered"] = one_line(row["unanswered"])
    for bound in numbers.keys() & {f"{CORRELATION}_lower", f"{CORRELATION}_upper"}:
        # In folders of earlier releases, the interval may be from a sample of the conditions.
        numbers[bound] += row[CORRELATION] - numbers[CORRELATION]
    own = {name: value for name, value in row.items() if name not in (*_NOT_COLUMNS, "unanswered")}
    return numbers | own | asked | {"warnings": one_line(row.get("warnings"))}


def tally(rows: Sequence[Row]) -> str:
    """Such as "5 done (2 skipped, as finished earlier), 1 failed"."""
    counts = Counter(row["status"] for row in rows)
    skipped = sum(bool(row.get("skipped")) for row in rows)
    parts = [f"{counts['done']} done"]
    if skipped:
        parts[0] += f" ({skipped} skipped, as finished earlier)"
    parts += [f"{counts[status]} {status}" for status in ("failed", "pending") if counts[status]]
    return ", ".join(parts)


def write_summary(rows: Sequence[Row], folder: Folder, page: str) -> str:
    """Write what can be written, and return why the rest could not. A file that is open in Excel stops no batch."""
    problems: list[str] = []

    def written(writers: dict[str, Writer], outdated: Sequence[str] = ()) -> bool:
        try:
            folder.write(writers, outdated=outdated)
        except OSError as error:
            problems.append(str(error))
            return False
        return True

    table = partial(_write_table, rows)
    written({PAGE: lambda path: path.write_text(page, encoding="utf-8")})
    if not written({TABLE: table}):
        if written({SPARE_TABLE: table}):
            problems.append(f"The table is in {SPARE_TABLE} for now.")
    elif spare := folder.own([SPARE_TABLE]):
        written({}, spare)
    return " ".join(dict.fromkeys(problems))


def _write_table(rows: Sequence[Row], path: Path) -> None:
    names = columns(rows)
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # without the mark, Excel garbles accents
        lines: list[list] = [names, *([row.get(name) for name in names] for row in map(cells, rows))]
        csv.writer(file).writerows(map(_cell, line) for line in lines)


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float) else _FORMULA.sub(r"\1'", one_line(value))
