"""Correlations within and between groups of neurons, and each group's information."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.plot import marks
from noisecorr.plot.estimates import (
    OF_A_NEURON,
    OF_A_POPULATION,
    Average,
    Estimate,
    averaged,
    limits,
    subjects_of,
)
from noisecorr.plot.frames import Setting
from noisecorr.plot.inputs import variable, warn_if_unconverged
from noisecorr.plot.rows import (
    MAX_NAMED_PAIRS,
    MAX_PIXELS,
    WIDTH,
    arranged,
    matrix_panel,
    one_row_each,
    pairing_name,
    row_layers,
    row_panel,
    short_names,
)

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
    subjects = subjects_of(
        result, quantity, [*OF_A_POPULATION, *filter(partial(is_by_group, result), OF_A_NEURON)], advice
    )
    if "groups" not in result.attrs:
        raise ValueError(f"This result has no groups of neurons. {advice}")
    warn_if_unconverged(result)
    return arranged([panel for name, wrt in subjects for panel in group_panels(result, name, wrt, average)])


def is_by_group(result: xr.Dataset, name: str) -> bool:
    """A quantity of single neurons is, once it has been averaged over them."""
    return isinstance(result, xr.Dataset) and name in result and "group" in result[name].coords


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
    if len(names) * (len(names) + 1) / 2 <= MAX_NAMED_PAIRS:
        return [_each_pairing(estimate, names)]
    limit = float(np.nanmax(np.abs(estimate.values[:, 0]), initial=0)) or 1
    matrix = matrix_panel(estimate, names, str(result.attrs["groups"]), "RdBu_r", (-limit, limit))
    return [matrix, _pairings_by_group(estimate, names)]


def _each_pairing(estimate: Estimate, names: list[str]) -> Any:
    within, (first, second) = np.arange(len(names)), np.triu_indices(len(names), 1)
    has_pairs = np.isfinite(estimate.values[:, 0, within, within]).any(0)
    within = within[has_pairs] if len(names) > 1 else within
    labels = [pairing_name(names[i], names[i]) for i in within]
    labels += [pairing_name(names[i], names[j]) for i, j in zip(first, second, strict=True)]
    values = estimate.values[..., np.append(within, first), np.append(within, second)]
    return one_row_each(estimate._replace(values=values), labels)


def _pairings_by_group(estimate: Estimate, names: list[str]) -> Any:
    count, xlim = len(names), limits([estimate.values])
    group, partner = np.indices((count, count))
    places, within = group + ROW_FILL * (partner / (count - 1) - 0.5), group == partner
    height = int(np.clip(PAIRING_PIXELS * count**2 / ROW_FILL, WIDTH, MAX_PIXELS))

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
