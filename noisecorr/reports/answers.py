"""The words that a report leads with: each headline number with its interval, and what it means."""

from __future__ import annotations

import json
from math import floor, log10
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from noisecorr.fitting.methods import in_words, time_within_trial
from noisecorr.fitting.opened import OpenFit
from noisecorr.plot.scales import text_of
from noisecorr.responses.axes import Axis
from noisecorr.responses.names import axis_unit, information_unit
from noisecorr.results.headlines import CORRELATION, ENDS, INFORMATION, OF_GROUPS, SHARED

MAX_DECIMALS = 5  # smaller numbers get an exponent


class Answer(NamedTuple):
    name: str
    values: list[str]  # of all the noise, then of what is left
    sentence: str


def answers_of(opened: OpenFit, headlines: xr.Dataset) -> dict[str, Any]:
    """What the page's template needs."""
    answers = [_correlation(headlines), _shared(headlines)] if opened.posterior.neurons > 1 else []
    answers += [_information(headlines.sel(wrt=axis.name), axis) for axis in _informative_axes(opened)]
    if "between" in headlines.dims:
        answers += [_discriminability(headlines.sel(between=name), name) for name in headlines["between"].values]
    interval = headlines.attrs.get("interval")
    notes = [
        f"In brackets are {interval:.0%} credible intervals." if interval else "A MAP fit has no intervals.",
        "Averages count each recorded condition once.",
        f"Everything describes the responses after {opened.transform}." if opened.transform else "",
        *json.loads(headlines.attrs["left_out"]),
    ]
    return {
        "answers": answers,
        "noise_kinds": ["All noise", *([f"Given {given_words(headlines)}"] if "given" in headlines.attrs else [])],
        "answer_notes": " ".join(filter(None, notes)),
        "group_table": _group_table(opened, headlines) if "groups" in headlines.attrs else None,
    }


def given_words(headlines: xr.Dataset) -> str:
    return in_words(json.loads(headlines.attrs["given_names"]))


def _informative_axes(opened: OpenFit) -> list[Axis]:
    """Information about time within the trial is shown only if that is the one axis."""
    time = time_within_trial(opened) if len(opened.axes) > 1 else None
    return [axis for axis in opened.axes if not axis.categorical and axis is not time]


def _correlation(headlines: xr.Dataset) -> Answer:
    whole, *left = (value.partition(" ")[0] for value in _values(headlines, CORRELATION))
    sentence = f"From trial to trial, the average pair of neurons has a correlation of {whole}"
    sentence += f", and of {left[0]} after accounting for {given_words(headlines)}." if left else "."
    return Answer("Mean noise correlation", _values(headlines, CORRELATION), sentence)


def _shared(headlines: xr.Dataset) -> Answer:
    share = headlines[SHARED].values[0]
    sentence = f"The average neuron shares {share:.0%} of its variance with others, and the rest is its own."
    return Answer("Shared variance", _values(headlines, SHARED), sentence)


def _information(headlines: xr.Dataset, axis: Axis) -> Answer:
    unit = axis_unit(axis.name, axis.attrs)
    with np.errstate(divide="ignore"):
        step = headlines[INFORMATION].values[0] ** -0.5
    if step < (axis.period / 2 if axis.period else np.ptp(axis.levels)):
        size = f"{float(f'{step:.2g}'):g} {axis.attrs.get('units', '')}".strip()
        sentence = f"On one trial, the best linear readout can just detect (d′ = 1) a change in {axis.name} of {size}."
    else:
        sentence = f"At this level, one trial cannot reliably tell any two values of {axis.name} apart (d′ < 1)."
    name = f"Linear Fisher information about {axis.name} ({information_unit(unit)})"
    return Answer(name, _values(headlines, INFORMATION), sentence)


def _discriminability(headlines: xr.Dataset, axis: str) -> Answer:
    distance = np.sqrt(headlines["discriminability"].values[0])
    sentence = f"The median pair of values of {axis} lies {distance:.1f} standard deviations of the noise apart."
    return Answer(f"Discriminability of {axis} (d′²)", _values(headlines, "discriminability"), sentence)


def _group_table(opened: OpenFit, headlines: xr.Dataset) -> dict[str, Any]:
    axes, name = _informative_axes(opened), headlines.attrs["groups"]
    header = [name, "Neurons", "Correlation within"]
    header += [f"The same, given {given_words(headlines)}"] if "given" in headlines.attrs else []
    header += [f"Information about {axis.name}" for axis in axes]
    rows = []
    for i, label in enumerate(headlines["group"].values):
        own = headlines.isel(group=i, group2=i)
        information = [_values(own.sel(wrt=axis.name), OF_GROUPS[INFORMATION])[0] for axis in axes]
        rows.append(
            [text_of(label), f"{own['group_size'].item():,}", *_values(own, OF_GROUPS[CORRELATION]), *information]
        )
    sentence = f"Each row describes the neurons of one {name} alone"
    sentence += ", so its linear Fisher information tends to grow with their number." if axes else "."
    return {"name": name, "header": header, "rows": rows, "sentence": sentence}


def _values(headlines: xr.Dataset, name: str) -> list[str]:
    ends = [headlines[name + end].values for end in ENDS if name + end in headlines]
    return [with_interval(*each) for each in zip(*ends, strict=True)]


def with_interval(estimate: float, *bounds: float) -> str:
    """To the second significant figure of the interval's width, or of an estimate that has none."""
    if not np.isfinite([estimate, *bounds]).all():
        return "none"
    size = (bounds[1] - bounds[0] if bounds else 0) or abs(estimate) or 1
    decimals = max(1 - floor(log10(size)), 0)
    first, *rest = (
        f"{round(value, decimals) + 0:,.{decimals}f}" if decimals <= MAX_DECIMALS else f"{value:.2g}"
        for value in (estimate, *bounds)
    )
    return f"{first} ({rest[0]} to {rest[1]})" if rest else first
