"""Mean noise correlation against distance, signal correlation, firing rate or any other property of the pairs."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from noisecorr.arguments import check_ranges
from noisecorr.core.quantities import trend as core
from noisecorr.core.quantities.estimate import DRAWS, Estimate
from noisecorr.core.quantities.formulas import SIGNAL
from noisecorr.core.quantities.mean_correlation import NAME, MeanCorrelations
from noisecorr.core.quantities.signal_correlation import MIN_CONDITIONS
from noisecorr.core.quantities.trial_sums import TrialSum
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing, warn
from noisecorr.responses.layout import check_size
from noisecorr.responses.trials import MEASURED_AGAINST, neuron_places
from noisecorr.results.checks import usable_interval
from noisecorr.results.contrast import sides_of
from noisecorr.results.groups import grouping_of
from noisecorr.results.labels import fitted_units, label_answers
from noisecorr.results.pool import EACH_VALUE
from noisecorr.results.progress import working

MAX_NEURONS, MAX_BINS = 3_000, 100  # the work holds about 25 neuron x neuron arrays, and is done again for each bin
SLOPE = "slope"


class Against(NamedTuple):
    label: str
    units: str | None
    values: np.ndarray | None = None  # (neuron, neuron), unless they are measured on the trials


def trend(
    opened: OpenFit,
    against: Any,
    axes: Mapping[str, Any],
    *,
    bins: Any = 8,
    interval: float | None = 0.9,
    groups: str | None = None,
) -> xr.Dataset:
    """See `fit.wishart.trend`."""
    posterior = opened.posterior
    if posterior.training is None:
        raise ValueError("A trend is measured on the trials, and this fit no longer holds them. Use the whole fit.")
    if not 3 <= posterior.neurons <= MAX_NEURONS:
        raise ValueError(
            f"A trend takes from 3 to {MAX_NEURONS:,} neurons, and this fit has {posterior.neurons:,}. Fit another "
            "number of them."
        )
    bins, interval, x = _checked_bins(bins), usable_interval(opened, interval), _against(opened, against)
    asked, grouping = sides_of(opened, axes, needs_pair=False), grouping_of(opened, groups, None)
    query, count = asked.query._replace(groups=grouping and grouping.groups), DRAWS if interval else 0
    pairings = 1 if grouping is None else len(grouping.labels) ** 2
    size = 6 * query.answers * query.sides * posterior.neurons**2 + 6 * (len(posterior.training.at) + count) * pairings
    check_size(size, "This trend", "Name fewer conditions, or use fewer groups.")

    with working(opened, "Measuring the trend"):
        trials = MeanCorrelations(posterior, query)
        _check_conditions(opened, trials)
        answers = [[_side(trials, conditions, x) for conditions in answer] for answer in trials.conditions]
        edges, kind = _edges(bins, [part for sides in answers for side in sides for part in side.parts], x)
        values, sums = _measured(trials, answers, edges, count, interval)
    _warn_of_gaps(values, x, sums[0].any(-1))

    def kept(array: np.ndarray, first: int) -> np.ndarray:
        return array if grouping else array.squeeze((first, first + 1))

    group_dims, (pairs, weight, moment) = ("group", "group2") if grouping else (), sums
    with np.errstate(invalid="ignore"):
        position = moment.sum((0, 1)) / weight.sum((0, 1))
    position = np.where(np.isnan(position), (edges[:-1] + edges[1:]) / 2, position)
    pairs = (pairs / (1 + np.eye(len(pairs)))[..., None]).round().astype(int)  # within a group, each came twice
    described = {"long_name": x.label} | ({"units": x.units} if x.units else {})
    coords = {
        "bin": xr.Variable("bin", edges[:-1] if kind == EACH_VALUE else position, described),
        "pairs": xr.Variable((*group_dims, "bin"), kept(pairs, 0), {"long_name": "pairs in the bin"}),
    }
    result = label_answers(
        opened,
        {key: kept(array, 1) for key, array in values.items()},
        asked.conditions,
        {NAME: (*group_dims, "bin"), SLOPE: group_dims},
        coords | (grouping.coords() if grouping else {}),
        interval=interval,
        own_attrs={SLOPE: {"long_name": f"slope against {x.label}"} | ({"units": f"1/{x.units}"} if x.units else {})},
    )
    result.attrs |= {"against": x.label, "bins": kind} | ({"groups": grouping.name} if grouping else {})
    return asked.labelled(result)


def _measured(
    trials: MeanCorrelations, answers: list[list[core.Side]], edges: np.ndarray, count: int, interval: float | None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """(answer, group, group, ...) values with their bounds, and the mean over sides of `Side.in_bin`'s sums."""

    def stated(sums: list[TrialSum], signed: bool) -> dict[str, np.ndarray]:
        value = trials.query.combined(*(each.value for each in sums))
        if not interval:
            return {"": value}
        errors = trials.query.combined(*map(trials.resampling(sums, count).errors, sums))
        return {"": value} | Estimate(value, value - errors).stated(interval, signed)

    found: dict[str, list[np.ndarray]] = {}
    totals = []
    for sides in answers:
        each_bin, own_totals = [], []
        for low, high in pairwise(edges):
            sums, of_pairs = zip(*(side.in_bin(low, high) for side in sides), strict=True)
            each_bin.append(stated(list(sums), signed=len(sides) == 2))
            own_totals.append(np.mean(of_pairs, 0))
        totals.append(np.stack(own_totals, -1))
        values = {NAME + end: np.stack([each[end] for each in each_bin], -1) for end in each_bin[0]}
        values |= {SLOPE + end: part for end, part in stated([side.slope() for side in sides], signed=True).items()}
        for key, part in values.items():
            found.setdefault(key, []).append(part)
    return {key: np.array(parts) for key, parts in found.items()}, np.mean(totals, 0)


def _checked_bins(bins: Any) -> int | np.ndarray:
    check_ranges({"bins": bins})
    if isinstance(bins, Integral) and not isinstance(bins, bool) and 1 <= int(bins) <= MAX_BINS:
        return int(bins)
    edges = np.asarray(bins)
    is_list = edges.ndim == 1 and edges.dtype.kind in "iuf" and 1 < len(edges) <= MAX_BINS + 1
    if is_list and np.isfinite(edges).all() and (edges[1:] > edges[:-1]).all():
        return edges.astype(float)
    raise ValueError(f"bins must be a number of bins from 1 to {MAX_BINS}, or their rising edges; got {bins!r}.")


def _against(opened: OpenFit, against: Any) -> Against:
    if isinstance(against, str) and against in MEASURED_AGAINST:
        units = fitted_units(opened.response_attrs.get("units"), opened.attrs)
        return Against(MEASURED_AGAINST[against], None if against == SIGNAL else units)
    names = [against] if isinstance(against, str) else against
    if isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names):
        positions, units = neuron_places(opened.dataset, list(names))
        x = Against(f"distance in {', '.join(names)}", units, cdist(positions, positions))
    else:
        label, units = (against.name, against.attrs.get("units")) if isinstance(against, xr.DataArray) else (None, None)
        x = Against(str(label or "value of the pair"), units, _pair_array(against, opened.dataset.indexes["neuron"]))
    assert x.values is not None
    lacking = ~np.isfinite(x.values[np.triu_indices(len(x.values), 1)])
    if lacking.any() and not lacking.all():
        warn(f"The trend leaves out {lacking.sum():,} of the {len(lacking):,} pairs, which have no {x.label}.")
    return x


def _pair_array(against: Any, ids: pd.Index) -> np.ndarray:
    if isinstance(against, xr.DataArray) and against.ndim == 2:
        labelled = all(dim in against.indexes for dim in against.dims)
        against = against.to_pandas() if labelled else against.values
    if isinstance(against, pd.DataFrame):
        if len(absent := ids[~(ids.isin(against.index) & ids.isin(against.columns))]):
            raise ValueError(f"against has no neurons {listing(absent)}. It has {listing(against.index)}.")
        against = against.loc[ids, ids]
    values = np.asarray(against)
    if values.shape != (len(ids),) * 2 or values.dtype.kind not in "biuf":
        raise ValueError(
            f"against must be {listing(map(repr, MEASURED_AGAINST))}, a list of the neurons' coordinates, or a "
            f"(neuron, neuron2) array of numbers for the fit's {len(ids)} neurons; got the shape {values.shape}. An "
            "array that is labelled with their ids may hold others too."
        )
    values = np.where(np.isfinite(values), values.astype(float), np.nan)
    if not np.allclose(values, values.T, rtol=0, atol=1e-6 * np.nan_to_num(abs(values)).max(), equal_nan=True):
        raise ValueError("against must be symmetric, since a pair has one correlation. Fill in both of its triangles.")
    return (values + values.T) / 2


def _check_conditions(opened: OpenFit, trials: MeanCorrelations) -> None:
    recorded = trials.conditions >= 0
    if not recorded.any(-1).all():
        choices = "; ".join(f"{axis.name} was recorded at {listing(axis.levels, 6)}" for axis in opened.axes)
        raise ValueError(f"A trend is measured on the trials, and there are none at these conditions: {choices}.")
    if (recorded != recorded[:, :1]).any():
        warn(
            "The two sides of this contrast were not recorded at the same values of the other axes, and each is "
            "averaged over its own. Any effect of those axes is then part of the difference."
        )


def _side(trials: MeanCorrelations, conditions: np.ndarray, x: Against) -> core.Side:
    if x.values is not None:
        return core.against_known(trials, conditions, x.values)
    if x.label != MEASURED_AGAINST[SIGNAL]:
        side = core.against_mean_response(trials, conditions)
        part = side.parts[0]
        if (lacking := part.residuals.z.any(0) & side.membership.any(0) & ~part.pair_weight.any(0)).any():
            warn(f"The trend leaves out {lacking.sum():,} of the neurons, whose mean response is negative.")
        return side
    if (halved := core.against_signal_correlation(trials, conditions)) is None:
        raise ValueError(
            f"A trend against signal correlation needs {MIN_CONDITIONS} conditions or more to average over, with "
            f"{core.QUARTERS} trials each, so that signal and noise can come from different trials."
        )
    used, every = sum(len(part.weight) for part in halved.parts), len(trials.rows_at(conditions)[0])
    if used < every:
        warn(
            f"The trend leaves out {every - used:,} of the {every:,} trials, since their conditions have fewer than "
            f"{core.QUARTERS}."
        )
    return halved


def _edges(bins: int | np.ndarray, parts: list[core.Part], x: Against) -> tuple[np.ndarray, str]:
    """Each bin holds its lower edge. The same edges serve every side and group. Also how they were chosen."""
    values = np.concatenate([part.instrument[np.triu(part.pair_weight > 0)] for part in parts])
    if not len(values):
        raise ValueError(f"No pair of neurons has both a noise correlation and a {x.label}.")
    if isinstance(bins, np.ndarray):
        edges, kind = bins, f"with the edges {', '.join(f'{edge:g}' for edge in bins)}"
    else:
        # Distances that differ only by rounding stay in one bin.
        tolerance, values = 1e-9 * abs(values).max(), np.sort(values)
        distinct = values[np.diff(values, prepend=-np.inf) > tolerance]
        edges, kind = distinct, EACH_VALUE
        if len(distinct) > bins or x.values is None:
            quantiles = values[np.arange(bins) * len(values) // bins]
            edges, kind = np.unique(distinct[np.searchsorted(distinct, quantiles, "right") - 1]), "of equal numbers"
        edges = np.append(edges, values[-1])
    return np.append(edges[:-1], np.nextafter(edges[-1], np.inf)), kind


def _warn_of_gaps(values: dict[str, np.ndarray], x: Against, has_pairs: np.ndarray) -> None:
    if (np.isnan(values[SLOPE]) & has_pairs).any():
        why = "tuning is too weak, or too alike in all neurons, for these trials to tell the pairs apart"
        why = why if x.label == MEASURED_AGAINST[SIGNAL] else f"its pairs all have one {x.label}"
        warn(f"A slope is NaN, because {why}.")
    if (np.isnan(values.get(f"{NAME}_lower", 0)) & np.isfinite(values[NAME])).any():
        warn("There are too few independent trials to measure the error of this trend, so its bounds are NaN.")
