"""New trials for scoring or decoding: matched to the fitted ones by label, with their own times and covariates."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.core.design.conditions import History
from noisecorr.core.posterior.trial_effects import by_what_is_given, expected_effects, noise_gains
from noisecorr.core.quantities import density
from noisecorr.core.runtime import running_on
from noisecorr.fitting.history import history_of
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing, plural, warn
from noisecorr.responses.axes import Axis
from noisecorr.responses.covariates import check_same_meaning, covariates_of
from noisecorr.responses.layout import as_label, condition_names
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import spelt_as, storable_units
from noisecorr.responses.trials import as_trials, check_counts, has_real_times, tidy, transformed
from noisecorr.responses.within_trial import within_trial_axis
from noisecorr.results.unlike import warn_if_unlike


def trials_for(opened: OpenFit, responses: xr.DataArray) -> xr.DataArray:
    """The responses `lined_up` with the fit, with a warning if they are unlike the fitted ones."""
    neurons = opened.dataset.indexes["neuron"]
    trials = lined_up(responses, opened.axes, neurons, opened.response_attrs, opened.left_out)
    check_same_meaning(opened.response_coords, trials.coords)
    if opened.posterior.variant.counts:
        check_counts(trials, opened.attrs["likelihood"])
    warn_if_unlike(opened.given(None), trials)
    return trials


def lined_up(
    responses: xr.DataArray, axes: list[Axis], neurons: pd.Index, attrs: Mapping[str, Any], left_out: Collection = ()
) -> xr.DataArray:
    """Responses as trials, with exactly these neurons: NaN for those it lacks. A list of trials keeps its order.

    It warns of whatever suggests that they are unlike the training responses, which had these `attrs` and also the
    neurons that were `left_out`.
    """
    given, responses = responses, tidy(responses)
    ids = responses.indexes["neuron"]
    if not ids.isin(neurons).any():
        raise ValueError(
            f"Neurons are matched by id, and none match: the fit has {listing(neurons, 6)}, "
            f"and the responses have {listing(ids, 6)}."
        )
    responses = _with_selected_axes_restored(responses, axes)
    _check_axes(responses, axes)
    if len(unknown := ids[~ids.isin([*neurons, *left_out])]):
        warn(f"The fit has no neurons {listing(unknown)}, so their responses are left out.")
    elif _lacks_columns(given, [*neurons, *left_out]):
        warn(
            f"These responses have {plural(len(ids), 'column')}, and the fitted ones had "
            f"{len(neurons) + len(left_out)}. Their neuron ids are only column numbers, so if a column is missing, "
            "the later ones are taken for other neurons. Give both the same ids with neurons=."
        )
    for name in ("units", "window", "epochs", "bin_size", "time_step"):
        if name in attrs and not np.array_equal(attrs[name], responses.attrs.get(name, attrs[name])):
            warn(
                f"These responses have {name} {responses.attrs[name]}, but the fitted ones had {attrs[name]}. They may "
                "not be comparable, so load both in the same way."
            )

    log, periods = LoadLog(quiet=True), {axis.name: axis.period for axis in axes if axis.period}
    trials = as_trials(responses.reindex(neuron=neurons.values), periods, log, by_time=False)
    for reason, dropped in log.dropped_trials.items():
        warn(f"Left out {plural(len(dropped), 'trial')} with {reason}.")
    return trials


def _lacks_columns(responses: xr.DataArray, fitted: list) -> bool:
    """Whether an array without ids was narrower than the fitted one. Neurons chosen after loading keep their ids."""
    count = responses.sizes.get("neuron", 1)
    as_loaded = "trial_id" in responses.coords and responses["trial_id"].attrs.get("neurons") == count
    if not as_loaded or "call" in responses.attrs or count >= len(fitted):
        return False
    return set(fitted) == set(range(len(fitted))) and set(np.ravel(responses["neuron"])) == set(range(count))


def _with_selected_axes_restored(responses: xr.DataArray, axes: list[Axis]) -> xr.DataArray:
    """`.sel(direction=45)` leaves that axis as a scalar, and a grid's other coordinates looking like conditions."""
    names = [spelt_as(axis.name, responses.coords) for axis in axes]
    selected = [name for name in names if name in responses.coords and not responses[name].ndim]
    if responses.ndim > 2:
        return responses.expand_dims(selected)
    trials = {"trial": responses.sizes["trial"]}
    responses = responses.assign_coords({name: responses[name].variable.set_dims(trials) for name in selected})
    fitted_axes = [*names, within_trial_axis(responses)]
    others = [name for name in condition_names(responses) if name not in fitted_axes] if selected else []
    return responses.assign_coords({name: as_label(responses[name].variable) for name in others})


def _check_axes(responses: xr.DataArray, axes: list[Axis]) -> None:
    names = condition_names(responses)
    for axis in axes:
        if (name := spelt_as(axis.name, names)) not in names:
            raise ValueError(f"The fit depends on {axis.name!r}, but the responses' conditions are {listing(names)}.")
        for key in ("period", "units"):
            fitted, given = axis.attrs.get(key), responses[name].attrs.get(key)
            if fitted and given and not (np.isclose(fitted, given) if key == "period" else _same_units(fitted, given)):
                raise ValueError(f"{axis.name!r} has {key} {fitted} in the fit and {given} here. Convert it first.")


def _same_units(fitted: str, given: str) -> bool:
    """A fit of the first release may spell out "seconds"."""
    return storable_units(fitted) == storable_units(given)


class TrialEffects(NamedTuple):
    """Each is (trial, neuron)."""

    shift: np.ndarray  # of the mean
    noise_gain: np.ndarray  # on the s.d.

    def log_density(
        self, y: np.ndarray, mean: np.ndarray, noise: density.Noise, freedom: float | None, patterns: Any = None
    ) -> np.ndarray:
        steady = density.log_density((y - mean - self.shift) / self.noise_gain, noise, freedom, patterns)
        return steady - (np.log(self.noise_gain) * np.isfinite(y)).sum(1)


class KnownTrials(NamedTuple):
    """Trials on which the same covariates, and the drift or not, are known."""

    rows: np.ndarray
    opened: OpenFit  # describes the noise that is left on them
    history: History

    def effects(self, points: np.ndarray) -> TrialEffects:
        """Of drift and covariates, if each trial's condition is that row of the (row, axis) `points`."""
        with running_on(self.opened.device, double=True):
            shift = expected_effects(self.opened.posterior, self.history, points)
        return TrialEffects(shift, noise_gains(self.opened.posterior, shift))


def known_trials(opened: OpenFit, trials: xr.DataArray) -> Iterator[KnownTrials]:
    covariates = opened.covariates["modelled"]
    if absent := [name for name in opened.known if name in covariates and name not in covariates_of(trials)]:
        raise ValueError(
            f"given= names {listing(map(repr, absent))}, and these responses have no such covariate. Load them with "
            "covariates=, as the fitted ones were."
        )
    history = history_of(trials, covariates)
    if np.isinf(history.covariates).any():
        raise ValueError("Some covariates are infinite. Set them to NaN, which means not measured.")
    if "drift" in opened.known and "drift" in opened.posterior.variant.terms:
        _check_same_clock(opened, trials)
    for rows, posterior in by_what_is_given(opened.posterior, history):
        own = History(*(part[rows] for part in history))
        yield KnownTrials(rows, replace(opened, posterior=posterior), own)


def _check_same_clock(opened: OpenFit, trials: xr.DataArray) -> None:
    advice = "Load both with trial_times=, or load them together and use split."
    if trials["trial_time"].isnull().any():
        raise ValueError("given='drift' needs the time of every trial, and some of these have none. Leave those out.")
    if has_real_times(trials) != opened.in_seconds:
        which = "fitted" if opened.in_seconds else "new"
        raise ValueError(f"given='drift' needs one clock, and only the {which} trials have times in seconds. {advice}")
    if opened.in_seconds or (training := opened.posterior.training) is None:
        return
    # Order stands in for time, so a trial that has a fitted trial's place must be that trial.
    y, times = transformed(trials, opened.transform), trials["trial_time"].values
    for row in np.flatnonzero(np.isin(times, training.history.time)):
        fitted = training.y[training.history.time == times[row]]
        if not (np.isclose(fitted, y[row]) | np.isnan(fitted + y[row])).all(1).any():
            raise ValueError(
                f"given='drift' needs to know when these trials came, and they were numbered apart from the fitted "
                f"ones. {advice}"
            )
