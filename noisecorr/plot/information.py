"""Fisher information against the condition."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.plot import marks
from noisecorr.plot.frames import Conditions, Setting
from noisecorr.plot.inputs import (
    about,
    only_a_bound,
    refuse_contrast,
    targets_of,
    variable,
    warn_if_unconverged,
    with_bounds,
)
from noisecorr.plot.scales import Scale, estimate_layers

MIN_MAP_FILL = 0.25  # of the cells; emptier than this, the conditions are scattered and no grid
KINDS = {
    "fisher_information": ("full", marks.BLUE, "solid"),
    "linear_fisher_information": ("linear", marks.ORANGE, "dashed"),
    "shuffled_fisher_information": ("shuffled", marks.GREEN, "dotted"),
}


def fisher(
    result: xr.Dataset, *, wrt: str | None = None, along: str | Sequence[str] | None = None
) -> hv.Overlay | hv.QuadMesh | hv.HoloMap | hv.Layout:
    """Fisher information against the condition: curves with bands along one axis, or a map over two.

    Curves show whichever of the full, linear and shuffled information the result holds. A map shows the first of them.

    Parameters
    ----------
    result : xarray.Dataset
        A prediction. With ``interval=`` its curves have bands.
    wrt : str, optional
        The axis that the information is about. The default is one panel for each.
    along : str or two of them, optional
        One axis for curves, or two for a map; the others become widgets. The default is `wrt` if that is given, else
        the first two continuous axes.
    """
    present = result if isinstance(result, xr.Dataset) else [getattr(result, "name", None)]
    kinds = [name for name in KINDS if name in present] or ["fisher_information"]
    first = variable(result, kinds[0], "Pass the result of fit.wishart.predict(), from a fit with a continuous axis.")
    refuse_contrast(result)
    warn_if_unconverged(result)
    conditions, targets = Conditions(first), targets_of(first, wrt)
    names = _default_axes(conditions, wrt) if along is None else as_names(along)
    scales = [conditions.scale(name) for name in names]
    if len(set(names)) != len(names) or len(names) not in (1, 2):
        raise ValueError(f"along takes one axis for curves, or two for a map; got {along!r}.")
    if len(scales) == 2:
        maps = [_map(first, target, conditions, scales) for target in targets]
        return marks.side_by_side(maps, columns=2, inches=5, gap=0.8)
    curves = [_curves(result, kinds, target, conditions, scales[0]) for target in targets]
    return marks.side_by_side(curves, columns=1, inches=5.2)


def _default_axes(conditions: Conditions, wrt: str | None) -> list[str]:
    continuous = [
        name
        for name, scale in conditions.scales.items()
        if not scale.categorical and len(scale.levels) > 1 and name != "draw"
    ]
    if wrt in continuous:
        return [wrt]
    return continuous[:2] or [conditions.scale().name]


def subject(wrt: str, result: xr.Dataset | None = None) -> str:
    interval = result.attrs.get("interval") if isinstance(result, xr.Dataset) else None
    return f"about {wrt}, {interval:.0%} intervals" if interval else f"about {wrt}"


def _curves(result: xr.Dataset, names: list[str], wrt: str, conditions: Conditions, scale: Scale) -> Any:
    first = about(variable(result, names[0]), wrt)
    styles = {name: KINDS[name] for name in names}
    if only_a_bound(first):
        styles.pop("linear_fisher_information", None)
        styles["fisher_information"] = ("linear", marks.ORANGE, "solid")
    values = {name: [conditions.flat(about(array, wrt)) for array in with_bounds(result, name)] for name in styles}
    y = marks.dimension(first, "fisher_information", "Fisher information")
    top = max(np.nanmax(row) for rows in values.values() for row in rows)

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        at, layers = conditions.values(scale, rows), []
        for name, parts in values.items():
            label, colour, dash = styles[name]
            layers += estimate_layers(scale, at, [part[rows] for part in parts], y, colour, label=label, dash=dash)
        title = conditions.title(setting, subject(wrt, result))
        return marks.panel(layers, title=title, ylim=(0, 1.05 * top or 1), **scale.options())

    return conditions.frames(draw, [scale.name])


def _map(array: xr.DataArray, wrt: str, conditions: Conditions, scales: list[Scale]) -> Any:
    across, up = scales
    if across.categorical or up.categorical or min(len(across.levels), len(up.levels)) < 2:
        raise ValueError(f"A map needs two continuous axes with several values each. Try along={across.name!r}.")
    if len(conditions.table) < MIN_MAP_FILL * len(across.levels) * len(up.levels):
        raise ValueError(f"A map needs a grid of conditions: predict({across.name}=[...], {up.name}=[...]).")
    array = about(array, wrt)
    values = conditions.flat(array)
    label = "linear Fisher information" if only_a_bound(array) else None
    x, y, z = marks.distinct(across.dimension, up.dimension, marks.dimension(array, label=label))

    def draw(rows: np.ndarray, setting: Setting) -> hv.QuadMesh:
        grid = np.full((len(up.levels), len(across.levels)), np.nan)
        row, column = (np.searchsorted(scale.levels, conditions.values(scale, rows)) for scale in (up, across))
        grid[row, column] = values[rows]
        mesh = hv.QuadMesh((_edges(across), _edges(up), grid), [x, y], z)
        colours = marks.colour_scale(z, "viridis", (0, float(np.nanmax(values)) or 1))
        mesh = marks.styled(mesh, {"tools": ["hover"]}, {"edgecolors": "face"}, **colours)
        limits = {f"{side}lim": tuple(_edges(scale)[[0, -1]]) for side, scale in zip("xy", scales, strict=True)}
        return marks.panel(
            mesh,
            (300, 280),
            hooks=[_without_seams],
            title=conditions.title(setting, subject(wrt)),
            **across.options(),
            **up.options("y"),
            **limits,
        )

    return conditions.frames(draw, [across.name, up.name])


def _without_seams(plot: Any, element: Any) -> None:
    plot.handles["glyph"].update(line_color=plot.handles["glyph"].fill_color, line_alpha=1)


def _edges(scale: Scale) -> np.ndarray:
    centres = np.log(scale.levels) if scale.logarithmic else scale.levels.astype(float)
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if scale.logarithmic else edges
