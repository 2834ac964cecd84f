import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated import NEURONS, fitted, recording, released_fit

from noisecorr.core.quantities.density import Factored, as_matrix
from noisecorr.core.quantities.modes import Modes, followed, leading_modes

pytestmark = pytest.mark.slow


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(101, 250), st.integers(1, 8), st.sampled_from([1e-12, 1.0, 1e9]))
def test_modes_of_a_factored_covariance_match_those_of_its_matrix(neurons, count, unit):
    rng = np.random.default_rng(neurons)
    noise = Factored(unit**2 * rng.lognormal(0, 0.5, neurons), unit * 0.3 * rng.normal(size=(3, neurons)))
    found, (values, vectors) = leading_modes(noise, count), np.linalg.eigh(as_matrix(noise))
    np.testing.assert_allclose(found.variance, values[::-1][:count])
    np.testing.assert_allclose(abs(found.loading @ vectors[:, ::-1][:, :count]), np.eye(count), atol=1e-4)


def test_modes_are_followed_through_a_crossing_in_any_order_of_conditions():
    rng = np.random.default_rng(0)
    x = rng.permutation(np.linspace(0, 1, 20))
    true = [
        Modes(np.array([3 - 2 * t, 1 + 1.5 * t]), np.array([[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]]))
        for t in x
    ]
    ranked = [Modes(v[np.argsort(-v)], (u * rng.choice([-1, 1], (2, 1)))[np.argsort(-v)]) for v, u in true]
    for found, expected in zip(followed(ranked, x[:, None]), true, strict=True):
        np.testing.assert_allclose(found.loading, expected.loading)


@pytest.mark.filterwarnings("ignore:Tuning")
@pytest.mark.parametrize("variant", ["default", "counts", "full"])
def test_modes_rebuild_the_covariance_and_its_information(variant):
    fit = released_fit(variant)
    result = fit.wishart.modes(direction=20, count=1000).isel(wrt=0)
    moments = fit.wishart.predict(direction=[19.99, 20, 20.01], quantities=["mean_response", "covariance"])
    covariance, slope = moments.covariance.values[1], np.gradient(moments.mean_response.values, 0.01, axis=0)[1]
    loading = result.mode_loading.values
    np.testing.assert_allclose(loading.T * result.mode_variance.values @ loading, covariance, atol=1e-9)
    assert result.mode_information.sum() == pytest.approx(slope @ np.linalg.solve(covariance, slope), rel=1e-4)
    cosine = abs(loading @ slope) / np.linalg.norm(slope)
    np.testing.assert_allclose(np.cos(np.radians(result.mode_angle)), cosine, atol=1e-4)


def test_the_first_mode_is_continuous_and_its_interval_holds_the_truth(tmp_path):
    fit, truth = fitted("varying"), recording("varying")[2]
    loading = fit.wishart.modes(direction=range(-180, 180, 5), count=2).mode_loading.values
    assert (loading[1:] * loading[:-1]).sum(-1).min() > 0.6

    result = fit.wishart.modes(count=1, interval=0.9)
    first, (values, vectors) = result.isel(mode=0), np.linalg.eigh(truth.covariance.values)
    true_loading = vectors[..., -1] * np.sign((vectors[..., -1] * first.mode_loading.values).sum(1, keepdims=True))
    for name, true in (("mode_variance", values[:, -1]), ("mode_loading", true_loading)):
        assert ((first[f"{name}_lower"] <= true) & (true <= first[f"{name}_upper"])).mean() > 0.55
    # Draws whose signs were left to chance would straddle 0 everywhere.
    assert (first.mode_loading_lower * first.mode_loading_upper > 0).sum() > first.sizes["direction"] * NEURONS / 8
    result.to_netcdf(tmp_path / "modes.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "modes.nc"), result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 0}, "whole number"),
        ({"speed": 1}, "The axes are direction"),
        ({"direction": range(30_000)}, "20,000"),
    ],
)
def test_bad_requests_for_modes_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted("varying").wishart.modes(**arguments)
