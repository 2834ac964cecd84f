"""The figures that go with a report's answers."""

from __future__ import annotations

import json

import xarray as xr

from noisecorr import plot
from noisecorr.fitting.opened import OpenFit
from noisecorr.plot import marks, matrices
from noisecorr.reports.answers import given_words
from noisecorr.reports.figures import (
    CORRELATION_DECIMALS,
    Figure,
    area_order,
    bands,
    part_of_the_recording,
    shown_moments,
)
from noisecorr.results import overview
from noisecorr.results.questions.headlines import (
    CORRELATION,
    ENDS,
    OF_GROUPS,
    compared_axes,
    compared_pairs,
    modelled_sources,
)
from noisecorr.results.questions.sources import sources


def answer_figures(opened: OpenFit, headlines: xr.Dataset, moments: xr.Dataset) -> list[Figure]:
    """Those that this fit has anything to show in, in the page's order."""
    figures, has_pairs = [], opened.posterior.neurons > 1
    if has_pairs and "groups" in headlines.attrs:
        figures.append(_groups(opened, headlines))
    if modelled_sources(opened) and overview.population(opened.dataset) is None:  # it cannot take some neurons alone
        figures.append(_sources(opened))
    if has_pairs and "given" in headlines.attrs:
        figures.append(_before_and_after(opened, headlines, moments))
    for number, axis in enumerate(compared_axes(opened)):
        if len(axis.levels) > 2:
            caption = "d′² is the squared distance between two mean responses, in standard deviations of the noise."
            picture = plot.discriminability(compared_pairs(opened, axis))
            figures.append(Figure(f"discriminability{number}", f"Discriminability of {axis.name}", caption, picture))
    return figures


def _groups(opened: OpenFit, headlines: xr.Dataset) -> Figure:
    names = {
        OF_GROUPS[CORRELATION] + end: CORRELATION + end for end in ENDS if OF_GROUPS[CORRELATION] + end in headlines
    }
    result = headlines[list(names)].rename(names).sel(noise="all", drop=True)
    result.attrs = {name: value for name, value in headlines.attrs.items() if name != "given"}
    caption = f"The mean noise correlation of each kind of pair, averaged over conditions. {bands(opened.dataset)}"
    return Figure("groups", f"Correlations by {headlines.attrs['groups']}", caption, plot.groups(result))


def _sources(opened: OpenFit) -> Figure:
    fit = opened.dataset
    caption = (
        "The shares of trial-to-trial variance add up to 1. Shared noise is here what neurons still share once drift "
        f"and covariates are known. {bands(fit)}"
    )
    if "drift" in modelled_sources(opened):
        caption = f"Drift is slow change over the recording. In this mean, neurons that drift apart cancel. {caption}"
    result = sources(fit, interval=overview.interval_of(fit))
    return Figure("sources", "Where the variance comes from", caption, plot.sources(result))


def _before_and_after(opened: OpenFit, headlines: xr.Dataset, moments: xr.Dataset) -> Figure:
    left = shown_moments(opened.given(json.loads(headlines.attrs["given_names"])), None)
    before, after = (_mean_correlations(each) for each in (moments, left))
    limit = matrices.colour_limit(before["noise_correlation"].values[None], "noise_correlation")
    panels = [plot.correlation(each, order=area_order(moments), limit=limit) for each in (before, after)]
    caption = (
        f"Each pair's noise correlation, averaged over conditions: in all, and given {given_words(headlines)}. The "
        f"colours are the same in both. {part_of_the_recording(opened, moments)}"
    )
    return Figure("given", "Correlations before and after", caption, marks.side_by_side(panels, columns=2, inches=5))


def _mean_correlations(moments: xr.Dataset) -> xr.Dataset:
    conditions = [dim for dim in moments["noise_correlation"].dims if dim not in ("neuron", "neuron2")]
    mean = moments[["noise_correlation"]].mean(conditions, keep_attrs=True).round(CORRELATION_DECIMALS)
    return mean.assign_attrs(averaged_over="conditions")
