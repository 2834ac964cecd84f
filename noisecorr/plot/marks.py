"""Lines, bands, dots and panels that look the same in Bokeh and Matplotlib."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models.annotations import ColorBar

# Okabe and Ito's colours, which survive colour blindness.
BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY, PALE = "#222222", "#999999", "#dddddd"
_JOINER = "\u2060"  # has no width
_MARKUP = re.compile(r"\$|\\(?=[\[(])|<(?=[A-Za-z/!?])|&(?=#?\w)")
_ROOT = re.compile(r"sqrt\((\w+)\)")
_PIXELS_PER_INCH = 100
_POINTS_PER_PIXEL = 72 / _PIXELS_PER_INCH
_PIXELS_PER_LETTER = 7.4  # of a title
_FIGURE_OVER_FRAME = 1.3  # Matplotlib's size includes the ticks and labels, and Bokeh's does not


def _load_backends() -> None:
    """Keep the backend that the user chose. hv.extension("matplotlib") would also switch pyplot's own."""
    chosen = hv.Store.current_backend if hv.Store.renderers else "bokeh"
    if not hv.Store.renderers:
        hv.extension("bokeh", logo=False)  # in a notebook, this loads the JavaScript
    for module in ("bokeh", "mpl"):
        import_module(f"holoviews.plotting.{module}")
    hv.Store.set_current_backend(chosen)


_load_backends()


def literal(text: object) -> str:
    """The user's words, looking the same, with an invisible mark that breaks up any TeX or HTML in them."""
    return _MARKUP.sub(rf"\g<0>{_JOINER}", str(text))


def _for_matplotlib(option: Any) -> Any:
    """Matplotlib reads any two dollars as TeX, marked or not, and wants a backslash before each."""
    if isinstance(option, list | tuple):
        return type(option)(map(_for_matplotlib, option))
    return option.replace(f"${_JOINER}", r"\$") if isinstance(option, str) else option


def _literal_legend(plot: Any, element: Any) -> None:
    """A layer's label is the same in both backends, so Matplotlib's copy is mended once it is drawn."""
    if legend := plot.handles["axis"].get_legend():
        for text in legend.get_texts():
            text.set_text(_for_matplotlib(text.get_text()))


def _tidy_bokeh(plot: Any, element: Any) -> None:
    # HoloViews says "fixed", which Bokeh warns of when only the frame has a size.
    # Without the policies, a notebook stretches the plot and cuts off its right side.
    plot.state.update(sizing_mode=None, width_policy="min", height_policy="min")
    plot.state.toolbar.update(logo=None, autohide=True)
    for legend in plot.state.legend:
        legend.update(border_line_alpha=0, label_text_font_size="9pt")
    for bar in plot.state.select({"type": ColorBar}):
        bar.title_standoff = 6


def dimension(array: xr.DataArray, name: object = None, label: str | None = None) -> hv.Dimension:
    """A dimension with the array's name and units."""
    name, units = str(name or array.name), array.attrs.get("units")
    label = label or array.attrs.get("long_name", name)
    return hv.Dimension(name, label=literal(label), unit=literal(_ROOT.sub(r"√\1", str(units))) if units else None)


def distinct(*dims: hv.Dimension) -> list[hv.Dimension]:
    """HoloViews would take a quantity for a condition of the same name or label, and draw the wrong numbers."""
    taken: set[str] = set()
    renamed = []
    for dim in dims:
        name, label = (text + _JOINER if text in taken else text for text in (dim.name, dim.label))
        renamed.append(dim.clone(name, label=label))
        taken |= {name, label}
    return renamed


def styled(item: Any, bokeh: Mapping | None = None, matplotlib: Mapping | None = None, **both: Any) -> Any:
    """Set options for each backend, and for both."""
    item = item.opts(backend="bokeh", **both | dict(bokeh or {}))
    if "cticks" in both:
        both["cbar_ticks"] = both.pop("cticks")
    if isinstance(item, hv.Element):
        labels = dict(zip(("xlabel", "ylabel"), (dim.pprint_label for dim in item.dimensions()), strict=False))
        both = {side: label for side, label in labels.items() if "$" in label} | both
    options = both | dict(matplotlib or {})
    return item.opts(backend="matplotlib", **{name: _for_matplotlib(value) for name, value in options.items()})


def sample_of(count: int, limit: int) -> np.ndarray:
    """Which of `count` dots to draw: up to `limit`, in a random order that is the same every time."""
    return np.random.default_rng(0).permutation(count)[:limit]


def line(x: Any, y: Any, dims: list, colour: str, label: str = "", dash: str = "solid") -> hv.Curve:
    curve = hv.Curve((x, y), *distinct(*dims), label=label)
    return styled(curve, {"line_width": 2, "line_dash": dash}, {"linewidth": 1.5, "linestyle": dash}, color=colour)


def band(x: Any, lower: Any, upper: Any, dims: list, colour: str) -> hv.Area:
    across, *heights = distinct(*dims, hv.Dimension("upper bound"))
    area = hv.Area((x, lower, upper), across, heights)
    return styled(area, {"line_alpha": 0}, {"linewidth": 0, "facecolor": colour}, color=colour, alpha=0.2)


def whiskers(x: Any, y: Any, lower: Any, upper: Any, dims: list, colour: str) -> hv.ErrorBars:
    across, *heights = distinct(*dims, hv.Dimension("below"), hv.Dimension("above"))
    bars = hv.ErrorBars((x, y, y - lower, upper - y), across, heights)
    plain = {"line_color": colour, "line_width": 2, "lower_head": None, "upper_head": None}
    return styled(bars, plain, {"edgecolor": colour, "linewidth": 1.5})


def dots(x: Any, y: Any, dims: list, colour: str, label: str = "", size: float = 6, alpha: float = 1) -> hv.Scatter:
    scatter = hv.Scatter((x, y), *distinct(*dims), label=label)
    return styled(
        scatter,
        {"size": size, "line_alpha": 0},
        {"s": (_POINTS_PER_PIXEL * size) ** 2, "linewidth": 0},
        color=colour,
        alpha=alpha,
    )


def zero_line(dims: list) -> hv.HLine:
    return styled(hv.HLine(0, kdims=distinct(*dims)), {"line_width": 1}, {"linewidth": 0.7}, color=GREY)


def picture(values: np.ndarray, dims: list, cmap: str, limits: tuple[float, float]) -> hv.Image:
    """(row, column) values at whole-numbered positions, with NaN in grey."""
    rows, columns = values.shape
    image = hv.Image(values[::-1], dims[:2], dims[2:], bounds=(-0.5, -0.5, columns - 0.5, rows - 0.5))
    return styled(
        image,
        {"tools": ["hover"]},
        clipping_colors={"NaN": "#c8c8c8"},
        framewise=True,
        **colour_scale(dims[2], cmap, limits),
    )


def colour_scale(dim: hv.Dimension, cmap: Any, limits: tuple[float, float]) -> dict[str, Any]:
    return {"cmap": cmap, "clim": limits, "colorbar": True, "clabel": dim.pprint_label}


def panel(
    layers: Any, size: tuple[int, int] = (400, 260), *, title: str = "", hooks: Iterable = (), **options: Any
) -> Any:
    """One set of axes around an element, or around a list of them. `size` is in pixels; `hooks` are for Bokeh."""
    item = hv.Overlay(layers) if isinstance(layers, list) else layers
    width, height = size
    bokeh = {"frame_width": width, "frame_height": height, "hooks": [_tidy_bokeh, *hooks], "active_tools": ["pan"]}
    matplotlib = {
        "fig_inches": _FIGURE_OVER_FRAME * max(size) / _PIXELS_PER_INCH,
        # HoloViews measures a log axis in natural logarithms, and Matplotlib in decades.
        "aspect": width / height * np.log(10) ** (options.get("logx", 0) - options.get("logy", 0)),
        "fontsize": {"title": 11, "labels": 10, "ticks": 9, "legend": 9},
    }
    if isinstance(layers, list):
        # Above the data, a legend would hide some of it.
        bokeh |= {"legend_position": "right", "legend_opts": {"location": "top_left"}}
        matplotlib["legend_opts"] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        matplotlib["hooks"] = [_literal_legend]
    bokeh["fontsize"] = {"title": "10pt"}
    title = literal(textwrap.fill(title, int(width / _PIXELS_PER_LETTER)))
    title = title.replace("{", "{{").replace("}", "}}")  # HoloViews treats it as a format string
    return styled(item, bokeh, matplotlib, title=title, **options)


def side_by_side(panels: list, columns: int, inches: float, gap: float = 0.45) -> Any:
    """A grid of panels. Matplotlib needs to be told the width of each, and the gap as a share of it."""
    if len(panels) == 1:
        return panels[0]
    spacing = {"sublabel_format": "", "hspace": gap, "vspace": 0.45, "fig_inches": inches, "title": ""}
    return styled(hv.Layout(panels).cols(columns), {"title": ""}, spacing, shared_axes=False)
