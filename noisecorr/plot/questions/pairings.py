"""What holds between every two groups of neurons, or between every two values of an axis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.messages import check_choice
from noisecorr.plot import marks
from noisecorr.plot.frames import Setting
from noisecorr.plot.inputs import variable, warn_if_unconverged
from noisecorr.plot.matrices import name_the_pair
from noisecorr.plot.questions.estimates import (
    OF_A_POPULATION,
    Average,
    Estimate,
    averaged,
    estimate_of,
    limits,
    subjects_of,
)
from noisecorr.plot.questions.rows import MOST_PIXELS, WIDTH, row_layers, row_panel, short_names
from noisecorr.plot.ticks import rotation, ticks_at

MOST_NAMED_PAIRS = 15  # each gets a row of its own; more need a matrix
LEAST_TOP_DISCRIMINABILITY = 1.0  # of the colours: values that can hardly be told apart should look it
MOST_NAMED_SIDES = 24  # of a matrix, whose ticks would otherwise touch
ROW_FILL = 0.7  # of a group's row, which its pairings share
PAIRING_PIXELS = 3  # the least in which a bar stands apart from the next


def groups(
    result: xr.Dataset, quantity: str | None = None, *, average: bool | str | Iterable[str] = False
) -> hv.Overlay | hv.HoloMap | hv.Layout:
    """Correlations within and between groups of neurons, or each group's information, with intervals.

    Up to five groups get a row for each pairing. More get a matrix, and beside it a row for each group that holds its
    pairings in the matrix's order.

    Parameters
    ----------
    result : xarray.Dataset
        From ``fit.wishart.predict(groups="area")``.
    quantity : str, optional
        The default is every one that describes groups.
    average : str, list of str or True, optional
        Condition axes to average over, or all of them, as in ``curve``. Those that remain become widgets.
    """
    advice = "Pass the result of fit.wishart.predict(quantities='mean_noise_correlation', groups='area', interval=0.9)."
    subjects = subjects_of(result, quantity, OF_A_POPULATION, advice)
    if "groups" not in result.attrs:
        raise ValueError(f"This result has no groups of neurons. {advice}")
    warn_if_unconverged(result)
    return arranged([panel for name, wrt in subjects for panel in group_panels(result, name, wrt, average)])


def arranged(panels: list) -> Any:
    return marks.side_by_side(panels, columns=2, inches=4.6, gap=0.75)


def group_panels(result: xr.Dataset, name: str, wrt: str | None, average: Average) -> list:
    paired = "group2" in variable(result, name).coords
    if "group" not in result.dims:
        result = result.expand_dims("group")
    if paired:
        if "group2" not in result.dims or not np.isin(result["group"], result["group2"]).all():
            raise ValueError("This plot needs the same groups along group and group2. Select them along group only.")
        result = result.sel(group2=result["group"].values)
    estimate = averaged(result, name, wrt, average, own=("group", "group2"))
    if "contrast" in result.attrs:
        estimate = estimate.as_difference()
    names = short_names(result["group"].values)
    if not paired:
        return [one_row_each(estimate, names)]
    if len(names) * (len(names) + 1) / 2 <= MOST_NAMED_PAIRS:
        return [_each_pairing(estimate, names)]
    limit = float(np.nanmax(np.abs(estimate.values[:, 0]), initial=0)) or 1
    matrix = _matrix(estimate, names, str(result.attrs["groups"]), "RdBu_r", (-limit, limit))
    return [matrix, _pairings_by_group(estimate, names)]


def one_row_each(estimate: Estimate, names: Sequence[str]) -> Any:
    """For (condition, end, row) values."""
    xlim = limits([estimate.values])
    values = estimate.within(xlim)

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        layers = row_layers(np.arange(len(names)), values[rows[0]], estimate.dimension, marks.BLUE)
        return row_panel(layers, names, estimate.title(setting), xlim)

    return estimate.conditions.frames(draw)


def _each_pairing(estimate: Estimate, names: list[str]) -> Any:
    within, (first, second) = np.arange(len(names)), np.triu_indices(len(names), 1)
    has_pairs = np.isfinite(estimate.values[:, 0, within, within]).any(0)
    within = within[has_pairs] if len(names) > 1 else within
    labels = [f"within {names[i]}" for i in within]
    labels += [f"{names[i]} with {names[j]}" for i, j in zip(first, second, strict=True)]
    values = estimate.values[..., np.append(within, first), np.append(within, second)]
    return one_row_each(estimate._replace(values=values), labels)


def _pairings_by_group(estimate: Estimate, names: list[str]) -> Any:
    count, xlim = len(names), limits([estimate.values])
    group, partner = np.indices((count, count))
    places, within = group + ROW_FILL * (partner / (count - 1) - 0.5), group == partner
    height = int(np.clip(PAIRING_PIXELS * count**2 / ROW_FILL, WIDTH, MOST_PIXELS))

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        ends, dim = estimate.values[rows[0]], estimate.dimension
        layers = [
            marks.styled(hv.HLine(border + 0.5), {"line_width": 1}, {"linewidth": 0.5}, color=marks.PALE)
            for border in range(count - 1)
        ]
        layers += row_layers(places[~within], ends[:, ~within], dim, marks.ORANGE, "between", size=3.5)
        layers += row_layers(places[within], ends[:, within], dim, marks.BLUE, "within", size=7)
        return row_panel(layers, names, estimate.title(setting), xlim, height)

    return estimate.conditions.frames(draw)


def _matrix(estimate: Estimate, names: list[str], side: str, cmap: str, colours: tuple[float, float]) -> Any:
    ticks = ticks_at(names, MOST_NAMED_SIDES)
    dims = [hv.Dimension("column"), hv.Dimension("row"), estimate.dimension]
    sides = {"xlabel": marks.literal(side), "ylabel": marks.literal(side), "xticks": ticks, "yticks": ticks}
    hooks = [partial(name_the_pair, names, "between", estimate.dimension.label)]

    def draw(rows: np.ndarray, setting: Setting) -> hv.Image:
        image = marks.picture(estimate.values[rows[0], 0], dims, cmap, colours)
        title = estimate._replace(interval=None).title(setting)
        turn = rotation(ticks, letters=50)
        return marks.panel(image, (WIDTH, WIDTH), title=title, hooks=hooks, invert_yaxis=True, xrotation=turn, **sides)

    return estimate.conditions.frames(draw)


def discriminability(result: xr.Dataset, quantity: str = "discriminability") -> hv.Overlay | hv.Image | hv.HoloMap:
    """d′² between every two values: a row with its interval for each pair of up to six values, or else a matrix.

    Parameters
    ----------
    result : xarray.Dataset
        From ``fit.wishart.discriminability(axis)``. Other axes become widgets.
    quantity : {"discriminability", "shuffled_discriminability"}
        What to draw.
    """
    check_choice("quantity", quantity, ("discriminability", "shuffled_discriminability"))
    advice = "Pass the whole result of fit.wishart.discriminability(axis)."
    array = variable(result, quantity, advice)
    axis = next((str(dim) for dim in reversed(array.dims) if f"{dim}2" in array.dims), None)
    if axis is None or not isinstance(result, xr.Dataset) or not np.isin(array[axis], array[f"{axis}2"]).all():
        raise ValueError(f"This plot needs the same values along both sides. {advice}")
    if array.sizes[axis] < 2:
        raise ValueError(f"This plot needs two values of {axis!r} or more.")
    warn_if_unconverged(result)
    estimate = estimate_of(result.sel({f"{axis}2": array[axis].values}), quantity, own=(axis, f"{axis}2"))
    estimate = estimate._replace(dimension=estimate.dimension.clone(label=f"{estimate.dimension.label}, d′²"))
    names = short_names(array[axis].values)
    first, second = np.triu_indices(len(names), 1)
    if len(first) <= MOST_NAMED_PAIRS:
        labels = [f"{names[i]} from {names[j]}" for i, j in zip(first, second, strict=True)]
        return one_row_each(estimate._replace(values=estimate.values[..., first, second], notes=[axis]), labels)
    top = float(np.nanmax(estimate.values[:, 0], initial=LEAST_TOP_DISCRIMINABILITY))
    return _matrix(estimate, names, axis, "viridis", (0, top))
