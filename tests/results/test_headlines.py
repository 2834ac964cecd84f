"""The numbers that a report and a batch lead with."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import fitted
from running_fit import running

import noisecorr as nc
from noisecorr.fitting.saved_format import open_fit
from noisecorr.results import headlines as module
from noisecorr.results.headlines import headlines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")]
R_SC = "mean_noise_correlation"


def test_an_average_has_the_interval_of_the_averaged_draws():
    fit, name = fitted(), "linear_fisher_information"
    found = headlines(open_fit(fit)).sel(noise="all", wrt="direction")
    each = fit.wishart.predict(quantities=name, interval=0.9)
    drawn = fit.wishart.predict(quantities=name, draws=200)[name].mean("direction")
    bounds = found[f"{name}_lower"].item(), found[f"{name}_upper"].item()
    assert found[name].item() == pytest.approx(each[name].mean().item())
    assert bounds == pytest.approx(np.quantile(drawn, [0.05, 0.95], method="median_unbiased"))
    assert np.ptp(bounds) < 0.95 * (each[f"{name}_upper"] - each[f"{name}_lower"]).mean()


def test_what_was_modelled_is_given_by_default_and_groups_are_averaged_too(tmp_path):
    found = headlines(open_fit(running()), groups="area")
    assert found.attrs["given"] == "speed"
    np.testing.assert_allclose(found[R_SC].sel(noise=["all", "left"]), [0.5, 0], atol=0.07)
    each = running().wishart.predict(quantities=R_SC, groups="area", given="speed", average=True)[R_SC]
    np.testing.assert_allclose(found.group_noise_correlation.sel(noise="left"), each)
    assert found.group_size.values.tolist() == [3, 2, 1]
    assert headlines(open_fit(running()), given=[]).noise.values.tolist() == ["all"]
    found.to_netcdf(tmp_path / "headlines.nc")


def test_categories_get_the_discriminability_of_the_median_pair(monkeypatch):
    pairs = running().wishart.discriminability("image").discriminability.values[np.triu_indices(5, 1)]
    found = headlines(open_fit(running()), given=[])
    assert found.discriminability.item() == pytest.approx(np.sort(pairs)[4])
    assert found.discriminability_lower < found.discriminability < found.discriminability_upper
    assert "linear_fisher_information" not in found
    monkeypatch.setattr(module, "MAX_COMPARED", 4)
    assert "4 of the 5 values of image" in json.loads(headlines(open_fit(running()), given=[]).attrs["left_out"])[0]


def test_a_fit_of_the_first_format_without_its_responses():
    fit = xr.load_dataset(Path(__file__).parents[1] / "data" / "format1-default-fit.nc").drop_vars("responses")
    found = headlines(open_fit(fit))
    assert found[R_SC].item() == pytest.approx(fit.wishart.predict(quantities=R_SC)[R_SC].mean().item())
    assert found[f"{R_SC}_lower"] < found[R_SC] < found[f"{R_SC}_upper"]


def test_answers_that_two_files_show_are_worked_out_once_and_warned_of_for_both(monkeypatch):
    opened = open_fit(running().assign_coords(area=("neuron", ["x", "x", "x", "y", "y", ""])))
    with pytest.warns(nc.NoisecorrWarning, match="leave out 1 neuron"):
        first = headlines(opened, groups="area")
    monkeypatch.delattr(module, "predict")
    monkeypatch.delattr(module, "discriminability")
    with pytest.warns(nc.NoisecorrWarning, match="leave out 1 neuron"):
        part = headlines(opened, groups="area", given=[])
    xr.testing.assert_equal(part, first.sel(noise=["all"]))
