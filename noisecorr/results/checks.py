"""What is refused or warned of when a fit is used."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from noisecorr.arguments import as_names, check_count, is_positive
from noisecorr.core.quantities import checks, summaries
from noisecorr.core.quantities.evaluation import Query, neuron_count
from noisecorr.core.quantities.formulas import DIMENSIONS, INFORMATION, PAIRWISE, SHARED, WITH_COVARIANCE_TERM
from noisecorr.core.quantities.signal_correlation import MIN_CONDITIONS
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import NoisecorrWarning, check_choice, listing, warn
from noisecorr.responses.axes import Axis
from noisecorr.responses.layout import MAX_VALUES, check_size

BRIEF_DRIFT_TRIALS = 8
OF_CORRELATIONS = ("covariance", "noise_correlation", "precision", "mean_noise_correlation", "participation_ratio")
MAX_INTERVAL = 0.99  # beyond this, the ends of an interval rest on under one draw
MAX_DENSE_NEURONS = 1_000  # where a whole covariance is factorised for every draw and condition
NOTABLE_NEGATIVE = 0.1  # of the responses
NOTABLE_UNRESOLVED = 0.25  # of the squared slope, lying between the recorded conditions
NOTABLE_SLOPE_UNCERTAINTY = 0.75  # of the squared slope, being posterior variance


def warn_if_unconverged(opened: OpenFit) -> None:
    if not opened.attrs["converged"]:
        warn(
            f"These results come from a fit that did not converge, so do not rely on them. {opened.attrs['verdict']} "
            "Fit again with another seed, with a transform, or with the default settings."
        )


def check_uncertainty(opened: OpenFit, interval: float | None, draws: int | None) -> None:
    if interval is not None and not (is_positive(interval) and interval <= MAX_INTERVAL):
        raise ValueError(f"interval is a probability above 0 and up to {MAX_INTERVAL}, such as 0.9; got {interval!r}.")
    if draws is not None:
        check_count("draws", draws, 1)
    if opened.posterior.inference == "map" and (interval or draws):
        raise ValueError("A MAP fit is one point, so it has no intervals or draws. Fit with inference='vi' or 'nuts'.")
    if opened.posterior.samples and (draws or 0) > (samples := len(opened.posterior.samples["offset"])):
        raise ValueError(f"This NUTS fit kept {samples} draws, so draws can be at most that.")


def usable_interval(opened: OpenFit, interval: float | None) -> float | None:
    """For a call that gives intervals by default, which a MAP fit then goes without."""
    if opened.posterior.inference == "map" and interval:
        warn(
            "The result has no intervals, because a fit with inference='map' finds one best answer and not its "
            "uncertainty. For intervals, fit with the default inference."
        )
        return None
    check_uncertainty(opened, interval, None)
    return interval


def quantity_names(axes: list[Axis], quantities: str | Iterable[str] | None) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(as_names(quantities)))
    for name in names or [None]:
        check_choice("Each quantity", name, DIMENSIONS)
        if name in INFORMATION and all(axis.categorical for axis in axes):
            if all(len(axis.levels) == 1 for axis in axes):
                raise ValueError(f"{name} is about a change of condition, and this fit has only one.")
            raise ValueError(
                f"{name} needs a continuous axis, and this fit has only categories. Use discriminability to measure "
                "how well they are told apart."
            )
    return names


def check_memory(opened: OpenFit, query: Query, names: tuple[str, ...], copies: int) -> None:
    """For so many `copies` of one condition's quantities."""
    needed = copies * summaries.values_per_condition(opened.posterior, query, names)
    if opened.posterior.variant.counts:  # their covariance has no compact form
        needed = max(needed, 8 * neuron_count(opened.posterior, query) ** 2)
    if needed > MAX_VALUES:
        raise ValueError(
            f"That needs {needed * 8e-9:,.1f} GB, and the limit is {MAX_VALUES * 8e-9:g} GB. Ask for fewer "
            "conditions, choose neurons=[...] in predict, or name quantities that are not neuron x neuron matrices, "
            "such as 'fisher_information'."
        )


def check_signal(opened: OpenFit, query: Query, draws: int) -> None:
    if len(np.unique(query.points[: query.averaged], axis=0)) < MIN_CONDITIONS:
        raise ValueError(f"signal_correlation compares tuning curves, and needs {MIN_CONDITIONS} conditions or more.")
    size = 3 * draws * query.averaged * neuron_count(opened.posterior, query)
    check_size(size, "The draws of the tuning curves", "Name fewer conditions, or choose neurons=[...].")
    if opened.posterior.inference == "map":
        warn(
            "A MAP fit cannot tell how much noise its tuning curves share, so signal_correlation leans towards the "
            "noise correlation. Fit with the default inference."
        )


def check_dense_size(opened: OpenFit, call: str) -> None:
    if opened.posterior.variant.counts and opened.posterior.neurons > MAX_DENSE_NEURONS:
        raise ValueError(f"For counts {call} takes up to {MAX_DENSE_NEURONS:,} neurons. Use a Gaussian likelihood.")


def warn_of_shadowed_axes(opened: OpenFit, where: Any, call: str, **options: Any) -> None:
    for name, value in options.items():
        unset_axis = name in [axis.name for axis in opened.axes] and name not in (() if where is None else where)
        if value is not None and unset_axis:
            warn(f"{name}= is read as {call}'s own option. To set the axis of that name, use where={{{name!r}: ...}}.")


def warn_of_weak_answers(opened: OpenFit, names: tuple[str, ...], points: np.ndarray) -> None:
    if "fano_factor" in names and opened.transform:
        warn(
            f"This fano_factor is that of the responses after transform={opened.transform!r}, and is not 1 for "
            "Poisson counts. Fit without a transform for the usual one."
        )
    if set(names) & set(SHARED) and not opened.posterior.variant.low_rank:
        warn(
            "With a full scale, inverse=True or model='wishart', the fit does not separate shared noise from private "
            "noise. It is estimated afterwards, and chance correlations then count as shared, so shared_variance and "
            "shared_dimensions are only a rough guide. For better ones, fit the default model with scale='diagonal'."
        )
    training = opened.posterior.training
    if "fano_factor" in names and training is not None and negative_share(training.y) > NOTABLE_NEGATIVE:
        warn(
            "Many of these responses are negative, as after subtracting a baseline or the mean. A fano_factor is then "
            "meaningless, because it depends on where zero is. Use the raw counts, or ask for variance."
        )
    if set(names) & set(INFORMATION):
        warn_of_lost_tuning(opened)
        warn_of_unresolved_slopes(opened, points)
    if set(names) & set(WITH_COVARIANCE_TERM) and opened.posterior.variant.model == "wishart":
        warn(
            "With model='wishart', the fit measures poorly how the covariance changes with the condition, so "
            "fisher_information can be off by half. Use linear_fisher_information, or the default model."
        )


def negative_share(y: np.ndarray) -> float:
    """Of the responses that were observed."""
    return (y < 0).sum() / max(np.isfinite(y).sum(), 1)


def warn_of_lost_tuning(opened: OpenFit) -> None:
    """A joint likelihood can take the tuning for shared noise: see `likelihood.with_mean_apart`."""
    posterior, is_older = opened.posterior, opened.attrs["noisecorr_format"] < 3
    if not posterior.mean_is_apart and posterior.neurons > posterior.trials.sum():
        warn(
            "With more neurons than trials, this fit can take some tuning for shared noise, which makes information "
            "and discriminability too low, even beyond their intervals. "
            + ("Fit again, with this release's default model." if is_older else "Use the default model and inference.")
        )


def warn_of_weak_intervals(opened: OpenFit, names: tuple[str, ...]) -> None:
    """The variants are those whose intervals do worst in benchmarks/variants.py."""
    posterior, variant = opened.posterior, opened.posterior.variant
    has_gaps = (posterior.observed < posterior.trials[:, None]).any()
    if posterior.training is None and has_gaps and set(names) & set(OF_CORRELATIONS):
        warn(
            "This fit no longer holds all its responses, so it cannot tell which pairs of neurons were never recorded "
            "together. The intervals of any such pairs are too narrow. Use the whole fit, with its variable "
            "'responses'."
        )
    if set(names) & set(PAIRWISE) and _has_brief_drift(opened):
        warn(
            f"What this fit takes for drift lasts under {BRIEF_DRIFT_TRIALS} trials. If neurons share several such "
            "fluctuations, 90% intervals of single pairs hold the truth only about three times in four."
        )
    if (variant.inverse or variant.model == "wishart") and set(names) & set(WITH_COVARIANCE_TERM):
        warn(
            "With inverse=True or model='wishart', 90% intervals of fisher_information can hold the truth as little as "
            "half of the time. Use the default model for intervals."
        )
    if variant.full and variant.counts and set(names) & set(OF_CORRELATIONS):
        warn(
            "With counts and scale='full', 90% intervals of correlations hold the truth only about 60% of the time. "
            "For intervals that you can rely on, fit without scale='full'."
        )


def _has_brief_drift(opened: OpenFit) -> bool:
    if "drift_time_scale" not in opened.attrs or opened.posterior.training is None:
        return False
    interval = np.median(np.diff(np.unique(opened.posterior.training.history.time)))
    return bool(opened.attrs["drift_time_scale"] < BRIEF_DRIFT_TRIALS * interval)


def warn_of_unresolved_slopes(opened: OpenFit, points: np.ndarray) -> None:
    for i, (axis, share) in enumerate(zip(opened.axes, opened.dataset["unresolved_slope"].values, strict=True)):
        if axis.categorical:
            continue
        if share > NOTABLE_UNRESOLVED:
            warn(
                f"Tuning to {axis.name!r} is about as sharp as the spacing of its {len(axis.levels)} values, so the "
                f"trials cannot show how steep it is between them ({share:.0%} of the squared slope is assumed, not "
                f"measured). Information about {axis.name!r} is only a rough guide, and may be too low. Means and "
                "correlations at the recorded values are not affected."
            )
        elif (flat := checks.slope_uncertainty(opened.posterior, points, i) > NOTABLE_SLOPE_UNCERTAINTY).any():
            values = np.unique(points[flat, i])
            some = listing((f"{x:g}" for x in values), 4)
            everywhere = flat.all() and len(values) >= len(axis.levels) > 1
            place = f"at every {axis.name!r}" if everywhere else f"where {axis.name!r} is {some}"
            warn(
                f"Tuning is too flat to measure {place}. The fit cannot tell its slope there from zero, and that "
                "uncertainty adds to the information. Draw nothing from changes in the information there, and read it "
                "as an upper limit."
            )


@contextmanager
def warnings_added_to(notes: list[str]) -> Iterator[None]:
    """The package's own warnings are listed and not shown. Any others are passed on."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NoisecorrWarning)
        yield
    for warning in caught:
        if warning.category is NoisecorrWarning:
            notes.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
