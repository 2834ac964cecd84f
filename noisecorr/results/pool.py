"""From the results of many recordings to one answer across animals. It needs no fit, and imports no JAX."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.arguments import is_positive
from noisecorr.messages import listing, plural, warn
from noisecorr.responses.axes import ROUNDING
from noisecorr.responses.cleaning import is_missing_label, misspellings
from noisecorr.responses.layout import is_label

EACH_VALUE = "one for each value"  # a trend's bins, where few values occur
ENDINGS = ("_lower", "_upper", "_probability")
# The attrs that say what was asked. They must agree, and the pooled result keeps them.
QUESTION = ("contrast", "against", "given", "groups", "transform")
GROUPS = ("group", "group2")  # a recording may lack some


def pool(
    results: Mapping[Any, xr.Dataset], *, animals: Mapping[Any, Any] | None = None, interval: float = 0.9
) -> xr.Dataset:
    """One answer across animals, with an interval that counts animals and not recordings.

    Each animal's recordings are averaged, and then the animals, each of which counts once. The interval is Student's t
    on the animals' means. With one animal it is taken over that animal's recordings, and is about that animal alone.

    Parameters
    ----------
    results : mapping
        From each recording's name to its result of ``predict``, ``contrast`` or ``trend``. All must answer the same
        question. Quantities of single neurons or pairs are left out, and a group counts in the animals that have it.
    animals : mapping, optional
        From each recording's name to its animal. The default is the ``animal`` that each result carries from its NWB
        file, from DANDI, or from an attr or coordinate of its responses. If none carries one, each recording counts as
        another animal, with a warning.
    interval : float
        The confidence level of ``NAME_lower`` and ``NAME_upper``.

    Returns
    -------
    xarray.Dataset
        For each quantity: ``NAME`` with its bounds, ``NAME_by_animal`` and ``NAME_by_recording``. Contrasts and slopes
        also have ``NAME_p_value``, of the two-sided test that the mean across animals is 0.

    Examples
    --------
    >>> results = {name: xr.Dataset({"slope": value}) for name, value in zip("abc", [1.0, 3.0, 4.0])}
    >>> pool(results, animals={"a": "rat 1", "b": "rat 1", "c": "rat 2"})["slope"].item()
    3.0
    """
    if not (is_positive(interval) and interval < 1):
        raise ValueError(f"interval is a probability between 0 and 1, such as 0.9; got {interval!r}.")
    named = _checked(results)
    animal = np.array(_animals(results, animals))
    first, parts = next(iter(named.values())), _aligned(named)
    coords = {"recording": list(named), "recording_animal": ("recording", animal), "animal": np.unique(animal)}
    pooled = xr.Dataset(coords=coords, attrs={key: first.attrs[key] for key in QUESTION if key in first.attrs})
    for name, array in parts[0].data_vars.items():
        values = np.array([part[name].transpose(*array.dims).values for part in parts], float)
        found = across_animals(values, animal, interval)
        if len(parts) == 1 and first.attrs.get("interval") == interval and f"{name}_lower" in first:
            found |= {end: first[f"{name}{end}"].transpose(*array.dims).values for end in ("_lower", "_upper")}
        if name != "slope" and "contrast" not in first.attrs:
            del found["_p_value"]
        for end, value in (found | {"_by_recording": values}).items():
            dims = (end.removeprefix("_by_"), *array.dims) if end.startswith("_by_") else array.dims
            attrs = {} if end == "_p_value" else {k: v for k, v in array.attrs.items() if k in ("long_name", "units")}
            pooled[f"{name}{end}"] = xr.DataArray(value, array.coords, dims, attrs=attrs)

    about = f"{plural(len(named), 'recording')} of {plural(pooled.sizes['animal'], 'animal')}"
    if pooled.sizes["animal"] == 1:
        about += f", so the answer is about {animal[0]} alone"
        warn(f"This pools {about}. Its interval says nothing of other animals.")
    if unconverged := [name for name, result in named.items() if not result.attrs.get("converged", True)]:
        warn(f"The fits of {listing(unconverged)} did not converge, so do not rely on the pooled answer.")
    return pooled.assign_attrs(pooled=about, interval=interval, converged=int(not unconverged))


def across_animals(values: np.ndarray, animal: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """By the endings of their names, from (recording, ...) values that are NaN where a recording has none."""
    from scipy.special import stdtr, stdtrit

    def mean(each: np.ndarray) -> np.ndarray:
        return np.nansum(each, 0) / (~np.isnan(each)).sum(0)

    with np.errstate(invalid="ignore", divide="ignore"):  # fewer than two values have no spread
        by_animal = np.array([mean(values[animal == each]) for each in np.unique(animal)])
        sample = by_animal if len(by_animal) > 1 else values
        value, freedom = mean(sample), (~np.isnan(sample)).sum(0) - 1.0
        error = np.sqrt(mean((sample - value) ** 2) / freedom)
        reach, p_value = error * stdtrit(freedom, (1 + interval) / 2), 2 * stdtr(freedom, -abs(value) / error)
    return {"": value, "_lower": value - reach, "_upper": value + reach, "_p_value": p_value, "_by_animal": by_animal}


def told_apart(names: Sequence[str], dandisets: Sequence[str | None]) -> list[str]:
    """Each recording's animal. A name that occurs in several Dandisets is another animal in each."""
    both = list(zip(names, dandisets, strict=True))
    homes = {name: {dandiset for other, dandiset in both if other == name and dandiset} for name in set(names)}
    return [f"{name} ({dandiset})" if dandiset and len(homes[name]) > 1 else name for name, dandiset in both]


def _checked(results: Any) -> dict[str, xr.Dataset]:
    if not isinstance(results, Mapping) or not results:
        raise ValueError("results must map each recording's name to its result, as in {'day1': first, 'day2': second}.")
    for name, result in results.items():
        if (
            not isinstance(result, xr.Dataset)
            or "fit_points" in result
            or {"draw", "animal", "recording"} & {*result.dims}
        ):
            raise ValueError(
                f"{name!r} must be a whole result of predict, contrast or trend: a Dataset with no dimension draw, "
                "animal or recording."
            )
    if len(named := {str(name): result for name, result in results.items()}) < len(results):
        raise ValueError(f"Two of the recordings {listing(map(repr, results))} have one name.")
    return named


def _animals(results: Mapping[Any, xr.Dataset], animals: Any) -> list[str]:
    dandisets: list[str | None] = [None] * len(results)
    if animals is None:
        animals = {
            name: result["animal"].item() if "animal" in result.coords else result.attrs.get("animal")
            for name, result in results.items()
        }
        dandisets = [result.attrs.get("dandiset") for result in results.values()]
        if all(each is None for each in animals.values()):
            if len(results) > 1:
                warn(
                    "These results name no animal, so each recording counts as another one. If some share an animal, "
                    "the interval is too narrow. Say which with animals={recording: animal}."
                )
            return list(map(str, results))
    if not hasattr(animals, "items"):
        raise ValueError("animals must map each recording's name to its animal, as in {'day1': 'rat 5'}.")
    known = {name: str(each) for name, each in animals.items() if not is_missing_label(np.array(str(each)))}
    if lacking := [name for name in results if name not in known]:
        raise ValueError(
            f"There is no animal for {listing(map(repr, lacking))}. Those that have one are "
            f"{listing(f'{name!r} ({each})' for name, each in known.items())}. Name them all with animals=."
        )
    names = [known[name] for name in results]
    for finding in misspellings("animal", np.array(names), "animals"):
        warn(finding)
    return told_apart(names, dandisets)


def _aligned(named: dict[str, xr.Dataset]) -> list[xr.Dataset]:
    """The estimates alone, on the same coordinates."""
    (first_name, first), parts = next(iter(named.items())), [_estimates(result) for result in named.values()]
    described = [_description(result, part) for result, part in zip(named.values(), parts, strict=True)]
    for name, own in zip(named, described, strict=True):
        for what in {**described[0], **own}:
            if not _same(mine := described[0].get(what, "none"), theirs := own.get(what, "none")):
                mine, theirs = (listing(np.ravel(each)) for each in (mine, theirs))
                raise ValueError(f"The results differ in {what}: {first_name!r} has {mine}, and {name!r} has {theirs}.")
    left_out = [name for name in first.data_vars if "neuron" in first[name].dims and not str(name).endswith(ENDINGS)]
    advice = "Each recording has its own neurons, so {} cannot be pooled. Ask for a mean, as with average='neuron'."
    if not parts[0].data_vars:
        raise ValueError(advice.format(listing(left_out)))
    if left_out:
        warn(advice.format(listing(left_out)))
    if len(averages := {result.attrs.get("averaged_over", "nothing") for result in named.values()}) > 1:
        warn(f"These results are averages over different axes: {'; '.join(sorted(averages))}.")

    shared = {name: c.variable for name, c in parts[0].coords.items() if name not in (*GROUPS, "bin")}
    parts = [part.assign_coords(shared) for part in parts]  # they may have differed by rounding
    if "against" in first.attrs and "bin" in parts[0].dims:
        parts = _with_same_bins(parts, {result.attrs.get("bins") for result in named.values()})
    return list(xr.align(*parts, join="outer"))


def _estimates(result: xr.Dataset) -> xr.Dataset:
    """Without bounds, single neurons, or the labels that belong to one recording."""
    names = [name for name in result.data_vars if not str(name).endswith(ENDINGS) and "neuron" not in result[name].dims]
    part, labels = result[names], json.loads(result.attrs.get("labels", "[]"))
    labels += ["animal", "recording", "group_size", "pairs", "extrapolated"]
    return part.drop_vars([name for name, c in part.coords.items() if name in labels or is_label(c)])


def _description(result: xr.Dataset, part: xr.Dataset) -> dict[str, Any]:
    """All that must agree, by what a message calls it."""
    described: dict[str, Any] = {"quantities": sorted(map(str, part.data_vars))}
    described |= {key: re.sub(r"(?<=\d)\.0\b", "", str(result.attrs[key])) for key in QUESTION if key in result.attrs}
    described |= {"given": sorted(described["given"].split(", "))} if "given" in described else {}
    for name, variable in part.variables.items():
        described |= {
            f"the {key} of {name}": variable.attrs[key] for key in ("units", "period") if key in variable.attrs
        }
        if name in part.data_vars:
            described[f"the dimensions of {name}"] = sorted(map(str, variable.dims)) or "none"
        elif not (variable.dims and (name in GROUPS or (name == "bin" and "against" in result.attrs))):
            described[f"the values of {name}"] = variable.values
    return described


def _same(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    if first.shape == second.shape and {first.dtype.kind, second.dtype.kind} <= set("iuf"):
        return np.allclose(first, second, rtol=ROUNDING, atol=0)
    return np.array_equal(first, second)


def _with_same_bins(parts: list[xr.Dataset], kinds: set[Any]) -> list[xr.Dataset]:
    """Bins of one value each are matched by that. Others are matched by rank, and lie at their mean place."""
    if kinds == {EACH_VALUE}:
        places = [[float(f"{place:.6g}") for place in part["bin"].values] for part in parts]
    elif len(kinds) == 1 and len({part.sizes["bin"] for part in parts}) == 1:
        places = [np.mean([part["bin"].values for part in parts], 0).tolist()] * len(parts)
    else:
        warn("These trends have different bins, so only their slopes are pooled. Give them all the same bins=[edges].")
        return [part.drop_dims("bin") for part in parts]
    return [part.assign_coords(bin=("bin", own, part["bin"].attrs)) for part, own in zip(parts, places, strict=True)]
