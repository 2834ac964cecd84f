"""Each answer across the recordings, as SVG. The page is rewritten after every recording, so it needs no library."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from math import ceil, floor, isfinite, log10
from typing import Any, NamedTuple
from urllib.parse import quote

from noisecorr.batches.estimates import Estimate, numbers_text
from noisecorr.batches.problems import one_line
from noisecorr.batches.questions import Questions
from noisecorr.messages import listing

Row = Mapping[str, Any]
Panel = dict[int, list[Estimate]]  # by the recording's number, from 1
HEIGHT, TOP, BOTTOM, LEFT, RIGHT = 190, 8, 34, 58, 8  # pixels
MIN_WIDTH, MAX_WIDTH, WIDTH_OF_RECORDING = 300, 1100, 13
MAX_OPEN_PANELS, MAX_PANELS = 12, 120  # of a section; many areas have very many pairs
STYLE = """
.panels { display: flex; flex-wrap: wrap; gap: .8rem 1.6rem; }
figure { margin: 0; max-width: 100%; }
figcaption { font-weight: 600; overflow-wrap: anywhere; width: 0; min-width: 100%; }
figure small { display: block; color: #666; width: 0; min-width: 100%; }
svg { max-width: 100%; height: auto; font-size: 11px; }
svg text { fill: #555; }
svg line { stroke: #e6e6e6; }
svg .zero { stroke: #888; }
svg g line, svg g circle { stroke: currentColor; stroke-width: 1.5; fill: currentColor; }
svg .hollow circle { fill: white; }
.all { color: #0072b2; }
.given { color: #d55e00; }
"""


class Scale(NamedTuple):
    """From recordings and values to pixels."""

    recordings: int
    ticks: list[float]

    @property
    def width(self) -> int:
        return min(max(LEFT + RIGHT + WIDTH_OF_RECORDING * self.recordings, MIN_WIDTH), MAX_WIDTH)

    @property
    def spacing(self) -> float:
        return (self.width - LEFT - RIGHT) / self.recordings

    def x(self, number: int) -> float:
        return LEFT + (number - 0.5) * self.spacing

    def y(self, value: float) -> float:
        low, high = self.ticks[0], self.ticks[-1]
        return TOP + (high - min(max(value, low), high)) / (high - low) * (HEIGHT - TOP - BOTTOM)


def plots(rows: Sequence[Row], questions: Questions) -> str:
    """A section for the whole population, for the groups, and for the contrast of each."""
    sections: dict[tuple[bool, bool], dict[str, Panel]] = {}
    for number, row in enumerate(rows, 1):
        for each in row.get("estimates", ()):
            panels = sections.setdefault((each["contrast"], bool(each["groups"])), {})
            panels.setdefault(each["name"], {}).setdefault(number, []).append(each)
    parts = [_key(rows, questions)] if sections else []
    for (contrast, grouped), panels in sorted(sections.items()):
        heading = f"Contrast of {questions.contrast_text()}" if contrast else "Averages over the conditions"
        parts.append(_section(f"{heading}, by {questions.groups}" if grouped else heading, panels.values(), rows))
    return "\n".join(parts)


def _text(value: object) -> str:
    return escape(one_line(value))


def _key(rows: Sequence[Row], questions: Questions) -> str:
    sentences = ["Each dot is one recording, numbered as in the table below, and its bar is a 90% credible interval."]
    if questions.given:
        sentences.append(
            '<span class="all">● Blue</span> is all the trial-to-trial variation, and <span class="given">● orange'
            f"</span> is what is left given {_text(listing(questions.given))}."
        )
    if any(row.get("converged") is False for row in rows):
        sentences.append("A hollow dot is a fit that has not converged.")
    sentences.append("Information grows with the number of neurons, so compare it only among populations of one size.")
    if len({(row["likelihood"], row["transform"]) for row in rows if row.get("estimates")}) > 1:
        sentences.append("<b>These fits differ in likelihood or transform, so they are not all on one scale.</b>")
    return f"<p>{' '.join(sentences)} Point at a dot for its numbers, or click it for the report.</p>"


def _section(heading: str, panels: Iterable[Panel], rows: Sequence[Row]) -> str:
    ordered = sorted(panels, key=_place)
    figures = [_figure(panel, rows) for panel in ordered[:MAX_PANELS]]
    html = f'<h2>{_text(heading)}</h2>\n<div class="panels">{"".join(figures[:MAX_OPEN_PANELS])}</div>'
    if more := figures[MAX_OPEN_PANELS:]:
        html += f'<details><summary>{len(more)} more</summary><div class="panels">{"".join(more)}</div></details>'
    if len(ordered) > MAX_PANELS:
        html += f"<p>Another {len(ordered) - MAX_PANELS:,} are only in summary.csv.</p>"
    return html


def _place(panel: Panel) -> tuple[int, bool, int]:
    """Groups come before their pairs, correlations before the rest, and then what most recordings have."""
    return len(_first(panel)["groups"]), "correlation" not in _first(panel)["name"], -len(panel)


def _first(panel: Panel) -> Estimate:
    return next(iter(panel.values()))[0]


def _figure(panel: Panel, rows: Sequence[Row]) -> str:
    every = [each for estimates in panel.values() for each in estimates]
    values = [value for each in every for end, value in each["numbers"].items() if end != "_probability"]
    scale, paired = Scale(len(rows), _ticks([0, *filter(isfinite, values)])), any(each["given"] for each in every)
    marks = [_mark(each, number, rows[number - 1], scale, paired) for number in panel for each in panel[number]]
    done = [number for number, row in enumerate(rows, 1) if row["status"] == "done"]
    lacking = {
        "No value": [number for number in done if number not in panel],
        "No orange value": [number for number in panel if paired and len(panel[number]) == 1],
    }
    notes = " ".join(f"{what} for {listing(numbers, 8)}." for what, numbers in lacking.items() if numbers)
    title, size = _text(_first(panel)["title"]), f'width="{scale.width}" viewBox="0 0 {scale.width} {HEIGHT}"'
    return (
        f"<figure><figcaption>{title}</figcaption><svg {size}>{_axes(scale)}{''.join(marks)}</svg>"
        f"<small>{notes}</small></figure>\n"
    )


def _round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is at least this."""
    power = 10.0 ** floor(log10(least))
    return next(step for step in (power, 2 * power, 5 * power, 10 * power) if step >= least)


def _ticks(values: list[float]) -> list[float]:
    """Round numbers that span the values."""
    step = _round_step((max(values) - min(values) or 1) / 5)
    first = floor(min(values) / step)
    return [i * step for i in range(first, max(ceil(max(values) / step), first + 1) + 1)]


def _axes(scale: Scale) -> str:
    parts, end = [], scale.width - RIGHT
    for tick in scale.ticks:
        y, kind = scale.y(tick), "grid" if tick else "zero"
        parts.append(f'<line class="{kind}" x1="{LEFT}" x2="{end}" y1="{y:.1f}" y2="{y:.1f}"/>')
        parts.append(f'<text x="{LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{tick:g}</text>')
    step = int(_round_step(max(2 * WIDTH_OF_RECORDING / scale.spacing, 1)))
    for number in range(step, scale.recordings + 1, step):
        parts.append(f'<text x="{scale.x(number):.1f}" y="{HEIGHT - BOTTOM + 16}" text-anchor="middle">{number}</text>')
    return "".join(parts) + f'<text x="{(LEFT + end) / 2}" y="{HEIGHT - 3}" text-anchor="middle">recording</text>'


def _mark(estimate: Estimate, number: int, row: Row, scale: Scale, paired: bool) -> str:
    numbers, offset = estimate["numbers"], min(scale.spacing / 6, 6) if paired else 0
    x = scale.x(number) + (offset if estimate["given"] else -offset)
    shapes = f'<circle cx="{x:.1f}" cy="{scale.y(numbers[""]):.1f}" r="{min(max(scale.spacing / 7, 1), 3):.1f}"/>'
    if all(isfinite(numbers.get(end, float("nan"))) for end in ("_lower", "_upper")):
        low, high = scale.y(numbers["_lower"]), scale.y(numbers["_upper"])
        shapes = f'<line x1="{x:.1f}" x2="{x:.1f}" y1="{low:.1f}" y2="{high:.1f}"/>{shapes}'
    kind = ("given" if estimate["given"] else "all") + ("" if row["converged"] else " hollow")
    return (
        f'<a href="{quote(row["folder"])}/report.html"><g class="{kind}">'
        f"<title>{number}. {_text(row['source'])}: {numbers_text(estimate)}</title>{shapes}</g></a>"
    )
