"""A quantity's estimate and bounds at each condition, or averaged over some of the axes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.messages import check_choice, listing, warn
from noisecorr.plot import marks
from noisecorr.plot.frames import Conditions, Setting
from noisecorr.plot.inputs import about, label_of, only_a_bound, targets_of, variable, with_bounds

OF_A_POPULATION = (
    "mean_noise_correlation",
    "participation_ratio",
    "shared_dimensions",
    "fisher_information",
    "linear_fisher_information",
    "shuffled_fisher_information",
    "diagonal_fisher_information",
    "discrimination_threshold",
)
OF_A_NEURON = ("mean_response", "variance", "fano_factor", "shared_variance")
# Nearly silent neurons would rule a mean of Fano factors.
OVER_NEURONS: dict[str, Callable] = {"shared_variance": np.mean, "fano_factor": np.median}
MIN_DRAWS = 100  # with fewer, the ends of an interval rest on a handful
MARGIN = 0.04  # of the range of the values

Average = bool | str | Iterable[str]


class Estimate(NamedTuple):
    conditions: Conditions
    values: np.ndarray  # (condition, end, ...): the estimate, then its lower and upper bounds if it has them
    dimension: hv.Dimension
    notes: list[str]  # for the title
    interval: float | None

    def title(self, setting: Setting, subject: str = "") -> str:
        interval = f"{self.interval:.0%} intervals" if self.interval else ""
        parts = [self.conditions.title(setting, subject), *self.notes, interval]
        return ", ".join(filter(None, parts))

    def as_difference(self) -> Estimate:
        return self._replace(dimension=self.dimension.clone(label=f"difference in {self.dimension.label}"))

    def within(self, limits: tuple[float, float]) -> np.ndarray:
        """The values as they can be drawn: an infinite bound reaches the edge, and an infinite estimate is a gap."""
        return np.where(np.isinf(self.values[:, :1]), np.nan, self.values.clip(*limits))


def subjects_of(
    result: xr.Dataset, quantity: str | None, known: Iterable[str], advice: str
) -> list[tuple[str, str | None]]:
    """What gets a panel: each quantity, and for information each axis that it is about."""
    known = list(known)
    if quantity is not None:
        check_choice("quantity", quantity, known)
    if not isinstance(result, xr.Dataset):
        raise ValueError(f"This plot needs a whole result, and this is a {type(result).__name__}. {advice}")
    names = [quantity] if quantity else [name for name in known if name in result] or known[:1]
    arrays = {name: variable(result, name, advice) for name in names}
    return [
        (name, wrt)
        for name, array in arrays.items()
        for wrt in (targets_of(array, None) if "wrt" in array.coords else [None])
    ]


def estimate_of(result: xr.Dataset, name: str, wrt: str | None = None, own: Iterable[str] = ()) -> Estimate:
    """Without averaging. `own` are as in `Conditions`."""
    arrays = [array if wrt is None else about(array, wrt) for array in with_bounds(result, name)]
    conditions = Conditions(arrays[0], ("draw", *own))
    values = [conditions.flat(array) for array in arrays]
    if "draw" in arrays[0].dims:
        _check_draws(result, name)
        values[0] = np.median(values[0], 1)
    dimension = marks.dimension(
        arrays[0], label=label_of("linear_fisher_information" if only_a_bound(arrays[0]) else name)
    )
    interval = result.attrs.get("interval") if len(arrays) > 1 else None
    return Estimate(conditions, np.stack(values, 1), dimension, [f"about {wrt}"] if wrt else [], interval)


def _check_draws(result: xr.Dataset, name: str) -> None:
    if name.startswith("shared_"):
        raise ValueError(f"Draws of {name} run higher than its estimate, so leave draws= out of this prediction.")
    if f"{name}_lower" not in result or "interval" not in result.attrs or result.sizes["draw"] < MIN_DRAWS:
        raise ValueError(
            f"This plot needs the interval beside the draws, and {MIN_DRAWS} draws or more: "
            "predict(..., interval=0.9, draws=200)."
        )


def averaged(
    result: xr.Dataset, name: str, wrt: str | None, average: Average, along: str | None = None, own: Iterable[str] = ()
) -> Estimate:
    """Over neurons, and over the axes in `average`, which if True are all but `along`."""
    each = estimate_of(result, name, wrt, own)
    conditions, array = each.conditions, variable(result, name)
    others = [axis for axis in conditions.scales if axis != along]
    over = (others if average else []) if isinstance(average, bool) else as_names(average)
    for axis in over:
        check_choice("Each axis in average", axis, others)
    of_neurons = OVER_NEURONS[name] if "neuron" in array.dims else None
    if not over and of_neurons is None:
        return each

    remaining = [axis for axis in conditions.scales if axis not in over]
    everything = [conditions.table.index.to_numpy()]
    sets = list(conditions.table.groupby(remaining).indices.values()) if remaining else everything

    def mean(values: np.ndarray) -> np.ndarray:
        values = values if of_neurons is None else of_neurons(values, -1)
        return np.array([values[rows].mean(0) for rows in sets])

    values = conditions.flat(array if wrt is None else about(array, wrt))
    if name == "fano_factor":  # it has none where the mean is not positive, which is as if it were very large
        values = np.where(np.isnan(values), np.inf, values)
    if "draw" in array.dims and each.interval:
        drawn = mean(values)
        bounds = _bounds(drawn, each.interval)
        if of_neurons is None:
            # Stated bounds also allow for what the model leaves out. Draws lack that, and it does not average away.
            bounds += mean(each.values[:, 1:] - _bounds(values, each.interval))
        ends, interval = np.concatenate([np.median(drawn, 1, keepdims=True), bounds], 1), each.interval
    else:
        if each.interval and not name.startswith("shared_"):
            warn(
                f"This average of {name} is drawn without an interval, since an average of bounds is not one. To get "
                "it, add draws=200 to the prediction."
            )
        ends, interval = mean(values)[:, None], None

    notes = [f"{of_neurons.__name__} over neurons"] if of_neurons else []
    notes += [f"mean over {listing(over)}"] if over else []
    left = _conditions_left(array, conditions, remaining, np.array([rows[0] for rows in sets]))
    return Estimate(left, ends, each.dimension, [*each.notes, *notes], interval)


def _bounds(drawn: np.ndarray, interval: float) -> np.ndarray:
    """(condition, end, ...) from (condition, draw, ...), as `predict` takes them."""
    with np.errstate(invalid="ignore"):  # between infinities
        bounds = np.quantile(drawn, [(1 - interval) / 2, (1 + interval) / 2], 1, method="median_unbiased")
    return bounds.swapaxes(0, 1)


def _conditions_left(array: xr.DataArray, conditions: Conditions, remaining: list[str], rows: np.ndarray) -> Conditions:
    dim = "row of " + "".join(remaining)  # none of those axes can have this name
    coords = {name: array[name].variable for name in conditions.fixed}
    for name in remaining:
        scale = conditions.scales[name]
        coords[name] = xr.Variable(dim, conditions.values(scale, rows), scale.coordinate.attrs)
    template = xr.DataArray(rows if remaining else 0, coords, [dim] if remaining else [], attrs=array.attrs)
    return Conditions(template)


def limits(values: Iterable[np.ndarray]) -> tuple[float, float]:
    """Of an axis that holds zero and all of these, in every frame."""
    every = np.concatenate([[0.0], *(np.ravel(each) for each in values)])
    low, high = every[np.isfinite(every)].min(), every[np.isfinite(every)].max()
    margin = MARGIN * (high - low) or 1
    return low - margin, high + margin
