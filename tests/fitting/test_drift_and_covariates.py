"""Fits of recordings whose trials are not independent."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter
from simulated import released_fit

import noisecorr as nc
from noisecorr.core.quantities.density import as_matrix
from noisecorr.fitting.saved_format import open_fit
from noisecorr.results.new_trials import known_trials, trials_for
from noisecorr.results.predictor import predictor_of

pytestmark = pytest.mark.slow

NEURONS, TRIALS, FAST = 24, 320, 0.1
BOTH = ["drift", "speed"]
RNG = np.random.default_rng(0)
DIRECTION = RNG.permutation(np.repeat(np.arange(8) * 45.0, TRIALS // 8))
TIMES = np.cumsum(RNG.uniform(1, 5, TRIALS)) + 2000 * (np.arange(TRIALS) >= 200)
PREFERRED = RNG.uniform(0, 2 * np.pi, NEURONS)
WITH_DIRECTION = np.cos(np.radians(DIRECTION))
SPEED = 1.5 * WITH_DIRECTION + RNG.normal(size=TRIALS)
SLOW = np.sin(np.arange(TRIALS) / 18) + (np.arange(TRIALS) >= 200)  # with a step at the pause
SLOW = (SLOW - SLOW.mean()) / SLOW.std()
DRIFT = np.outer(SLOW, RNG.normal(0.6, 0.2, NEURONS))
RUNNING = np.outer(SPEED - 1.5 * WITH_DIRECTION, RNG.normal(0.4, 0.2, NEURONS))
NOISE = np.sqrt(FAST) * RNG.normal(size=(TRIALS, 1)) + np.sqrt(1 - FAST) * RNG.normal(size=(TRIALS, NEURONS))


def tuning(degrees):
    return 2 * np.cos(np.radians(degrees)[:, None] - PREFERRED)


def responses_of(y, **options):
    options = {"covariates": {"speed": SPEED}, "trial_times": TIMES} | options
    return nc.from_trials(y, {"direction": DIRECTION}, periods={"direction": 360}, **options)


@cache
def split():
    return responses_of(10 + tuning(DIRECTION) + DRIFT + RUNNING + NOISE).wishart.split()


@cache
def fitted():
    with warnings.catch_warnings(action="error", category=nc.NoisecorrWarning):
        return split()[0].wishart.fit(progress=False)


def mean_correlation(noise):
    return np.corrcoef(noise.T)[np.triu_indices(noise.shape[1], 1)].mean()


def correlation(fit, given=None):
    return float(fit.wishart.predict(quantities="mean_noise_correlation", given=given).mean_noise_correlation.mean())


@pytest.mark.parametrize(
    ("given", "left"),
    [(None, NOISE + DRIFT + RUNNING), ("drift", NOISE + RUNNING), ("speed", NOISE + DRIFT), (BOTH, NOISE)],
)
def test_given_reports_the_noise_that_is_left(given, left):
    result = fitted().wishart.predict(quantities=["mean_noise_correlation", "variance"], given=given)
    assert result.mean_noise_correlation.mean() == pytest.approx(mean_correlation(left), abs=0.03)
    assert result.variance.mean() == pytest.approx(left.var(0).mean(), rel=0.08)
    assert result.attrs.get("given") == (given if given != BOTH else "drift, speed")


def test_a_covariate_that_goes_with_the_condition_takes_no_tuning_away():
    plain, given = (fitted().wishart.predict(quantities="mean_response", given=g).mean_response for g in (None, BOTH))
    xr.testing.assert_allclose(plain, given)
    error = plain.transpose("direction", "neuron") - 10 - tuning(plain.direction.values)
    assert abs(float((error * np.cos(np.radians(plain.direction))).mean())) < 0.1  # or 0.3, were it not centred
    assert float(error.std()) < 0.2


def test_sources_sum_to_one_and_follow_the_drift():
    sources = fitted().wishart.sources()
    assert list(sources.source.values) == ["drift", "speed", "shared", "private"]
    np.testing.assert_allclose(sources.variance_share.sum("source"), 1)
    parts = np.array([DRIFT.var(0), RUNNING.var(0), np.full(NEURONS, FAST), np.full(NEURONS, 1 - FAST)])
    np.testing.assert_allclose(sources.population_variance_share, (parts / parts.sum(0)).mean(1), atol=0.05)
    true = np.interp(sources.trial_time, TIMES, DRIFT.mean(1))
    assert ((sources.population_drift_lower < true) & (true < sources.population_drift_upper)).mean() > 0.7
    assert np.corrcoef(sources.drift.mean("neuron"), true)[0, 1] > 0.97
    assert sources.trial_time.units == "s"


def test_knowing_more_predicts_held_out_trials_better():
    none, drift, both = (fitted().wishart.score(split()[1], given=given).mean() for given in (None, "drift", BOTH))
    fast = NOISE[fitted().wishart.score(split()[1]).trial_id]
    best = stats.multivariate_normal(cov=FAST + (1 - FAST) * np.eye(NEURONS)).logpdf(fast).mean()
    assert none + 0.2 < min(drift, both)
    assert best - 0.8 < both < best
    plain, given = (fitted().wishart.decode(split()[1], given=given).posterior for given in (None, BOTH))
    assert given.max("candidate").mean() >= plain.max("candidate").mean() - 0.01
    assert not np.allclose(plain, given, atol=1e-6)


def test_a_score_given_effects_is_a_gaussian_density_about_each_trials_own_mean():
    opened, test = open_fit(fitted()).given(BOTH), split()[1].sel(direction=[45.0])
    trials = trials_for(opened, test)
    scores = fitted().wishart.score(test, given=BOTH).values
    for known in known_trials(opened, trials):
        mean, noise = next(predictor_of(known.opened).moments(np.array([[45.0]])))
        effects = known.effects(np.full((len(known.rows), 1), 45.0))
        for row, shift, gain in zip(known.rows, *effects, strict=True):
            normal = stats.multivariate_normal(mean + shift, as_matrix(noise) * np.outer(gain, gain))
            assert scores[row] == pytest.approx(normal.logpdf(trials.values[:, row]))


def test_what_a_trial_lacks_counts_as_unknown():
    fit, test = fitted(), split()[1]
    without_speed = test.assign_coords(speed=test.speed.copy(data=np.full(test.speed.shape, np.nan)))
    np.testing.assert_allclose(fit.wishart.score(without_speed, given=BOTH), fit.wishart.score(test, given="drift"))
    next_day = test.assign_coords(trial_time=test.trial_time.copy(data=test.trial_time + 1e5))
    np.testing.assert_allclose(fit.wishart.score(next_day, given="drift"), fit.wishart.score(test))


def test_scoring_refuses_trials_without_the_covariate_or_on_another_clock():
    with pytest.raises(ValueError, match="'speed', and these responses have no such covariate"):
        fitted().wishart.score(split()[1].drop_vars("speed"), given=BOTH)
    with pytest.raises(ValueError, match="only the fitted trials have times"):
        fitted().wishart.score(responses_of(NOISE, trial_times=None), given="drift")


@pytest.mark.parametrize("given", ["pupil", ["drift", "Speed"], 3])
def test_an_unknown_name_gets_the_list_of_known_ones(given):
    with pytest.raises(ValueError, match="'drift', 'speed'"):
        fitted().wishart.predict(given=given)


def test_a_saved_fit_gives_the_same_answers(tmp_path):
    fitted().to_netcdf(tmp_path / "fit.nc")
    loaded = xr.load_dataset(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.wishart.sources(), fitted().wishart.sources())
    xr.testing.assert_allclose(*(fit.wishart.score(split()[1], given=BOTH) for fit in (loaded, fitted())))
    fitted().wishart.sources().to_netcdf(tmp_path / "sources.nc")


def test_without_its_responses_a_fit_has_estimates_and_says_why_it_has_no_intervals():
    bare = fitted().drop_vars("responses")
    xr.testing.assert_allclose(*(fit.wishart.predict(quantities="covariance", given=BOTH) for fit in (bare, fitted())))
    with pytest.raises(ValueError, match="no longer holds all its responses"):
        bare.wishart.predict(quantities="variance", interval=0.9)


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
def test_drift_multiplies_rates_with_gaps_in_responses_and_covariates(likelihood):
    rng, rate = np.random.default_rng(1), 6 * np.exp(tuning(DIRECTION) / 2)
    gain = np.exp((DRIFT + RUNNING) / 3)
    y = np.where(rng.uniform(size=rate.shape) < 0.05, np.nan, rng.poisson(rate * gain / gain.mean(0)))
    covariates = {"speed": np.where(rng.uniform(size=TRIALS) < 0.3, np.nan, SPEED)}
    fit = responses_of(y, covariates=covariates).wishart.fit(likelihood=likelihood, progress=False)
    assert fit["setting_effect_power"] > 0.7
    assert correlation(fit) > 0.15
    assert abs(correlation(fit, BOTH)) < 0.03
    fano = fit.wishart.predict(quantities="fano_factor", given=BOTH).fano_factor
    assert float(fano.mean()) == pytest.approx(1, abs=0.12)


def test_a_steady_recording_has_no_drift_and_knowing_it_changes_nothing():
    covariates = {"light": np.ones(TRIALS), "pupil": np.where(np.arange(TRIALS) < 100, SPEED, np.nan)}
    with pytest.warns(nc.NoisecorrWarning) as caught:
        fit = responses_of(tuning(DIRECTION) + NOISE, covariates=covariates).wishart.fit(progress=False)
    assert [str(warning.message)[:33] for warning in caught] == [
        "Covariate 'light' is the same on ",
        "Covariate 'pupil' is missing on 6",
    ]
    assert "No drift was found." in json.loads(fit.choices)
    assert correlation(fit, ["drift", "light"]) == correlation(fit)
    assert not fit.wishart.sources(interval=None).variance_share.sel(source=["drift", "light"]).any()
    with pytest.raises(ValueError, match="left covariate 'pupil' out"):
        fit.wishart.predict(given="pupil")


def test_drift_that_is_assumed_away_is_warned_of():
    with pytest.warns(nc.NoisecorrWarning, match="drift=False leaves out"):
        fit = responses_of(tuning(DIRECTION) + NOISE + DRIFT, covariates=None).wishart.fit(drift=False, progress=False)
    with pytest.warns(nc.NoisecorrWarning, match="did not model"):
        assert correlation(fit, "drift") == correlation(fit)


def test_a_released_fit_takes_given():
    fit = released_fit("default")
    assert correlation(fit, "drift") == correlation(fit)


@pytest.mark.parametrize("drift", [0, -1, "slow", None, float("nan")])
def test_a_bad_drift_is_refused(drift):
    with pytest.raises(ValueError, match="drift must be 'auto', False, or a time scale"):
        split()[0].wishart.fit(drift=drift)


def test_conditions_in_blocks_are_warned_of():
    blocked = nc.from_trials(NOISE, {"direction": np.sort(DIRECTION)}, periods={"direction": 360})
    with pytest.warns(nc.NoisecorrWarning, match="cannot be told apart from tuning to 'direction'"):
        blocked.wishart.fit(progress=False)


def test_copies_of_a_bin_tell_no_more_than_one_does():
    y = tuning(DIRECTION) + NOISE
    copies = y[..., None] + 0.3 * np.random.default_rng(2).normal(size=(*y.shape, 4))
    binned = responses_of(copies, covariates=None, time=np.arange(4) / 10).wishart.fit(progress=False)
    result = binned.wishart.predict(time=0.1, quantities="mean_response", interval=0.9)
    error = result.mean_response.transpose("direction", "neuron") - tuning(result.direction.values)
    assert float((result.mean_response_upper - result.mean_response_lower).mean()) > 2.6 * float(error.std())
    assert binned.wishart.sample(trials=3).shape == (NEURONS, 8, 4, 3)
    decoded = binned.wishart.decode(binned["responses"][..., :2])
    np.testing.assert_array_equal(decoded.decoded_time, decoded.time)


def test_persistent_noise_is_not_taken_for_tuning():
    rng = np.random.default_rng(3)
    heading = np.cumsum(rng.normal(0, 15, 1500)) % 360
    y = lfilter([0.6], [1, -0.8], rng.normal(size=(1500, NEURONS)), axis=0)
    with warnings.catch_warnings(action="error", category=nc.NoisecorrWarning):
        fit = nc.from_trials(y + tuning(heading) / 2, {"heading": heading}, periods={"heading": 360}).wishart.fit(
            progress=False
        )
    at = np.arange(8) * 45.0
    result = fit.wishart.predict(heading=at, quantities=["mean_response", "linear_fisher_information"], interval=0.9)
    true = xr.DataArray(tuning(at) / 2, dims=("heading", "neuron"))
    assert ((result.mean_response_lower < true) & (true < result.mean_response_upper)).mean() > 0.78
    assert result.linear_fisher_information.mean() == pytest.approx(NEURONS / 2 * np.radians(1) ** 2, rel=0.2)


def test_groups_given_drift_are_about_as_certain_as_the_whole_population():
    fit = fitted().assign_coords(area=("neuron", np.arange(NEURONS) % 2))
    result = fit.wishart.predict(quantities="mean_noise_correlation", groups="area", given=BOTH, interval=0.9)
    np.testing.assert_allclose(result.mean_noise_correlation, mean_correlation(NOISE), atol=0.04)
    assert (result.mean_noise_correlation_upper - result.mean_noise_correlation_lower).mean() < 0.15


def test_drift_does_not_take_all_the_noise_of_a_neuron_that_fired_once():
    y, times = 10 + tuning(DIRECTION) + DRIFT + NOISE, TIMES - 5000 * (np.arange(TRIALS) == 0)
    y[:, 0] = np.arange(TRIALS) == 0
    fit = responses_of(y, trial_times=times).wishart.fit(progress=False)
    assert fit.wishart.predict(quantities="variance", given=BOTH).variance.sel(neuron=0).min() > 0.3 / TRIALS
