import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisecorr.core.design.regressors import drift_log_sd, interpolated, time_basis


def at_trials(times, count):
    basis = time_basis(times, count)
    return interpolated(basis.knots, basis.functions, times), basis


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(20, 700), st.floats(0, 3), st.integers(1, 3))
def test_time_functions_are_centred_and_orthonormal_on_any_clock(seed, trials, unevenness, bins):
    times = np.repeat(1e4 + np.cumsum(np.random.default_rng(seed).lognormal(0, unevenness, trials)), bins)
    functions, basis = at_trials(times, 8)
    np.testing.assert_allclose(functions.mean(0), 0, atol=1e-6)
    np.testing.assert_allclose(functions.T @ functions / len(times), np.eye(8), atol=1e-6)
    assert (np.diff(basis.frequency) >= 0).all()


@pytest.mark.parametrize("trials", [100, 1000])
def test_even_times_give_cosines_with_their_frequencies(trials):
    functions, basis = at_trials(2.5 * np.arange(trials), 6)
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(trials) + 0.5, np.arange(1, 7)) / trials)
    np.testing.assert_allclose(functions, cosines, atol=0.02)
    np.testing.assert_allclose(basis.frequency, np.pi * np.arange(1, 7) / (2.5 * trials), rtol=0.03)


@pytest.mark.parametrize("trials", [100, 1000])
def test_the_slowest_function_is_a_step_at_a_long_pause(trials):
    later = np.arange(trials) >= 0.37 * trials
    functions, _ = at_trials(np.arange(trials) + 1e6 * later, 8)
    assert abs(np.corrcoef(functions[:, 0], later)[0, 1]) > 0.999


@pytest.mark.parametrize("smoothness", [0.5, 6.0])
def test_a_drift_has_unit_variance_and_a_longer_one_is_slower(smoothness):
    variance = np.exp(2 * drift_log_sd(np.linspace(0.01, 1, 30), np.array([2.0, 50.0]), smoothness))
    np.testing.assert_allclose(variance.sum(0), 1)
    assert variance[0, 1] > 3 * variance[0, 0]
