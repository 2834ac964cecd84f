"""One number that describes the population, along a condition axis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from noisecorr.plot import marks
from noisecorr.plot.estimates import (
    OF_A_POPULATION,
    OVER_NEURONS,
    Average,
    Estimate,
    averaged,
    limits,
    subjects_of,
)
from noisecorr.plot.frames import Conditions, Setting
from noisecorr.plot.inputs import variable, warn_if_unconverged
from noisecorr.plot.scales import estimate_layers, text_of, wrapped
from noisecorr.responses.within_trial import is_within_trial

COLOURS = (marks.BLUE, marks.ORANGE, marks.GREEN, marks.RED, marks.PINK, marks.SKY)
DODGE = 0.15  # of the step between categories, so that bars do not hide one another


def curve(
    result: xr.Dataset | Sequence[xr.Dataset],
    quantity: str | None = None,
    *,
    along: str | None = None,
    average: bool | str | Iterable[str] = False,
) -> hv.Overlay | hv.HoloMap | hv.Layout:
    """Mean noise correlation, or any other number that describes the population, against the condition.

    Parameters
    ----------
    result : xarray.Dataset, or a list of up to six
        Predictions at the same conditions, such as with and without ``given=``. One with ``groups=`` gets a widget
        for the group.
    quantity : str, optional
        The default is a panel for each that the result holds. ``shared_variance`` is averaged over neurons, and
        ``fano_factor`` is their median.
    along : str, optional
        The horizontal axis. The default is time within the trial, or else the first continuous axis.
    average : str, list of str or True, optional
        Axes to average over, or all the others. Those that remain become widgets. An average has a band only if the
        prediction was made with both ``interval=0.9`` and ``draws=200``, and the line is then the draws' median.
    """
    results: list = list(result) if isinstance(result, list | tuple) else [result]
    if not 0 < len(results) <= len(COLOURS):
        raise ValueError(f"curve takes one result, or a list of up to {len(COLOURS)}; got {len(results)}.")
    advice = "Pass the result of fit.wishart.predict(quantities='mean_noise_correlation', interval=0.9)."
    subjects = next(subjects_of(each, quantity, [*OF_A_POPULATION, *OVER_NEURONS], advice) for each in results)
    bins = [name for name, coordinate in results[0].coords.items() if is_within_trial(coordinate)]
    if any(wrt not in (None, *bins) for _, wrt in subjects):  # information about time is drawn only if it is all
        subjects = [(name, wrt) for name, wrt in subjects if wrt not in bins]
    warn_if_unconverged(min(results, key=lambda each: each.attrs.get("converged", True)))
    panels = [curve_panel(results, name, wrt, along, average) for name, wrt in subjects]
    return marks.side_by_side(panels, columns=1, inches=5.2)


def curve_panel(results: list[xr.Dataset], name: str, wrt: str | None, along: str | None, average: Average) -> Any:
    labels = _labels(results)
    if len(results) > 1:  # the legend says what each is given
        results = [
            each.drop_attrs(deep=False).assign_attrs({key: text for key, text in each.attrs.items() if key != "given"})
            for each in results
        ]
    along = _axis(results[0], name, along)
    estimates = [averaged(each, name, wrt, _not_groups(each, name, along, average), along) for each in results]
    first = _checked_first(estimates)
    conditions, scale = first.conditions, first.conditions.scale(along)
    is_contrast = "contrast" in results[0].attrs
    y = (first.as_difference() if is_contrast else first).dimension
    ylim = limits(each.values for each in estimates)
    values = [each.within(ylim) for each in estimates]
    options: dict[str, Any] = scale.options() | {"ylim": ylim, "show_legend": len(results) > 1}
    shifts = DODGE * (np.arange(len(results)) - (len(results) - 1) / 2)

    def draw(rows: np.ndarray, setting: Setting) -> hv.Overlay:
        at, layers = conditions.values(scale, rows), [marks.zero_line([scale.dimension, y])]
        for each, colour, label, shift in zip(values, COLOURS, labels, shifts, strict=False):
            layers += estimate_layers(scale, at, list(each[rows].T), y, colour, shift, label=label)
        return marks.panel(layers, title=first.title(setting), **options)

    return conditions.frames(draw, [scale.name])


def _group_dims(result: xr.Dataset) -> tuple[str, ...]:
    return ("group", "group2") if "groups" in result.attrs else ()


def _axis(result: xr.Dataset, name: str, along: str | None) -> str:
    conditions = Conditions(variable(result, name), ("draw", *_group_dims(result)))
    times = [axis for axis, scale in conditions.scales.items() if is_within_trial(scale.coordinate)]
    return conditions.scale(times[0] if times and along is None else along).name


def _not_groups(result: xr.Dataset, name: str, along: str, average: Average) -> Average:
    """`True` means the other condition axes. Groups keep their widgets."""
    if average is not True:
        return average
    conditions = Conditions(variable(result, name), ("draw", *_group_dims(result)))
    return [axis for axis in conditions.scales if axis != along]


def _labels(results: list[xr.Dataset]) -> list[str]:
    """By what each is given, and by number if that does not tell them apart."""
    labels = [f"given {each.attrs['given']}" if "given" in each.attrs else "all noise" for each in results]
    if len(set(labels)) < len(labels):
        labels = [f"{number}: {label}" for number, label in enumerate(labels, 1)]
    return [marks.literal(wrapped(label)) for label in labels]


def _checked_first(estimates: list[Estimate]) -> Estimate:
    """One title and one pair of axes will stand for them all."""
    first = estimates[0]

    def described(each: Estimate) -> tuple:
        fixed = {name: text_of(value) for name, value in each.conditions.fixed.items()}
        return each.title(fixed), each.dimension.unit

    for other in estimates[1:]:
        if not other.conditions.table.equals(first.conditions.table) or described(other) != described(first):
            raise ValueError("Results that share a plot need the same conditions, interval and units.")
    return first
