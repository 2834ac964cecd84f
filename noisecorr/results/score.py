"""The log-likelihood of trials."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.design.groups import rows_of_each
from noisecorr.core.quantities import density
from noisecorr.core.quantities.count_probability import PAIRS, Counts, Events, Intervals, log_marginal
from noisecorr.fitting.opened import OpenFit
from noisecorr.responses.axes import encode_trials, with_own_values
from noisecorr.responses.names import without_clashes
from noisecorr.responses.storable import storable
from noisecorr.responses.trials import TRANSFORMS, tidy, transformed, trial_coords
from noisecorr.results.conditions import check_points
from noisecorr.results.new_trials import TrialEffects, known_trials, trials_for
from noisecorr.results.predictor import Moments, Predictor, predictor_of

BATCH_VALUES = 100_000  # in each array while counts are integrated, which bounds the memory used


def score(opened: OpenFit, responses: xr.DataArray) -> xr.DataArray:
    """See `fit.wishart.score`."""
    trials = trials_for(opened, responses)
    counts = opened.posterior.variant.counts
    points, at = encode_trials(opened.axes, trials)
    check_points(opened, points)
    values, error = np.zeros((2, len(at)))
    for known in known_trials(opened, trials):
        rows, predictor, effects = known.rows, predictor_of(known.opened), known.effects(points[at[known.rows]])
        if counts:
            values[rows], error[rows] = log_probabilities(
                predictor, trials[:, rows], opened.posterior.seed, effects.shift
            )
        else:
            values[rows] = log_densities(predictor, trials[:, rows], effects)

    own = trial_coords(with_own_values(trials, tidy(responses).coords))
    coords: dict[str, Any] = without_clashes(own, ["log_likelihood", "standard_error"])
    if counts:
        coords["standard_error"] = ("trial", error, {"long_name": "Monte Carlo standard error", "units": "nats"})
    events = "probability of the counts" if counts else density_name(opened.transform)
    attrs = {"long_name": "log-likelihood", "units": "nats", "events": events} | opened.given_attrs
    return storable(xr.DataArray(values, coords, "trial", "log_likelihood", attrs))


def density_name(transform: str | None) -> str:
    return f"density of {transform}(responses)" if transform else "density of the responses"


def log_densities(predictor: Predictor, trials: xr.DataArray, effects: TrialEffects | None = None) -> np.ndarray:
    """Of each trial, on the predictor's own scale."""
    y, (points, at) = transformed(trials, predictor.transform), encode_trials(predictor.axes, trials)
    values, (shift, gain) = np.empty(len(y)), effects or (np.zeros_like(y), np.ones_like(y))
    for rows, (mean, noise) in zip(rows_of_each(at), predictor.moments(points), strict=True):
        values[rows] = TrialEffects(shift[rows], gain[rows]).log_density(y[rows], mean, noise, predictor.freedom)
    return values


def log_probabilities(
    predictor: Predictor, trials: xr.DataArray, seed: int, shift: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Of each trial's counts, with standard errors. To a Gaussian model, a count is all that rounds to it."""
    y, (points, at) = transformed(trials, None), encode_trials(predictor.axes, trials)
    observed, y = ~np.isnan(y), np.nan_to_num(y).round()
    events: Events = Counts(y, predictor.dispersion)
    if not predictor.gains:
        limits = np.maximum([y - 0.5, y + 0.5], 0)
        lower, upper = TRANSFORMS[predictor.transform](limits) if predictor.transform else limits
        events = Intervals(np.where(y > 0, lower, -np.inf), upper)
    values, errors, rng = np.full(len(y), -np.inf), np.zeros(len(y)), np.random.default_rng(seed)
    for rows, mean, private, loadings in _batches(at, (predictor.gains or predictor.moments)(points)):
        mean += np.broadcast_to(shift, y.shape)[rows]
        values[rows], errors[rows] = log_marginal(events.take(rows), observed[rows], mean, private, loadings, rng)
    return values, errors


def _batches(at: np.ndarray, moments: Moments) -> Iterator[list[np.ndarray]]:
    """Rows, with each one's mean, private variance and loadings. Trials with a singular covariance are left out."""
    batch = []
    for rows, (mean, noise) in zip(rows_of_each(at), moments, strict=True):
        if (parts := density.factored(noise)) is None:
            continue
        for row in rows:
            batch.append((row, mean, *parts))
            if len(batch) * len(mean) * max(2 * PAIRS, len(parts.loadings)) > BATCH_VALUES:
                yield [np.array(part) for part in zip(*batch, strict=True)]
                batch = []
    if batch:
        yield [np.array(part) for part in zip(*batch, strict=True)]
