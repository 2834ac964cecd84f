"""The few numbers that sum a fit up, each with its interval. Reports and batches lead with them."""

from __future__ import annotations

import json
from collections.abc import Iterable
from functools import partial
from math import isqrt
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.fitting.opened import OpenFit
from noisecorr.fitting.saved_format import open_fit
from noisecorr.responses.axes import Axis
from noisecorr.results import overview
from noisecorr.results.checks import conditions_for
from noisecorr.results.discriminability import discriminability
from noisecorr.results.labels import FIT_ATTRS
from noisecorr.results.predict import predict

CORRELATION, SHARED, INFORMATION = "mean_noise_correlation", "shared_variance", "linear_fisher_information"
OF_GROUPS = {CORRELATION: "group_noise_correlation", INFORMATION: "group_information"}
ENDS = ("", "_lower", "_upper")
# Conditions, or pairs of them, times neurons. The intervals of so many take a few seconds.
MAX_AVERAGED_VALUES, MAX_COMPARED_VALUES = 200_000, 60_000
MIN_COMPARED, MAX_COMPARED = 4, 24  # values of a categorical axis
MAX_SETTINGS = 4  # of the other axes, at which those are compared


def headlines(
    fit: xr.Dataset, *, groups: str | None = None, given: str | Iterable[str] | None = None, progress: bool = False
) -> xr.Dataset:
    """Averages over the recorded conditions, each of which counts once. A MAP fit's have no bounds.

    Every variable runs along ``noise``: "all" of it and then, if anything is given, what is "left". `given` defaults
    to all that the fit modelled, and ``attrs["given"]`` names it. ``attrs["left_out"]`` lists any sampling.

    ``mean_noise_correlation`` and ``shared_variance``
        Means over all pairs, and over all neurons.
    ``linear_fisher_information`` (wrt)
        If any axis is continuous.
    ``discriminability`` (between)
        For each categorical axis, that of the median pair of its values.
    ``group_noise_correlation`` (group, group2) and ``group_information`` (group, wrt)
        With `groups`.
    """
    opened = open_fit(fit)
    opened = opened.given(modelled_sources(opened) if given is None else given)
    neurons = overview.population(fit)
    most = np.clip(MAX_AVERAGED_VALUES // fit.sizes["neuron"], overview.MIN_SAMPLED, overview.MAX_SAMPLED)
    where = overview.recorded_conditions(opened, int(most))
    information = [INFORMATION] if overview.information_names(opened) else []
    categories = compared_axes(opened)

    def of_noise(known: tuple[str, ...]) -> xr.Dataset:
        options: dict[str, Any] = {"given": known, "progress": progress}
        parts = []
        if groups is not None:  # first, so that a wrong name is refused at once
            grouped = _averages(fit, where, [CORRELATION, *information], neurons=neurons, groups=groups, **options)
            new = {name + end: OF_GROUPS[name] + end for name in OF_GROUPS for end in ENDS if name + end in grouped}
            parts.append(grouped.rename(new))
        parts.append(_averages(fit, where, [CORRELATION, SHARED, *information], neurons=neurons, **options))
        if categories:
            medians = [_median_pair(compared_pairs(opened, axis, **options)) for axis in categories]
            parts.append(xr.concat(medians, "between").assign_coords(between=[axis.name for axis in categories]))
        return xr.merge(parts, compat="override", join="exact", combine_attrs="override")

    kinds = {"all": ()} | ({"left": opened.known} if opened.known else {})
    result = xr.concat([of_noise(known) for known in kinds.values()], "noise").assign_coords(noise=list(kinds))
    result.attrs = {name: fit.attrs[name] for name in FIT_ATTRS} | opened.given_attrs
    result.attrs["given_names"] = json.dumps(opened.known)  # a name may hold a comma
    result.attrs |= {} if groups is None else {"groups": groups}
    result.attrs |= {"interval": interval} if (interval := overview.interval_of(fit)) else {}
    return result.assign_attrs(left_out=json.dumps(_left_out(opened, where, neurons)))


def modelled_sources(opened: OpenFit) -> list[str]:
    """The names for `given=` that change anything."""
    drift = ["drift"] if "drift" in opened.posterior.variant.terms else []
    return [*drift, *opened.covariates["modelled"]]


def _averages(fit: xr.Dataset, where: overview.Where, names: list[str], **options: Any) -> xr.Dataset:
    """The mean correlation is cheap, and is over all the conditions, whatever the others are sampled at."""
    ask = partial(predict, fit, average=True, over_neurons=True, interval=overview.interval_of(fit), **options)
    means = ask(quantities=CORRELATION)
    if others := [name for name in names if name != CORRELATION]:
        means = means.merge(ask(where=where, quantities=others), compat="override", join="exact")
    return means.drop_vars([name for name, label in means.coords.items() if not label.dims])


def compared_axes(opened: OpenFit) -> list[Axis]:
    """The categorical axes. Counts of very many neurons have no discriminability."""
    if overview.population(opened.dataset) is not None:
        return []
    return [axis for axis in opened.axes if axis.categorical and len(axis.levels) > 1]


def compared_pairs(opened: OpenFit, axis: Axis, **options: Any) -> xr.Dataset:
    """Discriminability between as many of this axis's values as is quick."""
    values = _compared_values(opened, axis)
    return discriminability(opened.dataset, axis.name, values, interval=overview.interval_of(opened.dataset), **options)


def _compared_values(opened: OpenFit, axis: Axis) -> dict[str, np.ndarray]:
    settings = overview.thinned({other.name: other.levels for other in opened.axes if other is not axis}, MAX_SETTINGS)
    pairs = MAX_COMPARED_VALUES // opened.dataset.sizes["neuron"] // int(np.prod([len(v) for v in settings.values()]))
    count = min(int(np.clip(isqrt(2 * pairs), MIN_COMPARED, MAX_COMPARED)), len(axis.levels))
    return settings | {axis.name: axis.levels[np.arange(count) * len(axis.levels) // count]}


def _median_pair(pairs: xr.Dataset) -> xr.Dataset:
    """With that pair's own bounds. Of an even number of pairs it is the lower of the middle two."""
    rows, columns = np.triu_indices(pairs["discriminability"].shape[-1], 1)
    names = [f"discriminability{end}" for end in ENDS if f"discriminability{end}" in pairs]
    values = {name: pairs[name].values[..., rows, columns].ravel() for name in names}
    middle = np.argsort(values["discriminability"])[(len(values["discriminability"]) - 1) // 2]
    return xr.Dataset({name: ((), values[name][middle], pairs[name].attrs) for name in names})


def _left_out(opened: OpenFit, where: overview.Where, neurons: np.ndarray | None) -> list[str]:
    fit, notes = opened.dataset, []
    if neurons is not None:
        notes.append(f"These numbers describe {len(neurons):,} of the {fit.sizes['neuron']:,} neurons.")
    if where is not None:
        count = len(conditions_for(opened, where).points)
        notes.append(
            f"Averages are over {count:,} of the {fit['fit_trials'].size:,} recorded conditions, except that mean "
            "correlations use them all."
        )
    for axis in compared_axes(opened):
        values = _compared_values(opened, axis)
        parts = [
            f"{len(values[each.name]):,} of the {len(each.levels):,} values of {each.name}"
            for each in opened.axes
            if len(values[each.name]) < len(each.levels)
        ]
        if parts:
            notes.append(f"Discriminability of {axis.name} is from {' and '.join(parts)}.")
    if compared_axes(opened) and not overview.is_full_grid(opened):
        notes.append("Discriminability may include combinations of the axes that were never recorded.")
    return notes
