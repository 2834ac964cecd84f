"""Trends, signal correlations and means over neurons, against twins that go pair by pair."""

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from simulated import AREAS, fit_with_areas, fitted

import noisecorr as nc
from noisecorr.core.model.covariance import LowRank
from noisecorr.core.quantities.formulas import information

pytestmark = pytest.mark.slow

R_SC, STATES = "mean_noise_correlation", ("attending", "resting")
DEPTH, PAIRS = np.arange(40) // 8, np.triu_indices(40, 1)
DISTANCE = abs(DEPTH - DEPTH[:, None])


def with_depth():
    return fit_with_areas().assign_coords(depth=("neuron", DEPTH, {"units": "mm"})).wishart


def plain_correlations(state):
    y = fit_with_areas().responses.sel(state=state).transpose("direction", "neuron", "trial").values
    return np.mean([np.corrcoef(each[:, np.isfinite(each[0])]) for each in y], 0)[PAIRS]


def test_bins_and_slope_are_those_of_the_plain_pairs():
    result, r, x = with_depth().trend(["depth"], state="resting"), plain_correlations("resting"), DISTANCE[PAIRS]
    np.testing.assert_allclose(result[R_SC], [r[x == each].mean() for each in result["bin"].values], atol=0.004)
    np.testing.assert_array_equal(result["pairs"], np.bincount(x))
    assert result["slope"].item() == pytest.approx(np.polyfit(x, r, 1)[0], rel=0.04)
    assert (result["slope"].units, result["slope_upper"] < 0) == ("1/mm", True)
    shuffled = xr.DataArray(DISTANCE, {"neuron": range(40), "neuron2": range(40)})[::-1]
    xr.testing.assert_allclose(with_depth().trend(shuffled, state="resting"), result)


def test_a_contrast_by_groups_is_the_difference_of_each_pairings_own_trend():
    change = with_depth().trend("depth", groups="area", state=STATES, bins=2)
    between = np.where(np.outer(AREAS == "V1", AREAS == "LM"), DISTANCE, np.nan)
    with pytest.warns(nc.NoisecorrWarning, match="leaves out"):
        each = with_depth().trend(np.fmax(between, between.T), state=list(STATES), bins=1)["slope"]
    assert change["slope"].sel(group="V1", group2="LM") == pytest.approx(each[0] - each[1])
    hv.render(nc.plot.trend(change.sel(group=["V1", "LM"])))


def test_signal_correlation_is_that_of_the_true_curves_and_its_slope_that_of_the_pairs():
    fit = fit_with_areas()
    plain = np.corrcoef(fit.responses.mean(["trial", "state"]).transpose("neuron", ...))
    result = fit.wishart.predict(quantities=["signal_correlation", "noise_correlation"], state="resting")
    assert result["signal_correlation"].dims == ("neuron", "neuron2")
    assert abs(result["signal_correlation"] - plain).mean() < 0.07
    trend = fit.wishart.trend("signal_correlation", state="resting")
    assert trend["slope_lower"] < np.polyfit(plain[PAIRS], plain_correlations("resting"), 1)[0] < trend["slope_upper"]
    with pytest.warns(nc.NoisecorrWarning, match="flattens the slope"):
        nc.plot.noise_vs_signal(fit.wishart.predict(quantities=["mean_response", "noise_correlation"]))


def test_a_mean_over_neurons_is_that_of_each_groups_own():
    ask = fit_with_areas().wishart.contrast
    each, mean = ask("fano_factor", state=STATES), ask("fano_factor", state=STATES, average="neuron", groups="area")
    np.testing.assert_allclose(mean["fano_factor"], each["fano_factor"].groupby("area").mean())


def test_diagonal_information_is_that_of_the_readout_that_ignores_correlations():
    rng = np.random.default_rng(0)
    noise, slope = LowRank(rng.normal(size=(1, 5)), rng.normal(size=(1, 2, 5))), rng.normal(size=5)
    matrix = np.asarray(noise.matrix()[0])
    readout = slope / np.diag(matrix)
    found = information(noise, slope[None, None], None, None, np.ones(1))["diagonal_fisher_information"]
    assert found.item() == pytest.approx((readout @ slope) ** 2 / (readout @ matrix @ readout), rel=1e-4)


def test_counts_have_trends():
    result = fitted("counts").wishart.trend("mean_response", bins=3)
    assert (result[f"{R_SC}_lower"] < result[f"{R_SC}_upper"]).all() and (np.diff(result["bin"]) > 0).all()


@pytest.mark.parametrize(
    ("against", "options", "message"),
    [
        ("area", {}, "Those that do are 'neuron', 'depth'"),
        (np.triu(DISTANCE), {}, "symmetric"),
        (DISTANCE[1:], {}, "40 neurons"),
        ("depth", {"bins": [2, 1]}, "rising edges"),
        ("depth", {"direction": 10}, "none at these conditions"),
        ("signal_correlation", {"direction": 0}, "3 conditions"),
    ],
)
def test_bad_input_is_named(against, options, message):
    with pytest.raises(ValueError, match=message):
        with_depth().trend(against, **options)


def test_one_condition_has_its_plain_moments():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(200, 6)) + 0.6 * rng.normal(size=(200, 1))
    fit = nc.from_trials(y, {}).wishart.fit(progress=False)
    result = fit.wishart.predict(quantities=[R_SC, "variance"]).squeeze()
    assert result[R_SC] == pytest.approx(np.corrcoef(y.T)[np.triu_indices(6, 1)].mean(), rel=0.01)
    np.testing.assert_allclose(result["variance"], y.var(0), rtol=0.15)
