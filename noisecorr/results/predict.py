"""From a fit to labelled results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.quantities import summaries
from noisecorr.core.quantities.evaluation import Query, neuron_count
from noisecorr.core.quantities.formulas import INFORMATION, WITH_COVARIANCE_TERM, dimensions
from noisecorr.core.quantities.group_correlations import USUAL_CHANGE
from noisecorr.core.quantities.skew import Skew, measure_skew
from noisecorr.core.runtime import in_threads
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import warn
from noisecorr.responses.conditions import Conditions
from noisecorr.results.asking import working
from noisecorr.results.checks import (
    check_memory,
    check_uncertainty,
    conditions_for,
    open_for_use,
    quantity_names,
    warn_of_shadowed_axes,
    warn_of_weak_answers,
    warn_of_weak_intervals,
)
from noisecorr.results.groups import Grouping, grouping_of
from noisecorr.results.labels import label_answers, quantity_of

DEFAULT_QUANTITIES = ("mean_response", "covariance", "noise_correlation", "fisher_information")
NOTABLE_MISFIT = 0.25


def predict(fit: xr.Dataset, where: Any = None, axes: Mapping[str, Any] | None = None, **options: Any) -> xr.Dataset:
    """See `fit.wishart.predict`."""
    return predictions(fit, where, axes, **options)[-1]


def predictions(
    fit: xr.Dataset,
    where: Any = None,
    axes: Mapping[str, Any] | None = None,
    *,
    quantities: str | Iterable[str] | None = None,
    interval: float | None = None,
    draws: int | None = None,
    neurons: Any = None,
    groups: str | None = None,
    given: str | Iterable[str] | None = None,
    device: Any = None,
    progress: bool = False,
) -> list[xr.Dataset]:
    """One result of estimates, or of `draws`. With both draws and an `interval`, one of each, in that order."""
    opened = open_for_use(fit).given(given)
    posterior = opened.posterior
    if quantities is None:
        quantities = [name for name in DEFAULT_QUANTITIES if posterior.continuous_axes or name not in INFORMATION]
        quantities += [] if groups is None else ["mean_noise_correlation"]
    names = quantity_names(opened.axes, quantities)
    check_uncertainty(opened, interval, draws)
    warn_of_shadowed_axes(opened, where, "predict", interval=interval, draws=draws, neurons=neurons)
    conditions = conditions_for(opened, where, axes)
    chosen = None if neurons is None else opened.neuron_positions(neurons)
    grouping = grouping_of(opened, groups, chosen)
    query = Query(conditions.points, chosen, groups=grouping and grouping.groups)
    copies = len(query.points) * ((draws or 1) + (2 if interval else 0))
    # One condition's draws are kept until their quantiles are known.
    check_memory(opened, query, names, max(copies, summaries.DRAWS) if interval else copies)
    warn_of_weak_answers(opened, names, conditions.points)
    if interval or draws:
        warn_of_weak_intervals(opened, names)

    with working("Predicting", progress, device, posterior, summaries.DRAWS if interval else draws or 0) as bar:
        query = checked_against_trials(opened, names, query._replace(progress=bar), USUAL_CHANGE)
        stated, drawn = summaries.summarise(posterior, query, names, interval, draws)
    labelled = partial(labelled_quantities, opened, conditions=conditions, query=query, grouping=grouping)
    results = [labelled(stated, interval=interval, drawn=False)] if stated else []
    return results + ([labelled(stated | drawn, interval=interval, drawn=True)] if drawn else [])


def labelled_quantities(
    opened: OpenFit,
    values: Mapping[str, np.ndarray],
    conditions: Conditions,
    query: Query,
    grouping: Grouping | None,
    **options: Any,
) -> xr.Dataset:
    """`options` are those of `label_results`."""
    dims = {name: dimensions(name, grouping is not None) for name in map(quantity_of, values)}
    coords = {} if grouping is None else grouping.coords()
    result = label_answers(opened, values, conditions, dims, coords, query.neurons, **options)
    for key in values:
        if quantity_of(key) in WITH_COVARIANCE_TERM:
            result.variables[key].attrs |= _what_fisher_information_is(opened, query.skews)
        if quantity_of(key) == summaries.R_SC and query.misfit is not None and query.misfit.significant:
            missed = "correlations" if grouping is None else "differences between these groups"
            result.variables[key].attrs["comment"] = (
                f"The trials show {missed} that the fitted covariance misses. They are included here, so these are not "
                "the means of noise_correlation."
            )
    return result if grouping is None else result.assign_attrs(groups=grouping.name)


def checked_against_trials(opened: OpenFit, names: tuple[str, ...], query: Query, change: float) -> Query:
    """With what the model leaves out, and the recorded trials show. `change` is `measure_misfit`'s prior."""
    query = _with_skews(opened, names, query)
    if query.groups is None:
        return _with_misfit_of_population(opened, names, query, change)
    if summaries.R_SC not in names:
        return query
    if opened.posterior.training is None:
        warn(
            "This fit no longer holds all its responses, so the groups' correlations cannot be checked against them. "
            "Those within and between groups may be too alike, and their intervals too narrow. Use the whole fit."
        )
        return query
    return query._replace(misfit=summaries.misfit_of(opened.posterior, query, change))


def _with_misfit_of_population(opened: OpenFit, names: tuple[str, ...], query: Query, change: float) -> Query:
    """Only if it is beyond chance. A model that the user chose, or that an older release fitted, is left as it is."""
    posterior = opened.posterior
    can_check = "undetected correlations" in posterior.variant.terms and posterior.training is not None
    if not (can_check and {summaries.R_SC, "noise_correlation"} & set(names) and neuron_count(posterior, query) > 1):
        return query
    misfit = summaries.misfit_of(posterior, query, change)
    if misfit.significant and misfit.share > NOTABLE_MISFIT:
        warn(
            "The fitted correlations miss the mean correlation in these trials by over a quarter of its size, as can "
            "happen with very sparse counts. mean_noise_correlation is corrected for that, but the matrices and "
            "information are not, so treat those as rough. Longer windows or bins usually help."
        )
    return query._replace(misfit=misfit) if misfit.significant and summaries.R_SC in names else query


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
    posterior = replace(opened.posterior, knowledge=None)  # the recorded trials hold all the noise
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
