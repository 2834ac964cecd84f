"""The few numbers that sum a fit up, each with its interval. The report, command and batch only show them."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial, wraps
from math import isqrt, prod
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import warn
from noisecorr.responses.axes import Axis
from noisecorr.responses.trials import not_counts
from noisecorr.results import overview
from noisecorr.results.checks import warnings_added_to
from noisecorr.results.conditions import Where, conditions_for, is_full_grid, recorded_conditions, thinned
from noisecorr.results.contrast import contrast
from noisecorr.results.discriminability import discriminability
from noisecorr.results.labels import ENDINGS, FIT_ATTRS
from noisecorr.results.predict import predict
from noisecorr.results.sources import sources
from noisecorr.results.trend import trend

CORRELATION, SHARED, INFORMATION = "mean_noise_correlation", "shared_variance", "linear_fisher_information"
OF_GROUPS = {CORRELATION: "group_noise_correlation", INFORMATION: "group_information"}
RELATIVE = "relative_information"  # a difference in it, as a share of that at the second value
ENDS = ("", "_lower", "_upper")
# Conditions, or pairs of them, times neurons. The intervals of so many take a few seconds.
MAX_AVERAGED_VALUES, MAX_COMPARED_VALUES = 200_000, 60_000
MIN_COMPARED, MAX_COMPARED = 4, 24  # values of a categorical axis
MAX_SETTINGS = 4  # of the other axes, at which those are compared


def headlines(opened: OpenFit, *, groups: str | None = None, given: str | Iterable[str] | None = None) -> xr.Dataset:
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
    opened = opened.given(modelled_sources(opened) if given is None else given)

    def of_noise(opened: OpenFit) -> xr.Dataset:
        parts = [] if groups is None else [_averages(opened, groups)]  # first, so that a wrong name is refused at once
        parts.append(_averages(opened, None))
        if categories := [axis.name for axis in compared_axes(opened)]:
            medians = [_median_pair(compared_pairs(opened, name)) for name in categories]
            parts.append(xr.concat(medians, "between").assign_coords(between=categories))
        return _merged(parts)

    result = _along_noise(opened, of_noise)
    result.attrs = {name: opened.attrs[name] for name in FIT_ATTRS} | opened.given_attrs | opened.animal_attrs
    result.attrs["given_names"] = json.dumps(opened.known)  # a name may hold a comma
    result.attrs |= {} if groups is None else {"groups": groups}
    result.attrs |= {"interval": interval} if (interval := overview.interval_of(opened)) else {}
    return result.assign_attrs(left_out=json.dumps(_left_out(opened)))


def headline_contrasts(opened: OpenFit, axes: Mapping[str, Any], groups: str | None) -> xr.Dataset:
    """Differences in correlation, information and the mean Fano factor of counts, laid out as the `headlines` are."""
    names = [CORRELATION, *_information(opened)]

    def of_noise(opened: OpenFit) -> xr.Dataset:
        ask = partial(contrast, opened, axes=axes, interval=overview.interval_of(opened))
        parts = [ask(names)]
        if INFORMATION in names:
            parts.append(_renamed(ask(INFORMATION, relative=True), {INFORMATION: RELATIVE}))
        y = None if opened.posterior.training is None else opened.posterior.training.y
        if y is not None and not opened.transform and not not_counts(y).any():
            parts.append(ask("fano_factor", average="neuron"))
        if groups is not None:
            parts.append(_renamed(ask(names, groups=groups), OF_GROUPS))
        return _merged(parts)

    return _along_noise(opened, of_noise).assign_attrs(_attrs(opened, groups))


def headline_trends(
    opened: OpenFit, trends: list[list[str]], axes: Mapping[str, Any], groups: str | None
) -> xr.Dataset:
    """Along ``against``: ``slope``, and each bin's ``binned_correlation`` at its ``position``. Also for any groups."""
    labels = [", ".join(names) for names in trends]

    def one(opened: OpenFit, names: list[str], groups: str | None) -> xr.Dataset:
        against = names[0] if len(names) == 1 else names
        result = trend(opened, against, axes, interval=overview.interval_of(opened), groups=groups).drop_attrs()
        result = result.assign(position=result["bin"]).drop_vars("pairs").assign_coords(bin=range(result.sizes["bin"]))
        prefix = "" if groups is None else "group_"
        new = {CORRELATION: f"{prefix}binned_correlation", "slope": f"{prefix}slope", "position": f"{prefix}position"}
        return _renamed(result, new)

    def of_noise(opened: OpenFit) -> xr.Dataset:
        each = [_merged([one(opened, names, by) for by in dict.fromkeys([None, groups])]) for names in trends]
        return xr.concat(each, "against", join="outer").assign_coords(against=labels)

    return _along_noise(opened, of_noise).assign_attrs(_attrs(opened, groups))


def _attrs(opened: OpenFit, groups: str | None) -> dict[str, Any]:
    return opened.given_attrs | opened.animal_attrs | ({"groups": groups} if groups else {})


def modelled_sources(opened: OpenFit) -> list[str]:
    """The names for `given=` that change anything."""
    drift = ["drift"] if "drift" in opened.posterior.variant.terms else []
    return [*drift, *opened.covariates["modelled"]]


def once(question: Callable[..., xr.Dataset]) -> Callable[..., xr.Dataset]:
    """Work an answer out once, however many of a call's files show it. Each of them still gets its warnings."""

    @wraps(question)
    def ask(opened: OpenFit, *arguments: str | None) -> xr.Dataset:
        key = question, opened.known, arguments
        if key not in opened.answered:
            notes: list[str] = []
            with warnings_added_to(notes):
                opened.answered[key] = question(opened, *arguments), notes
        answer, notes = opened.answered[key]
        for note in notes:
            warn(note)
        return answer

    return ask


@once
def _averages(opened: OpenFit, groups: str | None) -> xr.Dataset:
    """The mean correlation is cheap, and is over all the conditions, whatever the others are sampled at."""
    neurons, interval = overview.population(opened), overview.interval_of(opened)
    ask = partial(predict, opened, average=True, over_neurons=True, interval=interval, neurons=neurons, groups=groups)
    parts = [ask(quantities=CORRELATION)]
    if others := ([SHARED] if groups is None else []) + _information(opened):
        parts.append(ask(_averaged_conditions(opened), quantities=others))
    return _renamed(_merged(parts), {} if groups is None else OF_GROUPS)


@once
def variance_sources(opened: OpenFit) -> xr.Dataset:
    return sources(opened, interval=overview.interval_of(opened))


@once
def compared_pairs(opened: OpenFit, axis: str) -> xr.Dataset:
    """Discriminability between as many of this axis's values as is quick."""
    return discriminability(opened, axis, _compared_values(opened, axis), interval=overview.interval_of(opened))


def compared_axes(opened: OpenFit) -> list[Axis]:
    """The categorical axes. Counts of very many neurons have no discriminability."""
    if overview.population(opened) is not None:
        return []
    return [axis for axis in opened.axes if axis.categorical and len(axis.levels) > 1]


def _information(opened: OpenFit) -> list[str]:
    return [INFORMATION] if overview.information_names(opened) else []


def _along_noise(opened: OpenFit, of_noise: Callable[[OpenFit], xr.Dataset]) -> xr.Dataset:
    kinds = {"all": opened.given(None)} | ({"left": opened} if opened.known else {})
    return xr.concat(list(map(of_noise, kinds.values())), "noise", join="outer").assign_coords(noise=list(kinds))


def _merged(parts: list[xr.Dataset]) -> xr.Dataset:
    """Without the labels of the whole recording, which have no dimension."""
    merged = xr.merge(parts, compat="override", join="exact", combine_attrs="override")
    return merged.drop_vars([name for name, label in merged.coords.items() if not label.dims])


def _renamed(result: xr.Dataset, new: Mapping[str, str]) -> xr.Dataset:
    """Quantities with their bounds."""
    return result.rename({old + end: new[old] + end for old in new for end in ("", *ENDINGS) if old + end in result})


def _averaged_conditions(opened: OpenFit) -> Where:
    count = np.clip(MAX_AVERAGED_VALUES // opened.posterior.neurons, overview.MIN_SAMPLED, overview.MAX_SAMPLED)
    return recorded_conditions(opened, int(count))


def _compared_values(opened: OpenFit, axis: str) -> dict[str, np.ndarray]:
    others = {each.name: each.levels for each in opened.axes}
    levels = others.pop(axis)
    settings = thinned(others, MAX_SETTINGS)
    pairs = MAX_COMPARED_VALUES // opened.posterior.neurons // prod(map(len, settings.values()))
    count = min(int(np.clip(isqrt(2 * pairs), MIN_COMPARED, MAX_COMPARED)), len(levels))
    return settings | {axis: levels[np.arange(count) * len(levels) // count]}


def _median_pair(pairs: xr.Dataset) -> xr.Dataset:
    """With that pair's own bounds. Of an even number of pairs it is the lower of the middle two."""
    rows, columns = np.triu_indices(pairs["discriminability"].shape[-1], 1)
    names = [f"discriminability{end}" for end in ENDS if f"discriminability{end}" in pairs]
    values = {name: pairs[name].values[..., rows, columns].ravel() for name in names}
    middle = np.argsort(values["discriminability"])[(len(values["discriminability"]) - 1) // 2]
    return xr.Dataset({name: ((), values[name][middle], pairs[name].attrs) for name in names})


def _left_out(opened: OpenFit) -> list[str]:
    fit, notes = opened.dataset, []
    if (neurons := overview.population(opened)) is not None:
        notes.append(f"These numbers describe {len(neurons):,} of the {fit.sizes['neuron']:,} neurons.")
    if (where := _averaged_conditions(opened)) is not None:
        count = len(conditions_for(opened, where).points)
        notes.append(
            f"Averages are over {count:,} of the {fit['fit_trials'].size:,} recorded conditions, except that mean "
            "correlations use them all."
        )
    for axis in compared_axes(opened):
        values = _compared_values(opened, axis.name)
        parts = [
            f"{len(values[each.name]):,} of the {len(each.levels):,} values of {each.name}"
            for each in opened.axes
            if len(values[each.name]) < len(each.levels)
        ]
        if parts:
            notes.append(f"Discriminability of {axis.name} is from {' and '.join(parts)}.")
    if compared_axes(opened) and not is_full_grid(opened):
        notes.append("Discriminability may include combinations of the axes that were never recorded.")
    return notes
