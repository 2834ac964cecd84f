import json
import os
import threading
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from simulated import binned, fitted, recording
from threadpoolctl import threadpool_info

import noisecorr as nc
from noisecorr.comparison import scoring
from noisecorr.comparison.folds import cross_validation_folds, with_equal_training
from noisecorr.comparison.ranking import mean_and_error
from noisecorr.core import runtime
from noisecorr.responses.trials import as_trials

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """So that models are trained in a known order."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)


def compare(responses, *arguments, **options):
    return responses.wishart.compare(*arguments, progress=False, **options)


@pytest.mark.parametrize("kind", ["varying", "constant"])
def test_the_default_says_whether_the_covariance_varies(kind):
    train, test, truth = recording(kind)
    result = compare(train, test=test, truth=truth)
    assert result.attrs["covariance_varies"] == (kind == "varying")
    assert ("do not show" in result.attrs["verdict"]) == (kind == "constant")
    auto, fit = result.sel(model="auto"), fitted(kind)
    score = fit.wishart.score(test).values
    assert auto.log_likelihood.item() == pytest.approx(score.mean())
    assert auto.standard_error.item() == pytest.approx(stats.sem(score))
    error = fit.wishart.predict(quantities=["mean_response", "covariance"]).covariance - truth.covariance
    assert auto.operator_norm_error.item() == pytest.approx(np.linalg.norm(error, 2, (1, 2)).mean())


def test_cross_validation_is_the_obvious_loop_and_leaks_nothing(monkeypatch):
    responses, trained, real = recording("varying")[0], [], scoring.baseline_predictor
    monkeypatch.setattr(scoring, "baseline_predictor", lambda t, *rest: trained.append(t) or real(t, *rest))
    result = compare(responses, ["grand", "ledoit-wolf", "empirical"], folds=3)
    scores = {"grand": [], "ledoit-wolf": []}
    for train in trained[::3]:
        is_test = ~responses.trial_id.isin(train.trial_id.values).values
        for method, found in scores.items():
            estimate = train.wishart.baseline(method)
            for i, (m, c) in enumerate(zip(estimate.mean_response.values, estimate.covariance.values, strict=True)):
                found.extend(stats.multivariate_normal(m, c).logpdf(responses.values[:, i, is_test[i]].T))
    assert len(scores["grand"]) == responses[0].size
    np.testing.assert_allclose(result.log_likelihood, [*map(np.mean, scores.values()), -np.inf])
    assert result.difference_standard_error[:2].max() == pytest.approx(stats.sem(np.subtract(*scores.values())))


def test_cross_validation_of_real_fits_is_the_obvious_loop(monkeypatch):
    responses, fits, real = recording("varying")[1][..., :24], [], scoring.fit
    monkeypatch.setattr(scoring, "fit", lambda *train, **settings: fits.append(real(*train, **settings)) or fits[-1])
    result = compare(responses, ["auto", "constant"], folds=2)
    assert [fit.attrs["model"] for fit in fits] == ["auto", "constant"] * 2
    scores = [fit.wishart.score(responses.where(~responses.trial_id.isin(fit.trial_id.values))) for fit in fits]
    varying, constant = np.concatenate(scores[::2]), np.concatenate(scores[1::2])
    assert len(varying) == responses[0].size
    np.testing.assert_allclose(result.log_likelihood, [varying.mean(), constant.mean()])
    assert result.attrs["gain_standard_error"] == pytest.approx(stats.sem(varying - constant))
    assert result.attrs["covariance_varies"]


def test_the_warnings_of_every_fold_are_passed_on_once(monkeypatch):
    notes = iter([["Drift is 11%."], ["Drift is 12%.", "Trial 7 is extreme."], ["Trial 9 is extreme."]])
    monkeypatch.setattr(
        scoring, "fit", lambda *_, **__: fitted("varying").assign_attrs(notes=json.dumps(next(notes)), converged=0)
    )
    with pytest.warns(nc.NoisecorrWarning) as caught:
        result = compare(recording("varying")[0], "auto", folds=3)
    said = [str(warning.message) for warning in caught]
    assert "did not converge" in said[0]
    assert said[1:] == ["Drift is 11%.", "Trial 7 is extreme.", "Trial 9 is extreme."]
    assert json.loads(result.attrs["notes"]) == said
    assert result.attrs["converged"] == 0
    assert compare(recording("varying")[0], "grand", folds=3).attrs["converged"] == 1


def test_several_cores_give_the_same_scores_in_silence_and_leave_no_settings_behind(monkeypatch, capfd):
    responses, threads, real = recording("varying")[1][..., :24], set(), scoring.Scorer.score
    models = ["auto", "constant", "weighted-average"]
    alone = compare(responses, models, folds=2)
    before = list(warnings.filters), threadpool_info()
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    monkeypatch.setattr(scoring.Scorer, "score", lambda *given: threads.add(threading.get_ident()) or real(*given))
    xr.testing.assert_allclose(compare(responses, models, folds=2), alone, rtol=1e-9)
    assert len(threads) > 1
    assert (list(warnings.filters), threadpool_info()) == before
    assert capfd.readouterr() == ("", "")


def test_models_that_compile_side_by_side_are_not_mixed_up(monkeypatch):
    responses, models = recording("varying")[0][:5], ["auto", "constant"]  # a size that no other test has compiled
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    together = compare(responses, models, folds=2)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    runtime._jitted.cache_clear()
    xr.testing.assert_allclose(together, compare(responses, models, folds=2), rtol=1e-9)


def test_a_neuron_that_one_fold_cannot_use_is_left_out_of_all():
    responses = recording("varying")[0].copy()
    responses[0] = 0
    responses[0, 0, 0] = 1
    with pytest.warns(nc.NoisecorrWarning, match="Neurons 0 had no noise"):
        result = compare(responses, "grand")
    xr.testing.assert_allclose(result, compare(responses[1:], "grand"))


def test_folds_that_differ_by_one_trial_train_on_as_many_and_every_trial_is_still_scored():
    x = np.arange(159) % 8
    trials = as_trials(nc.from_trials(np.random.default_rng(0).normal(size=(159, 3)), {"x": x}))
    uneven, _ = cross_validation_folds(trials, "trials", 5, 0)
    even = with_equal_training(uneven)
    assert [{fold.train.sizes["trial"] for fold in folds} for folds in (uneven, even)] == [{127, 128}, {127}]
    assert sorted(np.concatenate([fold.test.trial_id for fold in even])) == list(range(159))
    few, _ = cross_validation_folds(trials[:, :39], "trials", 5, 0)
    assert {fold.train.sizes["trial"] for fold in with_equal_training(few)} == {31, 32}


def test_copies_of_a_bin_change_neither_the_score_nor_its_error():
    once, repeated = (compare(binned(bins, own_noise=0), ["grand", "ledoit-wolf"]) for bins in (1, 6))
    xr.testing.assert_allclose(repeated, once)


def test_folds_keep_whole_trials_with_their_covariates_and_drift_reaches_the_fit(monkeypatch):
    asked = []
    monkeypatch.setattr(scoring, "fit", lambda train, **given: asked.append((train, given)) or fitted("varying"))
    monkeypatch.setattr(scoring.Scorer, "_log_likelihood", lambda _, __, test: np.zeros((2, test.sizes["trial"])))
    compare(binned(3), [{"drift": False}, {"drift": 20}], folds=2)
    assert [settings["drift"] for _, settings in asked] == [False, 20] * 2
    for train, _ in asked:
        assert set(np.unique(train.trial_id, return_counts=True)[1]) == {3}
        np.testing.assert_array_equal(train.pupil, train.trial_id)


def test_equal_bins_are_no_copies_but_equal_trials_are():
    y = np.random.default_rng(0).normal(size=(20, 4, 3))
    y[1:, :, 0] = y[:-1, :, 2]  # as when windows overlap
    options = {"conditions": {"x": np.arange(20) % 2}, "time": [0, 1, 2]}
    assert np.isfinite(compare(nc.from_trials(y, **options), "grand").log_likelihood).all()
    y[10:] = y[:10]
    with pytest.raises(ValueError, match="some trials twice"):
        compare(nc.from_trials(y, **options), "grand")


def test_a_baseline_predicts_an_unseen_condition_from_its_neighbours():
    train, test = recording("varying")[0].wishart.split({"direction": 0})
    beside = train.wishart.baseline("ledoit-wolf").sel(direction=[22.5, 337.5]).mean("direction")
    expected = stats.multivariate_normal(beside.mean_response, beside.covariance).logpdf(test.values[:, 0].T)
    assert compare(train, "ledoit-wolf", test=test).log_likelihood.item() == pytest.approx(expected.mean())


def test_whole_groups_count_once_in_the_standard_error():
    values = np.random.default_rng(0).normal(size=10)
    assert mean_and_error(np.repeat(values, 7), np.repeat(np.arange(10), 7))[1] == pytest.approx(stats.sem(values))


@pytest.mark.parametrize("counts", [True, False])
def test_models_on_different_scales_are_scored_on_the_same_events(counts):
    responses, _ = nc.simulate(1, 4, 40, likelihood="poisson" if counts else "gaussian", offset=3 if counts else 30)
    train, test = responses[..., :30], responses[..., 30:]
    functions = {None: lambda y: y, "sqrt": np.sqrt, "log1p": np.log1p}
    result = compare(train, [{"model": "grand", "transform": name} for name in functions], test=test)
    y = test.values[0]
    for found, (name, function) in zip(result.log_likelihood.values, functions.items(), strict=True):
        estimate = train.wishart.baseline("grand", transform=name)
        law = stats.norm(estimate.mean_response, np.sqrt(estimate["variance"]))
        half = 0.5 if counts else 1e-4
        mass = law.cdf(function(y + half)) - law.cdf(function(np.abs(y - half))) * (y > 0)
        assert found == pytest.approx(np.log(mass / (2 * half)).mean(), abs=1e-6)


def test_a_count_model_beats_a_gaussian_on_the_probability_of_counts():
    train, test, _ = recording("counts")
    result = compare(train, ["negative-binomial", "grand"], test=test[..., :5])
    assert result.attrs["events"] == "probability of the counts"
    assert result.difference.sel(model="grand") < -3 * result.difference_standard_error.sel(model="grand")
    assert result.monte_carlo_error.max() < 0.01


def test_grids_reach_the_fit(monkeypatch):
    asked = []
    monkeypatch.setattr(scoring, "fit", lambda train, **settings: asked.append(settings) or fitted("varying"))
    train, test, _ = recording("varying")
    result = compare(train, ranks=[0, 2], bandwidths={"direction": [0.5, 4]}, test=test[..., :1])
    tried = [(s["rank"], s["kernels"]["direction"]["covariance"]["lambda"]) for s in asked]
    assert tried == [(0, 0.5), (0, 4), (2, 0.5), (2, 4)]
    assert tried == list(zip(result["rank"].values, result["bandwidth_direction"].values, strict=True))


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("varying", {"models": ["lasso"]}, "must be one of"),
        ("varying", {"models": [{"rnak": 2}]}, "no setting 'rnak'"),
        ("varying", {"models": ["auto", "poisson"]}, "needs counts"),
        ("varying", {"models": ["grand"], "ranks": [1]}, "covariance that varies"),
        ("varying", {"ranks": [-1]}, "rank must be"),
        ("varying", {"events": "counts"}, "not all counts"),
        ("counts", {"models": ["student-t", "poisson"]}, "Student-t"),
    ],
)
def test_unfair_or_misspelt_comparisons_are_refused(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        compare(recording(kind)[0], **arguments)


def test_test_trials_that_were_trained_on_and_unseen_categories_are_refused():
    train = recording("varying")[0]
    with pytest.raises(ValueError, match="also among these"):
        compare(train, test=train[..., :2])
    with pytest.raises(ValueError, match="cannot be predicted"):
        compare(nc.simulate(3, {"odour": list("abcde")})[0], by="conditions")
