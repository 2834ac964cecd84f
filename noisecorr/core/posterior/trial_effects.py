"""What drift and covariates are expected to add to trials whose times and covariates are known."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jax import Array

from noisecorr.core.design.basis import Features
from noisecorr.core.design.conditions import History
from noisecorr.core.design.groups import padded_size
from noisecorr.core.design.regressors import regressors_of, slowest_count
from noisecorr.core.model.effects import by_neuron
from noisecorr.core.model.moments import effects_of
from noisecorr.core.model.term import Values
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.given import Given, courses_of
from noisecorr.core.posterior.posterior import Posterior
from noisecorr.core.runtime import program

DRIFT_CERTAINTY_STEPS = np.array([0, 0.4, 0.7, 0.9, 1])  # each needs a covariance of its own
MAX_VALUES = 2_000_000  # (condition, neuron) gains at once
NOISE_SLOPES = np.linspace(0, 0.3, 7)  # no more, since large responses raise the fitted drift too, and overstate it


def regressors_at(posterior: Posterior, history: History, points: np.ndarray) -> np.ndarray:
    """For rows at these (row, axis) points."""
    basis = posterior.bases.mean
    functions = basis(points)[:, : basis.fitted] if "covariate_unit" in posterior.settings else np.zeros((0, 0))
    return regressors_of(posterior.settings, history, functions)


def training_regressors(posterior: Posterior) -> np.ndarray:
    if not posterior.effect_weights:
        return np.zeros((int(posterior.trials.sum()), 0))
    if posterior.training is None:
        raise ValueError(
            "This fit no longer holds all its responses, with their times and covariates. With drift or covariates, "
            "intervals need them. Use the whole fit."
        )
    return regressors_at(posterior, posterior.training.history, posterior.points[posterior.training.at])


def effect_weights(posterior: Posterior) -> np.ndarray:
    """(regressor, neuron): the expected standardised effect of each regressor, from what is given.

    If nothing is, that is the fitted effect itself.
    """
    w, courses = posterior.mode(), courses_of(posterior.marginals, posterior.settings)
    loadings, own = [], np.zeros((0, posterior.neurons))
    if "covariate_loadings" in w:
        loadings.append(_loadings(w, "covariate"))
    if "own_drift" in w:
        shared, (slowest, own) = _loadings(w, "drift"), np.split(w["own_drift"], [slowest_count(len(w["own_drift"]))])
        loadings += [w["drift_courses"][: len(slowest)] @ shared + slowest, shared]
    on_courses = np.vstack(loadings)
    if given := posterior.given:
        on_courses = courses.regression(given).T @ (courses.sd[:, None] * on_courses) / courses.sd[:, None]
        own = given.drift * own
    return courses.weights @ on_courses + np.pad(own, ((len(courses.weights) - len(own), 0), (0, 0)))


def _loadings(w: Values, source: str) -> np.ndarray:
    return w[f"{source}_loadings"] + w[f"{source}_patterns"] @ w["effect_patterns"]


def expected_effects(posterior: Posterior, history: History, points: np.ndarray) -> np.ndarray:
    """(row, neuron), in units of the responses or of their gains. Call inside `runtime.running_on`."""
    if not (posterior.effect_weights and posterior.given):
        return np.zeros((len(points), posterior.neurons))
    w, (distinct, at) = posterior.mode(), np.unique(points, axis=0, return_inverse=True)
    effects = regressors_at(posterior, history, points) @ by_neuron(effect_weights(posterior), w)
    return w["unit"] * effects * _effect_gains(posterior, distinct)[at.ravel()]


def noise_slope(residual: np.ndarray, effects: np.ndarray) -> float:
    """How steeply the log s.d. of the noise rises with a trial's effects. A higher rate is a noisier one."""
    squares, height = (residual / residual.std(0)) ** 2, np.tanh(effects)
    height = height - height.mean(0)
    return float(min(NOISE_SLOPES, key=lambda slope: (squares * np.exp(-2 * slope * height)).mean()))


def noise_gains(posterior: Posterior, effects: np.ndarray) -> np.ndarray:
    """By what factors (row, neuron) `expected_effects` change the noise's s.d. Its average variance stays."""
    w = posterior.settings
    if "effect_noise_slope" not in w or not posterior.given:
        return np.ones_like(effects)
    weights = by_neuron(effect_weights(posterior), w)
    variance, slope = (weights * (w["regressor_covariance"] @ weights)).sum(0), w["effect_noise_slope"]
    variance_of_tanh = variance / (1 + 2 * variance)
    return np.exp(slope * np.tanh(effects / w["unit"]) - slope**2 * variance_of_tanh)


def _effect_gains(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    """(condition, neuron): what the effects are multiplied by. Call inside `runtime.running_on`."""
    if "effect_power" not in posterior.settings:
        return np.ones((len(points), posterior.neurons))
    length, gains = padded_size(min(len(points), MAX_VALUES // posterior.neurons)), []
    for start in range(0, len(points), length):
        features = posterior.bases.features(np.resize(points[start : start + length], (length, points.shape[1])))
        gains.append(program(_gains)(posterior.variant, posterior.mode(), features))
    return np.concatenate(gains)[: len(points)]


def _gains(variant: Variant, w: Values, features: Features) -> Array:
    effects = effects_of(variant, w, features)
    assert effects is not None
    return effects.gain


def by_what_is_given(posterior: Posterior, history: History) -> Iterator[tuple[np.ndarray, Posterior]]:
    """Sets of new rows of which equally much is known, each with the posterior that describes it."""
    asked = posterior.given
    if not (posterior.effect_weights and asked):
        yield np.arange(len(history.time)), posterior
        return
    drift = asked.drift * _drift_certainty(posterior, history.time)
    known = np.column_stack([np.isfinite(history.covariates) * asked.covariates, drift])
    kinds, kind = np.unique(known, axis=0, return_inverse=True)
    for i, (*covariates, drift) in enumerate(kinds.tolist()):
        given = Given(tuple(covariates), drift, estimated=True)
        yield np.flatnonzero(kind.ravel() == i), replace(posterior, given=given)


def _drift_certainty(posterior: Posterior, times: np.ndarray) -> np.ndarray:
    """1 among the fitted trials. Away from them it fades with the drift's time scale."""
    if "drift_knots" not in posterior.settings:
        return np.zeros(len(times))
    knots = np.unique(posterior.settings["drift_knots"])
    after = np.searchsorted(knots, times).clip(1, len(knots) - 1)
    distance = np.minimum(np.abs(times - knots[after]), np.abs(times - knots[after - 1]))
    certainty = np.exp(-np.maximum(distance - 2 * np.median(np.diff(knots)), 0) / drift_time_scale(posterior))
    return DRIFT_CERTAINTY_STEPS[np.abs(np.nan_to_num(certainty)[:, None] - DRIFT_CERTAINTY_STEPS).argmin(1)]


def drift_time_scale(posterior: Posterior) -> float:
    """The geometric mean over own drift and the shared courses, weighted by their variance."""
    w = posterior.mode()
    loadings = _loadings(w, "drift")
    variance = np.append((w["own_drift"] ** 2).sum(), (w["drift_courses"] ** 2).sum(0) * (loadings**2).sum(1))
    return float(np.exp(np.average(w["drift_log_time_scale"], weights=variance + 1e-30)))
