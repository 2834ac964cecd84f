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


<<<<<<< HEAD
@pytest.mark.parametrize("missing", [0, 0.3])
def test_the_trials_reveal_what_a_model_without_correlations_misses(missing):
    posterior, rng, labels = open_fit(fitted("varying")).posterior, np.random.default_rng(0), np.arange(NEURONS) // 6
    membership, at = np.eye(3)[labels].T, rng.permutation(np.tile(np.arange(len(posterior.points)), 250))
    ones = np.ones((len(posterior.points), NEURONS))
    model = {"mean_response": 0 * ones, "variance": 4 * ones, R_SC: np.zeros((len(ones), 3, 3))}

    def misfit(within):
        y = np.sqrt(within) * rng.normal(size=(len(at), 3))[:, labels]
        y += np.sqrt(1 - within) * rng.normal(size=y.shape)
        trials = posterior.training._replace(y=np.where(rng.random(y.shape) < missing, np.nan, y), at=at)
        return group_correlations.measure_misfit(replace(posterior, training=trials), None, membership, model, 0.3)

    found = misfit(0.2)
    assert found.significant
    np.testing.assert_allclose(found.mean[0], 0.2 * np.eye(3), atol=0.05)
    assert sum(misfit(0).significant for _ in range(10)) <= 2


@pytest.mark.parametrize("most_conditions", [512, 12])
def test_a_population_that_the_fit_gets_wrong_is_corrected_by_the_trials(most_conditions, monkeypatch):
    monkeypatch.setattr(summaries, "MOST_CHECKED_CONDITIONS", most_conditions)
    fit, asked = fit_with_areas(), {"quantities": R_SC, "average": True, "interval": 0.9}
    right = fit.wishart.predict(**asked)[R_SC]
    assert "comment" not in right.attrs
    wrong = altered(fit, **{name: fit[name] / 2 for name in ("posterior_loadings", "posterior_common_loading")})
    with pytest.warns(nc.NoisecorrWarning, match="miss the mean correlation"):
        matrix = wrong.wishart.predict(quantities="noise_correlation").noise_correlation
    assert matrix.where(matrix < 1).mean() < 0.6 * right
    with pytest.warns(nc.NoisecorrWarning, match="miss the mean correlation") as caught:
        corrected = wrong.wishart.predict(**asked)
    assert sum("miss the mean" in str(each.message) for each in caught) == 1
    assert corrected[R_SC].item() == pytest.approx(right.item(), rel=0.2)
    assert corrected[f"{R_SC}_lower"] < right < corrected[f"{R_SC}_upper"]
    assert "not the means of noise_correlation" in corrected[R_SC].attrs["comment"]


def test_groups_that_were_never_recorded_together_are_unknown():
    posterior, labels = open_fit(fitted("varying")).posterior, np.arange(NEURONS) // 8
    y = posterior.training.y.copy()
    y[::2, :8], y[1::2, 12:] = np.nan, np.nan
    gapped = replace(posterior, training=posterior.training._replace(y=y))
    np.testing.assert_allclose(pair_bounds.unknown_share(gapped, None, np.eye(2)[labels].T), [[0, 0.5], [0.5, 0]])


def test_labels_that_are_spelt_two_ways_are_named():
    fit = labelled(fitted("varying"), np.tile(["V1", "v1 "], 8))
    with pytest.warns(nc.NoisecorrWarning, match="'V1' and 'v1 '. They count as different groups"):
        fit.wishart.predict(direction=0, quantities="participation_ratio", groups="area")


@pytest.mark.parametrize(
    "labels",
    [["a", "", "b", "b"], ["a", "None", "b", "b"], [1.0, np.nan, 2, 2], np.array(["a", None, "b", "b"], object)],
)
=======
@pytest.mark.parametrize("labels", [["a", "", "b", "b"], [1.0, np.nan, 2, 2], np.array(["a", None, "b", "b"], object)])
>>>>>>> 5022321 (wip)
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
