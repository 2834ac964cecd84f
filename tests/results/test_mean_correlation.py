"""Mean correlations come from the trials, whatever the model makes of them."""

import numpy as np
import pytest
from scipy.signal import lfilter
from simulated import altered, fit_with_areas, released_fit

import noisecorr as nc
from noisecorr.core.posterior import draws
from noisecorr.core.quantities import mean_correlation
from noisecorr.core.quantities.cells import cells_of
from noisecorr.fitting.saved_format import open_fit

pytestmark = pytest.mark.slow

R_SC, STATES = "mean_noise_correlation", ("attending", "resting")
ENDS = [R_SC + end for end in ("_lower", "", "_upper")]


def by_hand(responses):
    """The mean over pairs of each direction's plain correlations."""
    y = responses.transpose("direction", "neuron", "trial").values
    pairs = np.triu_indices(y.shape[1], 1)
    return np.mean([np.corrcoef(each[:, np.isfinite(each[0])])[pairs] for each in y])


def halved(fit):
    return altered(fit, **{name: fit[name] / 2 for name in ("posterior_loadings", "posterior_common_loading")})


def test_averages_and_contrasts_are_those_by_hand_and_need_no_solves(monkeypatch):
    monkeypatch.setattr(draws, "sampler_of", None)
    monkeypatch.setattr(draws._intervals, "last", {})
    fit = fit_with_areas()
    each = fit.wishart.predict(quantities=R_SC, average="direction", interval=0.9)[R_SC]
    np.testing.assert_allclose(each, [by_hand(fit.responses.sel(state=state)) for state in STATES], rtol=0.03)
    assert fit.wishart.contrast(R_SC, state=STATES)[R_SC].item() == pytest.approx(each[0] - each[1])


@pytest.mark.parametrize("average", [True, False])
def test_an_interval_is_the_quantiles_of_the_draws(average):
    predict, asked = fit_with_areas().wishart.predict, {"quantities": R_SC, "groups": "area", "average": average}
    result, drawn = predict(interval=0.8, **asked), predict(draws=200, **asked)[R_SC]
    expected = np.quantile(drawn, [0.1, 0.9], drawn.get_axis_num("draw"), method="median_unbiased")
    np.testing.assert_allclose([result[ENDS[0]], result[ENDS[2]]], expected)
    np.testing.assert_allclose(predict(draws=16, **asked)[R_SC], drawn.isel(draw=slice(16)), atol=1e-9)


@pytest.mark.parametrize("average", [False, "direction"])
def test_many_conditions_go_through_in_chunks_with_the_same_answer(monkeypatch, average):
    asked = {"direction": range(5, 360, 45), "quantities": R_SC, "groups": "area", "interval": 0.9, "average": average}
    whole = fit_with_areas().wishart.predict(**asked)
    monkeypatch.setattr(mean_correlation, "STORED_VALUES", 201 * whole.sizes["group"] ** 2 * 6)
    np.testing.assert_allclose(fit_with_areas().wishart.predict(**asked)[ENDS].to_array(), whole[ENDS].to_array())


def test_draws_of_too_many_groups_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr(draws, "sampler_of", None)
    with pytest.raises(ValueError, match="Use fewer groups or draws"):
        fit_with_areas().wishart.predict(direction=0, state="resting", quantities=R_SC, groups="area", draws=2_000_000)


def test_a_model_that_is_wrong_changes_no_answer_and_is_warned_of():
    fit = fit_with_areas()
    right = fit.wishart.predict(quantities=R_SC, average=True)[R_SC].item()
    with pytest.warns(nc.NoisecorrWarning, match="miss the mean correlation"):
        result = halved(fit).wishart.predict(quantities=[R_SC, "noise_correlation"])
    assert result.noise_correlation.where(result.noise_correlation < 1).mean() < 0.6 * right
    assert result[R_SC].mean().item() == pytest.approx(right, rel=0.02)
    with pytest.warns(nc.NoisecorrWarning, match="miss the mean correlation"):
        between = halved(fit).wishart.predict(direction=range(0, 360, 15), quantities=R_SC, average=True)
    assert between[R_SC].item() == pytest.approx(right, rel=0.02)


def test_single_conditions_show_a_change_in_one_area_that_the_model_cannot_know():
    each = fit_with_areas().wishart.predict(direction=20, quantities=R_SC, groups="area")[R_SC]
    np.testing.assert_allclose(each.sel(group="LM", group2="LM"), [0.03, 0.2], atol=0.06)


def test_chosen_neurons_are_as_if_recorded_alone():
    fit, asked = fit_with_areas(), {"quantities": R_SC, "average": True, "interval": 0.9}
    chosen, cut = fit.wishart.predict(neurons=range(5), **asked), fit.isel(neuron=slice(5)).wishart.predict(**asked)
    np.testing.assert_allclose(chosen[ENDS].to_array(), cut[ENDS].to_array())


@pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")
@pytest.mark.parametrize("variant", ["default", "counts", "student", "full", "inverse", "wishart"])
def test_released_fits_of_every_variant_get_the_trials_answer(variant):
    fit = released_fit(variant)
    lower, found, upper = fit.wishart.predict(quantities=R_SC, average=True, interval=0.9)[ENDS].to_array().values
    responses = np.sqrt(fit.responses) if fit.attrs["transform"] == "sqrt" else fit.responses
    assert lower < found < upper
    assert lower < by_hand(responses) < upper


def test_place_cells_give_the_noise_correlation_and_none_of_their_signal():
    rng = np.random.default_rng(0)
    places, centre = rng.uniform(size=(2000, 2)), rng.uniform(0.2, 0.8, (16, 2))
    rate = 0.05 + 4 * np.exp(-((places[:, None] - centre) ** 2).sum(-1) / 2 / 0.15**2)
    y = rng.poisson(rate * rng.gamma(5, 0.2, (2000, 1)))
    fit = nc.from_trials(y, {"x": places[:, 0], "y": places[:, 1]}).wishart.fit(progress=False)
    loading = np.sqrt(0.2 * rate / (1 + 0.2 * rate))
    true = ((loading.sum(1) ** 2 - (loading**2).sum(1)) / (16 * 15)).mean()
    lower, found, upper = fit.wishart.predict(quantities=R_SC, average=True, interval=0.9)[ENDS].to_array().values
    assert found == pytest.approx(true, rel=0.2)
    assert 0.1 < (upper - lower) / true < 0.5


def test_noise_that_persists_widens_the_interval():
    rng, asked, widths = np.random.default_rng(0), {"quantities": R_SC, "average": True, "interval": 0.9}, []
    y = rng.normal(size=(1200, 8)) + lfilter([0.3], [1, -0.9], rng.normal(size=(1200, 1)), axis=0)
    for rows in np.arange(1200), rng.permutation(1200):
        fit = nc.from_trials(y[rows], {"x": rows % 8}, periods={"x": 8}).wishart.fit(drift=False, progress=False)
        widths.append(np.ptp(fit.wishart.predict(**asked)[ENDS].to_array().values))
    assert widths[0] > 1.5 * widths[1]


def test_interleaved_repeats_stay_the_cells_however_long_the_noise_lasts():
    posterior = open_fit(altered(fit_with_areas(), setting_block_trials=5000.0)).posterior
    np.testing.assert_array_equal(cells_of(posterior, posterior.training), np.arange(len(posterior.points)))


def test_too_few_trials_and_groups_never_recorded_together_invent_no_interval():
    y = np.random.default_rng(0).normal(size=(16, 8))
    y[:8, :4] = y[8:, 4:] = np.nan
    responses = nc.from_trials(y, {"x": np.arange(16) % 4}, periods={"x": 4})
    with pytest.warns(nc.NoisecorrWarning, match="never recorded together"):
        fit = responses.assign_coords(area=("neuron", np.arange(8) // 4)).wishart.fit(progress=False)
    asked = {"quantities": R_SC, "average": True, "interval": 0.9}
    between = fit.wishart.predict(groups="area", **asked).isel(group=0, group2=1)
    np.testing.assert_array_equal(between[ENDS].to_array(), [-1, np.nan, 1])
    with pytest.warns(nc.NoisecorrWarning, match="too few independent trials"):
        few = fit.wishart.predict(neurons=range(4), **asked)
    assert np.isfinite(few[ENDS].to_array()).values.tolist() == [False, True, False]


def test_neurons_that_never_repeat_a_condition_have_matrices_but_no_mean_correlation():
    y = np.random.default_rng(0).normal(size=(16, 8))
    y[4:, :2] = np.nan
    fit = nc.from_trials(y, {"x": np.arange(16) % 4}, periods={"x": 4}).wishart.fit(progress=False)
    assert np.isfinite(fit.wishart.predict(quantities="noise_correlation", neurons=[0, 1]).noise_correlation).all()
    with pytest.raises(ValueError, match="observed twice in one condition"):
        fit.wishart.predict(quantities=R_SC, neurons=[0, 1])
