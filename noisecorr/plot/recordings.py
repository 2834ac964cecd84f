"""One answer across the recordings of a batch."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import OpenURL, TapTool
from bokeh.models.renderers.glyph_renderer import GlyphRenderer

from noisecorr.plot import marks
from noisecorr.plot.curves import COLOURS, DODGE
from noisecorr.plot.estimates import limits
from noisecorr.plot.scales import ticks_at

MIN_WIDTH, MAX_WIDTH, WIDTH_OF_RECORDING, HEIGHT = 240, 1000, 13, 150  # pixels


def across_recordings(table: pd.DataFrame, count: int) -> hv.Overlay:
    """A dot with its interval for each row, which opens the recording's report when it is clicked.

    The columns are ``recording``, from 1 to `count`; ``value``, ``lower`` and ``upper``; whether it is ``given``
    anything and has ``converged``; the ``text`` of its tooltip; and the ``folder`` of its report.
    """
    ends, dims = ["value", "lower", "upper"], [hv.Dimension("recording"), hv.Dimension("value")]
    ylim = limits([table[ends].to_numpy(float)])
    table = table.assign(**table[ends].clip(*ylim))  # an infinite bound reaches the edge
    layers = [marks.zero_line(dims)]
    for given, rows in table.groupby("given"):
        colour, x = COLOURS[int(given)], rows["recording"] + DODGE * (2 * int(given) - table["given"].any())
        if rows["lower"].notna().any():
            layers.append(marks.whiskers(x, rows["value"], rows["lower"], rows["upper"], dims, colour))
        rows = rows.assign(recording=x, fill=np.where(rows["converged"], colour, "#ffffff"))
        dots = hv.Scatter(rows, dims[0], [dims[1], "fill", "text", "folder"])
        bokeh = {"size": 7, "line_color": colour, "tools": ["hover"], "hover_tooltips": [("recording", "@text")]}
        layers.append(marks.styled(dots, bokeh, {"edgecolors": colour}, color="fill"))

    width = int(np.clip(WIDTH_OF_RECORDING * count, MIN_WIDTH, MAX_WIDTH))
    numbers = ticks_at(range(1, count + 1), width // (2 * WIDTH_OF_RECORDING))
    options: dict[str, Any] = {"xticks": [(place + 1, text) for place, text in numbers], "ylabel": ""}
    return marks.panel(layers, (width, HEIGHT), hooks=[_open_on_click], xlim=(0.5, count + 0.5), ylim=ylim, **options)


def _open_on_click(plot: Any, element: Any) -> None:
    dots = [each for each in plot.state.select({"type": GlyphRenderer}) if "folder" in each.data_source.data]
    plot.state.add_tools(TapTool(renderers=dots, callback=OpenURL(url="@folder/report.html", same_tab=True)))
