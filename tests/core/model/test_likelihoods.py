import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from noisecorr.core.model import counts
from noisecorr.core.model.covariance import Dense, LowRank
from noisecorr.core.model.likelihood import student_log_kernel
from noisecorr.core.quantities.formulas import information

MEAN = np.array([[-1.0, 1, 4]])
GAINS = LowRank(np.log([[0.5, 0.4, 1.0]]), np.array([[[1.5, -1.0, 1.5]]]))


@pytest.fixture(autouse=True)
def double():
    with jax.enable_x64(True):
        yield


def log_probability(y, gain, log_dispersion):
    return counts.log_kernel(y, gain, log_dispersion) + counts.log_ways(y, log_dispersion)


def drawn_rates(count):
    return np.logaddexp(0, np.random.default_rng(0).multivariate_normal(MEAN[0], np.asarray(GAINS.matrix()[0]), count))


def distribution(rate, dispersion):
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * rate)) if dispersion else stats.poisson(rate)


@pytest.mark.parametrize("dispersion", [None, 0.3])
def test_counts_have_the_stated_probability_and_moments(dispersion):
    log_dispersion, rates = dispersion and np.log(dispersion), drawn_rates(400_000)
    y = distribution(rates, dispersion).rvs(random_state=0)
    ours = jax.jit(log_probability)(y[:50], np.log(np.expm1(rates[:50])), log_dispersion)
    np.testing.assert_allclose(ours, distribution(rates[:50], dispersion).logpmf(y[:50]), atol=1e-6)
    mean, covariance = jax.jit(counts.count_moments)(MEAN, GAINS, log_dispersion)
    np.testing.assert_allclose(mean[0], y.mean(0), rtol=0.01)
    np.testing.assert_allclose(covariance.values[0], np.cov(y.T), rtol=0.03)


@pytest.mark.parametrize("observed", [[1, 1, 1], [1, 0, 1]])
def test_the_bound_on_a_count_is_tight_and_from_below(observed):
    y, observed = np.array([[1.0, 0, 7]]), np.array([observed], float)
    exact = logsumexp(stats.poisson(drawn_rates(400_000)).logpmf(y) @ observed[0]) - np.log(400_000)
    step = jax.jit(
        lambda s: counts.bound_and_better_sites(lambda g: log_probability(y, g, None), MEAN, GAINS, observed, s)
    )
    sites = counts.Sites(np.ones((1, 3)), np.zeros((1, 3)))
    for _ in range(30):
        bound, sites = step(sites)
    assert exact - 0.03 < bound[0] < exact + 0.005


def test_student_t_density_and_information():
    freedom, rng = 6.0, np.random.default_rng(0)
    slope, change = rng.normal(size=3), np.diag([0.5, 1, 2]) + 0.3
    covariance = np.asarray(GAINS.matrix()[0])

    def at(x):
        return stats.multivariate_t(x * slope, (covariance + x * change) * (freedom - 2) / freedom, freedom)

    y = at(0).rvs(300_000, random_state=0)
    length = (y * np.linalg.solve(covariance, y.T).T).sum(1)
    ours = student_log_kernel(length, 3.0, freedom) - np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    np.testing.assert_allclose(ours, at(0).logpdf(y))

    score = (at(1e-5).logpdf(y) - at(-1e-5).logpdf(y)) / 2e-5
    found = information(Dense(covariance[None]), slope[None, None], Dense(change[None, None]), freedom, np.ones(1))
    assert found["fisher_information"].item() == pytest.approx(np.mean(score**2), rel=0.015)


def test_gaussian_information_in_closed_form():
    """Independent neurons: Σ (μ′/σ)² + 2 (σ′/σ)², and correlations cannot matter."""
    sd, log_sd_slope, slope = np.array([[1.0, 2]]), np.array([[[0.5, -1]]]), np.array([[[3.0, 4]]])
    found = information(
        LowRank(np.log(sd), np.zeros((1, 1, 2))),
        slope,
        LowRank(log_sd_slope, np.zeros((1, 1, 1, 2))),
        None,
        np.ones(1),
    )
    assert {name: value.item() for name, value in found.items()} == pytest.approx(
        {
            "fisher_information": 15.5,
            "fisher_matrix": 15.5,
            "linear_fisher_information": 13,
            "shuffled_fisher_information": 13,
            "diagonal_fisher_information": 13,
            "discrimination_threshold": 13**-0.5,
        }
    )
