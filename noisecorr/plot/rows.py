"""Named estimates, one below another, each with its interval. Many pairs become a matrix."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np

from noisecorr.plot import marks
from noisecorr.plot.estimates import Estimate, limits
from noisecorr.plot.frames import Setting
from noisecorr.plot.matrices import matrix_sides, name_the_pair
from noisecorr.plot.scales import shortened, text_of, ticks_at

ROW_PIXELS, MAX_PIXELS, WIDTH = 28, 700, 400
MAX_NAMED_ROWS = 50  # that fit in that height
MAX_NAMED_PAIRS = 15  # each gets a row of its own; more need a matrix
MAX_NAMED_SIDES = 24  # of a matrix, whose ticks would otherwise touch


def row_layers(
    places: np.ndarray, ends: np.ndarray, dim: hv.Dimension, colour: str, label: str = "", size: float = 8
) -> list:
    """(end, row) values at these heights: dots, over bars if there are bounds."""
    dims = [dim, hv.Dimension("row")]
    estimate, *bounds = ends
    layers = [marks.dots(estimate, places, dims, colour, label, size=size)]
    if bounds:
        bars = hv.Segments((bounds[0], places, bounds[1], places), [*dims, "upper", "same row"])
        layers.insert(0, marks.styled(bars, {"line_width": size / 4}, {"linewidth": size / 5}, color=colour))
    return layers


def row_panel(
    layers: list, names: Sequence[Any], title: str, xlim: tuple[float, float], height: int | None = None
) -> hv.Overlay:
    """The first of the `names` is at the top, at place 0."""
    zero = hv.VLine(0, kdims=layers[-1].dimensions())
    panel = marks.panel(
        [marks.styled(zero, {"line_width": 1}, {"linewidth": 0.7}, color=marks.GREY), *layers],
        (WIDTH, height or min(ROW_PIXELS * (len(names) + 1), MAX_PIXELS)),
        title=title,
        xlabel=layers[-1].kdims[0].pprint_label,
        ylabel="",
        yticks=ticks_at(names, MAX_NAMED_ROWS),
        xlim=xlim,
        ylim=(-0.5, len(names) - 0.5),
        invert_yaxis=True,
    )
    return marks.styled(panel, matplotlib={"xformatter": "%g"})  # a common exponent would lie on the label


def short_names(names: Iterable[Any]) -> list[str]:
    """Long names would leave no room for the plot. They stay whole if they could no longer be told apart."""
    whole = list(map(text_of, names))
    short = list(map(shortened, whole))
    return short if len(set(short)) == len(set(whole)) else whole


def pairing_name(first: Any, second: Any) -> str:
    return f"within {text_of(first)}" if first == second else f"{text_of(first)} with {text_of(second)}"


def one_row_each(estimate: Estimate, names: Sequence[str]) -> Any:
    """For (condition, end, row) values."""
    xlim = limits([estimate.values])
    values = estimate.within(xlim)

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        layers = row_layers(np.arange(len(names)), values[rows[0]], estimate.dimension, marks.BLUE)
        return row_panel(layers, names, estimate.title(setting), xlim)

    return estimate.conditions.frames(draw)


def matrix_panel(estimate: Estimate, names: list[str], side: str, cmap: str, colours: tuple[float, float]) -> Any:
    dims = [hv.Dimension("column"), hv.Dimension("row"), estimate.dimension]
    sides = matrix_sides(side, ticks_at(names, MAX_NAMED_SIDES))
    hooks = [partial(name_the_pair, names, "between", estimate.dimension.label)]

    def draw(rows: np.ndarray, setting: Setting) -> hv.Image:
        image = marks.picture(estimate.values[rows[0], 0], dims, cmap, colours)
        title = estimate._replace(interval=None).title(setting)
        return marks.panel(image, (WIDTH, WIDTH), title=title, hooks=hooks, **sides)

    return estimate.conditions.frames(draw)


def arranged(panels: list) -> Any:
    return marks.side_by_side(panels, columns=2, inches=4.6, gap=0.75)
