"""The models that `compare` was asked for, named and checked before anything is fitted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from noisecorr.arguments import check_ranges
from noisecorr.comparison.baseline import varying_neurons
from noisecorr.core.classical.estimators import ESTIMATORS
from noisecorr.core.model.variant import LIKELIHOODS, MODELS, Variant
from noisecorr.fitting.defaults import DEFAULTS
from noisecorr.fitting.options import check_fit_size, translate
from noisecorr.messages import check_choice, listing
from noisecorr.responses.axes import Axis, axes_of
from noisecorr.responses.names import keys_spelt_as
from noisecorr.responses.trials import TRANSFORMS, check_counts, not_counts, transformed

MAX_SETTINGS = 10_000  # each is fitted once for every fold


class Contender(NamedTuple):
    settings: dict[str, Any]  # the arguments of `fit`; a baseline has only a model and a transform
    grid: dict[str, float]  # its place among the ranks and bandwidths

    @property
    def is_baseline(self) -> bool:
        return self.settings["model"] in ESTIMATORS

    @property
    def counts(self) -> bool:
        return Variant(likelihood=self.settings.get("likelihood", "gaussian")).counts


def contenders_of(
    models: Any, ranks: Any, bandwidths: Any, transform: str | None, seed: int, trials: xr.DataArray
) -> dict[str, Contender]:
    if not isinstance(models, Mapping):
        models = [models] if isinstance(models, str) or not isinstance(models, Iterable) else list(models)
        models = {_name_of(model): model for model in models}
    if not models:
        raise ValueError("models is empty. Leave it out, or name some, such as ['auto', 'grand'].")
    axes, contenders = axes_of(trials), {}
    grid = _grid(ranks, bandwidths, axes)
    for name, model in models.items():
        settings = _settings_of(str(name), model, transform, seed)
        plain = settings["model"] in (*ESTIMATORS, "constant")
        for place in [{}] if plain else grid:
            label = " ".join([str(name), *(f"{key}={value:g}" for key, value in place.items())])
            contenders[label] = Contender(_on_grid(settings, place, axes), place)
    if grid != [{}] and not any(contender.grid for contender in contenders.values()):
        raise ValueError("ranks and bandwidths apply to a covariance that varies, so add a model such as 'auto'.")
    for name, contender in contenders.items():
        try:
            _check(contender, trials, axes)
        except ValueError as error:
            raise ValueError(f"Model {name!r}: {error}") from None
    return contenders


def _name_of(model: Any) -> str:
    if isinstance(model, Mapping):
        return " ".join(f"{key}={value}" for key, value in model.items()) or "auto"
    return str(model)


def _settings_of(name: str, model: Any, transform: str | None, seed: int) -> dict[str, Any]:
    if not isinstance(model, Mapping):
        check_choice(
            f"Unless it is a mapping of fit's arguments, {name!r}", model, (*MODELS, *LIKELIHOODS, *ESTIMATORS)
        )
        model = {"likelihood" if model in LIKELIHOODS else "model": model}
    check_choice(f"The model of {name!r}", model.get("model", "auto"), (*MODELS, *ESTIMATORS))
    defaults = {"transform": None, "model": None} if model.get("model") in ESTIMATORS else DEFAULTS | {"seed": seed}
    known = [key for key in defaults if key != "periods"]
    if unknown := [key for key in model if key not in known]:
        raise ValueError(f"Model {name!r} has no setting {listing(map(repr, unknown))}. It takes {listing(known)}.")
    counts = Contender(dict(model), {}).counts
    return defaults | {"transform": None if counts else transform} | dict(model)


def _grid(ranks: Any, bandwidths: Any, axes: list[Axis]) -> list[dict[str, float]]:
    names = [axis.name for axis in axes]
    lists = {} if ranks is None else {"rank": ranks}
    if isinstance(bandwidths, Mapping):
        for name, values in keys_spelt_as(bandwidths, names).items():
            check_choice("Each axis in bandwidths", name, names)
            lists[f"bandwidth_{name}"] = values
    elif bandwidths is not None:
        lists["bandwidth"] = bandwidths
    check_ranges(lists)
    arrays = {key: np.ravel(values) for key, values in lists.items()}
    if wrong := [key for key, values in arrays.items() if values.dtype.kind not in "iuf" or not len(values)]:
        raise ValueError(f"Give a list of numbers to try for each {wrong[0]}; got {lists[wrong[0]]!r}.")
    if (count := prod(map(len, arrays.values()))) > MAX_SETTINGS:
        raise ValueError(f"ranks and bandwidths make {count:,} combinations, and the limit is {MAX_SETTINGS:,}.")
    return [dict(zip(arrays, values, strict=True)) for values in product(*(a.tolist() for a in arrays.values()))]


def _on_grid(settings: dict[str, Any], place: dict[str, float], axes: list[Axis]) -> dict[str, Any]:
    settings = settings | {key: value for key, value in place.items() if key == "rank"}
    for axis in axes:
        if (bandwidth := place.get(f"bandwidth_{axis.name}", place.get("bandwidth"))) is not None:
            kernels = keys_spelt_as(settings["kernels"] or {}, [each.name for each in axes])
            kernel = dict(kernels.get(axis.name, {}))
            kernel["covariance"] = {**kernel.get("covariance", {}), "lambda": bandwidth}
            settings["kernels"] = kernels | {axis.name: kernel}
    return settings


def _check(contender: Contender, trials: xr.DataArray, axes: list[Axis]) -> None:
    check_choice("transform", contender.settings["transform"], (None, *TRANSFORMS))
    y = transformed(trials, contender.settings["transform"])
    if not contender.is_baseline:
        check_fit_size(translate(contender.settings, axes)[0], y[:, varying_neurons(y)])
    if contender.counts:
        check_counts(trials, contender.settings["likelihood"])


def events_for(contenders: dict[str, Contender], events: str, y: np.ndarray) -> str:
    """What all the models are scored on: "counts", a "density" on their one scale, or the "untransformed" density."""
    check_choice("events", events, ("auto", "counts"))
    transforms = {contender.settings["transform"] for contender in contenders.values()}
    needs_counts = events == "counts" or any(contender.counts for contender in contenders.values())
    if not needs_counts and len(transforms) == 1:
        return "density"
    if not not_counts(y).any():
        if tailed := [name for name, c in contenders.items() if c.settings.get("likelihood") == "student-t"]:
            raise ValueError(
                f"These models must be compared by the probability of each count, which the Student-t of "
                f"{listing(map(repr, tailed))} cannot give. Compare it separately, with models that share its "
                "transform."
            )
        return "counts"
    if needs_counts:
        raise ValueError("Scoring the probability of counts needs counts, and these responses are not all counts.")
    if "sqrt" in transforms and (y == 0).any():
        raise ValueError(
            "Models with and without transform='sqrt' cannot be compared on responses that are exactly 0 but are not "
            "counts: the density there is infinite. Give them one transform."
        )
    return "untransformed"
