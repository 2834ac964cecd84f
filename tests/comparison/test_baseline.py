import numpy as np
import pytest
import xarray as xr
from scipy import stats
from simulated import binned, recording, time_bins
from sklearn.covariance import LedoitWolf, graphical_lasso

import noisecorr as nc
from noisecorr.core.classical.estimators import INNER_PARTS, MIN_LEFT, inner_parts


def test_baselines_match_their_definitions():
    train = recording("varying")[0][:6]
    y = train.values.transpose(1, 0, 2)
    own = np.array([np.cov(each, bias=True) for each in y])
    results = {m: train.wishart.baseline(m) for m in ("empirical", "grand", "ledoit-wolf", "weighted-average")}
    np.testing.assert_allclose(results["empirical"].mean_response, y.mean(2))
    np.testing.assert_allclose(results["empirical"].covariance, own)
    np.testing.assert_allclose(results["empirical"].noise_correlation[3], np.corrcoef(y[3]))
    np.testing.assert_allclose(results["grand"].covariance[3], own.mean(0))
    np.testing.assert_allclose(results["ledoit-wolf"].covariance[3], LedoitWolf().fit(y[3].T).covariance_)
    weight = results["weighted-average"].attrs["weight"]
    assert 0 < weight < 1
    np.testing.assert_allclose(results["weighted-average"].covariance, weight * own + (1 - weight) * own.mean(0))
    sparse = train.wishart.baseline("graphical-lasso")
    expected = graphical_lasso(np.corrcoef(y[3]), sparse.attrs["penalty"])[0]
    np.testing.assert_allclose(sparse.noise_correlation[3], expected, atol=0.01)


@pytest.mark.parametrize("method", ["weighted-average", "posce"])
def test_tuned_baselines_pool_only_where_the_covariance_is_constant(method):
    if method == "posce":
        pytest.importorskip("nilearn")
    spread = []
    for bandwidth in (0.1, np.inf):
        responses, _ = nc.simulate(6, 8, 60, covariance_bandwidth=bandwidth)
        found, own = (responses.wishart.baseline(m).covariance.var("direction").sum() for m in (method, "empirical"))
        spread.append(found / own)
    assert spread[0] > 0.4 > 0.1 > spread[1]


def test_inner_folds_keep_a_trials_bins_together_even_where_some_are_missing():
    rng = np.random.default_rng(0)
    trials = [rng.choice(12, size, replace=False) for size in (12, 12, 9, 7, 4, 2)]
    parts = inner_parts(trials, rng)
    assert len(set(zip(np.concatenate(trials), np.concatenate(parts), strict=True))) == 12
    assert (parts[0] >= 0).sum() >= 6
    for part in parts:
        assert all((part != fold).sum() >= min(MIN_LEFT, len(part)) for fold in range(INNER_PARTS))


def test_a_setting_is_not_chosen_on_bins_whose_neighbours_were_trained_on():
    rng = np.random.default_rng(0)
    x = np.arange(40) % 2
    y = rng.normal(size=(40, 12, 1)) * np.where(x[:, None] == np.arange(12) % 2, 1, 0.05)[..., None]
    once, repeated = (nc.from_trials(y.repeat(bins, 2), {"x": x}, time=np.arange(bins)) for bins in (1, 8))
    assert repeated.wishart.baseline("weighted-average").weight == once.wishart.baseline("weighted-average").weight


def test_bins_that_are_left_out_are_not_called_trials():
    responses = binned(4)
    responses[0, 0, 0, 0] = np.nan
    with pytest.warns(nc.NoisecorrWarning, match="1 of 240 time bins"):
        assert responses.wishart.direct_information().trials_used.max() == 40


def test_baselines_say_what_they_leave_out():
    train = recording("varying")[0].copy()
    train[0], train[1, 2, 3] = 0.1, np.nan
    with pytest.warns(nc.NoisecorrWarning) as caught:
        result = train.wishart.baseline("empirical")
    assert ["neurons 0" in str(caught[0].message), "1 of 192 trials" in str(caught[1].message)] == [True, True]
    assert result.sizes["neuron"] == 15
    assert result.singular.all()
    with pytest.raises(ValueError, match="repeated conditions"):
        time_bins().wishart.baseline("grand")


@pytest.mark.parametrize("method", ["empirical", "ledoit-wolf", "graphical-lasso", "weighted-average"])
def test_one_trial_gives_no_covariance_of_its_own(method):
    y = np.random.default_rng(0).normal(size=(21, 3))
    responses = nc.from_trials(y, {"x": [0] * 10 + [1] * 10 + [2]})
    with pytest.warns(nc.NoisecorrWarning, match="One trial .* at x=2"):
        single = responses.wishart.baseline(method).sel(x=2)
    pooled = (np.cov(y[:10].T, bias=True) + np.cov(y[10:20].T, bias=True)) / 2
    np.testing.assert_allclose(single.covariance, pooled if method == "weighted-average" else np.nan)
    np.testing.assert_allclose(single.mean_response, y[20])
    np.testing.assert_allclose(responses.wishart.baseline("grand").covariance.sel(x=2), pooled)


def test_a_single_trial_borrows_its_neighbours_covariance_when_scored():
    y = np.random.default_rng(0).normal(size=(23, 3))
    train, test = nc.from_trials(y[:21], {"x": [0] * 10 + [1] * 10 + [2]}), nc.from_trials(y[21:], {"x": [2, 2]})
    expected = stats.multivariate_normal(y[20], np.cov(y[10:20].T, bias=True)).logpdf(y[21:]).mean()
    score = train.wishart.compare("empirical", test=test, progress=False).log_likelihood
    assert score.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    "coords",
    [
        {"x": ("x", [90, -90, 0], {"period": 360})},
        {"x": np.float32([0.3, 0.1, 0.2])},
        {"x": ["c ", "a", "b"]},
        {"x": ("condition", [2, 0, 1]), "y": ("condition", [True, False, True])},
        {"x": ("condition", [2, 0, 1]), "y": ("condition", [0, 1, 0]), "condition": ["c", "a", "b"]},
    ],
)
def test_a_baseline_aligns_with_its_responses(coords):
    dim = "condition" if "y" in coords else "x"
    responses = xr.DataArray(np.random.default_rng(0).normal(size=(2, 3, 5)), coords, ("neuron", dim, "trial"))
    difference = responses.wishart.baseline("grand").mean_response - responses.mean("trial")
    assert difference.sizes == {dim: 3, "neuron": 2}
    np.testing.assert_allclose(difference, 0, atol=1e-12)
