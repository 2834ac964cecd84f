"""The leading modes of the noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.arguments import check_count
from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.core.quantities.evaluation import Query
from noisecorr.core.quantities.modes import DIMENSIONS, summarise_modes
from noisecorr.fitting.opened import OpenFit
from noisecorr.responses.conditions import Conditions
from noisecorr.responses.layout import check_size
from noisecorr.results.checks import (
    check_dense_size,
    check_uncertainty,
    warn_of_shadowed_axes,
    warn_of_unresolved_slopes,
    warn_of_weak_intervals,
)
from noisecorr.results.conditions import conditions_for
from noisecorr.results.labels import label_answers
from noisecorr.results.progress import working

USUAL_COUNT = 5
MAX_CONDITIONS = 20_000  # each looks among all the others for its neighbour


def modes(
    opened: OpenFit,
    where: Any = None,
    axes: Mapping[str, Any] | None = None,
    *,
    count: int = USUAL_COUNT,
    interval: float | None = None,
) -> xr.Dataset:
    """See `fit.wishart.modes`."""
    posterior = opened.posterior
    check_count("count", count, 1)
    check_uncertainty(opened, interval, None)
    warn_of_shadowed_axes(opened, where, "modes", interval=interval, count=None if count == USUAL_COUNT else count)
    count, conditions = min(count, posterior.neurons), conditions_for(opened, where, axes)
    if len(conditions.points) > MAX_CONDITIONS:
        raise ValueError(f"modes takes up to {MAX_CONDITIONS:,} conditions; got {len(conditions.points):,}.")
    check_dense_size(opened, "modes")
    copies = max(5 * len(conditions.points), DRAWS) if interval else 3 * len(conditions.points)
    check_size(copies * count * posterior.neurons, "The loadings", "Ask for fewer conditions, or a lower count.")
    warn_of_unresolved_slopes(opened, conditions.points)
    if interval:
        warn_of_weak_intervals(opened, ("covariance",))

    with working(opened, "Finding modes", DRAWS if interval else 0) as bar:
        query = Query(conditions.points, progress=bar)
        values = summarise_modes(posterior, query, _positions(opened, conditions), count, interval)
    coords = {"mode": xr.Variable("mode", np.arange(count))}
    return label_answers(opened, values, conditions, DIMENSIONS, coords, interval=interval)


def _positions(opened: OpenFit, conditions: Conditions) -> np.ndarray:
    """The conditions as they were written, so that a circle is cut where the user's values end. Ranges are 1."""
    positions = conditions.points.copy()
    for i, axis in enumerate(opened.axes):
        written = conditions.coords[axis.name]
        if not axis.categorical and written.dtype.kind in "iuf":
            positions[:, i] = written.set_dims(conditions.sizes).values.ravel()
    ranges = np.ptp(positions, axis=0)
    return positions / np.where(ranges > 0, ranges, 1)
