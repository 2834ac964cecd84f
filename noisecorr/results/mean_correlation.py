"""`mean_noise_correlation` from the recorded trials, and what the user is told of it."""

from __future__ import annotations

import numpy as np

from noisecorr.core.posterior.posterior import Arrays
from noisecorr.core.quantities.estimate import DRAWS
from noisecorr.core.quantities.evaluation import Query, neuron_count
from noisecorr.core.quantities.mean_correlation import NAME, MeanCorrelations
from noisecorr.core.quantities.summaries import gather
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import warn
from noisecorr.responses.layout import check_size

NOTABLE_GAP, STANDARD_ERRORS = 0.25, 3.0  # between the model's and the trials', as a share of the larger


def left_to_model(opened: OpenFit, names: tuple[str, ...]) -> tuple[str, ...]:
    """The quantities that `from_trials` does not give."""
    if opened.posterior.training is not None:
        return tuple(name for name in names if name != NAME)
    if NAME in names:
        warn(
            f"This fit no longer holds all its responses, so {NAME} comes from the model and not from the trials. It "
            "can be biased, most of all for groups and contrasts, and its intervals too narrow. Use the whole fit."
        )
    return names


def comment(opened: OpenFit) -> str:
    if opened.posterior.training is None:
        return "From the model alone, because the fit no longer holds its responses."
    return "Measured on the trials' residuals, so it need not equal the mean of noise_correlation."


def from_trials(
    opened: OpenFit, names: tuple[str, ...], query: Query, interval: float | None, draws: int | None
) -> Arrays:
    """As `summaries.summarise`, if it is among the `names`. The fitted correlations are checked against it too."""
    posterior = opened.posterior
    # The other forms would need a whole matrix at every recorded condition, only for the check.
    is_checked = "noise_correlation" in names and posterior.variant.low_rank
    if posterior.training is None or not (NAME in names or is_checked):
        return {}
    correlations = MeanCorrelations(posterior, query)
    if neuron_count(posterior, query) > 1 and correlations.trials.any():
        _warn_of_gap(correlations)
    if NAME not in names:
        return {}
    if not correlations.trials.any():
        raise ValueError(f"None of these neurons was observed twice in one condition, so {NAME} cannot be measured.")

    count, values, lacks_trials = max(DRAWS, draws or 0) if interval or draws else 0, dict[str, np.ndarray](), False
    remedy = "Use fewer groups." if count <= DRAWS else "Use fewer groups or draws."
    check_size(correlations.working_size(count), "Following every two groups through the trials", remedy)
    for place, estimate in correlations.estimates(count):
        lacks_trials |= bool((np.isnan(estimate.draws) & np.isfinite(estimate.value)).any())
        parts = {NAME: estimate.draws[:draws].swapaxes(0, 1) if draws else estimate.value}
        if interval:
            ends = estimate._replace(draws=estimate.draws[:DRAWS]).stated(interval, signed=query.sides == 2)
            unknown = correlations.never_together(estimate.value)
            ends["_lower"][unknown], ends["_upper"][unknown] = -query.sides, query.sides
            parts |= {NAME + end: bound for end, bound in ends.items()}
        gather(values, query.answers, place, parts)
    if lacks_trials:
        warn(f"There are too few independent trials to measure the error of {NAME}, so its bounds and draws are NaN.")
    return values if query.groups is not None else {key: each[..., 0, 0] for key, each in values.items()}


def _warn_of_gap(correlations: MeanCorrelations) -> None:
    of_model, of_trials, error = correlations.gap()
    if abs(of_model - of_trials) > max(NOTABLE_GAP * max(abs(of_model), abs(of_trials)), STANDARD_ERRORS * error):
        warn(
            f"The fitted correlations miss the mean correlation in these trials: they average {of_model:.2g}, and the "
            f"trials show {of_trials:.2g}. {NAME} comes from the trials and is not affected, but treat the matrices "
            "and information as rough."
        )
