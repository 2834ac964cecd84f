import jax
import numpy as np
import pytest

from noisecorr.core.design.groups import group_trials
from noisecorr.core.model.counts import count_moments
from noisecorr.core.model.covariance import Dense, LowRank
from noisecorr.core.model.effects import Effects
from noisecorr.core.model.likelihood import Batch
from noisecorr.core.posterior.given import Given, course_chance, given_settings
from noisecorr.core.posterior.posterior import Marginal


@pytest.fixture(autouse=True)
def double():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize("known", [(0, 0, 0), (1, 0, 0), (0, 1, 1), (1, 1, 1)])
@pytest.mark.parametrize("dense", [False, True])
def test_unknown_covariates_add_what_regression_on_the_known_ones_leaves(known, dense):
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(50, 3)) @ rng.normal(size=(3, 3))
    effects = Effects(rng.uniform(0.5, 2, (2, 5)), np.eye(3), rng.normal(size=(3, 5)))
    noise = LowRank(rng.normal(size=(2, 5)), rng.normal(size=(2, 2, 5)))
    w = {"regressor_covariance": covariates.T @ covariates / 50, "covariate_unit": np.ones(3), "unit": np.ones(5)}
    w |= given_settings({}, w, Given(known, 0.0))
    left = effects.added_to(Dense(noise.matrix()) if dense else noise, w, w["unknown_courses_root"], 1, 0).matrix()

    at_hand = covariates[:, np.array(known, bool)]
    for condition, added in enumerate(np.asarray(effects.on_trials(np.stack([covariates] * 2), w))):
        residual = added - at_hand @ np.linalg.lstsq(at_hand, added, rcond=None)[0]
        np.testing.assert_allclose(left[condition], noise.matrix()[condition] + residual.T @ residual / 50, atol=1e-4)


def test_counts_given_part_of_their_gain_vary_as_simulated_ones_do():
    rng, mean = np.random.default_rng(0), np.array([[0.5, 3.0, -1.0]])
    slow, fast = rng.normal(0, 0.7, (2, 3, 3))
    known = mean + rng.normal(size=(400_000, 3)) @ slow
    first, second = (rng.poisson(np.logaddexp(0, known + rng.normal(size=known.shape) @ fast)) for _ in range(2))
    rate, left = count_moments(mean, Dense((slow.T @ slow + fast.T @ fast)[None]), None, Dense((fast.T @ fast)[None]))
    np.testing.assert_allclose(rate[0], first.mean(0), rtol=0.01)
    np.testing.assert_allclose(left.values[0], np.cov((first - second).T) / 2, atol=0.03)


def test_sufficient_statistics_keep_the_residuals_of_trials_with_regressors():
    rng = np.random.default_rng(0)
    at, y, regressors = rng.integers(3, size=90), rng.normal(size=(90, 4)), rng.normal(size=(90, 2))
    mean, weights = rng.normal(size=(3, 4)), rng.normal(size=(2, 4))
    groups = group_trials(at, y, neurons=4, alone=False, compress=True, rng=None, regressors=regressors, dtype=float)
    assert groups.y.shape[2] < 20
    batch = Batch(groups.y[0], groups.ones[0], groups.trials[0], groups.observed[0], None)
    residual = batch.residual(mean[groups.condition[0]], groups.regressors[0] @ weights).reshape(-1, 4)
    slow = y - mean[at] - regressors @ weights
    np.testing.assert_allclose(residual.T @ residual, slow.T @ slow)


def test_the_chance_in_drift_is_that_of_so_many_independent_waves():
    functions, random = 48, np.random.RandomState(0)
    mean = np.r_[np.zeros(8), np.full(functions - 8, 0.2)][:, None]  # one course, even over 40 waves
    marginals = {"drift_courses": Marginal(mean, *np.zeros((3, *mean.shape)))}
    maps = np.array([course_chance(marginals, {"regressor_covariance": np.eye(functions)}, random) for _ in range(800)])
    variance = maps[:, -1, -1] ** 2
    assert variance.mean() == pytest.approx(1, abs=0.03)
    assert variance.std() == pytest.approx(40**-0.5, rel=0.15)


def test_functions_that_are_zero_at_every_trial_add_no_error_to_its_mean():
    def block(*sd):
        return Marginal(*np.ones((4, 1, 1)) * np.array(sd)[:, None])

    marginals = {
        "offset": Marginal(*np.full((4, 1), 0.1)),
        "tuning": block(0.2, 0.2, 5.0),
        "covariate_loadings": block(0),
    }
    settings = {name: np.ones(1) for name in ("unit", "covariate_unit")}
    settings |= {"regressor_covariance": np.eye(1), "mean_spectrum": np.zeros(2)}
    found = given_settings(marginals, settings, Given((1.0,), 0.0, estimated=True))
    assert found["effect_error_variance"] == pytest.approx([0.1**2 + 2 * 0.2**2])
