"""Ordinary recordings that are easy to get silently wrong."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import noisecorr as nc

pytestmark = pytest.mark.slow

RESPONSES, _ = nc.simulate(12, 16, 12)


def fit_of(responses, **settings):
    return responses.wishart.fit(progress=False, **settings)


@pytest.mark.parametrize("levels", [np.arange(1, 17) * 0.1, 20240101 + np.arange(16)])
def test_numbers_can_be_categories(levels):
    fit = fit_of(RESPONSES.rename(direction="x").assign_coords(x=("x", levels, {"categorical": 1})))
    every, one = (
        fit.wishart.predict(where, quantities="mean_response").mean_response for where in (None, {"x": levels[2]})
    )
    np.testing.assert_allclose(one, every[2])


@pytest.mark.parametrize(("values", "periods"), [(np.arange(16) * 0.1, None), (np.arange(-180, 180, 22.5), {"x": 360})])
def test_results_align_with_the_array_that_was_fitted(values, periods):
    responses = RESPONSES.rename(direction="x").drop_vars("x").assign_coords(x=values)
    residual = responses - fit_of(responses, periods=periods).wishart.predict(quantities="mean_response").mean_response
    assert residual.sizes["x"] == 16
    assert abs(residual.mean("trial")).mean() < 0.55


@pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")
def test_a_contrast_series_from_zero_is_fitted_on_a_log_scale():
    contrast = np.tile([0, 1.56, 3.125, 6.25, 12.5, 25, 50, 100], 24)
    half = np.geomspace(5, 20, 12)
    y = 6 * contrast[:, None] ** 2 / (contrast[:, None] ** 2 + half**2) + np.random.default_rng(0).normal(
        size=(192, 12)
    )
    fit = fit_of(nc.from_trials(y, {"contrast": contrast}))
    information = fit.wishart.predict(
        contrast=[12.5, 100], quantities="linear_fisher_information"
    ).linear_fisher_information
    assert fit.kernel_kind.item() == "log"
    assert information[0].item() == pytest.approx(
        ((12 * 12.5 * half**2 / (12.5**2 + half**2) ** 2) ** 2).sum(), rel=0.3
    )
    assert information[1] < 0.02 * information[0]


def test_tuning_too_fine_for_the_fit_is_reported():
    rng = np.random.default_rng(0)
    x = np.tile(np.arange(500.0), 2)
    y = 8 * np.exp(-(((x[:, None] - rng.uniform(0, 500, 12)) / 2) ** 2)) + rng.normal(size=(1000, 12))
    with pytest.warns(nc.NoisecorrWarning) as caught:
        fit_of(nc.from_trials(y, {"position": x}))
    assert any("more detail" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("neurons", "value"), [(slice(None), 30), (4, 1000)])
def test_an_artefact_is_named(neurons, value):
    responses = RESPONSES.copy()
    responses[neurons, 5, 3] = value
    with pytest.warns(nc.NoisecorrWarning, match=rf"trial_id {responses.trial_id[5, 3].item()}[.)]"):
        fit_of(responses)


@pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")
@pytest.mark.parametrize(("sources", "named"), [([1], "0, 1"), ([2, 3], "0, 2, 3")])
def test_redundant_neurons_are_named(sources, named):
    responses = RESPONSES.copy()
    responses[0] = responses[sources].sum("neuron").values
    assert f"Neurons {named} are copies" in fit_of(responses, scale="diagonal").attrs["notes"]


@pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")
def test_sparse_counts_keep_their_mean():
    counts = RESPONSES.copy(data=np.random.default_rng(0).poisson(0.05, RESPONSES.shape))
    fit = fit_of(counts, likelihood="poisson")
    assert fit.wishart.predict(quantities="mean_response").mean_response.mean() / fit[
        "responses"
    ].mean() == pytest.approx(1, abs=0.15)


def test_a_label_is_not_taken_for_the_condition():
    labelled = RESPONSES.rename(direction="condition").assign_coords(half=("condition", ["low"] * 8 + ["high"] * 8))
    with pytest.raises(ValueError, match="unclear whether the conditions"):
        fit_of(labelled)


def test_odd_labels_are_saved_and_masks_go_by_id(tmp_path):
    odd = RESPONSES.assign_coords(area=("neuron", pd.Categorical(["V1", "LM"] * 6))).assign_attrs(flags=[True], units=1)
    fit_of(odd).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.wishart.predict(quantities="variance", neurons=(fit.neuron < 2)[::-1]).area.values.tolist() == [
        "LM",
        "V1",
    ]
    assert fit.wishart.predict(quantities="mean_noise_correlation", neurons=0).mean_noise_correlation.isnull().all()


@pytest.mark.parametrize("name", ["area", "objective"])
def test_a_condition_can_share_a_name_with_a_label_or_a_part_of_the_fit(name):
    expected = fit_of(RESPONSES).wishart.predict(quantities="variance").rename(direction=name)
    xr.testing.assert_equal(fit_of(RESPONSES.rename(direction=name)).wishart.predict(quantities="variance"), expected)


def test_runs_that_xarray_joined_are_fitted_and_scored():
    runs = xr.concat(
        [RESPONSES[..., :6], RESPONSES[..., 6:].assign_coords(RESPONSES[..., :6].coords)],
        "trial",
        coords="minimal",
        compat="override",
    )
    score = fit_of(runs).wishart.score(runs)
    assert score.trial_id.values.tolist() == list(range(96)) * 2
