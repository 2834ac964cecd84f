"""Pictures of every pair of neurons."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import CustomJSHover

from noisecorr.arguments import is_positive
from noisecorr.messages import check_choice, warn
from noisecorr.plot import marks
from noisecorr.plot.frames import Conditions, Setting
from noisecorr.plot.inputs import square, variable, warn_if_unconverged
from noisecorr.plot.scales import Ticks, rotation, text_of, ticks_at

SATURATION = 0.995  # the quantile at which colours end, so that a few strong pairs do not wash out the rest
MIN_CORRELATION_LIMIT = 0.1  # negligible correlations should look it
VALUES_FOR_LIMIT = 4_000_000  # plenty for a quantile, and quick to sort
MAX_NAMED_NEURONS, MAX_NAMED_GROUPS = 20, 16  # more ticks would overlap
MAX_PAIRS = 10_000  # more dots only make a browser slow
MANY_PAIRS = 2_000  # from here dots overlap, and are drawn fainter
SIGNAL_BINS, MIN_PAIRS_IN_BIN = 10, 5  # the mean of fewer pairs is mostly noise
MIN_CONDITIONS_FOR_SIGNAL = 3  # over two, every signal correlation is 1 or -1


def correlation(result: xr.Dataset, *, order: str | None = None, limit: float | None = None) -> hv.Image | hv.HoloMap:
    """The noise correlation matrix, with a widget for each condition axis. The diagonal is grey.

    Parameters
    ----------
    result : xarray.Dataset
        A prediction, baseline or simulated truth that holds ``noise_correlation``.
    order : str, optional
        Sort neurons by a coordinate such as ``"area"``, or by ``"preferred"``: the condition of their highest mean.
    limit : float, optional
        Colours run from ``-limit`` to ``limit``. By default the strongest 0.5% of entries saturate, if above 0.1.
    """
    return _matrix(result, "noise_correlation", order, limit)


def covariance(result: xr.Dataset, *, order: str | None = None, limit: float | None = None) -> hv.Image | hv.HoloMap:
    """The noise covariance matrix, with a widget for each condition axis.

    Parameters
    ----------
    result : xarray.Dataset
        A prediction, baseline or simulated truth that holds ``covariance``.
    order : str, optional
        Sort neurons by a coordinate such as ``"area"``, or by ``"preferred"``: the condition of their highest mean.
    limit : float, optional
        Colours run from ``-limit`` to ``limit``. By default variances and the strongest 0.5% of pairs may saturate.
    """
    return _matrix(result, "covariance", order, limit)


def _matrix(result: xr.Dataset, name: str, order: str | None, limit: float | None) -> hv.Image | hv.HoloMap:
    array = square(result, name)
    if limit is not None and not is_positive(limit):
        raise ValueError(f"limit must be a positive number; got {limit!r}.")
    warn_if_unconverged(result)
    conditions, ranking = Conditions(array), _ranking(result, array, order)
    values = conditions.flat(array)
    limit = limit or colour_limit(values, name)
    ticks, borders = _ticks_and_borders(array, ranking, order)
    label = {None: "neuron", "preferred": "neuron, by preferred condition"}.get(order, f"neuron, by {order}")
    sides = matrix_sides(label, ticks)
    # Two dimensions with one label would count as the same one.
    dims = [hv.Dimension("neuron2"), hv.Dimension("neuron"), marks.dimension(array, label=name.replace("_", " "))]
    hooks = [partial(name_the_pair, array["neuron"].values[ranking], "neurons", dims[2].label)]

    def draw(rows: np.ndarray, setting: Setting) -> Any:
        matrix = values[rows[0]][np.ix_(ranking, ranking)].astype(float)
        if name == "noise_correlation":
            np.fill_diagonal(matrix, np.nan)
        image = marks.picture(matrix, dims, "RdBu_r", (-limit, limit))
        lines = [
            marks.styled(kind(border), {"line_width": 1}, {"linewidth": 0.7}, color=marks.INK)
            for border in borders
            for kind in (hv.HLine, hv.VLine)
        ]
        layers = [image, *lines] if lines else image
        return marks.panel(layers, (400, 400), title=conditions.title(setting), hooks=hooks, **sides)

    return conditions.frames(draw)


def matrix_sides(label: str, ticks: Ticks) -> dict[str, Any]:
    """Options that make both sides alike, with the first row at the top."""
    sides = {"xlabel": marks.literal(label), "ylabel": marks.literal(label), "xticks": ticks, "yticks": ticks}
    return sides | {"invert_yaxis": True, "xrotation": rotation(ticks, letters=50)}


def colour_limit(matrices: np.ndarray, name: str) -> float:
    stride = max(1, matrices.size // VALUES_FOR_LIMIT)
    pairs = np.abs(matrices[::stride, ~np.eye(matrices.shape[-1], dtype=bool)])
    pairs = pairs[np.isfinite(pairs)]
    limit = float(np.quantile(pairs, SATURATION)) if len(pairs) else 0.0
    if limit == 0:
        return 1.0
    return max(limit, MIN_CORRELATION_LIMIT) if name == "noise_correlation" else limit


def _ticks_and_borders(array: xr.DataArray, ranking: np.ndarray, order: str | None) -> tuple[Ticks, list[float]]:
    """Neurons that are sorted into a few groups are named by group, with lines between. Others are named by id."""
    if order not in (None, "preferred") and array[order].dtype.kind != "f":
        groups, starts, counts = np.unique(array[order].values[ranking], return_index=True, return_counts=True)
        if 1 < len(groups) <= MAX_NAMED_GROUPS:
            middles = starts + (counts - 1) / 2
            return list(zip(middles, map(marks.literal, groups), strict=True)), list(starts[1:] - 0.5)
    ids = array["neuron"].values[ranking]
    return ticks_at(ids, MAX_NAMED_NEURONS if len(ids) <= MAX_NAMED_NEURONS else MAX_NAMED_NEURONS // 2), []


def name_the_pair(ids: Iterable, what: str, quantity: str, plot: Any, element: Any) -> None:
    """Make Bokeh's tooltip give the ids of a row and a column, in place of their positions."""
    names = CustomJSHover(args={"ids": list(map(text_of, ids))}, code="return ids[Math.round(value)] ?? ''")
    for hover in plot.state.hover:
        hover.tooltips = [(what, "$y{id} and $x{id}"), (quantity, "@image")]
        hover.formatters = {"$x": names, "$y": names}


def _ranking(result: xr.Dataset, array: xr.DataArray, order: str | None) -> np.ndarray:
    if order is None:
        return np.arange(array.sizes["neuron"])
    check_choice("order", order, ["preferred", *(name for name, c in array.coords.items() if c.dims == ("neuron",))])
    if order != "preferred":
        return np.argsort(array[order].values, kind="stable")
    mean = variable(result, "mean_response")
    conditions = Conditions(mean)
    if len(conditions.table) < 2:
        values = [np.asarray(value).item() for value in conditions.fixed.values()]
        frame = repr(values[0]) if len(values) == 1 else "value"
        function = str(array.name).removeprefix("noise_")
        raise ValueError(
            "order='preferred' needs several conditions. Plot them all, then choose a frame by its value, "
            f"as in {function}(result, order='preferred')[{frame}]."
        )
    in_order = conditions.flat(mean)[conditions.table.sort_values(list(conditions.scales)).index]
    preferred = np.nan_to_num(in_order, nan=-np.inf).argmax(0)
    return np.argsort(preferred, kind="stable")


def noise_vs_signal(result: xr.Dataset) -> hv.Overlay:
    """Each pair's noise correlation, averaged over conditions, against its signal correlation.

    The line is the mean of all pairs, in bins. Dots show up to 10,000 of them. Both are the model's. For the slope
    and its interval, use ``fit.wishart.trend("signal_correlation")``.

    Parameters
    ----------
    result : xarray.Dataset
        Holds ``noise_correlation`` at three conditions or more, which count equally, and ``signal_correlation``.
        Without that, the curves in ``mean_response`` are correlated as they are.
    """
    array = square(result, "noise_correlation")
    conditions = Conditions(array)
    if "signal_correlation" not in result and len(conditions.table) < MIN_CONDITIONS_FOR_SIGNAL:
        raise ValueError(
            f"Signal correlation needs {MIN_CONDITIONS_FOR_SIGNAL} conditions or more, and there are "
            f"{len(conditions.table)}."
        )
    warn_if_unconverged(result)
    pairs = np.triu_indices(array.sizes["neuron"], 1)
    signal, noise = _signal_correlations(result, conditions)[pairs], conditions.flat(array).mean(0)[pairs]
    defined = np.isfinite(signal + noise)
    signal, noise = signal[defined], noise[defined]

    shown = marks.sample_of(len(signal), MAX_PAIRS)
    label = "pairs" if len(shown) == len(signal) else f"{len(shown):,} of {len(signal):,} pairs"
    dims = [
        hv.Dimension("signal_correlation", label="signal correlation"),
        hv.Dimension("mean_correlation", label="mean noise correlation", soft_range=(-0.01, 0.01)),
    ]
    alpha = 0.6 if len(shown) < MANY_PAIRS else 0.25
    layers = [
        marks.zero_line(dims),
        marks.dots(signal[shown], noise[shown], dims, marks.BLUE, label, size=4, alpha=alpha),
        marks.line(*_binned_means(signal, noise), dims, marks.RED, "binned mean"),
    ]
    return marks.panel(layers, (400, 300), title=conditions.title(conditions.fixed), xlim=(-1.03, 1.03))


def _signal_correlations(result: xr.Dataset, conditions: Conditions) -> np.ndarray:
    if "signal_correlation" in result:
        array = square(result, "signal_correlation")
        return Conditions(array).flat(array).mean(0)
    mean = conditions.flat(variable(result, "mean_response"))
    if "inference" in result.attrs:  # a baseline's and a truth's curves are not smoothed
        warn(
            "This result has no signal_correlation, so its smoothed tuning curves are correlated as they are. Where "
            "tuning is weak, that flattens the slope. Add 'signal_correlation' to the prediction's quantities, or use "
            "fit.wishart.trend('signal_correlation')."
        )
    with np.errstate(invalid="ignore", divide="ignore"):  # a flat tuning curve correlates with nothing
        return np.corrcoef(mean.T)


def _binned_means(signal: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bins = np.digitize(signal, np.linspace(-1, 1, SIGNAL_BINS + 1)[1:-1])
    counts = np.bincount(bins)
    filled = counts >= MIN_PAIRS_IN_BIN
    return np.bincount(bins, signal)[filled] / counts[filled], np.bincount(bins, noise)[filled] / counts[filled]
