"""From a fit to labelled results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.core.posterior.posterior import Arrays
from noisecorr.core.quantities import summaries
from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.core.quantities.evaluation import Query
from noisecorr.core.quantities.formulas import INFORMATION, OF_NEURONS, SIGNAL, WITH_COVARIANCE_TERM, dimensions
from noisecorr.core.quantities.signal_correlation import signal_correlations
from noisecorr.core.quantities.skew import Skew, measure_skew
from noisecorr.core.runtime import in_threads
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import check_choice, listing, warn
from noisecorr.responses.conditions import Conditions
from noisecorr.responses.names import spelt_as
from noisecorr.results import mean_correlation
from noisecorr.results.checks import (
    check_memory,
    check_signal,
    check_uncertainty,
    quantity_names,
    warn_of_shadowed_axes,
    warn_of_weak_answers,
    warn_of_weak_intervals,
)
from noisecorr.results.conditions import conditions_for
from noisecorr.results.groups import Grouping, grouping_of
from noisecorr.results.labels import label_answers, quantity_of
from noisecorr.results.progress import working

DEFAULT_QUANTITIES = ("mean_response", "covariance", "noise_correlation", "fisher_information")


def predict(
    opened: OpenFit,
    where: Any = None,
    axes: Mapping[str, Any] | None = None,
    *,
    quantities: str | Iterable[str] | None = None,
    interval: float | None = None,
    draws: int | None = None,
    neurons: Any = None,
    groups: str | None = None,
    average: bool | str | Iterable[str] | None = None,
    over_neurons: bool = False,
) -> xr.Dataset:
    """See `fit.wishart.predict`. `over_neurons` adds the neurons to `average=True`."""
    if quantities is None:
        has_slopes = opened.posterior.continuous_axes
        quantities = [name for name in DEFAULT_QUANTITIES if has_slopes or name not in INFORMATION]
        quantities += [] if groups is None else [mean_correlation.NAME]
    names = quantity_names(opened.axes, quantities)
    check_uncertainty(opened, interval, draws)
    warn_of_shadowed_axes(opened, where, "predict", interval=interval, draws=draws, neurons=neurons)
    every, axis_names = conditions_for(opened, where, axes), [axis.name for axis in opened.axes]
    over = _averaged_dimensions(average, axis_names, list(every.sizes))
    over_neurons, dims = over_neurons or averages_neurons(over, names), [dim for dim in over if dim != "neuron"]
    chosen = None if neurons is None else opened.neuron_positions(neurons)
    grouping = grouping_of(opened, groups, chosen)

    def ask(names: tuple[str, ...], dims: list[str]) -> xr.Dataset:
        conditions = every.averaged_over(dims)
        averaged = len(every.points) // int(np.prod(list(conditions.sizes.values())))
        query = Query(conditions.points, chosen, averaged=averaged, over_neurons=over_neurons)
        return answer(opened, names, query, conditions, grouping, interval, draws)

    if SIGNAL in names and not dims:  # its curves then run over all the conditions
        result = ask((SIGNAL,), list(every.sizes))
        if others := tuple(name for name in names if name != SIGNAL):
            result = ask(others, dims).assign(result.data_vars)
    else:
        result = ask(names, dims)
    if average is None or average is False:
        return result
    return result.assign_attrs(averaged_over=", ".join(axis_names if average is True else over))


def averages_neurons(over: list[str], names: tuple[str, ...]) -> bool:
    if "neuron" in over and not set(names) & set(OF_NEURONS):
        raise ValueError(f"average='neuron' needs a quantity of single neurons: {listing(OF_NEURONS)}.")
    return "neuron" in over


def _averaged_dimensions(average: Any, names: list[str], grid: list[str]) -> list[str]:
    if isinstance(average, bool | None):
        return grid if average else []
    over = [spelt_as(name, names) if isinstance(name, str) else name for name in as_names(average)]
    for name in over:
        check_choice("Each axis in average", name, [*names, "neuron"])
        if name not in (*grid, "neuron"):
            raise ValueError(
                f"To average over {name!r}, the conditions must be a grid with several values of it. Give a list of "
                "values for each axis, or use average=True."
            )
    return list(dict.fromkeys(over))


def answer(
    opened: OpenFit,
    names: tuple[str, ...],
    query: Query,
    conditions: Conditions,
    grouping: Grouping | None,
    interval: float | None,
    draws: int | None,
) -> xr.Dataset:
    """The named quantities of a prediction, an average or a contrast, with one answer for each of the `conditions`."""
    posterior, query = opened.posterior, query._replace(groups=grouping and grouping.groups)
    copies = query.answers * ((draws or 1) * query.sides + (2 * query.sides if interval else 0))
    # One answer's draws are kept until their quantiles are known.
    check_memory(opened, query, names, max(copies, DRAWS * query.sides) if interval else copies)
    warn_of_weak_answers(opened, names, query.points)
    if interval or draws:
        warn_of_weak_intervals(opened, names)

    if SIGNAL in names:
        check_signal(opened, query, max(DRAWS, draws or 0))

    of_model = mean_correlation.left_to_model(opened, names)
    solved_for = (DRAWS if interval else draws or 0) if of_model else 0
    with working(opened, "Contrasting" if query.sides == 2 else "Predicting", solved_for) as bar:
        query = _with_skews(opened, names, query._replace(progress=bar))
        values = mean_correlation.from_trials(opened, names, query, interval, draws)
        if at_conditions := tuple(name for name in of_model if name != SIGNAL):
            values |= summaries.summarise(posterior, query, at_conditions, interval, draws)
        if SIGNAL in names:
            values |= signal_correlations(posterior, query, interval, draws)
    in_order = {key: values[key] for name in names for key in values if quantity_of(key) == name}
    return _labelled(opened, in_order, conditions, query, grouping, interval=interval, drawn=bool(draws))


def _labelled(
    opened: OpenFit, values: Arrays, conditions: Conditions, query: Query, grouping: Grouping | None, **options: Any
) -> xr.Dataset:
    """`options` are those of `label_results`."""
    dims = {name: dimensions(name, grouping is not None) for name in map(quantity_of, values)}
    dims |= dict.fromkeys(dims.keys() & OF_NEURONS, ("group",) if grouping else ()) if query.over_neurons else {}
    coords = {} if grouping is None else grouping.coords()
    comments = dict.fromkeys(WITH_COVARIANCE_TERM, _what_fisher_information_is(opened, query.skews))
    comments[mean_correlation.NAME] = {"comment": mean_correlation.comment(opened)}
    result = label_answers(opened, values, conditions, dims, coords, query.neurons, own_attrs=comments, **options)
    return result if grouping is None else result.assign_attrs(groups=grouping.name)


def _with_skews(opened: OpenFit, names: tuple[str, ...], query: Query) -> Query:
    """With the skew of the chosen neurons, or of each group, where Fisher information needs it."""
    if opened.posterior.variant.counts or not set(names) & set(WITH_COVARIANCE_TERM):
        return query
    if opened.posterior.training is None:
        warn(
            "This fit no longer holds all its responses, so their skew cannot be measured. If they are counts or "
            "skewed traces, fisher_information is too high: use the whole fit, or linear_fisher_information."
        )
        return query
    posterior = replace(opened.posterior, given=None)  # the recorded trials hold all the noise
    populations = [query.neurons]
    if query.groups is not None:
        populations = [each if query.neurons is None else query.neurons[each] for each in query.groups.members()]
    return query._replace(skews=tuple(in_threads(partial(measure_skew, posterior), populations)))


def _what_fisher_information_is(opened: OpenFit, skews: tuple[Skew | None, ...]) -> dict[str, Any]:
    variant = opened.posterior.variant
    if variant.counts:
        return {}  # `quantity_attrs` says it, for simulated truths too
    if not any(skews):
        name = "Gaussian" if variant.likelihood == "gaussian" else "Student-t"
        return {"comment": f"The information of {name} noise, in the slopes of both the mean and the covariance."}
    unskewed = np.ones(len(opened.posterior.continuous_axes))
    return {
        "comment": "The noise is skewed, so changes of the covariance partly repeat what the mean says. This is the "
        "linear information plus only the new share of the covariance term, and a lower bound on the full information.",
        "covariance_term_share": np.concatenate([unskewed if skew is None else skew.new_share for skew in skews]),
    }
