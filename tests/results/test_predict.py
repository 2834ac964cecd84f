import numpy as np
import pandas as pd
import pytest
import xarray as xr

import noisecorr as nc
from noisecorr.core.quantities import evaluation
from noisecorr.core.quantities import summaries as prediction
from noisecorr.core.quantities.formulas import DIMENSIONS

pytestmark = pytest.mark.slow

AXES = {"direction": np.arange(0, 360, 45), "speed": [1, 2, 4, 8], "state": ["awake", "drowsy"]}
RESPONSES, TRUTH = nc.simulate(
    10, AXES, 6, periods={"direction": 360}, mean_bandwidth={"speed": 40}, covariance_bandwidth={"speed": 200}
)
POINT = {"direction": 20.0, "speed": 3.0, "state": "awake"}


@pytest.fixture(scope="module")
def fit():
    return RESPONSES.wishart.fit(progress=False)


def test_three_kinds_of_axis_are_fitted_together(fit):
    result = fit.wishart.predict()
    assert fit.kernel_kind.values.tolist() == ["periodic", "log", "categorical"]
    assert set(result) == {"covariance", "mean_response", "noise_correlation", "fisher_information"}
    assert result.covariance.dims == (*AXES, "neuron", "neuron2")
    assert result.wrt.values.tolist() == ["direction", "speed"]
    errors = [
        float(((mean - TRUTH.mean_response) ** 2).mean()) for mean in (result.mean_response, RESPONSES.mean("trial"))
    ]
    assert errors[0] < errors[1] / 3


def test_quantities_follow_from_the_covariance(fit):
    at_one_condition = {name: dims for name, dims in DIMENSIONS.items() if name != "signal_correlation"}
    result = fit.wishart.predict(POINT, quantities=list(at_one_condition), interval=0.8)
    covariance = result.covariance.values
    correlation, values = (
        covariance / np.sqrt(np.outer(result.variance, result.variance)),
        np.linalg.eigvalsh(covariance),
    )
    np.testing.assert_allclose(result.variance, np.diag(covariance))
    np.testing.assert_allclose(result.noise_correlation, correlation)
    np.testing.assert_allclose(result.precision, np.linalg.inv(covariance), atol=1e-10)
    assert result.participation_ratio == pytest.approx(values.sum() ** 2 / (values**2).sum())
    assert result.mean_noise_correlation == pytest.approx(correlation[np.triu_indices(10, 1)].mean(), abs=0.01)
    np.testing.assert_allclose(np.diag(result.fisher_matrix), result.fisher_information)
    np.testing.assert_allclose(result.discrimination_threshold, result.linear_fisher_information**-0.5, rtol=1e-3)
    for name, dims in at_one_condition.items():
        assert result[name].dims == dims
        inside = (result[f"{name}_lower"] <= result[name]) & (result[name] <= result[f"{name}_upper"])
        assert (inside == (result.mean_response > 0)).all() if name == "fano_factor" else inside.all()


@pytest.mark.parametrize("neurons", [None, [7, 2, 3]])
def test_information_matches_finite_differences_of_each_draw(fit, neurons):
    steps = 1e-4 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    where = pd.DataFrame(POINT, index=range(5)).assign(direction=20 + steps[:, 0], speed=3 + steps[:, 1])
    drawn = fit.wishart.predict(where, quantities=list(DIMENSIONS), draws=2, neurons=neurons).isel(draw=1)
    mean, covariance = drawn.mean_response.values, drawn.covariance.values
    slope, change = (
        (mean[1:3] - mean[3:]) / 2e-4,
        np.linalg.solve(covariance[0], covariance[1:3] - covariance[3:]) / 2e-4,
    )
    linear = slope @ np.linalg.solve(covariance[0], slope.T)
    np.testing.assert_allclose(drawn.linear_fisher_information[0], np.diag(linear), rtol=1e-5)
    np.testing.assert_allclose(drawn.fisher_matrix[0], linear + np.einsum("aij,bji->ab", change, change) / 2, rtol=1e-5)
    np.testing.assert_allclose(drawn.shuffled_fisher_information[0], slope**2 @ (1 / np.diag(covariance[0])), rtol=1e-5)


def test_estimates_are_the_centre_of_the_draws(fit):
    names = ["mean_response", "covariance", "fisher_information"]
    result, drawn = (
        fit.wishart.predict(POINT, quantities=names),
        fit.wishart.predict(POINT, quantities=names, draws=600),
    )
    for name in names:
        assert (abs(drawn[name].median("draw") - result[name]) < 0.7 * drawn[name].std("draw")).all()


def test_an_interval_holds_the_central_draws(fit):
    name = "linear_fisher_information"
    result = fit.wishart.predict(POINT, quantities=name, interval=0.8, draws=prediction.DRAWS)
    inside = (result[f"{name}_lower"] < result[name]) & (result[name] < result[f"{name}_upper"])
    np.testing.assert_allclose(inside.mean("draw"), 0.8, atol=0.011)


def test_lists_points_and_chunks_agree(fit, monkeypatch):
    grid = fit.wishart.predict(
        direction=[10, 370, -350], speed=[2, 5], state="drowsy", quantities="variance", interval=0.9
    )
    assert grid.variance.dims == ("direction", "speed", "neuron")
    np.testing.assert_allclose(grid.variance[1:], [grid.variance[0]] * 2)
    monkeypatch.setattr(evaluation, "WORKING_VALUES", 1)
    along = {
        "direction": xr.DataArray([10, 10], {"pair": ["slow", "fast"]}),
        "speed": xr.DataArray([2, 5], dims="pair"),
    }
    points = fit.wishart.predict(along, state="drowsy", quantities="variance", interval=0.9)
    assert points.pair.values.tolist() == ["slow", "fast"]
    np.testing.assert_allclose(points.to_array(), grid.isel(direction=0).to_array())


def test_points_are_matched_by_label_and_keep_their_labels(fit):
    rows = pd.DataFrame({"direction": [10, 200], "speed": [2, 5]}, index=["near", "far"])
    listed = fit.wishart.predict(rows, state="awake", quantities="variance")
    arrays = {"direction": rows.direction.to_xarray(), "speed": rows.speed[::-1].to_xarray()}
    matched = fit.wishart.predict(arrays, state="awake", quantities="variance")
    xr.testing.assert_equal(matched.rename(index="condition"), listed)
    assert listed.sel(condition="far").speed == 5
    with pytest.raises(ValueError, match="lacks the labels near"):
        fit.wishart.predict(arrays, speed=xr.DataArray([2, 5], {"index": ["other", "far"]}))


def test_a_subset_is_a_corner_of_the_whole(fit):
    whole, part = (fit.wishart.predict(POINT, quantities="covariance", neurons=n).covariance for n in (None, [7, 2, 3]))
    xr.testing.assert_allclose(part, whole.sel(neuron=[7, 2, 3], neuron2=[7, 2, 3]))


def test_intervals_widen_outside_the_data_and_extrapolating_warns(fit):
    with pytest.warns(nc.NoisecorrWarning, match="Extrapolating: 'speed' was recorded from 1 to 8, and at 60"):
        result = fit.wishart.predict(POINT | {"speed": [3, 60]}, quantities="mean_response", interval=0.9)
    inside, outside = (result.mean_response_upper - result.mean_response_lower).mean("neuron")
    assert outside > 1.5 * inside


def test_conditions_that_form_no_grid_are_listed():
    responses = RESPONSES.sel(state="awake")
    fit = responses.where((responses.direction != 0) | (responses.speed != 1)).wishart.fit(progress=False)
    result = fit.wishart.predict(quantities="variance")
    assert result.variance.sizes == {"condition": 31, "neuron": 10}
    assert (result.direction[0], result.speed[0]) == (0, 2)


def test_a_neuron_is_uncertain_where_it_was_never_observed():
    responses, _ = nc.simulate(12, 16, 12, mean_bandwidth=0.3)
    hidden = (responses.neuron < 3) & (responses.direction > 170)
    with pytest.warns(nc.NoisecorrWarning, match="Neurons 0, 1, 2 were never observed"):
        fit = responses.where(~hidden).wishart.fit(progress=False)
    result = fit.wishart.predict(quantities="mean_response", interval=0.9)
    width = result.mean_response_upper - result.mean_response_lower
    # Equal widths would give 1. Over seeds and processors the ratio runs from 1.9 to 3.
    assert width.where(hidden).mean() > 1.4 * width.where(~hidden).mean()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"angle": 3}, "The axes are direction, speed, state"),
        ({"state": "asleep"}, "only at awake, drowsy"),
        ({"speed": 0}, "log scale"),
        ({"speed": [np.nan]}, "finite numbers"),
        ({"speed": []}, "empty"),
        ({"where": [1, 2]}, "which axis"),
        ({"quantities": ["fisher"]}, "must be one of"),
        ({"interval": 90}, "such as 0.9"),
        ({"draws": 0}, "whole number"),
        ({"neurons": [99]}, "no neurons 99"),
        ({"direction": range(360), "draws": 10_000}, "GB.*neurons="),
    ],
)
def test_bad_requests_are_refused(fit, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit.wishart.predict(**arguments)
