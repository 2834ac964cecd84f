"""How well every two values of an axis are told apart."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from noisecorr.core.quantities.discriminability import NAMES, PROBES, discriminabilities
from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.core.quantities.evaluation import Query, working_size
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import check_choice, warn
from noisecorr.responses.layout import check_size
from noisecorr.responses.names import spelt_as
from noisecorr.results.checks import check_dense_size, check_uncertainty, warn_of_lost_tuning
from noisecorr.results.conditions import check_points, checked_axes, conditions_of, every_combination
from noisecorr.results.labels import label_answers
from noisecorr.results.progress import working

MAX_VALUES = 500  # of the axis; time grows with their square
MIN_RETAINED = 0.5  # of the signal, below which a joint likelihood was seen to lose some
WORKING_COPIES = 4  # of all the values' moments


def discriminability(
    opened: OpenFit, axis: str, axes: Mapping[str, Any], *, interval: float | None = None
) -> xr.Dataset:
    """See `fit.wishart.discriminability`."""
    posterior, names, asked = opened.posterior, [each.name for each in opened.axes], checked_axes(opened, axes)
    check_choice("axis", axis := spelt_as(axis, names), names)
    check_uncertainty(opened, interval, None)
    column = names.index(axis)
    others = [i for i in range(len(names)) if i != column]
    compared, conditions = conditions_of(opened, [column], asked), conditions_of(opened, others, asked)
    count = len(compared.points)
    if compared.coords[axis].ndim != 1 or not 2 <= count <= MAX_VALUES:
        raise ValueError(
            f"discriminability compares a list of 2 to {MAX_VALUES} values, and {axis!r} has {count:,}. Choose "
            f"some, as in discriminability({axis!r}, {axis}=[...])."
        )
    check_dense_size(opened, "discriminability")
    fewer = "Name fewer values of the axes."
    check_size(12 * len(conditions.points) * count**2, "Comparing every two values", fewer)
    each = working_size(posterior, Query(posterior.points)) + 3 * PROBES * posterior.neurons
    check_size(WORKING_COPIES * count * each, "Holding the moments of every value", fewer)
    tuning = sum(posterior.marginals[name].mean.size for name in posterior.mean_weights)
    check_size(3 * PROBES * tuning, "Measuring the noise in the means", "Use fit.isel(neuron=...) for fewer neurons.")
    points = every_combination((others, conditions.points), ([column], compared.points))
    check_points(opened, points)
    warn_of_lost_tuning(opened)

    with working(opened, "Discriminating", DRAWS if interval else 0) as bar:
        values, retained = discriminabilities(posterior, Query(points, progress=bar), count, interval)
    if retained < MIN_RETAINED and not posterior.mean_is_apart:
        warn(
            f"Tuning to {axis!r} is weak, and this fit can take weak tuning for shared noise, so read the estimates "
            "and their bounds as lower limits. A new fit with the default model and scale='diagonal' does not."
        )
    if interval and posterior.neurons > 2 * posterior.trials.sum() / len(opened.axes[column].levels):
        warn(
            f"Two values of {axis!r} have fewer trials than there are neurons, so discriminability rests on the "
            "model's covariance. On real recordings its 90% intervals then missed about a third of the time."
        )
    dims, levels = (axis, f"{axis}2"), compared.coords[axis]
    coords = {dim: xr.Variable(dim, levels.values, levels.attrs) for dim in dims}
    coords |= {name: label for name, label in compared.coords.items() if label.dims == (axis,) and name not in coords}
    return label_answers(opened, values, conditions, dict.fromkeys(NAMES, dims), coords, interval=interval)
