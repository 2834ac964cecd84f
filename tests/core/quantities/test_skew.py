import numpy as np
import pytest
from scipy import stats

import noisecorr as nc
from noisecorr.core.quantities.formulas import response_moments
from noisecorr.core.quantities.skew import Scores, Skew, measure_skew
from noisecorr.core.runtime import running_on
from noisecorr.fitting.saved_format import open_fit
from noisecorr.plot.inputs import only_a_bound

pytestmark = pytest.mark.slow

DIRECTIONS = np.tile(np.arange(16) * 22.5, 12)
PHASES = np.radians(DIRECTIONS[:, None] - np.arange(16) * 22.5)
RATES = 0.7 * np.exp(1.2 * np.cos(PHASES))
NAMES = ["linear_fisher_information", "fisher_information"]


def fit_of(y):
    return nc.from_trials(y, {"direction": DIRECTIONS}, periods={"direction": 360}).wishart.fit(progress=False)


@pytest.mark.parametrize(
    ("noise", "variance_slope"),
    [(stats.norm(3, 2), 1.5), (stats.poisson(4), 1), (stats.gamma(8, scale=0.5), 2.5), (stats.t(12, scale=2), 1.5)],
)
def test_one_neurons_share_is_that_of_its_skewness_and_kurtosis(noise, variance_slope):
    """With a slope of 1 in the mean, y and y² carry 1/v + (v′ - γσ)² / (v²(κ - 1 - γ²))."""
    mean, v, skewness, excess_kurtosis = noise.stats("mvsk")
    residual = noise.rvs((400_000, 1), random_state=0) - mean
    gaussian = variance_slope**2 / (2 * v**2)
    scores = Scores(residual / v, variance_slope * (residual**2 - v) / (2 * v**2), np.full_like(residual, gaussian))
    expected = (variance_slope - skewness * np.sqrt(v)) ** 2 / (v**2 * (excess_kurtosis + 2 - skewness**2))
    assert Skew(scores, 1.0).new_share.item() == pytest.approx(expected / gaussian, abs=0.03)


@pytest.fixture(scope="module")
def counts():
    return fit_of(np.random.default_rng(0).poisson(RATES))


def test_the_covariance_of_poisson_counts_adds_next_to_nothing(counts):
    result = counts.wishart.predict(quantities=NAMES)
    true = (RATES * (1.2 * np.sin(PHASES) * np.pi / 180) ** 2).sum(1).mean()
    assert result.fisher_information.mean() == pytest.approx(true, rel=0.35)  # the Gaussian formula gives 1.8 times it
    assert result.fisher_information.attrs["covariance_term_share"] < 0.2
    assert "skewed" in result.fisher_information.attrs["comment"]
    assert not only_a_bound(result.fisher_information)  # so it is drawn beside the linear information


def test_gaussian_noise_of_the_same_moments_keeps_the_whole_term():
    result = fit_of(np.random.default_rng(0).normal(RATES, np.sqrt(RATES))).wishart.predict(quantities=NAMES)
    assert (result.fisher_information / result.linear_fisher_information).mean() > 1.4
    assert "Gaussian" in result.fisher_information.attrs["comment"]


def test_scores_are_derivatives_of_the_density(counts):
    posterior, chosen = open_fit(counts).posterior, np.array([5, 2, 9])
    with running_on(None, double=True):
        scores = measure_skew(posterior, chosen).scores
        features = posterior.bases.features(np.array([[-1e-3], [1e-3]]))
        means, covariance = response_moments(posterior.variant, posterior.mode(), features, chosen)
        gaussians = [stats.multivariate_normal(*moments) for moments in zip(means, covariance.matrix(), strict=True)]
    y = posterior.training.y[posterior.training.at == 0][:, chosen]
    expected = (gaussians[1].logpdf(y) - gaussians[0].logpdf(y)) / 2e-3
    np.testing.assert_allclose((scores.linear + scores.quadratic)[: len(y), 0], expected, atol=1e-7)


def test_a_fit_without_its_responses_says_that_skew_is_unknown(counts):
    with pytest.warns(nc.NoisecorrWarning, match="skew cannot be measured"):
        counts.drop_vars("responses").wishart.predict(quantities="fisher_information")
