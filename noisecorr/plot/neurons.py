"""Single neurons and single pairs against the condition, over the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.messages import check_choice
from noisecorr.plot import marks
from noisecorr.plot.conditions import Conditions, Trials, estimate_layers, positions, text_of, with_bounds
from noisecorr.plot.matrices import square

DEFAULT_NEURONS, MOST_NEURONS = 6, 48
MOST_DOTS = 1_000
BINS, LEAST_IN_GROUP = 24, 3


def tuning(
    result: xr.Dataset,
    responses: xr.DataArray | None = None,
    *,
    neurons: Any = None,
    quantity: str = "mean_response",
    along: str | None = None,
) -> hv.Layout | hv.Overlay | hv.HoloMap:
    """The mean or the variance against the condition, one panel a neuron, with a band if the result has intervals.

    Parameters
    ----------
    result : xarray.Dataset
        Holds `quantity`.
    responses : xarray.DataArray, optional
        As loaded; the fit's transform is applied here. Adds the trials, and each condition's sample mean or variance.
    neurons : id or ids, optional
        Up to 48. The default is the first six.
    quantity : {"mean_response", "variance"}
        What to draw.
    along : str, optional
        The horizontal axis. The default is the first continuous one, and the others become widgets.
    """
    check_choice("quantity", quantity, ("mean_response", "variance"))
    arrays = [a if "neuron" in a.dims else a.expand_dims("neuron") for a in with_bounds(result, quantity)]
    ids = arrays[0]["neuron"].values
    chosen = positions(arrays[0], ids[:DEFAULT_NEURONS] if neurons is None else neurons)
    if len(chosen) > MOST_NEURONS:
        raise ValueError(f"A tuning plot takes up to {MOST_NEURONS} neurons; got {len(chosen)}.")
    statistic = (lambda y, _: y.mean()) if quantity == "mean_response" else (lambda _, scatter: scatter[0, 0])
    panels = []
    for place in chosen:
        own = [array.isel(neuron=[place]) for array in arrays]
        area = f" ({own[0]['area'].item()})" if "area" in own[0].coords and own[0]["area"].dims else ""
        title = f"neuron {text_of(own[0]['neuron'].item())}{area}"
        size = (400, 260) if len(chosen) == 1 else (230, 170)
        panels.append(
            _against_condition(own, result, responses, ids[[place]], statistic, along, title, size, len(chosen) == 1)
        )
    return marks.side_by_side(panels, 3, 3.2)


def pair(
    result: xr.Dataset, first: Any, second: Any, responses: xr.DataArray | None = None, *, along: str | None = None
) -> hv.Overlay | hv.HoloMap:
    """The noise correlation of two neurons against the condition, with a band if the result has intervals.

    Parameters
    ----------
    result : xarray.Dataset
        Holds ``noise_correlation``.
    first, second : ids
        The two neurons.
    responses : xarray.DataArray, optional
        As loaded; the fit's transform is applied here. Adds each condition's sample correlation.
    along : str, optional
        The horizontal axis. The default is the first continuous one, and the others become widgets.
    """
    arrays = with_bounds(result, "noise_correlation")
    if first == second:
        raise ValueError(f"A pair is two different neurons; got {first!r} twice.")
    positions(square(result, "noise_correlation"), [first, second])
    arrays = [array.sel(neuron=[first], neuron2=[second]) for array in arrays]

    def statistic(y: np.ndarray, scatter: np.ndarray) -> float:
        spread = np.sqrt(scatter[0, 0] * scatter[1, 1])
        return scatter[0, 1] / spread if spread > 0 else np.nan

    title = f"neurons {text_of(first)} and {text_of(second)}"
    return _against_condition(arrays, result, responses, [first, second], statistic, along, title, (400, 260), True)


def _against_condition(
    arrays: list[xr.DataArray],
    result: xr.Dataset,
    responses: xr.DataArray | None,
    ids: Any,
    statistic: Callable[[np.ndarray, np.ndarray], float],
    along: str | None,
    title: str,
    size: tuple[int, int],
    legend: bool,
) -> hv.Overlay | hv.HoloMap:
    conditions, name = Conditions(arrays[0]), str(arrays[0].name)
    scale = conditions.scale(along)
    values = [conditions.flat(array).ravel() for array in arrays]
    dims = [scale.dimension, marks.dimension(arrays[0], label=name.removeprefix("mean_").replace("_", " "))]
    if responses is not None and not isinstance(result, xr.Dataset):
        raise ValueError("Pass the whole result with responses: it says how they were transformed.")
    trials = None if responses is None else Trials(responses, result, conditions, ids)
    model = (
        f"model, {arrays[1].attrs['interval']:.0%} interval"
        if arrays[1:] and "interval" in arrays[1].attrs
        else "model"
    )

    options = scale.options() | {"show_legend": legend, "padding": (0.03, 0.06)}
    if not (scale.categorical or scale.logarithmic) and len(scale.levels) > 1:
        first, last = scale.levels[0], scale.levels[0] + scale.period if scale.whole_circle else scale.levels[-1]
        options["xlim"] = (first - 0.03 * (last - first), last + 0.03 * (last - first))
    if name == "variance":
        options["ylim"] = (0, None)
        dims[1].soft_range = (0, 1.1 * np.nanmax(values))

    def draw(rows: np.ndarray, held: dict) -> hv.Overlay:
        layers = [marks.zero_line(dims)] if name == "noise_correlation" else []
        if trials:
            x = scale.place(trials.at[scale.name])
            kept = trials.matching(held) & np.isfinite(trials.y).all(1) & np.isfinite(x)
            x, y = x[kept], trials.y[kept]
            beside = 0.2 * scale.categorical  # leaves the middle to the estimate
            if name == "mean_response":
                shown = np.random.default_rng(0).permutation(len(x))[:MOST_DOTS]
                spread = np.linspace(-0.6, 0.6, len(shown)) * beside
                label = "trials" if len(shown) == len(x) else "some trials"
                layers.append(marks.dots(x[shown] - beside + spread, y[shown, 0], dims, marks.GREY, label, 4, 0.5))
            summaries = np.array([(at, statistic(*group)) for at, *group in _groups(x, y, scale.categorical)]).reshape(
                -1, 2
            )
            label = f"sample {name.removeprefix('noise_').removesuffix('_response')}"
            layers.append(marks.dots(summaries[:, 0] - beside, summaries[:, 1], dims, marks.INK, label))
        at = conditions.table[scale.name].to_numpy()[rows]
        layers += estimate_layers(scale, at, [v[rows] for v in values], dims[1], marks.BLUE, label=model)
        return marks.panel(layers, size, title=conditions.title(held, title), **options)

    return conditions.frames(draw, [scale.name])


def _groups(x: np.ndarray, y: np.ndarray, categorical: bool) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """The place, responses and sample covariance of each condition, or of each bin where conditions do not repeat."""
    levels, at = np.unique(x, return_inverse=True)
    if not categorical and len(levels) > max(BINS, len(x) / LEAST_IN_GROUP):
        at = np.digitize(x, np.histogram_bin_edges(x, min(BINS, max(1, len(x) // 10)))[1:-1])
    for group in np.unique(at):
        own, places = y[at == group], x[at == group]
        if len(own) >= LEAST_IN_GROUP:
            residual, freedom = own - own.mean(0), len(own) - 1
            if np.ptp(places):  # the slope of the mean across a bin is signal, not noise
                offset = places - places.mean()
                residual, freedom = residual - np.outer(offset, offset @ residual) / (offset @ offset), freedom - 1
            yield places.mean(), own, residual.T @ residual / freedom
