"""The standard result, which results.nc and the batch summary hold."""

import json

import numpy as np
import pytest
import xarray as xr
from commands import CROSS, fitted, fitted_cross
from simulated import altered

from noisecorr.batches import outputs
from noisecorr.fitting.saved_format import open_fit
from noisecorr.results import overview
from noisecorr.results.conditions import thinned

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")]


def overview_of(fit):
    return overview.overview(open_fit(fit))


def conditions_of(result):
    return set(zip(result["area"].values.tolist(), result["y"].values.tolist(), strict=True))


def test_it_has_intervals_and_saves(tmp_path):
    standard = overview_of(fitted())
    names = ["mean_response", "variance", *overview.MATRICES, *overview.INFORMATION, "diagonal_fisher_information"]
    assert set(standard) - {"signal_correlation"} == {name + end for name in names for end in ("", "_lower", "_upper")}
    assert standard["signal_correlation"].dims == ("neuron", "neuron2")
    assert standard["direction"].values.tolist() == [0, 120, 240]
    standard.to_netcdf(tmp_path / "results.nc")
    assert xr.load_dataset(tmp_path / "results.nc").attrs["left_out"] == "[]"


def test_it_says_which_matrices_it_leaves_out(monkeypatch):
    standard = overview_of(fitted())
    monkeypatch.setattr(overview, "MAX_MATRIX_VALUES_WITH_INTERVALS", 20)
    smaller = overview_of(fitted())
    xr.testing.assert_allclose(smaller.covariance, standard.covariance)
    assert "covariance_lower" not in smaller
    assert "have no intervals" in smaller.attrs["left_out"]
    monkeypatch.setattr(overview, "MAX_VALUES", 20)
    smallest = overview_of(fitted())
    assert "neuron2" not in smallest.dims
    assert "are left out" in smallest.attrs["left_out"]


def test_it_and_its_averages_cover_the_recorded_combinations_and_no_others():
    standard = overview_of(fitted_cross())
    assert conditions_of(standard) == set(CROSS)
    assert standard["mean_response"].isel(neuron=0).size == len(CROSS)
    information = standard["fisher_information"]
    expected = {f"fisher_information_{axis}": information.sel(wrt=axis).values.mean() for axis in ("area", "y")}
    assert outputs._mean_information(standard) == pytest.approx(expected)


def test_only_conditions_that_do_not_repeat_are_sampled(monkeypatch):
    monkeypatch.setattr(overview, "MIN_SAMPLED", 2)
    monkeypatch.setattr(overview, "MAX_SAMPLED", 3)
    fit = fitted_cross()
    assert conditions_of(overview_of(fit)) == set(CROSS)
    sampled = overview_of(altered(fit, fit_trials=xr.ones_like(fit["fit_trials"])))
    assert len(conditions_of(sampled)) == 3
    assert conditions_of(sampled) < set(CROSS)
    assert json.loads(sampled.attrs["left_out"])[0].startswith("These are 3 of the 4 recorded conditions")


def test_a_thinned_grid_keeps_its_short_axes_whole():
    grid = thinned({"direction": np.arange(0, 360, 45), "speed": np.array([1, 2])}, 9)
    assert {name: values.tolist() for name, values in grid.items()} == {"direction": [0, 90, 180, 270], "speed": [1, 2]}
