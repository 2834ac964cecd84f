import numpy as np
import pytest
import xarray as xr
from simulated import AREAS, BETWEEN, NEURONS, WITHIN, fit_with_areas, fitted, released_fit

import noisecorr as nc

pytestmark = pytest.mark.slow

R_SC = "mean_noise_correlation"


def block_means(correlation, labels):
    kinds, distinct = np.unique(labels), ~np.eye(len(labels), dtype=bool)
    blocks = [[correlation[np.outer(labels == a, labels == b) & distinct] for b in kinds] for a in kinds]
    return np.array([[block.mean() if block.size else np.nan for block in row] for row in blocks])


def labelled(fit, labels):
    return fit.assign_coords(area=("neuron", labels))


@pytest.mark.filterwarnings("ignore:With a full scale")
@pytest.mark.parametrize("variant", ["student", "counts", "inverse"])
def test_each_group_is_described_as_if_it_were_recorded_alone(variant):
    fit = labelled(released_fit(variant), list("abbabbbb"))
    names = ["participation_ratio", "shared_dimensions", "fisher_information"]
    grouped = fit.wishart.predict(direction=20, quantities=names, groups="area")
    alone = fit.wishart.predict(direction=20, quantities=names, neurons=fit.area == "a")
    assert grouped.fisher_information.dims == ("group", "wrt")
    for name in names:
        np.testing.assert_allclose(grouped[name].sel(group="a"), alone[name], rtol=1e-6)


def test_without_the_responses_group_correlations_are_means_of_the_matrix(tmp_path):
    labels = np.array(["x", "y", "y"] * 5 + ["single"])
    fit = labelled(fitted("varying"), labels).drop_vars("responses")
    with pytest.warns(nc.NoisecorrWarning, match="comes from the model and not from the trials"):
        result = fit.wishart.predict(direction=45, quantities=[R_SC, "noise_correlation"], groups="area")
    assert "model alone" in result[R_SC].attrs["comment"]
    np.testing.assert_allclose(result[R_SC], block_means(result.noise_correlation.values, labels))
    assert (result[R_SC].dims, result.group_size.values.tolist()) == (("group", "group2"), [1, 5, 10])
    result.to_netcdf(tmp_path / "groups.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "groups.nc"), result)


def test_correlations_within_and_between_areas_are_recovered():
    result = fit_with_areas().wishart.predict(state="resting", quantities=R_SC, groups="area", interval=0.9)
    truth = block_means(np.where(AREAS[:, None] == AREAS, WITHIN, BETWEEN), AREAS)
    np.testing.assert_allclose(result[R_SC].mean("direction"), truth, atol=0.08)  # 4 standard errors
    inside = (result[f"{R_SC}_lower"] <= truth) & (truth <= result[f"{R_SC}_upper"])
    assert inside.values[:, np.isfinite(truth)].mean() > 0.6
    assert (result[f"{R_SC}_upper"] - result[f"{R_SC}_lower"]).max() < 0.25


@pytest.mark.parametrize(
    "labels",
    [["a", "", "b", "b"], ["a", "None", "b", "b"], [1.0, np.nan, 2, 2], np.array(["a", None, "b", "b"], object)],
)
def test_neurons_without_a_label_are_left_out_and_neurons_are_chosen_first(labels):
    fit = labelled(fitted("varying"), np.tile(labels, 4))
    with pytest.warns(nc.NoisecorrWarning, match="leave out 1 neuron with no 'area': 1"):
        result = fit.wishart.predict(direction=0, quantities="participation_ratio", groups="area", neurons=range(5))
    assert result.group_size.values.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("groups", "message"),
    [("layer", "this fit has .*'area'.*got 'layer'"), ([0, 1], "got a list"), ("area", "0 different values")],
)
def test_bad_groups_are_refused(groups, message):
    with pytest.raises(ValueError, match=message):
        labelled(fitted("varying"), [""] * NEURONS).wishart.predict(groups=groups)


@pytest.mark.parametrize("groups", [None, "area"])
def test_trials_that_lack_a_given_covariate_are_left_out(groups):
    rng, trials = np.random.default_rng(0), 320
    speed = rng.normal(size=trials)
    y, measured = speed[:, None] + rng.normal(size=(trials, 16)), np.where(rng.random(trials) < 0.3, np.nan, speed)
    responses = nc.from_trials(y, {"x": np.arange(trials) % 8}, periods={"x": 8}, covariates={"speed": measured})
    fit = responses.assign_coords(area=("neuron", np.arange(16) % 2)).wishart.fit(progress=False)
    left = fit.wishart.predict(quantities=R_SC, groups=groups, given="speed")[R_SC]
    assert abs(left).max() < 0.06  # with those trials it would be about 0.2
