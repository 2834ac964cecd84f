"""New responses, matched by label to those that a model was trained on."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing, plural, warn
from noisecorr.responses.axes import Axis
from noisecorr.responses.covariates import check_same_meaning
from noisecorr.responses.layout import as_label, condition_names
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import spelt_as, storable_units
from noisecorr.responses.trials import as_trials, check_counts, tidy
from noisecorr.responses.within_trial import within_trial_axis
from noisecorr.results.unlike import warn_if_unlike


def trials_for(opened: OpenFit, responses: xr.DataArray, device: Any) -> xr.DataArray:
    """`lined_up` with a fit, and compared with it."""
    neurons = opened.dataset.indexes["neuron"]
    trials = lined_up(responses, opened.axes, neurons, opened.response_attrs, opened.left_out)
    check_same_meaning(opened.response_coords, trials.coords)
    if opened.posterior.variant.counts:
        check_counts(trials, opened.dataset.attrs["likelihood"])
    warn_if_unlike(opened, trials, device)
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
    for name in ("units", "window", "bin_size", "time_step"):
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
    kept = [*names, within_trial_axis(responses)]
    others = [name for name in condition_names(responses) if name not in kept] if selected else []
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
