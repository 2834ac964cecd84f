import numpy as np
import pytest
from scipy.signal import lfilter

from noisecorr.core.design.conditions import Design, History
from noisecorr.core.persistence import Persistence, independent_block, measure_persistence
from noisecorr.core.pilot.confounding import share_in_conditions
from noisecorr.core.pilot.covariates import _guessed
from noisecorr.core.pilot.drift import best_drift, candidate_drifts, shows_drift
from noisecorr.core.pilot.shared_drift import shared_courses
from noisecorr.core.pilot.steps import find_steps


def noise(seed, trials=300, neurons=30, persistence=0.0, shared=0.5):
    rng = np.random.default_rng(seed)
    white = rng.normal(size=(trials + 50, neurons)) + shared * rng.normal(size=(trials + 50, 1))
    return lfilter([1], [1, -persistence], white, axis=0)[50:]


def drifts(residual):
    trial = np.arange(len(residual))
    persistence = measure_persistence(residual, trial, len(trial) // 128)
    return shows_drift(residual - residual.mean(0), trial * 1.0, candidate_drifts(trial * 1.0, None), persistence)


def test_inflation_is_that_of_the_whole_correlation_matrix():
    rng = np.random.default_rng(0)
    trial = np.repeat(np.arange(12), rng.integers(1, 5, 12))
    persistence = Persistence(trial, np.array([0.6, 0.3, 0.1]), np.array([0.2, 0.05]))
    matrix = np.eye(len(trial))
    for i, j in zip(*np.triu_indices(len(trial), 1), strict=True):
        lag = trial[j] - trial[i]
        matrix[i, j] = matrix[j, i] = persistence.within[j - i - 1] if lag == 0 else [0.2, 0.05, 0][min(lag, 3) - 1]
    functions = np.cumsum(rng.normal(size=(len(trial), 4)), 0)
    slow = np.diag(functions.T @ matrix @ functions) / (functions**2).sum(0)
    np.testing.assert_allclose(persistence.inflation(functions), slow)


def test_autoregressive_bins_are_worth_fewer_trials():
    residual, trial = noise(0, 4000, persistence=0.7), np.arange(4000)
    persistence = measure_persistence(residual, trial)
    assert persistence.inflation_of_mean == pytest.approx(1.7 / 0.3, rel=0.15)
    assert persistence.of_squares().inflation_of_mean == pytest.approx(1.49 / 0.51, rel=0.1)
    assert 30 < independent_block(residual, trial) < 150


def test_bins_of_one_trial_are_dependent_and_trials_are_not():
    rng, trial = np.random.default_rng(0), np.repeat(np.arange(200), 4)
    residual = rng.normal(size=(200, 20))[trial] + rng.normal(size=(800, 20))
    persistence = measure_persistence(residual, trial)
    np.testing.assert_allclose(persistence.within, 0.5, atol=0.05)
    assert not len(persistence.between)
    assert independent_block(residual, trial) == 1


def test_independent_trials_seldom_seem_dependent():
    assert sum(measure_persistence(noise(seed), np.arange(300)).exists for seed in range(40)) <= 1


@pytest.mark.parametrize("kind", [{}, {"shared": 3.0}, {"trials": 2000, "persistence": 0.7}])
def test_steady_noise_seldom_passes_for_drift(kind):
    assert sum(drifts(noise(seed, **kind)) for seed in range(20)) <= 2


def test_weak_drift_in_all_neurons_or_strong_drift_in_one_is_found():
    ramp = np.linspace(-1.7, 1.7, 300)[:, None]
    assert drifts(noise(0) + 0.25 * ramp)
    assert drifts(noise(0, neurons=400) + ramp * np.eye(1, 400))


def test_the_time_scale_is_learned_or_kept():
    times, persistence = np.arange(400.0), Persistence(np.arange(400))
    found = []
    for correlation in (0.8, 0.98):
        residual = noise(1, 400) + np.sqrt(1 - correlation**2) * noise(2, 400, persistence=correlation)
        found.append(best_drift(residual - residual.mean(0), times, candidate_drifts(times, None), persistence)[0])
    assert 2 < found[0].time_scale < 10 < 20 < found[1].time_scale
    assert {drift.time_scale for drift in candidate_drifts(times, 33.0)} == {33.0}


@pytest.mark.parametrize("courses", [0, 2])
def test_shared_courses_are_counted(courses):
    rng, times = np.random.default_rng(0), np.arange(300.0)
    functions = candidate_drifts(times, None)[0].functions(times)[:, 8:28]
    residual = noise(0, neurons=60) + functions @ rng.normal(0, 0.2, (20, courses)) @ rng.normal(0, 0.5, (courses, 60))
    assert shared_courses(residual, functions, np.ones(20)) == courses


@pytest.mark.parametrize(
    ("values", "confounded"),
    [
        (np.repeat([3, 0, 2, 1], 50), True),
        (np.linspace(0, 1, 200), True),
        (np.tile(np.arange(100), 2), False),
        (np.tile(np.repeat([0, 1], 10), 10), False),
        (np.random.default_rng(0).uniform(size=200), False),
    ],
)
def test_blocks_are_confounded_with_time_and_interleaved_conditions_are_not(values, confounded):
    points, at = np.unique(values, return_inverse=True)
    design = Design((), points[:, None], at, History(np.arange(200), np.arange(200.0), np.zeros((200, 0))))
    assert (share_in_conditions(design, 0) > 0.75) == confounded


@pytest.mark.parametrize("neurons", [20, 400])
def test_a_missing_covariate_is_drawn_with_its_usual_spread_and_effect(neurons):
    rng = np.random.default_rng(0)
    speed = rng.normal(size=300)
    residual = noise(1, neurons=neurons, shared=0) + 0.3 * speed[:, None]
    guessed = _guessed(np.where(np.arange(300) < 120, np.nan, speed), residual, rng)
    assert guessed.std() == pytest.approx(speed[:120].std(), rel=0.25)
    assert np.polyfit(guessed, residual[:120].mean(1), 1)[0] == pytest.approx(0.3, abs=0.06)


def test_steps_are_placed_exactly_and_single_extreme_trials_are_not_steps():
    rng, times = np.random.default_rng(0), 2.0 * np.arange(600)
    residual = noise(0, 600)
    residual[300] += 20
    assert not len(find_steps(residual, times))
    residual += rng.normal(0, 3, (3, 30))[np.digitize(np.arange(600), [137, 420])]
    steps = find_steps(residual, times)
    np.testing.assert_array_equal(steps, times[[137, 420]])
    slowest = candidate_drifts(times, None, steps)[0].functions(times)[:, :2]
    np.testing.assert_allclose(slowest[137:420].std(0), 0, atol=0.02)
