import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax
from simulated import NEURONS, fitted, in_time_order, recording

import noisecorr as nc

pytestmark = pytest.mark.slow


def moments(fit):
    result = fit.wishart.predict(quantities=["mean_response", "covariance"])
    return result.mean_response, result.covariance


def listed(kind="varying", count=30):
    y, direction = in_time_order(recording(kind)[1])
    return nc.from_trials(y[:count], {"direction": direction[:count]}, periods={"direction": 360}, layout="trials")


def test_score_is_the_density_of_the_prediction():
    fit, test = fitted("varying"), recording("varying")[1][..., :2]
    (mean, covariance), (y, direction) = moments(fit), in_time_order(test)
    expected = [
        stats.multivariate_normal(mean.sel(direction=d), covariance.sel(direction=d)).logpdf(row)
        for row, d in zip(y, direction, strict=True)
    ]
    score = fit.wishart.score(test.transpose("trial", "neuron", "direction")[:, ::-1])
    np.testing.assert_allclose(score, expected)
    np.testing.assert_array_equal(score["direction"], direction)
    one = fit.wishart.score(test.sel(direction=45))
    np.testing.assert_allclose(one, score[score["direction"] == 45])


def test_student_t_score_applies_the_transform_and_marginalises_gaps():
    fit, test = fitted("tailed"), listed("tailed")
    test[3, ::2] = np.nan
    (mean, covariance), freedom = moments(fit), 2 + np.exp(fit["setting_log_excess_freedom"].item())
    for trial, found in zip(test.T, fit.wishart.score(test[1:]).values, strict=True):
        observed, at = np.isfinite(trial.values) & (np.arange(NEURONS) > 0), {"direction": trial["direction"].item()}
        shape = covariance.sel(at).values[np.ix_(observed, observed)] * (freedom - 2) / freedom
        law = stats.multivariate_t(mean.sel(at).values[observed], shape, freedom)
        assert found == pytest.approx(law.logpdf(np.sqrt(trial.values[observed])))


def test_a_list_of_trials_keeps_its_order_and_labels():
    fit, test = fitted("varying"), listed()
    xr.testing.assert_allclose(fit.wishart.score(test[:, ::-2]), fit.wishart.score(test)[::-2])


def test_responses_unlike_the_fitted_ones_are_refused_or_named():
    fit, test = fitted("varying"), listed()
    with pytest.raises(ValueError, match="none match"):
        fit.wishart.score(test.assign_coords(neuron=test.neuron + 100))
    with pytest.raises(ValueError, match="depends on 'direction'"):
        fit.wishart.score(test.rename(direction="speed"))
    with pytest.raises(ValueError, match="period 360"):
        fit.wishart.score(test.assign_coords(direction=test["direction"].assign_attrs(period=180)))
    with pytest.raises(ValueError, match="needs counts"):
        fitted("counts").wishart.score(test)
    with pytest.warns(nc.NoisecorrWarning, match="no neurons 16"):
        fit.wishart.score(test.assign_coords(neuron=test.neuron + 1))


@pytest.mark.filterwarnings("ignore:These responses have 2 columns")
def test_count_scores_are_the_frequencies_of_sampled_counts():
    fit = fitted("counts")
    drawn = fit.wishart.sample(direction=90, trials=100_000).values[:2, 0].T
    pairs, frequency = np.unique(drawn, axis=0, return_counts=True)
    pairs, frequency = pairs[frequency > 500], frequency[frequency > 500]
    score = fit.wishart.score(nc.from_trials(pairs, {"direction": [90] * len(pairs)}, periods={"direction": 360}))
    assert len(pairs) > 10
    assert (np.abs(score - np.log(frequency / len(drawn))) < 4 * (frequency**-0.5 + score.standard_error)).all()


@pytest.mark.parametrize("kind", ["varying", "tailed", "counts"])
def test_samples_have_the_predicted_moments(kind):
    fit = fitted(kind)
    drawn = fit.wishart.sample({"direction": [90, 180]}, trials=40_000)
    assert drawn.dims == ("neuron", "direction", "trial")
    y = drawn.sel(direction=180).values ** (0.5 if kind == "tailed" else 1)
    mean, covariance = (part.sel(direction=180).values for part in moments(fit))
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(y.mean(1) / sd, mean / sd, atol=0.03)
    np.testing.assert_allclose(np.cov(y) / np.outer(sd, sd), covariance / np.outer(sd, sd), atol=0.08)
    assert (stats.kurtosis(y, 1).mean() > 0.5) == (kind != "varying")


@pytest.mark.parametrize("kind", ["varying", "counts"])
@pytest.mark.parametrize("method", ["qda", "lda"])
def test_the_posterior_follows_bayes_rule(method, kind):
    fit, test = fitted(kind), listed(kind)
    mean, covariance = (part.values for part in moments(fit))
    laws = [
        stats.multivariate_normal(m, c if method == "qda" else covariance.mean(0))
        for m, c in zip(mean, covariance, strict=True)
    ]
    expected = softmax([law.logpdf(test.values.T) for law in laws], 0).T
    decoded = fit.wishart.decode(test, method)
    np.testing.assert_allclose(decoded.posterior, expected, atol=1e-9)
    np.testing.assert_array_equal(decoded.decoded_direction, 22.5 * expected.argmax(1))
    np.testing.assert_array_equal(decoded.correct, decoded.decoded_direction == test["direction"])


def test_errors_go_the_short_way_round_and_correct_means_nearest():
    test = recording("varying")[1].sel(direction=[0])
    decoded = fitted("varying").wishart.decode(test, direction=[340, 25, 385])
    assert decoded.candidate_direction.values.tolist() == [340, 25]
    assert set(decoded.error.values.ravel()) == {-20, 25}
    np.testing.assert_array_equal(decoded.correct, decoded.decoded_direction == 340)


def test_qda_beats_lda_only_where_the_covariance_varies():
    def advantage(kind):
        qda, lda = (fitted(kind).wishart.decode(recording(kind)[1], method).accuracy for method in ("qda", "lda"))
        return (qda - lda).item()

    assert advantage("varying") > 0.08  # from 0.19 over seeds
    assert abs(advantage("constant")) < 0.04  # about 0.01 over seeds
