import jax
import numpy as np
import pytest
import xarray as xr
from simulated import fit_with_areas, fit_with_images, images, released_fit

import noisecorr as nc
from noisecorr.core.classical.direct_information import Pair, full_information, shuffled_information
from noisecorr.core.model.covariance import Dense, LowRank
from noisecorr.core.model.pairs import Pairs
from noisecorr.core.quantities import discriminability
from noisecorr.core.runtime import running_on
from noisecorr.fitting.migrations import upgraded

pytestmark = pytest.mark.slow


def test_distances_match_a_solve_for_each_pair(monkeypatch):
    monkeypatch.setattr(discriminability, "PAIR_VALUES", 150)
    rng, partner = np.random.default_rng(0), np.array([1.0, 0, 2, 3, 4, 5])
    pairs = Pairs(partner, rng.uniform(-0.8, 0.8, (5, 1)) * (np.arange(6) < 2))
    covariance, means = LowRank(rng.normal(size=(5, 6)), rng.normal(size=(5, 2, 6)), pairs), rng.normal(size=(5, 6))
    with running_on(None, double=True):
        matrices, expected = np.asarray(jax.jit(LowRank.matrix)(covariance)), []
        for a, b in zip(*np.triu_indices(5, 1), strict=True):
            gap, average = means[a] - means[b], (matrices[a] + matrices[b]) / 2
            expected.append([gap @ np.linalg.solve(average, gap), gap**2 @ (1 / np.diag(average))])
        for form in (covariance, Dense(matrices)):
            found = jax.jit(discriminability.squared_distances)({}, form, means[:, None])
            np.testing.assert_allclose(found[..., 0], expected)


def test_with_plenty_of_trials_it_agrees_with_the_direct_estimate(tmp_path):
    result, (y, image) = fit_with_images().wishart.discriminability("image", interval=0.9), images()
    assert result.discriminability.dims == ("image", "image2")
    for a, b in zip(*np.triu_indices(result.sizes["image"], 1), strict=True):
        pair, found = Pair.of(y[image == a], y[image == b], 1.0), result.isel(image=a, image2=b)
        for name, direct in (
            ("discriminability", full_information),
            ("shuffled_discriminability", shuffled_information),
        ):
            estimate, error = direct(pair)
            assert abs(found[name] - estimate) < 3 * error
            assert found[f"{name}_lower"] <= found[name] < found[f"{name}_upper"] < found[name] + 12 * error
    np.testing.assert_array_equal(result.discriminability, result.discriminability.T)
    result.to_netcdf(tmp_path / "pairs.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "pairs.nc"), result)


def test_noise_in_the_means_is_not_taken_for_a_difference():
    y, image = images()
    chance = 2 * y.shape[1] / np.bincount(image)[0]  # what sample means would give
    alike = fit_with_images().wishart.discriminability("image").discriminability[:3, :3]
    assert alike.sum() / 6 < 0.6 * chance
    assert fit_with_images(shuffled=True).wishart.discriminability("image").discriminability.mean() < 0.6 * chance


def test_weak_tuning_in_a_joint_fit_is_warned_of():
    fit = fit_with_images(shuffled=True).responses.wishart.fit(model="low-rank-diagonal", rank=2, scale="diagonal")
    with pytest.warns(nc.NoisecorrWarning, match="lower limits"):
        fit.wishart.discriminability("image")


def test_intervals_from_fewer_trials_than_neurons_are_warned_of():
    y, image = images()
    fit = nc.from_trials(y[:96], {"image": image[:96]}, categorical=["image"]).wishart.fit(progress=False)
    with pytest.warns(nc.NoisecorrWarning, match="rests on the model's covariance"):
        fit.wishart.discriminability("image", image=[0, 5], interval=0.9)


def test_a_state_that_fluctuates_limits_how_well_it_is_told_apart():
    rng, ratios = np.random.default_rng(0), []
    state = np.arange(160) % 2
    for _ in range(4):
        change = 0.45 * rng.normal(size=48)
        y = np.outer(state + 0.4 * rng.normal(size=160), change) + rng.normal(size=(160, 48))
        found = (
            nc.from_trials(y, {"state": np.array(["a", "b"])[state]}).wishart.fit().wishart.discriminability("state")
        )
        ratios.append(found.discriminability[0, 1].item() * (1 / (change @ change) + 0.4**2))
    assert 0.75 < np.mean(ratios) < 1.35


def test_other_axes_are_kept_and_values_can_be_chosen():
    result = fit_with_areas().wishart.discriminability("direction", direction=[0, 2, 180]).discriminability
    assert result.sizes == {"state": 2, "direction": 3, "direction2": 3}
    information = fit_with_areas().wishart.predict(direction=1, quantities="linear_fisher_information")
    np.testing.assert_allclose(result[:, 0, 1] / 2**2, information.linear_fisher_information[:, 0], rtol=0.15)


@pytest.mark.parametrize("variant", ["counts", "full"])
def test_where_the_trials_leave_no_doubt_it_is_the_formula_on_the_moments(variant):
    fit = upgraded(released_fit(variant))
    for name in (name for name in fit if name.startswith("posterior_")):
        fit[name] = fit[name].where(fit[name].fit_statistic != "sd", 1e-9 * fit[name])
    if "setting_scale_freedom" in fit:
        fit["setting_scale_freedom"] = 1e9
    fit = fit.assign({name: 0 * fit[name] for name in fit if "excess" in name or "precision_gain" in name})
    moments = fit.wishart.predict(direction=[0, 90, 180], quantities=["mean_response", "covariance"])
    found = fit.wishart.discriminability("direction", direction=[0, 90, 180]).discriminability
    mean, covariance = moments.mean_response.values, moments.covariance.values
    gap, average = mean[:, None] - mean, (covariance[:, None] + covariance) / 2
    np.testing.assert_allclose(found, (gap * np.linalg.solve(average, gap[..., None])[..., 0]).sum(-1), rtol=1e-3)


@pytest.mark.parametrize(
    ("axis", "arguments", "message"),
    [
        ("image", {}, "one of 'direction', 'state'"),
        ("state", {"state": "resting"}, "list of 2 to 500"),
        ("direction", {"direction": range(501)}, "list of 2 to 500"),
        ("direction", {"state": "asleep"}, "only at attending, resting"),
    ],
)
def test_bad_comparisons_are_refused(axis, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_with_areas().wishart.discriminability(axis, **arguments)


def test_information_about_categories_points_here():
    with pytest.raises(ValueError, match="Use discriminability"):
        fit_with_images().wishart.predict(quantities="fisher_information")
    with pytest.raises(ValueError, match="Use discriminability"):
        fit_with_images().wishart.information_scaling()
