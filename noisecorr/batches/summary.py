"""The table that covers a batch: a row for each recording, with its answers as columns of numbers."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import xarray as xr

from noisecorr.batches.folder import Folder, Writer
from noisecorr.batches.problems import one_line
from noisecorr.batches.questions import Questions
from noisecorr.results.pool import ENDINGS, told_apart

CORRELATION = "mean_noise_correlation"
# Each variable of the answers: how its columns begin, and its title.
QUANTITIES = {
    "mean_noise_correlation": ("mean_noise_correlation", "Mean noise correlation"),
    "shared_variance": ("shared_variance", "Shared variance"),
    "linear_fisher_information": ("linear_fisher_information_{wrt}", "Linear information about {wrt}"),
    "relative_information": ("relative_information_{wrt}", "Relative change in information about {wrt}"),
    "discriminability": ("discriminability_{between}", "Discriminability of {between}, d′²"),
    "group_noise_correlation": ("mean_noise_correlation[{group} & {group2}]", "Correlation {pair}"),
    "group_information": ("linear_fisher_information_{wrt}[{group}]", "Information about {wrt} in {group}"),
    "fano_factor": ("fano_factor", "Mean Fano factor"),
    "slope": ("slope_{against}", "Slope of correlation against {against}"),
    "group_slope": ("slope_{against}[{group} & {group2}]", "Slope against {against} {pair}"),
}
Row = dict[str, Any]
TABLE, PAGE = SUMMARY_FILES = ("summary.csv", "index.html")
SPARE_TABLE = "summary.latest.csv"  # while another program holds the table
_FIRST = ("source", "status", "folder", "neurons", "trials", "conditions", "converged", CORRELATION)
_LAST = ("error", "warnings", "likelihood", "transform", "version", "finished", "skipped")
_ASKED = ("given", "groups", "group_sizes", "contrast", "unanswered")  # only in a batch that has them
_NOT_COLUMNS = ("asked", "answer_files", "estimates", "dandiset")
# Where a spreadsheet would start a formula. Some split cells at semicolons, whatever the quotes.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[=+\-@])')


class Estimate(TypedDict):
    """Folders keep these as JSON."""

    name: str
    title: str
    groups: list[str]  # none for the whole population, or the one or two that it describes
    given: bool
    contrast: bool
    numbers: dict[str, float]  # by the ending of their columns, which for the estimate itself is ""


def estimates_in(answers: xr.Dataset, *, contrast: bool = False) -> Iterator[Estimate]:
    """One that does not exist, such as the correlation within a group of one neuron, is left out."""
    for key, (name, title) in QUANTITIES.items():
        if key not in answers:
            continue
        arrays = {
            end: answers[key + end].transpose(*answers[key].dims).values
            for end in ("", *ENDINGS)
            if key + end in answers
        }
        dims = [str(dim) for dim in answers[key].dims]
        labels = [list(map(label_text, answers[dim].values.tolist())) for dim in dims]
        for index in np.ndindex(arrays[""].shape):
            place = dict(zip(dims, index, strict=True))
            if np.isnan(arrays[""][index]) or place.get("group2", np.inf) < place.get("group", 0):
                continue
            at = {dim: texts[i] for dim, texts, i in zip(dims, labels, index, strict=True)}
            groups = list(dict.fromkeys(at[dim] for dim in ("group", "group2") if dim in at))
            pair = f"{'within' if len(groups) == 1 else 'between'} {' and '.join(groups)}"
            yield Estimate(
                name=name.format(**at),
                title=title.format(pair=pair, **at),
                groups=groups,
                given=at["noise"] == "left",
                contrast=contrast,
                numbers={end: float(array[index]) for end, array in arrays.items()},
            )


def label_text(label: Any) -> str:
    """Layer 4 is one group, whether a file holds 4 or 4.0."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _column(estimate: Estimate) -> str:
    return f"{'contrast_' if estimate['contrast'] else ''}{'given_' if estimate['given'] else ''}{estimate['name']}"


def _numbers(row: Row) -> dict[str, float]:
    return {_column(each) + end: number for each in row.get("estimates", ()) for end, number in each["numbers"].items()}


def numbers_text(estimate: Estimate) -> str:
    """Such as "0.12 (0.1 to 0.15)"."""
    numbers = estimate["numbers"]
    bounds = f" ({numbers['_lower']:.3g} to {numbers['_upper']:.3g})" if "_lower" in numbers else ""
    return f"{numbers['']:.3g}{bounds}"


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
    questions, numbers = Questions(**row.get("asked", {})), _numbers(row)
    asked = {"given": ", ".join(questions.given), "groups": questions.groups, "contrast": questions.contrast_text()}
    asked = {name: text for name, text in asked.items() if text}
    if asked or row.get("unanswered"):
        asked["unanswered"] = one_line(row["unanswered"])
    for bound in numbers.keys() & {f"{CORRELATION}_lower", f"{CORRELATION}_upper"}:
        # In folders of earlier releases, the interval may be from a sample of the conditions.
        numbers[bound] += row[CORRELATION] - numbers[CORRELATION]
    own = {name: value for name, value in row.items() if name not in (*_NOT_COLUMNS, "unanswered")}
    return numbers | own | asked | {"warnings": one_line(row.get("warnings"))}


def with_animals(rows: Sequence[Row]) -> list[Row]:
    """With names that tell the animals of different Dandisets apart."""
    named = [row for row in rows if row.get("animal")]
    names = iter(told_apart([row["animal"] for row in named], [row.get("dandiset") for row in named]))
    return [row | {"animal": next(names)} if row.get("animal") else row for row in rows]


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
        lines: list[list] = [names, *([row.get(name) for name in names] for row in map(cells, with_animals(rows)))]
        csv.writer(file).writerows(map(_cell, line) for line in lines)


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float) else _FORMULA.sub(r"\1'", one_line(value))
