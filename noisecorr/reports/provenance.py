"""The words of a report: what was loaded, dropped and chosen, and the call that repeats it."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from noisecorr.fitting.methods import time_within_trial, trial_count
from noisecorr.fitting.opened import OpenFit
from noisecorr.io.calls import argument_text
from noisecorr.messages import listing, plural
from noisecorr.plot.inputs import areas_of
from noisecorr.plot.scales import text_of
from noisecorr.responses.axes import Axis
from noisecorr.responses.log import dropped_in

MAX_IDS = 40  # a few lines; the fit's attrs hold them all
_LABELS = {"units": "Responses are in", "series": "Responses come from", "table": "Trials come from"}


def provenance_of(opened: OpenFit, options: dict[str, Any]) -> dict[str, Any]:
    """What the page's template needs. `options` are the report's own."""
    attrs = opened.attrs
    return {
        "name": re.split(r"[/\\]", attrs["source"].rstrip("/"))[-1],
        "converged": bool(attrs["converged"]),
        "loaded": _loaded(opened),
        "dropped": _dropped(opened),
        "model": {
            "Model": f"{attrs['model']}, of the precision" if attrs["inverse"] else attrs["model"],
            "Likelihood": attrs["likelihood"],
            "Transform": f"{opened.transform}: every result is in transformed units" if opened.transform else "none",
            "Inference": {"vi": "variational", "map": "MAP", "nuts": "NUTS"}[attrs["inference"]],
        },
        "choices": [*json.loads(attrs["choices"]), *_smoothness(opened)],
        "call": _call(opened, options),
        "versions": listing(f"{name} {number}" for name, number in json.loads(attrs["versions"]).items()),
        "device": attrs["device"],
    }


def _loaded(opened: OpenFit) -> list[tuple[str, str]]:
    fit = opened.dataset
    attrs, neurons = opened.response_attrs, f"{fit.sizes['neuron']:,}"
    if (each_area := areas_of(fit)) is not None:
        areas, counts = np.unique(each_area, return_counts=True)
        neurons += f" ({listing(f'{count} in {area}' for area, count in zip(areas, counts, strict=True))})"
    rows = [
        ("Source", fit.attrs["source"]),
        ("Neurons fitted", neurons),
        _trials(opened),
        *((f"Axis {axis.name}", _axis(axis)) for axis in opened.axes),
        *((label, str(attrs[name])) for name, label in _LABELS.items() if name in attrs),
    ]
    if np.shape(attrs.get("window", ())) == (2,):
        start, stop = map(text_of, attrs["window"])
        rows.append(("Window", f"{start} to {stop} s from {attrs.get('align', 'the start of a trial')}"))
    if "bin_size" in attrs:
        rows.append(("Bins", f"{text_of(attrs['bin_size'])} s"))
    return rows


def _trials(opened: OpenFit) -> tuple[str, str]:
    counts, trials = opened.dataset["fit_trials"].values.astype(int), trial_count(opened)
    each = f"{counts.min()}" if counts.min() == counts.max() else f"{counts.min()} to {counts.max()}"
    if (time := time_within_trial(opened)) and trials is not None:
        cut = f"each cut into {plural(len(time.levels), 'time bin')}"
        return "Trials fitted", f"{trials:,}, {cut}; {each} at each condition and time"
    label = "Time bins fitted" if time or "bin_size" in opened.response_attrs else "Trials fitted"
    return label, f"{counts.sum():,} at {plural(len(counts), 'condition')}, {each} each"


def _axis(axis: Axis) -> str:
    levels, units = axis.levels, f" {axis.attrs['units']}" if "units" in axis.attrs else ""
    if axis.categorical:
        return f"categories {listing(map(text_of, levels))}"
    period = f", with period {text_of(axis.period)}" if axis.period else ""
    return f"{len(levels):,} values from {text_of(levels[0])} to {text_of(levels[-1])}{units}{period}"


def _dropped(opened: OpenFit) -> list[str]:
    stages = {"On loading": opened.response_attrs, "On fitting": opened.attrs}
    return [
        f"{stage}, {plural(len(ids), noun)} ({reason}): {listing(ids, MAX_IDS)}."
        for stage, attrs in stages.items()
        for noun in ("neuron", "trial")
        for reason, ids in dropped_in(attrs, f"dropped_{noun}s").items()
    ]


def _smoothness(opened: OpenFit) -> list[str]:
    fit = opened.dataset
    bandwidths = fit["kernel_lambda"].transpose("fit_axis", "fit_process").values
    return [
        f"Along {axis.name} the kernel is {kind}, with λ = {mean:.2g} for the mean and {covariance:.2g} for the "
        "covariance. Larger is smoother."
        for axis, kind, (mean, covariance) in zip(opened.axes, fit["kernel_kind"].values, bandwidths, strict=True)
        if not axis.categorical
    ]


def _call(opened: OpenFit, options: dict[str, Any]) -> str:
    fit = opened.dataset
    load = opened.response_attrs.get("call", '...  # your own array; fit["responses"] holds what was fitted')
    arguments = ", ".join(f"{key}={argument_text(value)}" for key, value in json.loads(fit.attrs["arguments"]).items())
    chosen = "".join(f", {key}={argument_text(value)}" for key, value in options.items() if value is not None)
    return (
        f"import noisecorr as nc\n\nresponses = {load}\n"
        f"fit = responses.wishart.fit({arguments})\nnc.report(fit, 'report.html'{chosen})"
    )
