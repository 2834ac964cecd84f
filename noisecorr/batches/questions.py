"""The questions, and whether they can be answered. That is checked as early as it can be known."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.messages import NoisecorrWarning, listing, warn
from noisecorr.responses.axes import ROUNDING, Axis, axes_of
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import spelt_as
from noisecorr.responses.spacing import signed_gap
from noisecorr.responses.trials import MEASURED_AGAINST, as_trials, neuron_coords, neuron_places
from noisecorr.responses.within_trial import EPOCH, TIME

Settings = Mapping[str, Mapping[str, Any]]  # the arguments of "load" and of "fit"


@dataclass(frozen=True)
class Questions:
    given: list[str] = field(default_factory=list)
    groups: str | None = None
    contrast: dict[str, Any] = field(default_factory=dict)  # [a, b] for one axis, and one value for any others
    trend: list[list[str]] = field(default_factory=list)  # each is coordinates, or one of `MEASURED_AGAINST`

    @classmethod
    def of(cls, given: Any = None, groups: Any = None, contrast: Any = None, trend: Any = None) -> Questions:
        """From the user's own values, whose form is checked here."""
        names = as_names(given) if isinstance(given, Iterable | None) and not isinstance(given, Mapping) else [given]
        if not all(isinstance(name, str) for name in names):
            raise ValueError(f'given must list names, such as ["drift", "running_speed"]; got {given!r}.')
        if not isinstance(groups, str | None):
            raise ValueError(f'groups must be the name of one label of the neurons, such as "area"; got {groups!r}.')
        return cls(
            sorted(set(names)), groups, {} if contrast is None else _checked_contrast(contrast), _checked_trends(trend)
        )

    def asked(self) -> dict[str, Any]:
        """As JSON holds it. It is empty if nothing was asked."""
        return {name: value for name, value in asdict(self).items() if value not in (None, [], {})}

    def contrast_text(self) -> str:
        """Such as "state: attended minus unattended, at time 0.25"."""
        pairs = [f"{name}: {v[0]} minus {v[1]}" for name, v in self.contrast.items() if isinstance(v, list)]
        fixed = [f"at {name} {value}" for name, value in self.contrast.items() if not isinstance(value, list)]
        return ", ".join(pairs + fixed)

    def heading(self, contrast: bool) -> str:
        return f"Contrast of {self.contrast_text()}" if contrast else "Averages over the conditions"

    def check_settings(self, every: Sequence[Settings]) -> None:
        """Refuse a question that no recording could answer with its settings, whatever it holds."""
        for check in (self._check_given_is_loaded, self._check_axes_are_loaded):
            reasons = [_why_not(check, settings) for settings in every]
            if reasons and all(reasons):
                raise ValueError(reasons[0])

    def _check_given_is_loaded(self, settings: Settings) -> None:
        if "drift" in self.given and settings["fit"].get("drift") is False:
            raise ValueError("given='drift' needs a fit that looks for drift, and drift=False turns that off.")
        _check_given(self.given, _loaded_names(settings["load"].get("covariates")))

    def _check_axes_are_loaded(self, settings: Settings) -> None:
        load = settings["load"]
        if "preset" not in load:  # which brings its own
            axes = _loaded_names(load.get("conditions")) + ([TIME] if "time_step" in load else [])
            axes += [EPOCH] if isinstance(load.get("window"), Mapping) else []
            for name in self.contrast:
                _axis_name(name, axes)

    def answerable(self, responses: xr.DataArray, fit_settings: Mapping[str, Any]) -> tuple[Questions, list[str]]:
        """Those that a fit of these responses can answer, and why it cannot answer the rest."""
        if not self.asked():
            return self, []
        trials = as_trials(responses, fit_settings.get("periods"))
        of_given = _why_not(self._check_given_is_measured, trials, fit_settings) if self.given else None
        of_groups = None if self.groups is None else _why_not(_check_groups, self.groups, trials)
        try:
            contrast, of_contrast = _on_axes(self.contrast, axes_of(trials)), None
        except ValueError as error:
            contrast, of_contrast = {}, str(error)
        of_trends = [
            None if each[0] in MEASURED_AGAINST else _why_not(neuron_places, trials, each) for each in self.trend
        ]
        trends = [each for each, reason in zip(self.trend, of_trends, strict=True) if not reason]
        possible = Questions([] if of_given else self.given, None if of_groups else self.groups, contrast, trends)
        return possible, [reason for reason in (of_given, of_groups, of_contrast, *of_trends) if reason]

    def _check_given_is_measured(self, trials: xr.DataArray, fit_settings: Mapping[str, Any]) -> None:
        from noisecorr.fitting.history import sort_covariates

        kinds = sort_covariates(trials, LoadLog(quiet=True))
        for name in self.given:
            if spelt_as(name, kinds["mostly_missing"]) in kinds["mostly_missing"]:
                raise ValueError(f"given= names {name!r}, which most of these trials lack.")
        usable = kinds["modelled"] + kinds["constant"]
        self._check_given_is_loaded({"load": {"covariates": usable}, "fit": fit_settings})


def _why_not(check: Callable[..., object], *arguments: Any) -> str | None:
    try:
        check(*arguments)
    except ValueError as error:
        return str(error)
    return None


def _checked_contrast(contrast: Any) -> dict[str, Any]:
    items = contrast.items() if isinstance(contrast, Mapping) else []
    values = {str(name): list(v) if isinstance(v, list | tuple) else [v] for name, v in items}
    values = {name: [v.item() if isinstance(v, np.generic) else v for v in some] for name, some in values.items()}
    plain = all(isinstance(value, str | Real) for some in values.values() for value in some)
    if not plain or [len(some) for some in values.values() if len(some) != 1] != [2]:
        raise ValueError(
            "A contrast needs two values of one axis, and may fix other axes at one value each, as in "
            f'contrast = {{state = ["attended", "unattended"]}}; got {contrast!r}.'
        )
    for name, some in values.items():
        if len(set(some)) < len(some):
            raise ValueError(f"A contrast needs two different values of {name!r}; got {some[0]!r} twice.")
    return {name: some if len(some) == 2 else some[0] for name, some in values.items()}


def _checked_trends(trend: Any) -> list[list[str]]:
    given = trend if isinstance(trend, list | tuple) else [] if trend is None else [trend]
    trends = [tuple(each) if isinstance(each, list | tuple) else (each,) for each in given]
    for each in trends:
        if not each or not all(isinstance(name, str) for name in each) or (each[1:] and {*each} & {*MEASURED_AGAINST}):
            raise ValueError(
                f'trend must be a list such as ["signal_correlation", "depth", ["x", "y"]]; got {trend!r}.'
            )
    return list(map(list, dict.fromkeys(trends)))


def _loaded_names(wanted: Any) -> list[str]:
    """What a loader will call these conditions or covariates. An NWB series is known by the end of its path."""
    names = [str(name) for name in as_names(wanted)] if isinstance(wanted, Iterable) else []
    return list(dict.fromkeys([*(name.rpartition("/")[2] for name in names), *names]))


def _check_given(given: list[str], covariates: list[str]) -> None:
    known = ["drift", *covariates]
    if unknown := [name for name in given if spelt_as(name, known) not in known]:
        raise ValueError(
            f"given= names {listing(map(repr, unknown))}, and can name only {listing(map(repr, known))}. "
            "A covariate must first be loaded with covariates=."
        )


def _check_groups(name: str, trials: xr.DataArray) -> None:
    from noisecorr.results.groups import MAX_GROUPS

    labels = neuron_coords(trials)
    if spelt_as(name, labels) not in labels:
        others = listing(repr(key) for key in labels if key != "neuron")
        raise ValueError(f"groups= names {name!r}, and these neurons have no such label. Their labels: {others}.")
    values = pd.Series(labels[spelt_as(name, labels)].values).dropna().astype(str).str.strip()
    if not 0 < (count := values[values != ""].nunique()) <= MAX_GROUPS:
        raise ValueError(
            f"groups= names {name!r}, which has {count:,} different values among these neurons. "
            f"It needs from 1 to {MAX_GROUPS}."
        )


def _axis_name(name: str, axes: list[str]) -> str:
    if spelt_as(name, axes) not in axes:
        raise ValueError(f"The contrast names {name!r}, and the conditions are {listing(map(repr, axes))}.")
    return str(spelt_as(name, axes))


def _on_axes(contrast: Mapping[str, Any], axes: list[Axis]) -> dict[str, Any]:
    """The contrast, with the axes' own names and kinds of value."""
    by_name, result = {axis.name: axis for axis in axes}, {}
    for name, wanted in contrast.items():
        axis = by_name[_axis_name(name, list(by_name))]
        values = [_value_on(axis, value) for value in (wanted if isinstance(wanted, list) else [wanted])]
        if len(np.unique(axis.encode(values))) < len(values):
            raise ValueError(f"A contrast needs two different values of {name!r}, and {listing(wanted)} are the same.")
        result[axis.name] = values if isinstance(wanted, list) else values[0]
    return result


def _value_on(axis: Axis, value: Any) -> Any:
    """The command line gives only text. Beyond the recorded values, the answer would be the prior's."""
    if axis.levels.dtype.kind != "U" and isinstance(value, str | bool):
        with suppress(ValueError):
            number = float({"true": "1", "false": "0"}.get(str(value).lower(), value))
            value = int(number) if number.is_integer() else number
    try:
        with warnings.catch_warnings(action="error", category=NoisecorrWarning):
            axis.warn_if_extrapolating(encoded := axis.encode([value]))
    except (ValueError, NoisecorrWarning):
        levels = axis.levels
        recorded = f"at {listing(levels)}" if axis.categorical else f"from {levels[0]:g} to {levels[-1]:g}"
        raise ValueError(f"The contrast needs {axis.name} {value!r}, and that was recorded only {recorded}.") from None
    if not axis.categorical:
        gaps = np.abs(signed_gap(axis.levels, encoded, axis.period))
        if gaps.min() > ROUNDING * np.ptp(axis.levels):
            warn(f"No trial has {axis.name} {value}, so the contrast is interpolated from the values on either side.")
    return value
