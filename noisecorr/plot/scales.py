"""One condition axis along a side of a plot (as categories, a circle, or a linear or log line), and its ticks."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import LogLocator

from noisecorr.plot import marks
from noisecorr.responses.spacing import is_closed_circle, is_geometric

MAX_TICKS = 12  # more would touch on a plot of the usual width
MAX_LETTERS = 24  # of a name beside a plot
Ticks = list[tuple[Any, str]]
MAX_LOG_TICKS = 8  # up to this many levels each get a tick
MAX_RATIO_FOR_MINOR_TICKS = 300  # over a wider range, ticks at 2 and 5 would crowd those at the decades
TICK_REACH = 0.05  # of a quarter turn: a circle that starts at 2 degrees still gets a tick at 0


def text_of(value: Any) -> str:
    """Four significant figures, but all the digits of a large number that would otherwise get an exponent."""
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.0f}" if 1e4 <= abs(float(value)) < 1e15 else f"{value:.4g}"


def shortened(name: str) -> str:
    """Without its middle, since names that begin alike often end differently."""
    half = MAX_LETTERS // 2
    return name if len(name) <= MAX_LETTERS else f"{name[: half - 1]}…{name[-half:]}"


def wrapped(label: str) -> str:
    return textwrap.fill(label, MAX_LETTERS)


def ticks_at(labels: Iterable[Any], limit: int = MAX_TICKS) -> Ticks:
    """Ticks for things drawn at 0, 1, 2..."""
    ticks = [(place, marks.literal(text_of(label))) for place, label in enumerate(labels)]
    return ticks[:: ceil(len(ticks) / limit)]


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


@dataclass(frozen=True, eq=False)
class Scale:
    coordinate: xr.DataArray

    @property
    def name(self) -> str:
        return str(self.coordinate.name)

    @cached_property
    def levels(self) -> np.ndarray:
        return np.unique(self.coordinate.values)

    @property
    def categorical(self) -> bool:
        return bool(self.coordinate.attrs.get("categorical")) or self.coordinate.dtype.kind not in "iuf"

    @property
    def period(self) -> float | None:
        return None if self.categorical else self.coordinate.attrs.get("period")

    @cached_property
    def whole_circle(self) -> bool:
        """Whether to draw exactly one turn. Two values make no curve, and several turns are drawn as they are."""
        if not self.period or len(self.levels) < 3 or np.ptp(self.levels) > self.period:
            return False
        return is_closed_circle(self.levels, self.period)

    @cached_property
    def logarithmic(self) -> bool:
        if self.categorical or self.period or self.levels[0] <= 0:
            return False
        return is_geometric(self.levels)

    @property
    def dimension(self) -> hv.Dimension:
        return marks.dimension(self.coordinate)

    def start_of_turn(self, period: float) -> float:
        """Where the turn that is drawn begins. An arc lies in the middle of it."""
        first, last = self.levels[[0, -1]]
        return float(first if self.whole_circle else (first + last - period) / 2)

    def place(self, values: np.ndarray) -> np.ndarray:
        """Where values lie on the plot: NaN for an unknown category, and angles in the turn that is drawn."""
        if self.categorical:
            places = pd.Index(self.levels).get_indexer(values)
            return np.where(places < 0, np.nan, places)
        if not self.period:
            return values.astype(float)
        start = self.start_of_turn(self.period)
        within = (values >= self.levels[0]) & (values <= self.levels[-1])
        return np.where(within, values, (values - start) % self.period + start)

    def options(self, side: str = "x") -> dict[str, Any]:
        if self.categorical:
            ticks = ticks_at(self.levels, 2 * MAX_TICKS)
            return {"xticks": ticks, "xrotation": rotation(ticks), "xlim": (-0.6, len(self.levels) - 0.4)}
        if self.period and self.whole_circle:
            first = ceil(4 * self.levels[0] / self.period - TICK_REACH)
            return {f"{side}ticks": [quarter_tick(first + quarters, self.period) for quarters in range(5)]}
        if self.logarithmic:
            return {f"log{side}": True, f"{side}ticks": self._log_ticks()}
        return {}

    def _log_ticks(self) -> Ticks:
        places, (low, high) = self.levels, self.levels[[0, -1]]
        if len(places) > MAX_LOG_TICKS:
            steps = (1, 2, 5) if high < MAX_RATIO_FOR_MINOR_TICKS * low else (1,)
            places = np.array(LogLocator(subs=steps).tick_values(low, high))
        return [(float(place), text_of(place)) for place in places if low <= place <= high]


def estimate_layers(
    scale: Scale,
    values: np.ndarray,
    rows: list[np.ndarray],
    y: hv.Dimension,
    colour: str,
    shift: float = 0,
    **style: str,
) -> list:
    """An estimate against the axis `values`. `rows` holds it, then its bounds if any. Categories `shift` aside."""
    x, dims = scale.place(values) + (shift if scale.categorical else 0), [scale.dimension, y]
    if scale.period and scale.whole_circle and len(x) == len(scale.levels):
        x, rows = np.append(x, x[0] + scale.period), [np.append(row, row[0]) for row in rows]
    estimate, *bounds = rows
    if scale.categorical or len(x) == 1:
        bars = [marks.whiskers(x, estimate, bounds[0], bounds[1], dims, colour)] if bounds else []
        return [*bars, marks.dots(x, estimate, dims, colour, style.get("label", ""), size=8)]
    bands = [marks.band(x, bounds[0], bounds[1], dims, colour)] if bounds else []
    return [*bands, marks.line(x, estimate, dims, colour, **style)]
