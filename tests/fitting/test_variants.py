"""Each variant, on data drawn from it, beats pooling and works with everything that takes a fit."""

from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr

import noisecorr as nc
from noisecorr.core.inference import nuts
from noisecorr.fitting.saved_format import open_fit
from noisecorr.results.checks import warn_of_weak_intervals

pytestmark = pytest.mark.slow

PAPER = {"model": "low-rank-diagonal"}
VARIANTS = {
    "wishart": ({"model": "wishart", "neurons": 4}, {"model": "wishart"}),
    "low-rank-diagonal": ({}, PAPER),
    "rank 0": ({"rank": 0}, PAPER | {"rank": 0}),
    "full scale, chosen": ({"scale": "full"}, {}),
    "inverse": ({"inverse": True}, PAPER | {"inverse": True}),
    "student-t": ({"likelihood": "student-t"}, {"likelihood": "student-t"}),
    "poisson": ({"likelihood": "poisson", "offset": 1}, {"likelihood": "poisson"}),
    "negative-binomial": ({"likelihood": "negative-binomial", "offset": 1}, {"likelihood": "negative-binomial"}),
    "map": ({}, {"inference": "map"}),
}


def divergence(estimate, truth):
    ratio = np.linalg.solve(estimate, truth)
    return np.mean(np.trace(ratio, axis1=1, axis2=2) - ratio.shape[1] - np.linalg.slogdet(ratio)[1]) / 2


def assert_beats_pooling(fit, responses, truth):
    pooled = np.cov(
        (responses - responses.mean("trial")).values.reshape(len(responses), -1), ddof=len(responses.direction)
    )
    covariance = fit.wishart.predict(quantities="covariance").covariance.values
    assert divergence(covariance, truth.covariance.values) < 0.7 * divergence(pooled, truth.covariance.values)


@pytest.mark.filterwarnings("ignore:With model=.wishart")
@pytest.mark.parametrize("name", VARIANTS)
def test_variant(name, tmp_path):
    drawn, settings = VARIANTS[name]
    responses, truth = nc.simulate(**{"neurons": 12, "conditions": 16, "trials": 28} | drawn)
    responses.wishart.fit(progress=False, **settings).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.attrs["scale"] == drawn.get("scale", "diagonal")
    assert_beats_pooling(fit, responses, truth)

    if name == "map":
        with pytest.raises(ValueError, match="no intervals"):
            fit.wishart.predict(interval=0.9)
    else:
        too_narrow = pytest.warns(nc.NoisecorrWarning, match="can hold the truth")
        with too_narrow if name in ("inverse", "wishart") else nullcontext():
            result = fit.wishart.predict(quantities=["mean_response", "fisher_information"], interval=0.9)
        assert (
            (result.mean_response_lower < truth.mean_response) & (truth.mean_response < result.mean_response_upper)
        ).mean() > 0.7
        assert 0.5 < (result.fisher_information / truth.fisher_information).median() < 1.6
        assert ("lower bound" in result.fisher_information.attrs.get("comment", "")) == (
            name in ("poisson", "negative-binomial")
        )

    sampled = fit.wishart.sample({"direction": responses.direction.values}, trials=4)
    mislabelled = sampled.roll(direction=8)
    assert fit.wishart.score(sampled).mean() > fit.wishart.score(mislabelled).mean()


@pytest.mark.parametrize("scale", ["diagonal", "full"])
def test_unobserved_responses_are_marginalised(scale):
    responses, truth = nc.simulate(12, 16, 28, scale=scale)
    gappy = responses.where(np.random.default_rng(0).random(responses.shape) > 0.15)
    assert_beats_pooling(gappy.wishart.fit(scale=scale, progress=False), responses, truth)


def test_a_constant_model_does_not_vary():
    result = (
        nc.simulate(12, 16, 12)[0]
        .wishart.fit(model="constant", progress=False)
        .wishart.predict(quantities="covariance")
    )
    np.testing.assert_allclose(result.covariance.std("direction"), 0, atol=1e-8)


def test_the_rank_is_recovered():
    assert nc.simulate(30, 16, 40, rank=4)[0].wishart.fit(progress=False).attrs["rank"] in (3, 4, 5)


def test_unrepeated_conditions_are_fitted_in_batches():
    responses, truth = nc.simulate(12, 1200, 1, truth_at={"direction": range(0, 360, 30)})
    result = responses.wishart.fit(progress=False).wishart.predict(direction=range(0, 360, 30), quantities="covariance")
    assert divergence(result.covariance.values, truth.covariance.values) < 0.1 * divergence(
        truth.covariance.values.mean(0), truth.covariance.values
    )


def nuts_fit(likelihood, tmp_path):
    responses, truth = nc.simulate(6, 16, 16, likelihood=likelihood)
    settings = {"likelihood": likelihood, "rank": 2, "shared_rank": 0, "progress": False}
    responses.wishart.fit(inference="nuts", **settings).to_netcdf(tmp_path / "fit.nc")
    return xr.load_dataset(tmp_path / "fit.nc"), responses.wishart.fit(**settings), truth


@pytest.mark.filterwarnings("ignore:.*converge")
@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
def test_nuts_mixes_and_agrees_with_the_variational_fit(likelihood, monkeypatch, tmp_path):
    monkeypatch.setattr(nuts, "TREE_DEPTH", 5)
    sampled, variational, truth = nuts_fit(likelihood, tmp_path)
    assert sampled.r_hat.sel(fit_quantity="mean_response") < 1.15
    assert sampled.effective_sample_size.sel(fit_quantity="mean_response") > 15
    ours, theirs = (fit.wishart.predict(quantities="mean_response", interval=0.9) for fit in (sampled, variational))
    width, their_width = (result.mean_response_upper - result.mean_response_lower for result in (ours, theirs))
    assert (abs(ours.mean_response - theirs.mean_response) / width).mean() < 0.15
    assert 0.7 < (width / their_width).median() < 1.3
    inside = (ours.mean_response_lower < truth.mean_response) & (truth.mean_response < ours.mean_response_upper)
    assert inside.mean() > 0.6


def test_a_factors_size_is_right_with_more_neurons_than_trials():
    responses, truth = nc.simulate(400, 16, 12, private_variance=1.0)
    result = responses.wishart.fit(progress=False).wishart.predict(quantities="variance", interval=0.9)
    assert (result.variance.mean() / truth.variance.mean()).item() == pytest.approx(1, abs=0.15)
    assert ((result.variance_lower < truth.variance) & (truth.variance < result.variance_upper)).mean() > 0.8


def test_intervals_known_to_be_too_narrow_are_warned_of():
    fit = nc.simulate(12, 16, 12, likelihood="poisson")[0].wishart.fit(
        likelihood="poisson", scale="full", progress=False
    )
    with pytest.warns(nc.NoisecorrWarning, match="hold the truth only"):
        warn_of_weak_intervals(open_fit(fit), ("noise_correlation",))
