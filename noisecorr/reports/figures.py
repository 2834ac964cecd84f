"""The figures of a report, each with its caption."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from noisecorr import plot
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing
from noisecorr.plot import marks, matrices, neurons, projection
from noisecorr.plot.inputs import areas_of
from noisecorr.reports import curve_grids
from noisecorr.reports.answers import given_words
from noisecorr.reports.given_result import usable_part
from noisecorr.results import overview
from noisecorr.results.checks import warnings_added_to
from noisecorr.results.conditions import is_full_grid, recorded_conditions
from noisecorr.results.headlines import (
    CORRELATION,
    ENDS,
    OF_GROUPS,
    compared_axes,
    compared_pairs,
    modelled_sources,
    variance_sources,
)
from noisecorr.results.predict import SIGNAL, predict
from noisecorr.results.trend import trend

MAX_NEURONS = 360  # about a pixel each
MAX_FRAMES, MAX_MATRIX_VALUES = 48, 3_200_000  # these keep the page under 15 MB
CORRELATION_DECIMALS = 3  # more than a colour shows, and they compress
TUNED_NEURONS = 3  # one row: Bokeh takes a sixth of a second to make each panel
MAP_CONDITIONS = 24 * 24
MAX_INFORMATION_VALUES = 100_000  # conditions x neurons, whose intervals take a few seconds
MIN_ELLIPSES_IN_FRAME = 3  # with fewer, a slider would hide more than it shows
_MOMENTS = ("mean_response", *overview.MATRICES)


class Figure(NamedTuple):
    name: str
    heading: str
    caption: str
    plot: Any


def model_figures(opened: OpenFit, moments: xr.Dataset) -> list[Figure]:
    """Those that make sense for this many neurons and conditions, in the page's order."""
    has_pairs, conditions = moments.sizes["neuron"] > 1, _condition_count(moments)
    figures = []
    if has_pairs:
        figures.append(_correlation(opened, moments))
    if has_pairs and conditions >= matrices.MIN_CONDITIONS_FOR_SIGNAL:
        figures.append(_noise_against_signal(opened, moments))
    if overview.information_names(opened):
        figures.append(_information(opened))
    figures += _tuning_and_variance(opened, moments)
    if has_pairs and conditions > 1:
        figures.append(_ellipses(opened, moments))
    return [*figures, _convergence(opened.dataset)]


def shown_moments(opened: OpenFit, result: xr.Dataset | None) -> xr.Dataset:
    """Means and matrices, for as many neurons and recorded conditions as a page can hold."""
    ids = overview.spread_neurons(opened, MAX_NEURONS)
    matrix_values = min(opened.posterior.neurons, MAX_NEURONS) ** 2
    where = recorded_conditions(opened, min(MAX_FRAMES, MAX_MATRIX_VALUES // matrix_values))
    part = usable_part(opened, result, where, ids, _MOMENTS)
    return predict(opened, where, quantities=_MOMENTS, neurons=ids) if part is None else part


def _condition_count(moments: xr.Dataset) -> int:
    return moments["mean_response"].isel(neuron=0).size


def _area_order(moments: xr.Dataset) -> str | None:
    areas = areas_of(moments)
    return "area" if areas is not None and len(set(areas)) > 1 else None


def _correlation(opened: OpenFit, moments: xr.Dataset) -> Figure:
    order = _area_order(moments) or ("preferred" if _condition_count(moments) > 1 else None)
    rounded = moments.assign(noise_correlation=moments["noise_correlation"].round(CORRELATION_DECIMALS))
    caption = (
        "How each pair of neurons varies together from trial to trial, at one condition. The strongest "
        f"{1 - matrices.SATURATION:.1%} of entries saturate the colours; point at a pair for its value. "
        f"{_part_of_the_recording(opened, moments)}"
    )
    return Figure("correlation", "Noise correlations", caption, plot.correlation(rounded, order=order))


def _noise_against_signal(opened: OpenFit, moments: xr.Dataset) -> Figure:
    """From the trials where they allow it, and that is quick."""
    notes, picture = ["A rising line means that neurons with similar tuning share more noise."], None
    with warnings_added_to(notes):
        if opened.posterior.neurons <= MAX_NEURONS:
            with suppress(ValueError):
                picture = plot.trend(trend(opened, SIGNAL, {}, interval=overview.interval_of(opened)))
                notes.append("The two correlations are measured on different trials.")
        if picture is None:
            ids, where = moments["neuron"].values, recorded_conditions(opened, _condition_count(moments))
            signal = predict(opened, where, quantities=SIGNAL, neurons=ids)
            picture = plot.noise_vs_signal(moments.assign(signal.data_vars))
            notes.append(f"Both measures come from the fitted model. {_part_of_the_recording(opened, moments)}")
    return Figure("signal", "Noise against signal correlation", " ".join(notes), picture)


def _information(opened: OpenFit) -> Figure:
    fit = opened.dataset
    along = [axis.name for axis in opened.axes if not axis.categorical][:2]
    limit = min(MAP_CONDITIONS, MAX_INFORMATION_VALUES // fit.sizes["neuron"])
    where, ids = curve_grids.curve_conditions(opened, along, limit), overview.population(opened)
    interval = overview.interval_of(opened) if len(along) == 1 else None  # a map shows one kind, and no bands
    result = predict(opened, where, quantities=overview.INFORMATION, interval=interval, neurons=ids)

    sentences = ["How well the population tells nearby conditions apart."]
    if len(along) == 1:
        if not opened.posterior.variant.counts:
            sentences.append("Full information counts changes of the mean and of the covariance.")
        sentences += [
            "Linear information counts changes of the mean alone, and shuffled is what that would be without "
            "correlations.",
            _bands(opened),
        ]
    parts = _categories_shown(opened, result)
    if ids is not None:
        parts.insert(0, _some_of(len(ids), fit.sizes["neuron"], "neurons"))
    sentences += [_this_shows(parts), _unrecorded_combinations(opened)]
    return Figure("fisher", "Fisher information", " ".join(sentences), plot.fisher(result))


def _tuning_and_variance(opened: OpenFit, moments: xr.Dataset) -> list[Figure]:
    along = min(opened.axes, key=lambda axis: (len(axis.levels) == 1, axis.categorical)).name
    where = curve_grids.curve_conditions(opened, [along], curve_grids.FINE_STEPS * curve_grids.MAX_FRAMES)
    quantities = ("mean_response", "variance")
    result = predict(
        opened, where, quantities=quantities, interval=overview.interval_of(opened), neurons=_most_tuned(moments)
    )
    responses = opened.dataset.get("responses")
    mean, variance = (plot.tuning(result, responses, quantity=name, along=along) for name in quantities)

    key = f"The model is blue. {_bands(opened)} {_this_shows(_categories_shown(opened, result))}"
    key += f" {_unrecorded_combinations(opened)}"
    means = variances = ""
    if responses is not None:
        means = f"Grey dots are up to {neurons.MAX_DOTS:,} responses, and black ones sample means."
        variances = "Black dots are sample variances."
        if len(opened.axes) > 1:
            key = f"Dots are only those trials that match the sliders exactly. {key}"
    return [
        Figure("tuning", "Tuning", f"The most strongly tuned neurons. {means} {key}", mean),
        Figure("variance", "Variance", f"The same neurons. {variances} {key}", variance),
    ]


def _most_tuned(moments: xr.Dataset) -> np.ndarray:
    """The ids of the neurons with the highest ratio of signal to noise."""
    count = moments.sizes["neuron"]
    means = moments["mean_response"].transpose(..., "neuron").values.reshape(-1, count)
    covariances = moments["covariance"].transpose(..., "neuron", "neuron2").values.reshape(-1, count, count)
    signal_to_noise = means.var(0) / covariances.mean(0).diagonal()
    return moments["neuron"].values[np.argsort(-signal_to_noise, kind="stable")[:TUNED_NEURONS]]


def _ellipses(opened: OpenFit, moments: xr.Dataset) -> Figure:
    responses = opened.dataset.get("responses")
    dots = "" if responses is None else f"Dots are up to {projection.MAX_DOTS:,} responses."
    caption = (
        "Each ellipse spans one standard deviation of the noise around a condition's mean, in the plane where the "
        f"means differ most. {dots} {_part_of_the_recording(opened, moments)}"
    )
    along = min(opened.axes, key=lambda axis: (len(np.unique(moments[axis.name])) == 1, axis.categorical)).name
    if not is_full_grid(opened):
        others = [axis.name for axis in opened.axes if axis.name != along]
        frames = len(set(zip(*(moments[name].values for name in others), strict=True)))
        if _condition_count(moments) < MIN_ELLIPSES_IN_FRAME * frames:
            moments = moments.drop_vars(others)  # so that they share one frame
    picture = plot.ellipses(moments, responses, along=along)
    return Figure("ellipses", "Noise around the means", caption, picture)


def _convergence(fit: xr.Dataset) -> Figure:
    caption = f"{fit.attrs['verdict']} Over the last steps the step size shrinks, which lifts the objective once more."
    return Figure("convergence", "Convergence", caption, plot.convergence(fit))


def _bands(opened: OpenFit) -> str:
    interval = overview.interval_of(opened)
    return f"Bands and bars are {interval:.0%} credible intervals." if interval else "A MAP fit has no intervals."


def _part_of_the_recording(opened: OpenFit, moments: xr.Dataset) -> str:
    fit = opened.dataset
    return _this_shows(
        [
            _some_of(moments.sizes["neuron"], fit.sizes["neuron"], "neurons"),
            _some_of(_condition_count(moments), fit["fit_trials"].size, "recorded conditions"),
        ]
    )


def _categories_shown(opened: OpenFit, result: xr.Dataset) -> list[str]:
    return [
        _some_of(result.sizes[axis.name], len(axis.levels), f"values of {axis.name}")
        for axis in opened.axes
        if axis.categorical
    ]


def _some_of(shown: int, total: int, things: str) -> str:
    return f"{shown:,} of the {total:,} {things}" if shown < total else ""


def _this_shows(parts: list[str]) -> str:
    """A sentence on what a figure leaves out, if anything."""
    return f"This shows {' and '.join(filter(None, parts))}." if any(parts) else ""


def _unrecorded_combinations(opened: OpenFit) -> str:
    if is_full_grid(opened):
        return ""
    return (
        f"Not every combination of {listing(axis.name for axis in opened.axes)} was recorded, and far from those "
        "that were, the model is extrapolating."
    )


def answer_figures(opened: OpenFit, headlines: xr.Dataset, moments: xr.Dataset) -> list[Figure]:
    """Those that this fit has anything to show in, in the page's order."""
    figures, has_pairs = [], opened.posterior.neurons > 1
    if has_pairs and "groups" in headlines.attrs:
        figures.append(_groups(opened, headlines))
    if modelled_sources(opened) and overview.population(opened) is None:  # it cannot take some neurons alone
        figures.append(_sources(opened))
    if has_pairs and "given" in headlines.attrs:
        figures.append(_before_and_after(opened, headlines, moments))
    for number, axis in enumerate(compared_axes(opened)):
        if len(axis.levels) > 2:
            caption = "d′² is the squared distance between two mean responses, in standard deviations of the noise."
            picture = plot.discriminability(compared_pairs(opened, axis.name))
            figures.append(Figure(f"discriminability{number}", f"Discriminability of {axis.name}", caption, picture))
    return figures


def _groups(opened: OpenFit, headlines: xr.Dataset) -> Figure:
    names = {
        OF_GROUPS[CORRELATION] + end: CORRELATION + end for end in ENDS if OF_GROUPS[CORRELATION] + end in headlines
    }
    result = headlines[list(names)].rename(names).sel(noise="all", drop=True)
    result.attrs = {name: value for name, value in headlines.attrs.items() if name != "given"}
    caption = f"The mean noise correlation of each kind of pair, averaged over conditions. {_bands(opened)}"
    return Figure("groups", f"Correlations by {headlines.attrs['groups']}", caption, plot.groups(result))


def _sources(opened: OpenFit) -> Figure:
    caption = (
        "The shares of trial-to-trial variance add up to 1. Shared noise is here what neurons still share once drift "
        f"and covariates are known. {_bands(opened)}"
    )
    if "drift" in modelled_sources(opened):
        caption = f"Drift is slow change over the recording. In this mean, neurons that drift apart cancel. {caption}"
    return Figure("sources", "Where the variance comes from", caption, plot.sources(variance_sources(opened)))


def _before_and_after(opened: OpenFit, headlines: xr.Dataset, moments: xr.Dataset) -> Figure:
    left = shown_moments(opened.given(json.loads(headlines.attrs["given_names"])), None)
    before, after = (_mean_correlations(each) for each in (moments, left))
    limit = matrices.colour_limit(before["noise_correlation"].values[None], "noise_correlation")
    panels = [plot.correlation(each, order=_area_order(moments), limit=limit) for each in (before, after)]
    caption = (
        f"Each pair's noise correlation, averaged over conditions: in all, and given {given_words(headlines)}. The "
        f"colours are the same in both. {_part_of_the_recording(opened, moments)}"
    )
    return Figure("given", "Correlations before and after", caption, marks.side_by_side(panels, columns=2, inches=5))


def _mean_correlations(moments: xr.Dataset) -> xr.Dataset:
    conditions = [dim for dim in moments["noise_correlation"].dims if dim not in ("neuron", "neuron2")]
    mean = moments[["noise_correlation"]].mean(conditions, keep_attrs=True).round(CORRELATION_DECIMALS)
    return mean.assign_attrs(averaged_over="conditions")
