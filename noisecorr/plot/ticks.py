"""Values as the text of ticks, titles and widgets."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from math import ceil
from typing import Any

import numpy as np

from noisecorr.plot.marks import literal

MOST_TICKS = 12  # more would touch on a plot of the usual width
MOST_LETTERS = 24  # of a name beside a plot
Ticks = list[tuple[Any, str]]


def text_of(value: Any) -> str:
    """Four significant figures, but all the digits of a large number that would otherwise get an exponent."""
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.0f}" if 1e4 <= abs(float(value)) < 1e15 else f"{value:.4g}"


def shortened(name: str) -> str:
    """Without its middle, since names that begin alike often end differently."""
    half = MOST_LETTERS // 2
    return name if len(name) <= MOST_LETTERS else f"{name[: half - 1]}…{name[-half:]}"


def wrapped(label: str) -> str:
    return textwrap.fill(label, MOST_LETTERS)


def ticks_at(labels: Iterable[Any], most: int = MOST_TICKS) -> Ticks:
    """Ticks for things drawn at 0, 1, 2..."""
    ticks = [(place, literal(text_of(label))) for place, label in enumerate(labels)]
    return ticks[:: ceil(len(ticks) / most)]


def rotation(ticks: Ticks, letters: int = 40) -> int:
    """Upright, once the labels side by side would be wider than so many `letters`."""
    width = len(ticks) * max(len(label) for _, label in ticks)
    return 90 if width > letters else 0


def quarter_tick(quarters: int, period: float) -> tuple[float, str]:
    """A tick at so many quarters of a turn, written with π if the axis is in radians."""
    place = quarters * period / 4
    if not np.isclose(period, 2 * np.pi) or quarters == 0:
        return place, text_of(place)
    count, denominator = (quarters, "/2") if quarters % 2 else (quarters // 2, "")
    multiple = {1: "", -1: "-"}.get(count, count)
    return place, f"{multiple}π{denominator}"
