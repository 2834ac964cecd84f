"""Sums over neurons, pairs and differences, on populations that the model did not generate."""

import numpy as np
import pytest
import xarray as xr

import noisecorr as nc

pytestmark = pytest.mark.slow

NEURONS, TRIALS = 40, 320
DIRECTIONS = np.arange(TRIALS) % 8 * 45.0
PREFERRED = np.linspace(0, 2 * np.pi, NEURONS, endpoint=False)
PAIRS = np.triu_indices(NEURONS, 1)


def rates(degrees):
    return 3 + 8 * np.exp(1.5 * (np.cos(np.radians(degrees)[:, None] - PREFERRED) - 1))


def correlated(correlation, rng):
    noise = rng.multivariate_normal(np.zeros(NEURONS), correlation, TRIALS)
    return rates(DIRECTIONS) + np.sqrt(rates(DIRECTIONS)) * noise, noise


def uniform(correlation):
    return correlation + (1 - correlation) * np.eye(NEURONS)


def fit_of(y, **conditions):
    responses = nc.from_trials(y, {"direction": DIRECTIONS} | conditions, periods={"direction": 360})
    return responses.wishart.fit(progress=False)


def mean_correlation(noise):
    return np.corrcoef(noise.T)[PAIRS].mean()


def test_a_weak_mean_correlation_is_not_shrunk():
    y, noise = correlated(uniform(0.04), np.random.default_rng(0))
    found = fit_of(y).wishart.predict(quantities="mean_noise_correlation").mean_noise_correlation
    assert found.mean() == pytest.approx(mean_correlation(noise), rel=0.12)


def test_a_shared_gain_does_not_pull_the_means_down():
    rng = np.random.default_rng(0)
    y = rng.poisson(rates(DIRECTIONS) * rng.gamma(8, 1 / 8, (TRIALS, 1)))
    assert fit_of(y).wishart.predict(quantities="mean_response").mean_response.mean() == pytest.approx(y.mean(), 0.02)


def test_a_change_of_correlation_between_states_is_not_shrunk():
    rng, attended = np.random.default_rng(0), np.arange(TRIALS) // 8 % 2 == 1
    (low, low_noise), (high, high_noise) = correlated(uniform(0.05), rng), correlated(uniform(0.2), rng)
    fit = fit_of(np.where(attended[:, None], low, high), state=np.where(attended, "attended", "idle"))
    drawn = fit.wishart.predict(quantities="mean_noise_correlation", draws=100).mean_noise_correlation
    change = drawn.diff("state").mean("direction")
    measured = mean_correlation(high_noise[~attended]) - mean_correlation(low_noise[attended])
    assert change.mean() == pytest.approx(measured, rel=0.25)
    assert 0.008 < change.std() < 0.04


@pytest.fixture(scope="module")
def coupled():
    correlation = uniform(0.08)
    correlation[[2, 30, 7, 8], [30, 2, 8, 7]] = [0.55, 0.55, -0.4, -0.4]
    return fit_of(correlated(correlation, np.random.default_rng(0))[0])


def correlations(fit, **options):
    return fit.wishart.predict(direction=0, quantities="noise_correlation", **options)


def test_coupled_pairs_are_reported_with_their_uncertainty(coupled):
    result = correlations(coupled, interval=0.9)
    for first, second, true in [(2, 30, 0.55), (8, 7, -0.4)]:
        pair = result.sel(neuron=first, neuron2=second)
        assert pair.noise_correlation == pytest.approx(true, abs=0.15)
        assert 0.06 < pair.noise_correlation_upper - pair.noise_correlation_lower < 0.3
    assert "coupling of their own" in coupled.attrs["choices"]


@pytest.mark.parametrize("kept", [[30, 5, 7, 2], [8, 2, 7, 1]])
def test_pairs_follow_their_neurons_when_a_fit_is_cut_down(coupled, kept):
    expected = correlations(coupled).sel(neuron=kept, neuron2=kept)
    xr.testing.assert_allclose(correlations(coupled, neurons=kept), expected)
    xr.testing.assert_allclose(correlations(coupled.sel(neuron=kept)), expected, atol=0.02)


def test_methods_count_only_the_pairs_that_a_cut_down_fit_still_holds(coupled):
    assert "1 strongly coupled pair " in coupled.sel(neuron=[2, 30, 7, 1]).wishart.methods()


def test_weak_couplings_widen_every_pairs_interval():
    rng = np.random.default_rng(0)
    weak = np.triu(rng.normal(0, 0.045, (NEURONS, NEURONS)), 1)
    true = uniform(0.1) + weak + weak.T
    result = correlations(fit_of(correlated(true, rng)[0]), interval=0.9)
    inside = (result.noise_correlation_lower <= true) & (true <= result.noise_correlation_upper)
    assert 0.8 < inside.values[PAIRS].mean() < 0.99


def test_a_negative_mean_correlation_is_measured_and_warned_of():
    y, noise = correlated(uniform(-0.02), np.random.default_rng(0))
    with pytest.warns(nc.NoisecorrWarning, match="correlate negatively"):
        fit = fit_of(y)
    with pytest.warns(nc.NoisecorrWarning, match="miss the mean correlation"):
        result = fit.wishart.predict(quantities="mean_noise_correlation")
    np.testing.assert_allclose(result.mean_noise_correlation, mean_correlation(noise), atol=0.003)


def test_pairs_never_recorded_together_are_unknown():
    y = correlated(uniform(0.3), np.random.default_rng(0))[0]
    y[:160, :10] = y[160:, 30:] = np.nan
    with pytest.warns(nc.NoisecorrWarning, match="neurons 0, 1, .* never recorded together"):
        fit = fit_of(y)
    result = correlations(fit, interval=0.9, neurons=[0, 20, 35])
    width = (result.noise_correlation_upper - result.noise_correlation_lower).values
    assert width[0, 2] == width[2, 0] == 2
    assert 0 < width[0, 1] < 0.5
    cut_down = correlations(fit.sel(neuron=[0, 35]), interval=0.9)
    assert cut_down.noise_correlation_lower[0, 1] == -1


def test_noise_along_weak_tuning_is_no_larger_than_the_tuning():
    """Unbounded, that column grew as the tuning shrank, until draws of it swamped the variance."""
    rng, x = np.random.default_rng(0), np.tile(np.arange(4.0), 60)
    pattern = rng.normal(size=80)
    y = np.outer(0.05 * x + rng.normal(size=len(x)), pattern) + rng.normal(size=(len(x), 80))
    fit = nc.from_trials(y, {"contrast": x}).wishart.fit(progress=False)
    variance = fit.wishart.predict(quantities="variance").variance.mean("contrast")
    np.testing.assert_allclose(variance, y.var(0), rtol=0.25)
    assert fit["setting_slope_log_size"] < 0


def test_mostly_silent_neurons_are_not_given_too_much_variance():
    """Their means are uncertain, and variance that followed each draw's mean came out twice too large."""
    rng, x = np.random.default_rng(0), np.tile(np.arange(8) * 45.0, 20)
    level = np.repeat([0.05, 3.0], 30)
    y = np.sqrt(rng.poisson(level * np.exp(np.cos(np.radians(x)[:, None] - rng.uniform(0, 7, 60)))))
    fit = nc.from_trials(y, {"direction": x}, periods={"direction": 360}).wishart.fit(progress=False)
    variance = fit.wishart.predict(quantities="variance").variance.mean("direction").sel(neuron=slice(29))
    assert float(variance.sum()) == pytest.approx(y[:, :30].var(0).sum(), rel=0.3)


def test_a_gain_on_all_neurons_in_one_state_is_not_shrunk_away():
    rng, x, attending = np.random.default_rng(0), np.tile(np.arange(8) * 45.0, 30), np.arange(240) // 8 % 2
    tuning = 1.2 * np.cos(np.radians(x)[:, None] - rng.uniform(0, 7, 60))
    y = 10 + tuning * (1 + 0.1 * attending[:, None]) + rng.normal(size=tuning.shape)
    responses = nc.from_trials(y, {"x": x, "attending": attending}, periods={"x": 360}, categorical=["attending"])
    information = responses.wishart.fit(progress=False).wishart.predict(quantities="linear_fisher_information")
    without, with_attention = information.linear_fisher_information.mean(["x", "wrt"])
    assert with_attention / without == pytest.approx(1.21, abs=0.11)


@pytest.mark.parametrize("scaled_from", [0, 3])
def test_a_large_gain_changes_information_as_the_trials_say(scaled_from):
    """Whether it scales all of the response, or only what is above the trough. Variance follows the mean."""
    rng, x, attending = np.random.default_rng(0), np.tile(DIRECTIONS, 4), np.arange(4 * TRIALS) // 8 % 2
    size, gain = rng.lognormal(0, 0.5, NEURONS), 1.5

    def mean_at(degrees, attending):
        return size * (rates(degrees) + (gain - 1) * attending[:, None] * (rates(degrees) - scaled_from))

    mean = mean_at(x, attending)
    y = mean + np.sqrt(mean) * rng.normal(size=mean.shape)
    fit = fit_of(y, direction=x, state=np.array(["a", "b"])[attending])
    slope = (mean_at(x + 0.01, attending) - mean_at(x - 0.01, attending)) / 0.02
    without, with_gain = ((slope**2 / mean)[attending == state].sum() for state in (0, 1))
    name = "linear_fisher_information"
    found = fit.wishart.contrast(name, state=("b", "a"), relative=True, progress=False)
    assert found[name].item() == pytest.approx(with_gain / without - 1, rel=0.2)
    assert found[f"{name}_lower"].item() < with_gain / without - 1 < found[f"{name}_upper"].item()


def test_states_that_differ_by_a_gain_are_no_more_discriminable_than_they_are():
    """The fit does not shrink that gain, so undoing the neurons' own shrinkage on it would nearly double d′²."""
    rng, attending, gain = np.random.default_rng(0), np.arange(TRIALS) // 8 % 2, 1.15
    rate = rates(DIRECTIONS) * rng.lognormal(0, 0.5, NEURONS)
    y = rng.poisson(rate * gain ** attending[:, None])
    found = fit_of(y, state=np.array(["a", "b"])[attending]).wishart.discriminability("state", progress=False)
    true = ((gain - 1) ** 2 / (1 + gain) * 2 * rate).sum(1).mean()
    assert found.discriminability.sel(state="a", state2="b").mean().item() == pytest.approx(true, rel=0.3)
