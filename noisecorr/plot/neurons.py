"""Single neurons and single pairs against the condition, over the data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.messages import check_choice
from noisecorr.plot import marks
from noisecorr.plot.frames import Conditions, Setting
from noisecorr.plot.inputs import (
    areas_of,
    label_of,
    neuron_positions,
    refuse_contrast,
    square,
    warn_if_unconverged,
    with_bounds,
)
from noisecorr.plot.scales import Scale, estimate_layers, text_of
from noisecorr.plot.trials import Trials

DEFAULT_NEURONS, MAX_NEURONS = 6, 48  # two rows of panels, and a few screens of them
MAX_DOTS = 1_000  # more would hide the curve
MIN_TRIALS = 3  # for a sample statistic: over two, every correlation is 1 or -1
MAX_BINS, TRIALS_PER_BIN = 24, 10  # where conditions do not repeat
CATEGORY_OFFSET = 0.2  # the data stand this far to the left of a category, and leave its middle to the estimate
MARGIN = 0.03  # of the range, so that dots at the ends are whole


def tuning(
    result: xr.Dataset,
    responses: xr.DataArray | None = None,
    *,
    neurons: Any = None,
    quantity: str = "mean_response",
    along: str | None = None,
) -> hv.Layout | hv.Overlay | hv.HoloMap:
    """A property of each neuron against the condition, one panel a neuron, with a band if the result has intervals.

    Parameters
    ----------
    result : xarray.Dataset
        Holds `quantity`.
    responses : xarray.DataArray, optional
        As loaded; the fit's transform is applied here. Adds the trials, or each condition's sample variance or Fano
        factor. Shared variance has no such measure.
    neurons : id or ids, optional
        Up to 48. The default is the first six.
    quantity : {"mean_response", "variance", "fano_factor", "shared_variance"}
        What to draw.
    along : str, optional
        The horizontal axis. The default is the first continuous one, and the others become widgets.
    """
    check_choice("quantity", quantity, ("mean_response", "variance", "fano_factor", "shared_variance"))
    refuse_contrast(result)
    arrays = [a if "neuron" in a.dims else a.expand_dims("neuron") for a in with_bounds(result, quantity)]
    ids = arrays[0]["neuron"].values
    chosen = neuron_positions(arrays[0], ids[:DEFAULT_NEURONS] if neurons is None else neurons)
    if len(chosen) > MAX_NEURONS:
        raise ValueError(f"A tuning plot takes up to {MAX_NEURONS} neurons; got {len(chosen)}.")
    warn_if_unconverged(result)
    panels, areas = [], areas_of(arrays[0])
    for position in chosen:
        title = f"neuron {text_of(ids[position])}"
        if areas is not None:
            title += f" ({areas[position]})"
        own = [array.isel(neuron=[position]) for array in arrays]
        panels.append(_against_condition(own, result, responses, ids[[position]], along, title, small=len(chosen) > 1))
    return marks.side_by_side(panels, columns=3, inches=3.2)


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
    neuron_positions(square(result, "noise_correlation"), [first, second])
    arrays = [array.sel(neuron=[first], neuron2=[second]) for array in arrays]
    warn_if_unconverged(result)
    title = f"neurons {text_of(first)} and {text_of(second)}"
    return _against_condition(arrays, result, responses, [first, second], along, title)


def _against_condition(
    arrays: list[xr.DataArray],
    result: xr.Dataset,
    responses: xr.DataArray | None,
    ids: Any,
    along: str | None,
    title: str,
    *,
    small: bool = False,
) -> hv.Overlay | hv.HoloMap:
    """One panel. `arrays` holds an estimate about the neurons `ids`, then its bounds if any."""
    if responses is not None and not isinstance(result, xr.Dataset):
        raise ValueError("Pass the whole result with responses: it says how they were transformed.")
    conditions, quantity = Conditions(arrays[0]), str(arrays[0].name)
    scale = conditions.scale(along)
    trials = None if responses is None or quantity == "shared_variance" else Trials(responses, result, conditions, ids)
    values = [conditions.flat(array).ravel() for array in arrays]
    dims = [scale.dimension, marks.dimension(arrays[0], label=label_of(quantity.removeprefix("mean_")))]
    interval = arrays[1].attrs.get("interval") if len(arrays) > 1 else None
    label = f"model, {interval:.0%} interval" if interval else "model"
    options = scale.options() | _limits(scale)
    options |= {"show_legend": not small, "padding": (MARGIN, 2 * MARGIN)}
    if quantity not in ("mean_response", "noise_correlation"):
        top = 1.1 * np.max(values, initial=0, where=np.isfinite(values))
        # A Fano factor has no upper bound where the mean may be 0. Its band then fills the plot to the top.
        options["ylim"] = (0, top if np.isinf(values).any() else None)
        dims[1].soft_range, values = (0, top), [np.minimum(each, top) for each in values]

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        layers = [marks.zero_line(dims)] if quantity == "noise_correlation" else []
        if trials:
            layers += _data_layers(*trials.in_frame(scale, setting), quantity, scale, dims)
        estimate = [each[rows] for each in values]
        layers += estimate_layers(scale, conditions.values(scale, rows), estimate, dims[1], marks.BLUE, label=label)
        size = (230, 170) if small else (400, 260)
        return marks.panel(layers, size, title=conditions.title(setting, title), **options)

    return conditions.frames(draw, [scale.name])


def _limits(scale: Scale) -> dict[str, Any]:
    """A linear axis spans the estimate, however far the trials reach."""
    if scale.categorical or scale.logarithmic or len(scale.levels) == 1:
        return {}
    first = scale.levels[0]
    last = first + scale.period if scale.whole_circle else scale.levels[-1]
    margin = MARGIN * (last - first)
    return {"xlim": (first - margin, last + margin)}


def _data_layers(x: np.ndarray, y: np.ndarray, quantity: str, scale: Scale, dims: list) -> list:
    """The sample statistic of each group of trials. Under a mean go the trials themselves."""
    offset = CATEGORY_OFFSET if scale.categorical else 0
    layers = []
    if quantity == "mean_response":
        shown = marks.sample_of(len(x), MAX_DOTS)
        jitter = np.linspace(-0.6, 0.6, len(shown)) * offset
        label = "trials" if len(shown) == len(x) else "some trials"
        layers.append(marks.dots(x[shown] - offset + jitter, y[shown, 0], dims, marks.GREY, label, size=4, alpha=0.5))
    groups = list(_groups(x, scale.categorical))
    places = np.array([x[group].mean() for group in groups])
    statistics = np.array([_sample_statistic(quantity, x[group], y[group]) for group in groups])
    label = f"sample {label_of(quantity.removeprefix('noise_').removesuffix('_response'))}"
    return [*layers, marks.dots(places - offset, statistics, dims, marks.INK, label)]


def _groups(x: np.ndarray, categorical: bool) -> Iterator[np.ndarray]:
    """A mask of the trials of each condition, or of each bin where conditions do not repeat."""
    levels, group_of_trial = np.unique(x, return_inverse=True)
    if not categorical and len(levels) > max(MAX_BINS, len(x) / MIN_TRIALS):
        edges = np.histogram_bin_edges(x, min(MAX_BINS, len(x) // TRIALS_PER_BIN))
        group_of_trial = np.digitize(x, edges[1:-1])
    for group, count in zip(*np.unique(group_of_trial, return_counts=True), strict=True):
        if count >= MIN_TRIALS:
            yield group_of_trial == group


def _sample_statistic(quantity: str, x: np.ndarray, y: np.ndarray) -> float:
    if quantity == "mean_response":
        return y.mean()
    covariance = _sample_covariance(x, y)
    if quantity == "variance":
        return covariance[0, 0]
    if quantity == "fano_factor":
        return covariance[0, 0] / y.mean() if y.mean() > 0 else np.nan
    spread = np.sqrt(covariance[0, 0] * covariance[1, 1])
    return covariance[0, 1] / spread if spread > 0 else np.nan


def _sample_covariance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    residuals, degrees_of_freedom = y - y.mean(0), len(y) - 1
    if np.ptp(x):  # the slope of the mean across a bin is signal, not noise
        centred = x - x.mean()
        residuals -= np.outer(centred, centred @ residuals) / (centred @ centred)
        degrees_of_freedom -= 1
    return residuals.T @ residuals / degrees_of_freedom
