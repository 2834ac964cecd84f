"""Named estimates, one below another, each with its interval."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import holoviews as hv
import numpy as np

from noisecorr.plot import marks
from noisecorr.plot.ticks import shortened, text_of, ticks_at

ROW_PIXELS, MOST_PIXELS, WIDTH = 28, 700, 400
MOST_NAMED_ROWS = 50  # that fit in that height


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
        (WIDTH, height or min(ROW_PIXELS * (len(names) + 1), MOST_PIXELS)),
        title=title,
        xlabel=layers[-1].kdims[0].pprint_label,
        ylabel="",
        yticks=ticks_at(names, MOST_NAMED_ROWS),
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
