import numpy as np
import pytest
import xarray as xr
from simulated import BETWEEN, WITHIN, fit_with_areas, fitted

import noisecorr as nc
from noisecorr.core.quantities.estimate import DRAWS

pytestmark = pytest.mark.slow

R_SC, STATES = "mean_noise_correlation", ("attending", "resting")


def averaged_difference(values):
    return (values.sel(state=STATES[0]) - values.sel(state=STATES[1])).mean("direction")


def test_a_contrast_is_the_difference_of_predictions_and_of_their_draws(tmp_path):
    fit, names = fit_with_areas(), ["fano_factor", "participation_ratio"]
    result = fit.wishart.contrast(names, state=STATES, interval=0.8, given="drift")
    estimate, drawn = (
        averaged_difference(fit.wishart.predict(quantities=names, draws=count, given="drift"))
        for count in (None, DRAWS)
    )
    for name in names:
        lower, upper = drawn[name].quantile([0.1, 0.9], "draw", method="median_unbiased")
        np.testing.assert_allclose(result[name], estimate[name], atol=1e-12)
        np.testing.assert_allclose(result[f"{name}_lower"], np.minimum(lower, estimate[name].values), atol=1e-12)
        np.testing.assert_allclose(result[f"{name}_upper"], np.maximum(upper, estimate[name].values), atol=1e-12)
        np.testing.assert_allclose(result[f"{name}_probability"], (drawn[name] > 0).mean("draw"))
    assert (result.attrs["averaged_over"], result.attrs["given"]) == ("direction", "drift")
    result.to_netcdf(tmp_path / "contrast.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "contrast.nc"), result)


def test_a_named_axis_gets_a_contrast_at_each_value_and_swapping_changes_the_sign():
    fit, asked = fit_with_areas(), {"quantities": "covariance", "direction": [10, 200]}
    forward, backward = (fit.wishart.contrast(state=pair, **asked) for pair in (STATES, STATES[::-1]))
    predicted = fit.wishart.predict(**asked).covariance
    np.testing.assert_allclose(forward.covariance, predicted.sel(state=STATES[0]) - predicted.sel(state=STATES[1]))
    np.testing.assert_allclose(forward.covariance, -backward.covariance)
    np.testing.assert_allclose(forward.covariance_probability, 1 - backward.covariance_probability, atol=0.15)


def test_a_change_within_one_area_is_found_there_and_not_in_another():
    result = fit_with_areas().wishart.contrast(R_SC, state=STATES, groups="area")
    changed, steady = (result.sel(group=area, group2=area) for area in ("LM", "V1"))
    assert changed[R_SC] == pytest.approx(BETWEEN - WITHIN, abs=0.08)
    assert changed[f"{R_SC}_probability"] < 0.05
    assert abs(steady[R_SC]) < 0.08
    assert result.sel(group="PM", group2="PM").to_array().isnull().all()


def test_a_constant_model_says_that_it_cannot_test_a_change():
    with pytest.warns(nc.NoisecorrWarning, match="cannot test that"):
        fitted("varying").assign_attrs(model="constant").wishart.contrast("variance", direction=(0, 90), interval=None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one axis as a tuple.*state was recorded at attending, resting"),
        ({"state": list(STATES)}, "exactly one axis"),
        ({"state": STATES, "direction": (0, 90)}, "exactly one axis"),
        ({"direction": (0, 90, 180)}, "exactly one axis"),
        ({"direction": (0, 360)}, "two different values"),
        ({"state": ("attending", "asleep")}, "only at attending, resting"),
        ({"mood": STATES}, "The axes are direction, state"),
        ({"state": STATES, "groups": "layer"}, "'area'"),
        ({"state": STATES, "given": "pupil"}, "'drift'"),
        ({"state": STATES, "direction": np.arange(100_000)}, "GB"),
    ],
)
def test_bad_contrasts_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_with_areas().wishart.contrast("covariance", **arguments)


def test_a_relative_contrast_is_the_ratio_of_predictions_and_of_their_draws_less_one():
    fit, name = fit_with_areas(), "linear_fisher_information"
    result = fit.wishart.contrast(name, state=STATES, relative=True)
    means = (fit.wishart.predict(quantities=name, draws=count)[name].mean("direction") for count in (None, DRAWS))
    estimate, drawn = (mean.sel(state=STATES[0]) / mean.sel(state=STATES[1]) - 1 for mean in means)
    lower, upper = drawn.quantile([0.05, 0.95], "draw", method="median_unbiased")
    np.testing.assert_allclose([result[name + end] for end in ("", "_lower", "_upper")], [estimate, lower, upper])
    assert nc.plot.contrast(result).ddims[0].unit == result[name].attrs["units"] == "relative"
    assert result.attrs["contrast"].endswith("as a share of the second")
    with pytest.raises(ValueError, match="no relative change"):
        fit.wishart.contrast(R_SC, state=STATES, relative=True)
