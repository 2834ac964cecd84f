"""Joining responses: planes or probes by trial id, and runs by neuron id."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.messages import check_choice, listing
from noisecorr.responses.axes import ROUNDING, with_own_values
from noisecorr.responses.building import arranged
from noisecorr.responses.covariates import check_same_meaning, covariates_of
from noisecorr.responses.guards import run_guards
from noisecorr.responses.layout import as_label, check_size, condition_names, layout_of
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import free_name, spelt_as
from noisecorr.responses.trials import as_trials, checked_trials, has_real_times, tidy
from noisecorr.responses.within_trial import bin_times, first_rows, trial_numbers, within_trial_axis
from noisecorr.responses.xarray_joins import one_after_another

_AXIS_ATTRS = ("period", "categorical", "units", "within_trial")


def concat(parts: Iterable[xr.DataArray], along: str) -> xr.DataArray:
    """Join responses by their labels.

    Parameters
    ----------
    parts : list of xarray.DataArray
        Responses with the same condition axes, in either layout.
    along : {"neuron", "trial"}
        ``"neuron"`` joins planes or probes that were recorded together, pairing their trials by ``trial_id``.
        ``"trial"`` joins runs of the same neurons in the order given, pairing their neurons by id.

    Returns
    -------
    xarray.DataArray
        NaN where a part lacks a trial or a neuron. Joined runs are numbered by the label ``run``.

    Examples
    --------
    >>> import noisecorr as nc
    >>> first, second = (nc.simulate(3, 4, 5, seed=seed)[0] for seed in (0, 1))
    >>> dict(nc.concat([first, second], "trial").sizes)
    {'neuron': 3, 'direction': 4, 'trial': 10}
    """
    check_choice("along", along, ("neuron", "trial"))
    if isinstance(parts, xr.DataArray) or not isinstance(parts, Iterable) or not (given := list(map(tidy, parts))):
        raise ValueError("parts must be a list of responses, such as [first, second].")
    log = LoadLog.joined(part.attrs for part in given)
    lists = _with_same_conditions([checked_trials(part) for part in given])
    for first, second in combinations(lists, 2):
        check_same_meaning(first.coords, second.coords)
    _note_unlike_cuts(lists, along, log)
    lists = _with_differing_scalars_spread(lists, along, log)
    joined = _join_planes(lists, log) if along == "neuron" else _join_runs(lists, log)
    joined.attrs = _common_attrs(given)

    trials, names = as_trials(joined), condition_names(joined)
    run_guards(trials, log)
    with_spaces = {spelt_as(name, trials.coords): name for name in names}  # which only a grid's names may have
    trials = trials.assign_attrs(log.attrs()).rename(with_spaces)
    layouts = {layout_of(part, condition_names(part)) for part in given}
    return arranged(with_own_values(trials, given[0].coords), names, layouts.pop() if len(layouts) == 1 else None)


def _with_same_conditions(lists: list[xr.DataArray]) -> list[xr.DataArray]:
    """The parts with their conditions spelt alike, or an error if those are not the same axes."""
    names, renamed = condition_names(lists[0]), []
    for part in lists:
        spelling = {name: spelt_as(name, names) for name in condition_names(part)}
        if set(spelling.values()) != set(names):
            raise ValueError(f"The parts need the same conditions: one has {listing(names)}, one {listing(spelling)}.")
        renamed.append(part.rename({old: new for old, new in spelling.items() if old != new}))
    for name in names:
        if len({part[name].dtype.kind == "U" for part in renamed}) > 1:
            raise ValueError(f"{name!r} holds text in one part and numbers in another. Convert it first.")
        for key in _AXIS_ATTRS:
            if len(values := _distinct(part[name].attrs.get(key) for part in renamed)) > 1:
                raise ValueError(f"The parts differ in the {key} attr of {name!r}: {listing(values)}. Load them alike.")
    for key in ("bin_size", "time_step"):
        if len(sizes := _distinct(part.attrs.get(key) for part in lists)) > 1:
            raise ValueError(f"The parts differ in {key}: {listing(sizes)}. Load them alike.")
    return renamed


def _note_unlike_cuts(lists: list[xr.DataArray], along: str, log: LoadLog) -> None:
    cuts = {
        "window": [window for part in lists if (window := _window(part)) is not None],
        "epochs": [part.attrs["epochs"] for part in lists if "epochs" in part.attrs],
        "align": [part.attrs["align"] for part in lists if "align" in part.attrs],
        "baseline": [part.attrs.get("baseline") for part in lists if _window(part) is not None],
        "neuropil": [part.attrs.get("neuropil", 0) for part in lists if "series" in part.attrs],
    }
    parts, effect = "runs", "Any difference that this makes to the responses will count as noise"
    if along == "neuron":
        parts, effect = "parts", "Correlations between their neurons are then not those of one moment and one measure"
    for key, stated in cuts.items():
        if len(values := _distinct(stated)) > 1:
            log.note(f"The {parts} differ in {key}: {listing(values)}. {effect}. Load them with the same {key}.")


def _window(part: xr.DataArray) -> Any:
    """Whole trials are a window from their start."""
    return part.attrs.get("window", [0.0, part.attrs["trial_length"]] if "trial_length" in part.attrs else None)


def _distinct(values: Iterable[Any]) -> list[Any]:
    found: list[Any] = []
    for value in values:
        if not any(np.array_equal(value, other) for other in found):
            found.append(value)
    return found


def _with_differing_scalars_spread(lists: list[xr.DataArray], along: str, log: LoadLog) -> list[xr.DataArray]:
    """A coordinate with one value for a whole part, such as its plane, goes on to label each neuron or trial of it."""
    lists = [part.copy(deep=False) for part in lists]
    for name in dict.fromkeys(name for part in lists for name, c in part.coords.items() if not c.dims):
        owners = [part for part in lists if name in part.coords]
        if len(owners) == len(lists) and all(part[name].variable.equals(lists[0][name].variable) for part in lists):
            continue
        was_axis = any(key in owners[0][name].attrs for key in ("period", "categorical"))  # until .sel chose one value
        is_condition = along == "trial" and was_axis and len(owners) == len(lists)
        for part in owners:
            if not part[name].dims:
                spread = part[name].variable.set_dims({along: part.sizes[along]})
                part.coords[name] = spread if is_condition or along == "neuron" else as_label(spread)
        if along == "trial" and not is_condition and owners[0][name].dtype.kind in "iuf":
            log.note(
                f"{name!r} differs between the runs but is not a condition, so any change with it counts as noise. To "
                f"make it one, give each part that dimension: part.expand_dims({name!r})."
            )
    return lists


def _join_planes(lists: list[xr.DataArray], log: LoadLog) -> xr.DataArray:
    neurons = pd.Index(np.concatenate([part["neuron"].values for part in lists]))
    if neurons.has_duplicates:
        raise ValueError(
            "Each neuron needs its own id, and these are in several parts: "
            f"{listing(neurons[neurons.duplicated()].unique())}. Make them distinct, as with "
            "part.assign_coords(neuron=part.neuron + 1000)."
        )
    lists = _indexed_by_trial_and_bin(lists)
    if any(part.indexes["trial"].has_duplicates for part in lists):
        raise ValueError("Trials are paired by trial_id, which repeats within a part. Join planes first, then runs.")
    joined, labels = _joined(lists, "neuron", "trial")
    labels = {
        name: label.set_axis(joined["trial_id"].sel(trial=label.index.values).values) for name, label in labels.items()
    }
    for name in condition_names(lists[0]):
        if name != within_trial_axis(joined) and len(ids := _disagreeing(labels[name], _tolerance(lists[0][name]))):
            raise ValueError(
                f"The parts disagree on {name!r} at trial_id {listing(ids, 6)}, so those are not the same trials."
            )
    for name in covariates_of(joined):
        if name in labels and len(ids := _disagreeing(labels[name], _tolerance(joined[name]))):
            log.note(
                f"The parts disagree on {name!r} at trial_id {listing(ids, 6)}. The first part's values are kept. "
                "Check that these are the same trials in every part."
            )
    window = _window(lists[0])
    shortest_interval = np.diff(np.unique(lists[0]["trial_time"])).min(initial=np.inf)
    if len(ids := _disagreeing(labels["trial_time"], shortest_interval / 2)):
        if all(map(has_real_times, lists)):
            raise ValueError(
                f"The parts disagree on the time of trial_id {listing(ids, 6)}, so those are not the same trials."
            )
        if all(part["trial_id"].to_series().is_monotonic_increasing for part in lists):
            joined.coords["trial_time"] = ("trial", joined["trial_id"].to_series().rank(method="dense").to_numpy() - 1)
    elif window is not None and len(ids := _disagreeing(labels["trial_time"], np.ptp(window) / 2)):
        log.note(
            f"The parts' events differ by over half a window at trial_id {listing(ids, 6)}. Unless that is only an "
            "offset between their clocks, their neurons were measured at different moments."
        )
    # The bins of a trial must keep one time, whichever parts they came from.
    times = joined["trial_time"].to_series().groupby(joined["trial_id"].values).transform("first")
    return joined.assign_coords(trial_time=joined["trial_time"].variable.copy(data=times))


def _indexed_by_trial_and_bin(lists: list[xr.DataArray]) -> list[xr.DataArray]:
    """The parts with labels on `trial` that are equal for the same bin of the same trial."""
    keys = [part["trial_id"].values for part in lists]
    if axis := within_trial_axis(lists[0]):
        if not all(np.isin(bin_times(part), bin_times(lists[0])).any() for part in lists):
            raise ValueError(f"The parts have different bins along {axis!r}. Load them alike.")
        keys = [ids.astype(str) + " at " + bin_times(part).astype(str) for ids, part in zip(keys, lists, strict=True)]
    return [part.assign_coords(trial=key) for part, key in zip(lists, keys, strict=True)]


def _tolerance(condition: xr.DataArray) -> float:
    return ROUNDING * float(np.abs(condition).max()) if condition.dtype.kind == "f" else 0.0


def _disagreeing(label: pd.Series, tolerance: float = 0.0) -> pd.Index:
    """The ids for which the parts give different values."""
    by_id = label.groupby(level=0, sort=False)
    differs = by_id.max() - by_id.min() > tolerance if label.dtype.kind in "iuf" else by_id.nunique() > 1
    return differs.index[differs]


def _join_runs(lists: list[xr.DataArray], log: LoadLog) -> xr.DataArray:
    if len(units := _distinct(part.attrs["units"] for part in lists if "units" in part.attrs)) > 1:
        raise ValueError(f"The runs are in different units: {listing(units)}. Convert them first.")
    taken = {name for part in lists for name in part.coords}
    run, own_id = (free_name(name, ("trial",), taken) for name in ("run", "id_in_run"))
    whole_trials = [part["trial_id"].values[first_rows(trial_numbers(part))] for part in lists]
    ids_repeat = pd.Index(np.concatenate(whole_trials)).has_duplicates
    times = one_after_another([part["trial_time"].values for part in lists])
    clock = {"units": "s"} if any(map(has_real_times, lists)) else {}
    numbered, start, first_id = [], 0, 0
    for number, part in enumerate(lists):
        rows = start + np.arange(part.sizes["trial"])
        coords = {"trial": rows, "trial_time": ("trial", times[number], clock)}
        coords[run] = as_label(xr.Variable("trial", np.full(len(rows), number)))
        if ids_repeat:
            coords |= {
                "trial_id": ("trial", first_id + trial_numbers(part)),
                own_id: as_label(part["trial_id"].variable),
            }
        numbered.append(part.assign_coords(coords))
        start, first_id = start + len(rows), first_id + len(whole_trials[number])
    joined, labels = _joined(numbered, "trial", "neuron")
    if len(set(map(has_real_times, lists))) > 1:
        log.note(
            "Only some of the runs have trial times. In the others, trials are taken to be one second apart, which can "
            "mislead the estimate of drift. Give every run its trial_times if you have them."
        )
    if "area" in labels and len(ids := _disagreeing(labels["area"])):
        log.note(
            f"Neurons {listing(ids)} change area between the runs, so the same id may stand for different neurons. "
            "Each id was still joined as one neuron. Check that the runs number their neurons alike."
        )
    return joined


def _joined(lists: list[xr.DataArray], along: str, paired: str) -> tuple[xr.DataArray, dict[Hashable, pd.Series]]:
    """The parts end to end `along` one dimension and paired by id on the other, and what each says of those ids."""
    indexes = [part.indexes[paired] for part in lists]
    every = indexes[0].append(indexes[1:])
    ids, shared = every.unique(), every[every.duplicated()]
    if len(lists) > 1 and not all(index.isin(shared).any() for index in indexes):
        key = "trial_id" if paired == "trial" else "neuron id"
        found = "; ".join(listing(index, 4) for index in indexes)
        raise ValueError(f"Parts are paired by {key}, and one shares none with the others. They have: {found}.")
    check_size(len(ids) * sum(part.sizes[along] for part in lists), "The joined responses", "Join fewer parts.")

    pieces = []
    for part in lists:
        variables = part.reset_coords()
        pieces.append(variables[[name for name in variables if along in variables[name].dims]].reindex({paired: ids}))
    whole = xr.concat(pieces, along, data_vars="minimal", coords="minimal", compat="override", join="exact")
    joined, labels = whole.set_coords([name for name in whole if name != "responses"])["responses"], {}
    for name in dict.fromkeys(name for part in lists for name in part.coords if name not in whole.variables):
        owned = [part[name] for part in lists if name in part.coords]
        if not owned[0].dims:
            joined.coords[name] = owned[0].variable
            continue
        labels[name] = pd.concat([coordinate.to_series() for coordinate in owned])
        first = labels[name].groupby(level=0, sort=False).first().reindex(ids)
        joined.coords[name] = (paired, first.to_numpy(), owned[0].attrs)
    return joined, labels


def _common_attrs(parts: list[xr.DataArray]) -> dict[str, Any]:
    attrs = {
        key: value
        for key, value in parts[0].attrs.items()
        if all(key in part.attrs and np.array_equal(part.attrs[key], value) for part in parts)
    }
    return attrs | {"source": " + ".join(dict.fromkeys(str(part.attrs.get("source", "an array")) for part in parts))}
