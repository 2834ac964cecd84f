"""Linear Fisher information straight from the trials of neighbouring conditions, with no model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.comparison.baseline import ByCondition, by_condition, classical_attrs
from noisecorr.core.classical.direct_information import Pair, full_information, shuffled_information
from noisecorr.messages import check_choice, listing, warn
from noisecorr.responses.axes import Axis
from noisecorr.responses.conditions import conditions_at
from noisecorr.responses.names import spelt_as
from noisecorr.responses.spacing import is_closed_circle
from noisecorr.responses.trials import checked_trials, tidy
from noisecorr.results.labels import label_results

FORMULAS = {"linear_fisher_information": full_information, "shuffled_fisher_information": shuffled_information}


def direct_information(
    responses: xr.DataArray,
    wrt: str | None = None,
    *,
    quantities: str | Iterable[str] | None = None,
    transform: str | None = None,
    periods: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """See `responses.wishart.direct_information`."""
    names = list(FORMULAS) if quantities is None else as_names(quantities)
    for name in names or [""]:
        check_choice("Each quantity", name, FORMULAS)
    responses = tidy(responses)
    sample = by_condition(checked_trials(responses, periods), transform)
    axis = _axis_of(sample.axes, wrt)
    conditions = conditions_at(sample.axes, sample.points, {axis.name: sorted(_steps(axis))}, own=responses.coords)
    results, sizes = _estimates(sample, axis, conditions.points, names)
    for name, result in zip(names, results, strict=True):
        _check_valid(name, np.isfinite(result[:, 0]), sizes)

    attrs = classical_attrs(responses, "direct", transform)
    estimates = dict(zip(names, results[..., :1], strict=True))
    used = {"trials_used": sizes[:, 0], "neurons_used": sizes[:, 1]}
    labelled = label_results(estimates, conditions, [axis], {}, attrs, others=used)
    for name, errors in zip(names, results[..., 1:], strict=True):
        described = labelled[name].attrs | {"long_name": f"{labelled[name].attrs['long_name']}, standard error"}
        labelled[f"{name}_standard_error"] = conditions.label(errors, ("wrt",), described)
    return labelled


def _axis_of(axes: list[Axis], wrt: str | None) -> Axis:
    within_trial = [axis.name for axis in axes if axis.attrs.get("within_trial")]
    continuous = {axis.name: axis for axis in axes if not axis.categorical and axis.name not in within_trial}
    if within_trial and (wrt in within_trial or not continuous):
        raise ValueError(
            f"The direct estimate compares independent trials, and neighbouring bins along {within_trial[0]!r} are of "
            "the same trials. It needs another continuous axis."
        )
    if not continuous:
        raise ValueError("Information needs a continuous axis with two values or more, and these responses have none.")
    name = next(iter(continuous)) if wrt is None and len(continuous) == 1 else spelt_as(wrt, continuous)
    check_choice("wrt, the axis to differentiate along,", name, continuous)
    return continuous[name]


def _estimates(sample: ByCondition, axis: Axis, midpoints: np.ndarray, names: list[str]) -> tuple[np.ndarray, ...]:
    """(quantity, midpoint, estimate or error), and (midpoint, trials or neurons used)."""
    column, steps = sample.axes.index(axis), _steps(axis)
    groups = {tuple(point): group for point, group in zip(sample.points, sample.groups, strict=True)}
    results = np.full((len(names), len(midpoints), 2), np.nan)
    sizes = np.zeros((len(midpoints), 2), int)
    for i, point in enumerate(midpoints):
        *ends, gap = steps[point[column]]
        below, above = (groups.get((*point[:column], end, *point[column + 1 :])) for end in ends)
        if below is not None and above is not None:
            pair = Pair.of(below, above, gap)
            results[:, i] = [FORMULAS[name](pair) for name in names]
            sizes[i] = pair.residual.shape
    return results, sizes


def _steps(axis: Axis) -> dict[float, tuple[float, float, float]]:
    """For the midpoint of each two neighbouring values: the two, and the gap between them."""
    below = axis.levels.astype(float)
    gaps, period = np.diff(below, append=below[0] + (axis.period or np.inf)), axis.period
    closes = len(below) > 2 and is_closed_circle(below, period)  # two values are one pair, whichever way round
    return {
        (low + gap / 2) % period if period else low + gap / 2: (low, high, gap)
        for i, (low, high, gap) in enumerate(zip(below, np.roll(below, -1), gaps, strict=True))
        if closes or i != gaps.argmax()
    }


def _check_valid(name: str, valid: np.ndarray, sizes: np.ndarray) -> None:
    if valid.all():
        return
    trials, neurons = sizes[np.where(valid, -1, sizes[:, 0]).argmax()]
    reason = f"two neighbouring conditions need more than 6 trials between them, and have {trials} at most"
    if name == "linear_fisher_information" and trials:
        reason = (
            "some neurons are exact mixtures of others"
            if trials > neurons + 5
            else f"with {neurons} neurons, two neighbouring conditions need more than {neurons + 5} trials between "
            f"them, and have {trials} at most"
        )
    if valid.any():
        warn(f"{name} is NaN at {(~valid).sum()} of {len(valid)} conditions: there, {reason}.")
        return
    ways = ["use a fit"]
    if name == "linear_fisher_information" and trials > 6:
        ways += ["choose fewer neurons", "ask for quantities='shuffled_fisher_information'"]
    raise ValueError(f"The direct estimate of {name} is invalid: {reason}. Instead: {listing(ways)}.")
