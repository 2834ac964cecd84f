"""The noise never takes the tuning, and neither does the optimiser."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter
from simulated import released_fit

import noisecorr as nc
from noisecorr.core.model import likelihood
from noisecorr.core.model.covariance import LowRank

LINEAR = "linear_fisher_information"


def fit_of(y, direction, **options):
    responses = nc.from_trials(y, {"direction": direction}, periods={"direction": 360})
    return responses.wishart.fit(progress=False, **options)


def information_of(fit):
    return fit.wishart.predict(quantities=LINEAR, average=True)[LINEAR].item()


def test_the_means_gradient_sees_only_each_neurons_own_variance():
    rng = np.random.default_rng(0)
    covariance = LowRank(rng.normal(size=(2, 4)) / 4, rng.normal(size=(2, 2, 4)))
    noise, residual = rng.normal(size=(2, 2, 3, 4))

    def length(residual):
        return likelihood.with_mean_apart(noise, residual, covariance)[0].sum()

    value, gradient = jax.jit(jax.value_and_grad(length))(residual)
    matrix = np.asarray(covariance.matrix(), float)
    assert value == pytest.approx(np.vdot(noise, noise @ np.linalg.inv(matrix)), rel=1e-4)
    np.testing.assert_allclose(gradient, 2 * residual / np.einsum("gii->gi", matrix)[:, None], rtol=1e-4)


def test_restricted_residuals_are_those_of_a_regression_in_units_of_the_noise():
    rng = np.random.default_rng(0)
    log_sd, residual = rng.normal(size=(6, 4)) / 4, rng.normal(size=(6, 3, 4))
    functions = np.linalg.qr(rng.normal(size=(6, 2)))[0] / np.sqrt(3)
    restriction = likelihood.Restriction(functions, (functions**2).sum(1))
    batch = likelihood.Batch(residual, np.ones((6, 3)), np.full(6, 3), np.ones((6, 4)), None, None, restriction)
    found = likelihood.restricted(residual, LowRank(log_sd, np.zeros((6, 1, 4))), batch)

    design, sd = np.repeat(functions, 3, 0), np.repeat(np.exp(log_sd), 3, 0)
    hat = design @ np.linalg.pinv(design)
    expected = sd * ((np.eye(18) - hat) @ (residual.reshape(18, 4) / sd)) / np.sqrt(1 - np.diag(hat))[:, None]
    np.testing.assert_allclose(np.reshape(found, (18, 4)), expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_information_survives_with_more_neurons_than_trials(kind):
    rng = np.random.default_rng(0)
    direction, preferred = rng.permutation(np.arange(64) % 16 * 22.5), np.linspace(0, 2 * np.pi, 160, endpoint=False)
    rate = 5 + 1.5 * np.cos(np.radians(direction)[:, None] - preferred)
    fit = fit_of(rng.poisson(rate * rng.gamma(20, 0.05, (64, 1))), direction, likelihood=kind)
    true = ((1.5 * np.radians(1) * np.sin(preferred)) ** 2 / (5 + 1.5 * np.cos(preferred))).sum()
    assert information_of(fit) / true == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_a_mode_that_turns_puts_no_noise_along_the_slope():
    rng = np.random.default_rng(0)
    direction, preferred = rng.permutation(np.arange(480) % 16 * 22.5), np.linspace(0, 2 * np.pi, 64, endpoint=False)
    wave = np.cos(np.radians(direction)[:, None] - preferred)
    fit = fit_of(wave * (1 + 0.4 * rng.normal(size=(480, 1))) + rng.normal(size=wave.shape), direction)
    assert information_of(fit) / (32 * np.radians(1) ** 2) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_sparse_counts_have_positive_means_and_no_information_where_they_are_silent():
    rng = np.random.default_rng(0)
    direction = rng.permutation(np.arange(640) % 32 * 11.25)
    rate = 0.01 + 3 * np.exp(10 * (np.cos(np.radians(direction)[:, None] - np.linspace(0, 1, 16)) - 1))
    y = rng.poisson(rate)
    result = fit_of(y, direction).wishart.predict(quantities=["mean_response", LINEAR])
    assert (result.mean_response > 0).all()
    assert result.mean_response.mean() == pytest.approx(y.mean(), rel=0.08)
    assert result[LINEAR].sel(direction=slice(160, 260)).mean() < 0.03 * result[LINEAR].max()


@pytest.mark.slow
def test_skewed_noise_without_tuning_is_given_no_steep_law_of_variance():
    y = np.exp(np.random.default_rng(0).normal(size=(96, 32)))
    assert fit_of(y, np.arange(96) % 16 * 22.5).setting_noise_power < 0.5


@pytest.mark.slow
def test_missing_responses_among_many_trials_do_not_flatten_the_tuning():
    rng = np.random.default_rng(0)
    image, tuning = rng.permutation(np.arange(4000) % 100), 0.3 * rng.normal(size=(100, 8))
    y = np.where(rng.random((4000, 8)) < 0.2, np.nan, tuning[image] + rng.normal(size=(4000, 8)))
    fit = nc.from_trials(y, {"image": image}, categorical=["image"]).wishart.fit(progress=False)
    averages = np.array([np.nanmean(y[image == each], 0) for each in range(100)])
    assert (fit.wishart.predict(quantities="mean_response").mean_response - tuning).var() < (averages - tuning).var()


@pytest.mark.slow
def test_a_joint_fit_of_more_neurons_than_trials_warns_and_so_does_a_fano_factor_without_a_zero():
    y = np.random.default_rng(0).normal(size=(16, 20))
    fit = fit_of(y, np.arange(16) % 4 * 90, model="low-rank-diagonal", rank=1)
    with pytest.warns(nc.NoisecorrWarning, match="more neurons than trials"):
        fit.wishart.predict(quantities=LINEAR)
    with pytest.warns(nc.NoisecorrWarning, match="responses are negative"):
        released_fit("default").wishart.predict(quantities="fano_factor")


def test_variances_of_skewed_responses_hold_on_new_trials():
    rng, direction = np.random.default_rng(0), np.arange(96) % 16 * 22.5
    rate = np.exp(np.cos(np.radians(direction)[:, None] - rng.uniform(0, 2 * np.pi, 60)))
    y = rate * rng.lognormal(-0.5, 1, rate.shape)
    fit = nc.from_trials(y, {"direction": direction}, periods={"direction": 360}).wishart.fit()
    variance = fit.wishart.predict(quantities="variance").variance.values
    assert 0.75 < np.mean((np.e - 1) * rate[:16] ** 2 / variance) < 1.5


def test_pairs_under_noise_that_lasts_a_few_trials_are_warned_of():
    rng = np.random.default_rng(0)
    factors = lfilter([0.6], [1, -0.8], rng.normal(size=(160, 6)), axis=0)
    y = factors @ rng.normal(0.25, 0.45, (6, 20)) + 0.8 * rng.normal(size=(160, 20))
    fit = fit_of(y, rng.permutation(np.arange(160) % 8 * 45))
    with pytest.warns(nc.NoisecorrWarning, match="takes for drift lasts under 8 trials"):
        fit.wishart.predict(direction=0, quantities="noise_correlation", interval=0.9)
