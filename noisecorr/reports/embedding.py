"""HoloViews objects as Bokeh documents whose sliders work with no Python behind them."""

from __future__ import annotations

from typing import Any

import holoviews as hv
import numpy as np
from bokeh.embed import json_item
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, CustomJS, Toolbar
from bokeh.models.annotations import Title
from bokeh.models.widgets.sliders import CategoricalSlider
from bokeh.util.paths import static_path

from noisecorr.plot.scales import text_of

_SHOW_FRAME = """
const chosen = sliders.map((slider) => slider.categories.indexOf(slider.value))
const frame = frames[keys.findIndex((key) => key.every((place, i) => place == chosen[i]))]
sources.forEach((source, i) => { source.data = frame.data[i] })
titles.forEach((title, i) => { title.text = frame.titles[i] })
"""


def library() -> str:
    """BokehJS itself. Bokeh's own inline resources would add links to Panel's scripts."""
    return "\n".join(
        (static_path() / "js" / f"{name}.min.js").read_text("utf-8") for name in ("bokeh", "bokeh-widgets")
    )


def document(item: Any) -> Any:
    """What ``Bokeh.embed.embed_item`` takes. Panel's own embedding would fetch style sheets, and is far larger."""
    plot = hv.renderer("bokeh").get_plot(item)
    try:
        return json_item(_with_sliders(plot))
    finally:
        plot.cleanup()  # or Bokeh's global document would keep the plot for as long as the process lives


def _with_sliders(plot: Any) -> Any:
    """The plot's figure. If it has several frames, sliders swap its data and titles."""
    figure = plot.state
    for toolbar in figure.select({"type": Toolbar}):
        toolbar.logo = None
    if len(plot.keys) < 2:
        return figure
    sources, titles = (list(figure.select({"type": kind})) for kind in (ColumnDataSource, Title))
    frames: list[dict] = []
    for key in reversed(plot.keys):  # so that the first is left showing
        plot.update(key)
        data = [{name: _compact(values) for name, values in source.data.items()} for source in sources]
        frames.insert(0, {"data": data, "titles": [title.text for title in titles]})
    for source, first in zip(sources, frames[0]["data"], strict=True):
        source.data = first

    levels = [list(dict.fromkeys(values)) for values in zip(*plot.keys, strict=True)]
    sliders = [_slider(dim, values) for dim, values in zip(plot.dimensions, levels, strict=True)]
    keys = [[values.index(value) for values, value in zip(levels, key, strict=True)] for key in plot.keys]
    parts = {"sliders": sliders, "keys": keys, "frames": frames, "sources": sources, "titles": titles}
    show = CustomJS(args=parts, code=_SHOW_FRAME)
    for slider in sliders:
        slider.js_on_change("value", show)
    return column(*sliders, figure)


def _slider(dim: hv.Dimension, values: list) -> CategoricalSlider:
    labels = list(map(text_of, values))
    if len(set(labels)) < len(labels):
        labels = list(map(str, values))
    several = len(labels) > 1
    return CategoricalSlider(
        title=dim.pprint_label, categories=labels, value=labels[0], width=400, margin=(5, 5, 5, 60), visible=several
    )


def _compact(values: Any) -> Any:
    """A copy of a column, with images in single precision."""
    if len(values) and np.ndim(values[0]) == 2:
        return [np.array(image, np.float32) for image in values]
    return values.copy()
