"""The difference in any quantity between two values of an axis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.core.quantities.evaluation import Query
from noisecorr.core.quantities.formulas import INFORMATION, MATRICES, SIGNAL
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import check_choice, listing, warn
from noisecorr.responses.conditions import MAX_CONDITIONS, Conditions
from noisecorr.responses.names import spelt_as
from noisecorr.results.checks import quantity_names, usable_interval
from noisecorr.results.conditions import check_points, checked_axes, conditions_of, every_combination
from noisecorr.results.groups import grouping_of
from noisecorr.results.predict import answer, averages_neurons

SIGNED = ("mean_response", "mean_noise_correlation", "fisher_matrix", SIGNAL, *MATRICES)
VARY_WITH_CONSTANT_NOISE = {"mean_response", "mean_noise_correlation", SIGNAL, *INFORMATION}


class Sides(NamedTuple):
    """The conditions of a question that averages over the axes that it does not name."""

    query: Query
    conditions: Conditions  # one for each answer
    averaged_over: list[str]
    axis: str = ""  # that is compared, if any
    difference: str = ""

    def labelled(self, result: xr.Dataset) -> xr.Dataset:
        if self.axis:
            for variable in result.data_vars.values():
                variable.attrs["long_name"] += f" ({self.axis} {self.difference})"
            result.attrs["contrast"] = f"{self.axis}: {self.difference}"
        if self.averaged_over:
            result.attrs["averaged_over"] = ", ".join(self.averaged_over)
        return result


def contrast(
    opened: OpenFit,
    quantities: str | Iterable[str],
    axes: Mapping[str, Any],
    *,
    interval: float | None = 0.9,
    relative: bool = False,
    groups: str | None = None,
    average: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """See `fit.wishart.contrast`."""
    names, interval = quantity_names(opened.axes, quantities), usable_interval(opened, interval)
    if relative and (signed := [name for name in names if name in SIGNED]):
        raise ValueError(f"{listing(signed)} can be 0 or negative, and so has no relative change. Use relative=False.")
    sides = sides_of(opened, axes, needs_pair=True)
    over = [] if isinstance(average, bool) else [spelt_as(name, sides.averaged_over) for name in as_names(average)]
    for name in over:  # the axes that are left out are averaged over anyway
        check_choice("Each name in average", name, ["neuron", *sides.averaged_over])
    _warn_if_constant(opened, names)
    query = sides.query._replace(relative=relative, over_neurons=averages_neurons(over, names))
    result = answer(opened, names, query, sides.conditions, grouping_of(opened, groups, None), interval, None)
    for name, variable in result.data_vars.items():
        if relative and not str(name).endswith("_probability"):
            variable.attrs["units"] = "relative"
    return sides._replace(
        averaged_over=sides.averaged_over + ["neuron"] * query.over_neurons,
        difference=sides.difference + ", as a share of the second" * bool(relative),
    ).labelled(result)


def sides_of(opened: OpenFit, axes: Mapping[str, Any], *, needs_pair: bool) -> Sides:
    """An axis that is given as a tuple is compared."""
    asked, compared, words = checked_axes(opened, axes), [], []
    if needs_pair or any(isinstance(value, tuple) for value in asked.values()):
        axis = opened.axes[column := _compared_axis(opened, asked)]
        pair = axis.encode(asked[axis.name])
        if pair[0] == pair[1]:
            raise ValueError(f"A contrast needs two different values of {axis.name!r}; got {asked[axis.name]!r}.")
        compared, words = [([column], pair[:, None])], [axis.name, "{} minus {}".format(*asked[axis.name])]
    named = [i for i, other in enumerate(opened.axes) if other.name in asked and other.name not in words[:1]]
    unnamed = [i for i, other in enumerate(opened.axes) if other.name not in asked]
    conditions, sides = conditions_of(opened, named, asked), 1 + len(compared)
    averaged = np.unique(opened.posterior.points[:, unnamed], axis=0) if unnamed else np.zeros((1, 0))
    if (total := sides * len(conditions.points) * len(averaged)) > MAX_CONDITIONS:
        raise ValueError(f"That is {total:,} conditions, and the limit is {MAX_CONDITIONS:,}. Name fewer values.")
    points = every_combination((named, conditions.points), *compared, (unnamed, averaged))
    check_points(opened, points)
    query = Query(points, sides=sides, averaged=len(averaged))
    return Sides(query, conditions, [opened.axes[i].name for i in unnamed], *words)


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
