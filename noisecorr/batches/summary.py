"""The table and the index page that cover a batch."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from noisecorr.batches import panels
from noisecorr.batches.estimates import CORRELATION, cells_of
from noisecorr.batches.folder import Folder, Writer
from noisecorr.batches.problems import one_line
from noisecorr.batches.questions import Questions
from noisecorr.messages import plural

Row = dict[str, Any]
TABLE, PAGE = SUMMARY_FILES = ("summary.csv", "index.html")
SPARE_TABLE = "summary.latest.csv"  # while another program holds the table
_FIRST = ("source", "status", "folder", "neurons", "trials", "conditions", "converged", CORRELATION)
_LAST = ("error", "warnings", "likelihood", "transform", "version", "finished", "skipped")
_ASKED = ("given", "groups", "group_sizes", "contrast", "unanswered")  # only in a batch that has them
_NOT_COLUMNS = ("asked", "answer_files", "estimates")
# Where a spreadsheet would start a formula. Some split cells at semicolons, whatever the quotes.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[=+\-@])')
_TEMPLATE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>noisecorr batch</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; margin: 2rem; color: #222; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: .4rem .7rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top; }}
td:last-child {{ min-width: 14rem; max-width: 36rem; }}
.failed {{ background: #fdeeee; }}
.unconverged {{ background: #fff6dd; }}
.pending {{ color: #666; }}
h2 {{ font-size: 1.15rem; margin: 1.6rem 0 .6rem; }}
p {{ max-width: 60rem; }}
{style}
</style>
<h1>noisecorr batch</h1>
<p>{tally}. All the numbers are in <a href="summary.csv">summary.csv</a>.</p>
{plots}
<h2>Recordings</h2>
<p>Correlation and information are averaged over the recorded conditions.</p>
<table>
<tr>{header}</tr>
{rows}
</table>
</html>
"""


def columns(rows: Sequence[Row]) -> list[str]:
    """The answers come last, since their number depends on what was asked."""
    present = dict.fromkeys(name for row in rows for name in cells(row))
    asked = [name for name in _ASKED if name in present]
    return list(dict.fromkeys([*_FIRST, *_varying_columns(rows), *_LAST, *asked, *present]))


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


def write_summary(rows: Sequence[Row], folder: Folder, questions: Questions) -> str:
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
    written({PAGE: partial(_write_page, rows, questions)})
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


def _write_page(rows: Sequence[Row], questions: Questions, path: Path) -> None:
    names = [name for name in (*_FIRST, *_varying_columns(rows)) if name not in ("source", "folder")]
    names += ["group_sizes"] if questions.groups else []
    header = "".join(f"<th>{_html(name.replace('_', ' '))}</th>" for name in ("", "source", *names, "notes"))
    body = "\n".join(_table_row(number, row, names) for number, row in enumerate(rows, 1))
    parts = {"tally": tally(rows), "style": panels.STYLE, "plots": panels.plots(rows, questions)}
    path.write_text(_TEMPLATE.format(header=header, rows=body, **parts), encoding="utf-8")


def _table_row(number: int, row: Row, names: list[str]) -> str:
    source, notes = _html(row["source"]), _html(row.get("error") or row.get("unanswered"))
    if row["status"] == "done" and "estimates" not in row:
        notes = "It was fitted by a version that gave no intervals here. To plot it, run with --overwrite."
    if row["status"] == "done":
        source = f'<a href="{quote(row["folder"])}/report.html">{source}</a>'
    if warnings := row.get("warnings"):
        items = "".join(f"<li>{_html(warning)}</li>" for warning in warnings)
        notes += f"<details><summary>{plural(len(warnings), 'warning')}</summary><ul>{items}</ul></details>"
    line = "".join(f"<td>{cell}</td>" for cell in (number, source, *(_html(row.get(name)) for name in names), notes))
    style = "unconverged" if row.get("converged") is False else row["status"]
    return f'<tr class="{style}">{line}</tr>'


def _html(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.3g}" if isinstance(value, float) else escape(one_line(value))
