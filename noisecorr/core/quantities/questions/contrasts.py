"""The difference in any quantity between two sets of conditions. Call inside `runtime.running_on`.

The query's points run over (contrast, side, averaged): each contrast is the mean over its first side's points minus
the mean over its second's.
"""

from __future__ import annotations

import numpy as np
from numpy.random import RandomState
from scipy.special import ndtri

from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities import pair_bounds, summaries
from noisecorr.core.quantities.evaluation import Query, central_bounds
from noisecorr.core.quantities.formulas import PAIRWISE, folded
from noisecorr.core.quantities.group_correlations import misfit_functions
from noisecorr.core.quantities.summaries import DRAWS


def contrasts(
    posterior: Posterior,
    query: Query,
    names: tuple[str, ...],
    count: int,
    interval: float | None,
    relative: bool = False,
) -> Arrays:
    """(contrast, ...) estimates, and with `interval` their NAME_lower, NAME_upper and NAME_probability."""
    averaged = len(query.points) // (2 * count)
    needed = tuple(dict.fromkeys((*names, "variance"))) if interval and "covariance" in names else names
    sides: Arrays = {}
    for place, parts in summaries.estimated(posterior, query, needed):
        for name, values in parts.items():
            totals = sides.setdefault(name, np.zeros((2 * count, *values.shape[1:])))
            np.add.at(totals, np.arange(place.start, place.stop) // averaged, values / averaged)
    results = {name: sides[name][::2] - sides[name][1::2] for name in names}
    if relative:
        results = {name: _share(results[name], sides[name][1::2]) for name in names}
    if not interval:
        return results

    for name, drawn in _drawn_differences(posterior, query._replace(misfit=None), names, count, relative).items():
        if name in PAIRWISE:
            drawn += _undetected_changes(posterior, query, name, sides)
        elif name == summaries.R_SC and query.misfit is not None:
            functions = misfit_functions(posterior, query.points).reshape(count, 2, averaged, -1).mean(2)
            drawn[:] = query.misfit.corrected_draws(functions[:, 0] - functions[:, 1], drawn)
        lower, upper = summaries.unfolded(name, central_bounds(drawn, interval))
        # A tie counts as half, so that what cannot differ does not seem surely negative.
        probability = summaries.unfolded(name, (np.sign(drawn).mean(0) + 1) / 2)
        if np.any(unknown := _unknown_share(posterior, query, name)):
            reach = unknown * (2 * _pair_scale(name, sides) if name in PAIRWISE else 2)
            lower, upper = (1 - unknown) * lower - reach, (1 - unknown) * upper + reach
            probability = np.where(unknown > 0, np.nan, probability)
        results |= summaries.bounds_around(name, results[name], lower, upper)
        results[f"{name}_probability"] = np.where(np.isnan(results[name]), np.nan, probability)
    return results


def _drawn_differences(
    posterior: Posterior, query: Query, names: tuple[str, ...], count: int, relative: bool
) -> Arrays:
    """(draw, contrast, ...), with matrices `folded`."""
    averaged, differences, seconds = len(query.points) // (2 * count), {}, {}
    for place, parts in summaries.drawn(posterior, query, names, DRAWS):
        side_of = np.arange(place.start, place.stop) // averaged
        for name, values in parts.items():
            if name not in differences:
                differences[name] = np.zeros((len(values), count, *values.shape[2:]))
                seconds[name] = np.zeros(differences[name].shape if relative else 0)
            for side in np.unique(side_of):
                part = values[:, side_of == side].sum(1) / averaged
                with np.errstate(invalid="ignore"):  # infinite Fano factors have no difference
                    differences[name][:, side // 2] += (-1) ** side * part
                if relative and side % 2:
                    seconds[name][:, side // 2] += part
    return {name: _share(differences[name], seconds[name]) for name in names} if relative else differences


def _share(difference: np.ndarray, second: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return difference / second


def _pair_scale(name: str, sides: Arrays) -> np.ndarray:
    """What turns a correlation into the quantity, for each (contrast, neuron, neuron)."""
    if name != "covariance":
        return np.ones(())
    sd = np.sqrt((sides["variance"][::2] + sides["variance"][1::2]) / 2)
    return sd[:, :, None] * sd[:, None]


def _undetected_changes(posterior: Posterior, query: Query, name: str, sides: Arrays) -> np.ndarray:
    """Errors to add to the pairs' draws. Undetected correlations cancel only as far as correlations stay the same.

    They are taken to change by as large a share as the detected ones do.
    """
    own_sd = pair_bounds.undetected_sd(posterior, query.neurons)
    distinct, scale = 1 - np.eye(len(own_sd)), _pair_scale(name, sides)
    first, second = (sides[name][side::2] / scale * distinct for side in (0, 1))
    change, typical = (np.linalg.norm(x, axis=(1, 2), keepdims=True) for x in (first - second, (first + second) / 2))
    share = np.minimum(change / np.maximum(typical, np.finfo(float).tiny), 2)
    normal_scores = RandomState(posterior.seed).permutation(ndtri((np.arange(DRAWS) + 0.5) / DRAWS))
    return np.multiply.outer(normal_scores, folded(share * np.outer(own_sd, own_sd) * distinct * scale))


def _unknown_share(posterior: Posterior, query: Query, name: str) -> np.ndarray:
    """Of each entry's pairs, which were never recorded together."""
    if name == summaries.R_SC and query.groups is not None:
        return pair_bounds.unknown_share(posterior, query.neurons, query.groups.membership)
    if name in PAIRWISE and (observed := pair_bounds.gapped_observations(posterior, query.neurons)) is not None:
        return pair_bounds.never_together(observed).astype(float)
    return np.zeros(())
