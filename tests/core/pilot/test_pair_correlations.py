import numpy as np
import pytest
from scipy.signal import lfilter

from noisecorr.core.pilot import pair_correlations as module

TRIALS, NEURONS = 400, 60


def found_in(residual, observed=True):
    residual = residual - residual.mean(0)
    vectors = np.linalg.eigh(np.corrcoef(residual.T))[1]
    return module.pair_correlations(
        residual, np.broadcast_to(observed, residual.shape), vectors.T[::-1], len(residual) - 1
    )


def with_factors(private, rng):
    return private + rng.normal(size=(len(private), 4)) @ rng.normal(0, 0.7, (4, NEURONS))


@pytest.mark.parametrize("block", [7, 1000])
def test_pairs_of_either_sign_are_found_under_strong_factors(block, monkeypatch):
    monkeypatch.setattr(module, "BLOCK", block)
    rng = np.random.default_rng(0)
    private = rng.normal(size=(TRIALS, NEURONS))
    private[:, [50, 9]] = 0.8 * private[:, [50, 9]] + [0.6, -0.6] * private[:, [3, 8]]
    found = found_in(with_factors(private, rng))
    assert found.partner[[3, 50, 8, 9]].tolist() == [50, 3, 9, 8]
    np.testing.assert_allclose(found.correlation[[3, 8]], [0.6, -0.6], atol=0.15)
    assert np.count_nonzero(found.correlation) <= 12


def test_a_pair_is_judged_on_the_trials_that_observed_both():
    rng = np.random.default_rng(0)
    private, observed = rng.normal(size=(TRIALS, NEURONS)), rng.random((TRIALS, NEURONS)) < 0.55
    private[:, 9] = 0.6 * private[:, 9] + 0.8 * private[:, 8]
    found = found_in(np.where(observed, private, rng.normal(size=private.shape)), observed)
    assert found.partner[8] == 9
    assert found.correlation[8] == pytest.approx(0.8, abs=0.2)
    assert found.undetected_sd < 0.025


NOISES = {
    "gaussian": lambda rng: rng.normal(size=(TRIALS, NEURONS)),
    "sparse counts": lambda rng: rng.poisson(0.02, (TRIALS, NEURONS)) * 7.0,
    "loud trials": lambda rng: rng.normal(size=(TRIALS, NEURONS)) * rng.lognormal(0, 0.3, (TRIALS, 1)),
    "autocorrelated": lambda rng: lfilter([0.7], [1, -0.7], rng.normal(size=(TRIALS, NEURONS)), axis=0),
}


@pytest.mark.parametrize("noise", NOISES)
def test_independent_private_noise_shows_nothing(noise):
    found = [found_in(with_factors(NOISES[noise](rng), rng)) for rng in map(np.random.default_rng, range(5))]
    assert sum(each.correlation.any() for each in found) <= 1
    assert np.median([each.undetected_sd for each in found]) == 0
    assert np.median([each.negative_mean for each in found]) == 0


def test_weak_couplings_between_all_pairs_are_measured_by_their_spread():
    rng = np.random.default_rng(0)
    coupling = np.triu(rng.normal(0, 0.03, (NEURONS, NEURONS)), 1)
    private = rng.multivariate_normal(np.zeros(NEURONS), np.eye(NEURONS) + coupling + coupling.T, TRIALS)
    assert found_in(with_factors(private, rng)).undetected_sd == pytest.approx(0.03, rel=0.35)


def test_a_subtracted_average_shows_as_a_negative_mean():
    noise = np.random.default_rng(0).normal(size=(TRIALS, NEURONS))
    assert found_in(noise - noise.mean(1, keepdims=True)).negative_mean == pytest.approx(-1 / (NEURONS - 1), rel=0.1)


def test_silent_neurons_that_fire_together_once_are_not_a_pair():
    residual = np.random.default_rng(0).normal(size=(200, 30))
    residual[:, :2] = np.eye(200, 1) - 1 / 200
    assert not found_in(residual).correlation.any()
