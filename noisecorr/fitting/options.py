"""The arguments of `fit`, checked and translated for the core before anything is compiled."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

import numpy as np

from noisecorr.arguments import check_count, check_number, is_positive
from noisecorr.core.design.conditions import FixedKernel
from noisecorr.core.design.kernels import KINDS, AxisKernel
from noisecorr.core.inference.columns import MAX_COLUMNS
from noisecorr.core.inference.fitting import Options
from noisecorr.core.model.variant import LIKELIHOODS, MODELS, Variant
from noisecorr.core.pilot.pilot_fit import MAX_MEAN_FUNCTIONS
from noisecorr.messages import check_choice, listing
from noisecorr.responses.axes import Axis
from noisecorr.responses.names import keys_spelt_as
from noisecorr.responses.spacing import is_geometric
from noisecorr.responses.trials import TRANSFORMS

# Limits on time and memory. A "dense" fit works with whole neuron x neuron matrices at every step.
MAX_NEURONS = {"diagonal": 20_000, "full": 1_000, "dense": 300, "wishart": 150, "nuts": 500}
MAX_RESPONSES = {"vi": 100_000_000, "map": 100_000_000, "nuts": 500_000}  # NUTS takes no mini-batches
MAX_GEOMETRIC_LEVELS = 64  # more are a measured behaviour, not a series that someone designed
MAX_LEVELS_WITH_GAMMA = 256  # each level then needs a basis function of its own
MAX_SETTING = 1e20  # of a kernel or a time scale, or of its inverse; far beyond any that the trials could tell apart
MIN_PERIODIC_LAMBDA = 1e-9  # below it the kernel's Bessel functions cannot be computed


def _check_keys(what: str, given: object, known: Iterable[str]) -> Mapping:
    if not isinstance(given, Mapping):
        raise ValueError(f"{what} must be a mapping with keys among {listing(known)}; got {given!r}.")
    if unknown := [key for key in given if key not in known]:
        raise ValueError(f"{what} has no {listing(map(repr, unknown))}. It takes {listing(known)}.")
    return given


def _rank(name: str, value: Any) -> int | None:
    if value == "auto":
        return None
    check_count(f"Unless it is 'auto', {name}", value)
    return int(value)


def _drift(value: Any) -> float | bool:
    if isinstance(value, bool | np.bool_) or (isinstance(value, str) and value == "auto"):
        return bool(value)
    if not is_positive(value):
        raise ValueError(f"drift must be 'auto', False, or a time scale above 0; got {value!r}.")
    check_number("drift", value, 1 / MAX_SETTING, MAX_SETTING)
    return float(value)


def translate(arguments: Mapping[str, Any], axes: list[Axis]) -> tuple[Options, tuple[AxisKernel, ...]]:
    model, likelihood, transform = (arguments[name] for name in ("model", "likelihood", "transform"))
    for name, choices in {
        "model": MODELS,
        "likelihood": LIKELIHOODS,
        "transform": (None, *TRANSFORMS),
        "scale": ("auto", "diagonal", "full"),
        "inference": ("vi", "map", "nuts"),
        "inverse": (False, True),
    }.items():
        check_choice(name, arguments[name], choices)
    check_count("seed", arguments["seed"])
    check_number("seed", arguments["seed"], below=2**32)
    variant = Variant(model, likelihood)
    if variant.counts and transform:
        raise ValueError(f"likelihood={likelihood!r} models the counts themselves, so it takes no transform.")
    rank, shared_rank = _rank("rank", arguments["rank"]), _rank("shared_rank", arguments["shared_rank"])
    if variant.from_paper and shared_rank:
        raise ValueError(f"model={model!r} has no constant factors. Leave shared_rank out, or use model='auto'.")
    if model == "constant" and rank:
        raise ValueError("model='constant' has no factors that vary. Set shared_rank instead of rank.")

    names = [axis.name for axis in axes]
    kernels = _check_keys("kernels", keys_spelt_as(arguments["kernels"] or {}, names), names)
    settings = [
        _check_keys(f"kernels[{a.name!r}]", kernels.get(a.name, {}), ("kind", "mean", "covariance")) for a in axes
    ]
    options = Options(
        model,
        likelihood,
        bool(arguments["inverse"]),
        {"auto": None, "diagonal": False, "full": True}[arguments["scale"]],
        rank,
        shared_rank,
        _fixed("mean", axes, settings),
        _fixed("covariance", axes, settings),
        arguments["inference"],
        _drift(arguments["drift"]),
        int(arguments["seed"]),
    )
    return options, tuple(_axis_kernel(axis, setting.get("kind")) for axis, setting in zip(axes, settings, strict=True))


def _fixed(process: str, axes: list[Axis], settings: list[Mapping]) -> FixedKernel:
    given = []
    for axis, setting in zip(axes, settings, strict=True):
        what = f"kernels[{axis.name!r}][{process!r}]"
        given.append(_check_keys(what, setting.get(process, {}), ("gamma", "beta", "lambda")))
        for key, value in given[-1].items():
            if not is_positive(value) and not (key == "gamma" and value == 0):
                raise ValueError(f"{what}[{key!r}] must be a positive number; got {value!r}.")
            if key != "gamma":
                lowest = MIN_PERIODIC_LAMBDA if key == "lambda" and axis.period else 1 / MAX_SETTING
                check_number(f"{what}[{key!r}]", value, lowest, MAX_SETTING)
        if given[-1].get("gamma") and len(axis.levels) > MAX_LEVELS_WITH_GAMMA:
            raise ValueError(
                f"{what} can have a gamma on up to {MAX_LEVELS_WITH_GAMMA} levels, and there are {len(axis.levels)}."
            )
    return FixedKernel(
        tuple(g.get("lambda") for g in given),
        tuple(g["gamma"] / g.get("beta", 1) if "gamma" in g else None for g in given),
        prod(g.get("beta", 1) for g in given) if any("beta" in g for g in given) else None,
    )


def _axis_kernel(axis: Axis, kind: str | None) -> AxisKernel:
    if kind is not None:
        check_choice(f"kernels[{axis.name!r}]['kind']", kind, KINDS)
    if axis.categorical:
        if kind not in (None, "categorical"):
            raise ValueError(f"{axis.name!r} holds categories or a single value, so its kernel cannot be {kind!r}.")
        if len(axis.levels) > MAX_MEAN_FUNCTIONS:
            raise ValueError(f"{axis.name!r} has {len(axis.levels)} categories, and the limit is {MAX_MEAN_FUNCTIONS}.")
        return AxisKernel("categorical", np.arange(len(axis.levels), dtype=float))
    levels = axis.levels.astype(float)
    kind = kind or _default_kind(axis)
    if kind == "periodic" and not axis.period:
        raise ValueError(f"A periodic kernel needs a period: pass periods={{{axis.name!r}: 360}}.")
    if kind != "periodic" and axis.period:
        raise ValueError(f"{axis.name!r} has a period, so its kernel cannot be {kind!r}. Load it without one.")
    if kind == "log" and levels[0] < 0:
        raise ValueError(f"A log kernel takes no negative values, and {axis.name!r} has {levels[0]:g}.")
    return AxisKernel(kind, levels, axis.period or np.nan)


def _default_kind(axis: Axis) -> str:
    if axis.period:
        return "periodic"
    return "log" if len(axis.levels) <= MAX_GEOMETRIC_LEVELS and is_geometric(axis.levels) else "linear"


def check_fit_size(options: Options, y: np.ndarray) -> None:
    """Refuse what would not fit in memory or finish in reasonable time."""
    neurons, counts = y.shape[1], Variant(likelihood=options.likelihood).counts
    limits = {
        "A fit": ("diagonal", True),
        "scale='full'": ("full", options.full),
        "scale='full' with counts or unobserved responses": ("dense", options.full and (counts or np.isnan(y).any())),
        "inverse=True": ("dense", options.inverse),
        "model='wishart'": ("wishart", options.model == "wishart"),
        "inference='nuts'": ("nuts", options.inference == "nuts"),
    }
    for what, (limit, applies) in limits.items():
        if applies and neurons > MAX_NEURONS[limit]:
            remedy = "Choose fewer." if limit == "diagonal" else "Choose fewer, or leave that setting out."
            raise ValueError(f"{what} takes up to {MAX_NEURONS[limit]:,} neurons, and there are {neurons:,}. {remedy}")
    if y.size > (maximum := MAX_RESPONSES[options.inference]):
        raise ValueError(
            f"inference={options.inference!r} takes up to {maximum:,} responses (trials x neurons), and there are "
            f"{y.size:,}."
        )
    if options.model == "wishart":
        if options.rank is not None and not neurons <= options.rank <= 4 * neurons:
            raise ValueError(
                f"model='wishart' needs a rank from the number of neurons, {neurons}, to four times that. For less, "
                "use model='low-rank-diagonal'."
            )
    elif max(options.rank or 0, options.shared_rank or 0) > MAX_COLUMNS:
        raise ValueError(
            f"rank and shared_rank can each be up to {MAX_COLUMNS}. For a full rank use model='wishart' or "
            "scale='full'."
        )
