"""The page that covers a batch: each answer across the animals and across the recordings, and the table."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.batches.problems import one_line, redirect_warnings
from noisecorr.batches.questions import Questions
from noisecorr.batches.summary import Estimate, Row, numbers_text, shown_columns, tally, with_animals
from noisecorr.messages import listing
from noisecorr.results.pool import pool

MAX_OPEN_FIGURES, MAX_FIGURES = 12, 120  # of a section; many areas have very many pairs
MAX_DRAWING_SHARE = 0.1  # of the time while a batch runs

Answers = list[tuple[int, Estimate]]  # to one question, each with its recording's number from 1


class Figure(NamedTuple):
    title: str
    notes: str
    document: Any  # for Bokeh


class Section(NamedTuple):
    heading: str
    figures: list[Figure]
    left_out: int


class Page:
    """It is written after each recording. Many plots are slow to draw, so until the last they may lag the table."""

    def __init__(self, questions: Questions) -> None:
        self._questions = questions
        self._sections: list[Section] = []
        self._library, self._drawn, self._next_drawing = "", 0, time.monotonic()

    def html(self, rows: Sequence[Row]) -> str:
        from noisecorr.reports.templates import render

        rows = with_animals(rows)
        answered = [row for row in rows if row.get("estimates")]
        is_due = time.monotonic() >= self._next_drawing or all(row["status"] != "pending" for row in rows)
        if is_due and len(answered) != self._drawn:
            self._draw(rows)
            self._drawn = len(answered)

        return render(
            "noisecorr.batches",
            "index.html",
            text=_text,
            rows=rows,
            columns=shown_columns(rows) + (["group_sizes"] if self._questions.groups else []),
            tally=tally(rows),
            given=listing(self._questions.given) if self._questions.given else "",
            unconverged=any(row.get("converged") is False for row in rows),
            mixed=len({(row["likelihood"], row["transform"]) for row in answered}) > 1,
            unnamed=listing(unnamed, 6) if (unnamed := _without_animal(rows)) else "",
            undrawn=len(answered) - self._drawn,
            sections=self._sections,
            open_figures=MAX_OPEN_FIGURES,
            library=self._library,
        )

    def _draw(self, rows: Sequence[Row]) -> None:
        from noisecorr.reports.embedding import library

        start = time.monotonic()
        self._library, self._sections = library(), _sections(rows, self._questions)
        self._next_drawing = start + (time.monotonic() - start) / MAX_DRAWING_SHARE


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.3g}" if isinstance(value, float) else one_line(value)


def _sections(rows: Sequence[Row], questions: Questions) -> list[Section]:
    """For the whole population, for the groups, and for the contrast of each: first pooled, if that can be done."""
    kinds: dict[tuple[bool, bool], dict[str, Answers]] = {}
    for number, row in enumerate(rows, 1):
        for each in row.get("estimates", ()):
            by_name = kinds.setdefault((each["contrast"], bool(each["groups"])), {})
            by_name.setdefault(each["name"], []).append((number, each))
    sections, pooled = [], []
    for (contrast, grouped), by_name in sorted(kinds.items()):
        heading = questions.heading(contrast) + (f", by {questions.groups}" if grouped else "")
        shown = sorted(by_name.values(), key=_place)[:MAX_FIGURES]
        sections.append(Section(heading, [_figure(answers, rows) for answers in shown], len(by_name) - len(shown)))
        if not _without_animal(rows):
            parts = [[each for each in answers if each[1]["given"] == given] for answers in shown for given in (0, 1)]
            figures = [_pooled_figure(part, rows, questions) for part in parts if part]
            pooled.append(Section(f"Across animals. {heading}", figures, 0))
    return pooled + sections


def _without_animal(rows: Sequence[Row]) -> list[str]:
    return [row["source"] for row in rows if row.get("estimates") and not row.get("animal")]


def _pooled_figure(answers: Answers, rows: Sequence[Row], questions: Questions) -> Figure:
    from noisecorr.plot.pooled import pooled
    from noisecorr.reports.embedding import document

    first, results, animals = answers[0][1], {}, {}
    for number, estimate in answers:
        row = rows[number - 1]
        attrs = {"transform": row["transform"], "converged": row["converged"], "interval": 0.9}
        values = {f"value{end}": value for end, value in estimate["numbers"].items()}
        results[number], animals[number] = xr.Dataset(values, attrs=attrs), row["animal"]
    title, notes = first["title"] + (f", given {listing(questions.given)}" if first["given"] else ""), list[str]()
    with redirect_warnings(notes.append):
        try:
            result = pool(results, animals=animals)
        except ValueError as error:
            return Figure(title, str(error), None)
        picture = document(pooled(result.assign_attrs(converged=1)))
    numbers = {end: result[f"value{end}"].item() for end in ("", "_lower", "_upper")}
    text = numbers_text(first | {"numbers": numbers}) if len(results) > 1 else numbers_text(first)
    return Figure(f"{title}: {text}", one_line(notes), picture)


def _place(answers: Answers) -> tuple[int, bool, int]:
    """Groups come before their pairs, correlations before the rest, and then what most recordings have."""
    first = answers[0][1]
    return len(first["groups"]), "correlation" not in first["name"], -len(dict(answers))


def _figure(answers: Answers, rows: Sequence[Row]) -> Figure:
    from noisecorr.plot.recordings import across_recordings
    from noisecorr.reports.embedding import document

    table = pd.DataFrame(_dot(number, estimate, rows[number - 1]) for number, estimate in answers)
    dots = table["recording"].value_counts(sort=False)
    done = [number for number, row in enumerate(rows, 1) if row["status"] == "done"]
    lacking = {
        "No value": [number for number in done if number not in dots],
        "No orange value": list(dots.index[dots == 1]) if table["given"].any() else [],
    }
    notes = " ".join(f"{what} for {listing(numbers, 8)}." for what, numbers in lacking.items() if numbers)
    return Figure(answers[0][1]["title"], notes, document(across_recordings(table, len(rows))))


def _dot(number: int, estimate: Estimate, row: Row) -> dict[str, Any]:
    return {
        "recording": number,
        "value": estimate["numbers"][""],
        "lower": estimate["numbers"].get("_lower", np.nan),
        "upper": estimate["numbers"].get("_upper", np.nan),
        "given": estimate["given"],
        "converged": row["converged"],
        "text": one_line(f"{number}. {row['source']}: {numbers_text(estimate)}"),
        "folder": row["folder"],
    }
