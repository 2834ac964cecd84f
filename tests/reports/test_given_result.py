"""The report takes a result only from its own fit."""

import pytest
import xarray as xr
from commands import fitted, fitted_cross, simulated

import noisecorr as nc
from noisecorr.fitting.saved_format import open_fit
from noisecorr.reports.given_result import check_result, usable_part

pytestmark = pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")
MOMENTS = ["mean_response", "covariance", "noise_correlation"]


def predicted(fit, **where):
    return fit.wishart.predict(quantities=MOMENTS, **where)


@pytest.mark.parametrize(
    "other",
    [
        lambda: predicted(simulated(gain=2).wishart.fit(progress=False)),
        lambda: predicted(simulated().wishart.fit(seed=1, progress=False)).isel(direction=[1]),
        lambda: predicted(fitted()).assign_coords(neuron=[10, 11, 12, 13], neuron2=[10, 11, 12, 13]),
        lambda: predicted(fitted()).assign_attrs(source="another"),
        lambda: simulated().wishart.baseline("grand"),
        lambda: predicted(fitted())["covariance"],
    ],
    ids=["other responses", "other seed", "other neurons", "other source", "a baseline", "an array"],
)
def test_what_this_fit_did_not_predict_is_refused(other, tmp_path):
    with pytest.raises(ValueError, match="from this fit"):
        nc.report(fitted(), tmp_path / "report.html", result=other())
    assert not list(tmp_path.iterdir())


def test_any_part_of_its_own_prediction_is_accepted_and_used_only_if_it_covers_the_page(tmp_path):
    opened, whole = open_fit(fitted()), predicted(fitted())
    whole.to_netcdf(tmp_path / "result.nc")
    for result in xr.load_dataset(tmp_path / "result.nc"), whole.isel(direction=[2, 0, 1], neuron=[3, 2, 1, 0]):
        check_result(opened, result)
        xr.testing.assert_equal(usable_part(opened, result, None, None, MOMENTS), whole)
    for result in (
        whole.sel(direction=120),
        whole.sel(direction=120, drop=True),
        whole.isel(direction=[0, 0, 1, 2]),
        whole.isel(neuron=[1, 1], neuron2=[2, 3]),
        whole.isel(neuron=0),
        whole[["noise_correlation"]],
        (whole / 2).assign_attrs(whole.attrs, given="drift"),
    ):
        check_result(opened, result)
        assert usable_part(opened, result, None, None, MOMENTS) is None


def test_a_grid_does_not_bring_unrecorded_combinations_onto_the_page():
    opened, grid = open_fit(fitted_cross()), predicted(fitted_cross(), area=[-1, 0, 1], y=[-1, 0, 1])
    check_result(opened, grid)
    assert usable_part(opened, grid, None, None, MOMENTS) is None
