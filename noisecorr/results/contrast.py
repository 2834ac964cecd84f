"""The difference in any quantity between two values of an axis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.quantities.evaluation import Query
from noisecorr.core.quantities.formulas import INFORMATION, MATRICES
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing, warn
from noisecorr.responses.conditions import MAX_CONDITIONS
from noisecorr.results.checks import quantity_names, usable_interval
from noisecorr.results.conditions import check_points, checked_axes, conditions_of, every_combination
from noisecorr.results.groups import grouping_of
from noisecorr.results.predict import answer

SIGNED = ("mean_response", "mean_noise_correlation", "fisher_matrix", *MATRICES)
VARY_WITH_CONSTANT_NOISE = {"mean_response", "mean_noise_correlation", *INFORMATION}


def contrast(
    opened: OpenFit,
    quantities: str | Iterable[str],
    axes: Mapping[str, Any],
    *,
    interval: float | None = 0.9,
    relative: bool = False,
    groups: str | None = None,
) -> xr.Dataset:
    """See `fit.wishart.contrast`."""
    posterior, names, asked = opened.posterior, quantity_names(opened.axes, quantities), checked_axes(opened, axes)
    interval, compared = usable_interval(opened, interval), _compared_axis(opened, asked)
    if relative and (signed := [name for name in names if name in SIGNED]):
        raise ValueError(f"{listing(signed)} can be 0 or negative, and so has no relative change. Use relative=False.")
    axis = opened.axes[compared]
    pair = axis.encode(asked[axis.name])
    if pair[0] == pair[1]:
        raise ValueError(f"A contrast needs two different values of {axis.name!r}; got {asked[axis.name]!r}.")
    named = [i for i, other in enumerate(opened.axes) if other.name in asked and i != compared]
    unnamed = [i for i, other in enumerate(opened.axes) if other.name not in asked]
    conditions = conditions_of(opened, named, asked)
    averaged = np.unique(posterior.points[:, unnamed], axis=0) if unnamed else np.zeros((1, 0))
    if (total := 2 * len(conditions.points) * len(averaged)) > MAX_CONDITIONS:
        raise ValueError(f"That is {total:,} conditions, and the limit is {MAX_CONDITIONS:,}. Name fewer values.")
    points = every_combination((named, conditions.points), ([compared], pair[:, None]), (unnamed, averaged))
    check_points(opened, points)
    _warn_if_constant(opened, names)
    query = Query(points, sides=2, averaged=len(averaged), relative=relative)
    grouping = grouping_of(opened, groups, None)
    result = answer(opened, names, query, conditions, grouping, interval, None)
    first, second = asked[axis.name]
    difference = f"{first} minus {second}" + (", as a share of the second" if relative else "")
    for name, variable in result.data_vars.items():
        variable.attrs["long_name"] += f" ({axis.name} {difference})"
        if relative and not str(name).endswith("_probability"):
            variable.attrs["units"] = "relative"
    result.attrs["contrast"] = f"{axis.name}: {difference}"
    if unnamed:
        result.attrs["averaged_over"] = ", ".join(opened.axes[i].name for i in unnamed)
    return result


def _compared_axis(opened: OpenFit, asked: Mapping[str, Any]) -> int:
    tuples = [i for i, axis in enumerate(opened.axes) if isinstance(asked.get(axis.name), tuple)]
    pair = asked[opened.axes[tuples[0]].name] if len(tuples) == 1 else ()
    if len(pair) != 2 or any(np.ndim(value) for value in pair):
        choices = "; ".join(f"{axis.name} was recorded at {listing(axis.levels, 6)}" for axis in opened.axes)
        raise ValueError(
            f"Give exactly one axis as a tuple (a, b) of two values, and any others as a value or a list: {choices}."
        )
    return tuples[0]


def _warn_if_constant(opened: OpenFit, names: tuple[str, ...]) -> None:
    if opened.posterior.variant.model == "constant" and set(names) - VARY_WITH_CONSTANT_NOISE:
        warn(
            "With model='constant' the fit assumes that the noise is the same in every condition, so a contrast "
            "cannot test that. Use the default model."
        )
