"""Warn of new trials that a fit should not be judged on: its own, or ones on another scale or of other neurons.

Held-out trials drift, so the limits lie beyond what the end of a real recording differs by from its beginning.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.special import bdtrc

from noisecorr.core.quantities.density import Factored
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing, plural, warn
from noisecorr.responses.axes import encode_trials
from noisecorr.responses.trials import as_trials, transformed
from noisecorr.responses.within_trial import bin_times, count_trials, trial_numbers
from noisecorr.results.checks import NOTABLE_NEGATIVE, negative_share
from noisecorr.results.predictor import predictor_of

MAX_TRIALS, MAX_MATCHED_NEURONS = 256, 200  # samples, which bound the cost
MAX_COUNTED_NEURONS = 1_000  # the moments of counts take a whole matrix for each condition
MAX_SPREAD_RATIO = 1.5
MAX_SHIFT = 1.25  # of the typical neuron's mean, in its s.d.
MAX_MATCHING_GAIN = 0.15  # nats a trial, that the typical neuron gains under the best matching
MAX_OWN_RANK = 0.25  # the share of the fitted neurons that describe the typical neuron better than its own
CLEAR_GAIN, MAX_CHANCE = 3.0, 0.01  # in nats over all trials; and of so many neurons favouring their neighbour
MIN_TUNING_SHARE, MAX_RETUNED_SHARE = 0.25, 0.2  # of a neuron's fitted tuning; and of the neurons that keep less
ERRORS = 2.0  # standard errors, by which the limits widen
MIN_TRIALS_FOR_LESS_SPREAD, MIN_MATCHED_NEURONS = 20, 6  # with fewer, silence or a swap is often chance

OTHER_SCALE = (
    "These responses are not on the scale of the fitted ones: {}. Scores and decoding are unreliable unless both are "
    "measured and transformed in the same way."
)
OTHER_NEURONS = (
    "These responses are unlike the fitted ones: {}. Check that each id means the same neuron in both, and that the "
    "conditions are labelled in the same way."
)
MAX_CHANCE_MATCHES = 1e-6  # expected, for equal responses to show that two trials are one
CONTINUOUS_SHARE = 0.9  # of a neuron's responses being distinct, as counts and rates never are for long
CONTINUOUS_MATCH = 1e-6  # the chance that two continuous responses agree in all of float32's digits


class Expected(NamedTuple):
    """Each is (trial, neuron), and is NaN where the neuron was not observed."""

    y: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def warn_if_unlike(opened: OpenFit, trials: xr.DataArray) -> None:
    """The trials are already lined up with the fit's neurons."""
    if opened.posterior.training is not None:
        fitted = as_trials(opened.dataset["responses"])
        if seen := count_seen(fitted, trials):
            warn(
                f"The fit was trained on {seen:,} of these {plural(count_trials(trials), 'trial')}, so they will score "
                "and decode too well. Use held-out trials: train, test = responses.wishart.split()."
            )
        if difference := _other_kind_of_number(fitted, trials):
            warn(OTHER_SCALE.format(difference))
            return
    if not opened.posterior.variant.counts or trials.sizes["neuron"] <= MAX_COUNTED_NEURONS:
        _compare_with_model(opened, trials)


def _compare_with_model(opened: OpenFit, trials: xr.DataArray) -> None:
    with np.errstate(invalid="ignore", divide="ignore"):  # a trial's condition may lie beyond a log axis
        expected = _expected(opened, trials)
    training, observed = opened.posterior.training, np.isfinite(expected.y).any(0)
    if not observed.any():
        return
    expected = Expected(*(part[:, observed] for part in expected))
    overall = np.nan if training is None else np.nanvar(training.y[:, observed], 0)
    ids, independent = trials["neuron"].values[observed], min(count_trials(trials), len(expected.y))
    if difference := _other_scale(expected, overall, independent):
        warn(OTHER_SCALE.format(difference))
    elif difference := _other_neurons(expected, ids, independent) or _other_tuning(expected, ids, independent):
        warn(OTHER_NEURONS.format(difference))


def _expected(opened: OpenFit, trials: xr.DataArray) -> Expected:
    rows = np.unique(np.linspace(0, trials.sizes["trial"] - 1, MAX_TRIALS).round().astype(int))
    points, at = encode_trials(opened.axes, trials[:, rows])
    moments = [
        (mean, noise.private + (noise.loadings**2).sum(0) if isinstance(noise, Factored) else noise.diagonal().copy())
        for mean, noise in predictor_of(opened).moments(points)
    ]
    parts = np.array([transformed(trials[:, rows], opened.transform), *np.swapaxes(moments, 0, 1)[:, at]])
    return Expected(*np.where(np.isfinite(parts).all(0), parts, np.nan))


def _other_kind_of_number(fitted: xr.DataArray, trials: xr.DataArray) -> str | None:
    """Rescaling sparse counts can leave their spread as it was, but it does not leave them counts."""
    if str(trials.attrs.get("source")).startswith("sampled from"):  # a Gaussian's draws can be any number
        return None
    old, new = (part.values[np.isfinite(part.values)] for part in (fitted, trials))
    if old.min() >= 0 and (share := negative_share(new)) > NOTABLE_NEGATIVE:
        return f"{share:.0%} are negative, and none of the fitted ones was"
    if (old == old.round()).all() and not np.allclose(new, new.round()):
        return "the fitted ones were whole numbers, and these are not"
    return None


def _other_scale(expected: Expected, overall: np.ndarray | float, trials: int) -> str | None:
    """`overall` is each neuron's fitted variance over all conditions, which holds even if these are mislabelled."""
    y, mean, variance = expected
    margin = ERRORS / np.sqrt(trials) + 1 / y.shape[1]  # a few neurons can drift a long way
    here = np.nanmean(variance, 0) + np.nanvar(mean, 0)
    low, high = np.fmin(here, overall), np.fmax(here, overall)
    shift = np.median(np.abs(np.nanmean(y - mean, 0)) / np.sqrt(high))
    if shift > MAX_SHIFT + margin:
        return f"the typical neuron's mean is {shift:.2g} s.d. away"
    # Most sparse neurons are silent in a few trials, and one loud neuron can rule a sum, so both measures must agree.
    spread, limit = np.nanvar(y, 0), MAX_SPREAD_RATIO * np.exp(margin)
    larger = np.sqrt(min(np.median(spread / high), spread.sum() / high.sum()))
    smaller = np.sqrt(max(np.median(spread / low), spread.sum() / low.sum()))
    if larger > limit or (trials >= MIN_TRIALS_FOR_LESS_SPREAD and smaller < 1 / limit):
        return f"their spread is {larger if larger > limit else smaller:.2g} times as large"
    return None


def _other_neurons(expected: Expected, ids: np.ndarray, trials: int) -> str | None:
    """Whether the fit describes these responses clearly better once its neurons are matched to other columns."""
    y, mean, variance = expected
    # A neuron that was not observed on a trial is given its usual mean, for the sake of those that were.
    mean, variance = np.where(np.isnan(mean), np.nanmean(mean, 0), mean), np.nanmean(variance, 0)

    def loss(columns: Any, neurons: Any) -> np.ndarray:
        """The negative log-likelihood, in nats a trial, of each column as the response of each neuron in turn."""
        squares = np.nanmean((y[:, columns] - mean[:, neurons]) ** 2, 0)
        return (squares / variance[neurons] + np.log(variance[neurons])) / 2

    every = np.arange(len(ids))
    own = loss(every, every)
    for step in (1, -1):
        columns = every[:-1] if step > 0 else every[1:]
        favoured = (own[columns] - loss(columns, columns + step)) * trials > CLEAR_GAIN
        # A column that was lost or added moves all those after it.
        chance = bdtrc(np.cumsum(favoured[::-1]) - 1, np.arange(1, len(columns) + 1), 0.5)[::-1]
        if (chance < MAX_CHANCE).any():
            moved = listing(ids[columns[chance.argmin() :]], 4)
            return f"neurons {moved} respond like the fit's {'next' if step > 0 else 'previous'} neuron"

    sample = every[:: len(ids) // MAX_MATCHED_NEURONS + 1]
    losses = np.array([loss([column], sample) for column in sample])
    gain = np.median(own[sample] - losses[linear_sum_assignment(losses)])
    rank = np.median((losses < own[sample, None]).mean(1))
    is_clear = gain > MAX_MATCHING_GAIN + ERRORS * CLEAR_GAIN / trials
    if is_clear and rank > MAX_OWN_RANK and len(ids) >= MIN_MATCHED_NEURONS:
        return "most neurons respond more like other neurons of the fit than like themselves"
    return None


def _other_tuning(expected: Expected, ids: np.ndarray, trials: int) -> str | None:
    """Drift moves a neuron's mean and gain, but leaves the conditions that it prefers."""
    y, tuning = (part - np.nanmean(part, 0) for part in (expected.y, expected.mean))
    depth = np.nanmean(tuning**2, 0)
    # The slope of the responses on the fitted tuning, at its upper bound and times that tuning's variance.
    upper_slope = np.nanmean(y * tuning, 0) + ERRORS * np.sqrt(np.nanmean(expected.variance * tuning**2, 0) / trials)
    retuned = upper_slope < MIN_TUNING_SHARE * depth
    if retuned.mean() > MAX_RETUNED_SHARE and retuned.sum() > 2:
        return f"neurons {listing(ids[retuned], 6)} do not follow their fitted tuning"
    return None


def count_seen(train: xr.DataArray, test: xr.DataArray) -> int:
    """Both are lists of trials with the same neurons. The bins of one trial count once."""
    return len(np.unique(trial_numbers(test)[_labelled_alike(train, test) | equal_beyond_chance(train, test)]))


def _labelled_alike(train: xr.DataArray, test: xr.DataArray) -> np.ndarray:
    """The test trials with a training trial's id and time, unless they come from another session that reuses those."""
    train_keys, test_keys = (
        list(zip(part.trial_id.values, part.trial_time.values, bin_times(part), strict=True)) for part in (train, test)
    )
    trained = {key[:2] for key in train_keys}
    alike = np.array([key[:2] in trained for key in test_keys])
    loaded = "call" in train.attrs and "call" in test.attrs  # from a file, so that `source` names the session
    if loaded and all(train.attrs.get(key) == test.attrs.get(key) for key in ("source", "table")):
        return alike
    row_of = {key: row for row, key in enumerate(train_keys)}
    rows = np.array([row_of.get(key, -1) for key in test_keys])
    if (rows < 0).all():  # they may be other bins of the same trials, and no response can show that they are not
        return alike
    first, second = train.values[:, rows[rows >= 0]], test.values[:, rows >= 0]
    both = ~np.isnan(first) & ~np.isnan(second)
    return alike & (both.any() and np.allclose(first[both], second[both], rtol=1e-6, atol=0))


def equal_beyond_chance(train: xr.DataArray, test: xr.DataArray) -> np.ndarray:
    """The test trials whose responses are those of a training trial, whatever their ids."""
    bins = np.intersect1d(bin_times(train), bin_times(test))
    first, second = _whole_trials(train, bins), _whole_trials(test, bins)
    shared = ~np.isnan(first).all(0) & ~np.isnan(second).all(0)
    y, first_test = np.vstack([first[:, shared], second[:, shared]]), len(first)
    copies = np.zeros(len(y), bool)
    kind = pd.factorize(np.array([row.tobytes() for row in y], object))[0]
    # A pattern that recurs within the training trials, such as silence, is common and proves nothing.
    in_training = np.bincount(kind[:first_test], minlength=len(y))
    candidates = first_test + np.flatnonzero(in_training[kind[first_test:]] == 1)
    if len(candidates) and shared.any():
        pairs = first_test * (len(y) - first_test)
        varied = np.fmax.reduce(y[candidates], 1) > np.fmin.reduce(y[candidates], 1)  # not a dropout, twice over
        copies[candidates] = varied & (pairs * _chance_of_match(y, candidates) < MAX_CHANCE_MATCHES)
    return copies[first_test:][trial_numbers(test)]


def _whole_trials(rows: xr.DataArray, bins: np.ndarray) -> np.ndarray:
    """(trial, bin and neuron) responses. One short bin holds few spikes, and can equal another by chance."""
    number, time = trial_numbers(rows), bin_times(rows)
    whole = np.full((number.max() + 1, len(bins), rows.sizes["neuron"]), np.nan, np.float32)
    in_bins = np.isin(time, bins)
    whole[number[in_bins], np.searchsorted(bins, time[in_bins])] = rows.values.T[in_bins]
    return whole.reshape(len(whole), len(bins) * rows.sizes["neuron"])


def _chance_of_match(y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of these trials, the chance that another has its responses, if neurons are independent.

    Zeros are no evidence, since whole populations fall silent together.
    """
    chance = np.ones(len(rows))
    for responses in y.T:
        values, which, counts = np.unique(responses, return_inverse=True, return_counts=True)
        continuous = len(values) >= CONTINUOUS_SHARE * (len(y) - len(rows)) and (values != values.round()).any()
        frequency = CONTINUOUS_MATCH if continuous else counts[which[rows]] / len(y)
        chance *= np.where(np.isnan(responses[rows]) | (responses[rows] == 0), 1, frequency)
    return chance
