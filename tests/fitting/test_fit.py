import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import noisecorr as nc
from noisecorr.core.inference import variational

RESPONSES, TRUTH = nc.simulate(12, 16, 12)
RNG = np.random.default_rng


def fit_of(responses, **settings):
    return responses.wishart.fit(progress=False, **settings)


def information(fit):
    return fit.wishart.predict(quantities="fisher_information").fisher_information.values.ravel()


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings(action="error"):
        return fit_of(RESPONSES)


def test_a_fit_records_what_it_chose(fit):
    chosen = {name: fit.attrs[name] for name in ("rank", "scale", "converged", "noisecorr_format")}
    assert chosen == {"rank": 2, "scale": "diagonal", "converged": 1, "noisecorr_format": 3}
    assert "cross-validated" in json.loads(fit.attrs["choices"])[0]
    assert fit.objective[-1] > fit.objective[0]
    assert ((fit.kernel_lambda > 0.3) & (fit.kernel_lambda < 4)).all()
    xr.testing.assert_equal(fit["responses"], RESPONSES)


@pytest.mark.slow
def test_a_saved_fit_predicts_the_same_in_a_new_process(fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    script = (
        "import noisecorr, xarray; xarray.open_dataset('fit.nc').wishart.predict(interval=0.9).to_netcdf('result.nc')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), fit)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), fit.wishart.predict(interval=0.9))


def bare():
    return xr.DataArray(
        RESPONSES.values, {"direction": RESPONSES.direction.values}, RESPONSES.dims, attrs={"odd": None, "flag": True}
    )


LAYOUTS = {
    "transposed": lambda: RESPONSES.transpose("trial", "direction", "neuron"),
    "built by hand": bare,
    "condition dimension": lambda: (
        bare().rename(direction="condition").assign_coords(direction=lambda a: a.condition).drop_vars("condition")
    ),
    "stacked": lambda: bare().stack(condition=["direction"]),
    "trials": lambda: nc.from_trials(
        RESPONSES.values.T.reshape(-1, 12),
        {"direction": np.tile(RESPONSES.direction + 360, 12)},
        periods={"direction": 360},
        layout="trials",
    ),
    "padded": lambda: RESPONSES.reindex(trial=range(15)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_fit_and_can_be_saved(fit, layout, tmp_path):
    other = fit_of(LAYOUTS[layout](), periods={"direction": 360})
    other.to_netcdf(tmp_path / "fit.nc")
    found, expected = (
        f.wishart.predict(quantities="covariance").covariance for f in (xr.load_dataset(tmp_path / "fit.nc"), fit)
    )
    np.testing.assert_allclose(found, expected, atol=0.03)


CHANGES = {
    "neurons reordered": lambda r: (r.isel(neuron=RNG(0).permutation(12)), {}),
    "trials reordered": lambda r: (r.isel(trial=RNG(0).permutation(12)).drop_vars("trial_time"), {}),
    "other units": lambda r: (r * xr.DataArray(np.logspace(-9, 9, 12), dims="neuron"), {"periods": {"direction": 360}}),
    "another seed": lambda r: (r, {"seed": 7}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_information_does_not_depend_on_what_should_not_matter(fit, change):
    responses, settings = CHANGES[change](RESPONSES)
    assert np.median(np.abs(information(fit_of(responses, **settings)) / information(fit) - 1)) < 0.05


def test_shuffled_labels_carry_no_information(fit):
    y = RNG(0).permutation(RESPONSES.values.T.reshape(-1, 12))
    shuffled = fit_of(nc.from_trials(y, {"direction": np.tile(RESPONSES.direction, 12)}, periods={"direction": 360}))
    assert np.median(information(shuffled)) < 0.05 * np.median(information(fit))


def test_neurons_without_noise_are_named_and_dropped():
    responses = RESPONSES.copy()
    responses[1], responses[4], responses[7] = 0, np.nan, responses.direction.values[:, None]
    with pytest.warns(nc.NoisecorrWarning) as caught:
        fit = fit_of(responses)
    assert sorted(str(w.message).rpartition("neurons ")[2] for w in caught) == ["1.", "4.", "7."]
    assert fit.wishart.predict(quantities="variance").neuron.values.tolist() == [0, 2, 3, 5, 6, 8, 9, 10, 11]


def test_a_neuron_that_is_silent_in_some_conditions_does_not_get_endless_information():
    rate = 0.4 * np.exp(3 * (np.cos(np.radians(RESPONSES.direction.values[:, None] - np.arange(12) * 30)) - 1))
    counts = RESPONSES.copy(data=RNG(0).poisson(rate.T[..., None], RESPONSES.shape))
    true = (
        rate * (3 * np.sin(np.radians(RESPONSES.direction.values[:, None] - np.arange(12) * 30)) * np.pi / 180) ** 2
    ).sum(1)
    result = fit_of(counts).wishart.predict(
        quantities=["linear_fisher_information", "fisher_information"], interval=0.9
    )
    assert 0.3 < np.median(result.linear_fisher_information.values.ravel() / true) < 2
    assert (result.fisher_information_upper.values.ravel() < 5 * true).all()


def test_warnings_are_kept_in_the_fit_and_point_at_the_users_line():
    y = RNG(0).normal(size=(192, 12)) + np.linspace(-1, 1, 192)[:, None]
    responses = nc.from_trials(y, {"direction": np.tile(RESPONSES.direction, 12)}, periods={"direction": 360})
    with pytest.warns(nc.NoisecorrWarning, match="Responses drift") as caught:
        fit = responses.wishart.fit(drift=False, progress=False)
    assert "Responses drift" in fit.attrs["notes"]
    assert {warning.filename for warning in caught} == {__file__}


def test_one_trial_in_which_many_silent_neurons_fire_is_named():
    y = RNG(0).poisson(0.1, size=(192, 40))
    y[77] = 3
    direction = ("trial", np.tile(RESPONSES.direction, 12), {"period": 360})
    with pytest.warns(nc.NoisecorrWarning, match="Extreme trials .* trial_id 77[.]"):
        fit_of(xr.DataArray(y, {"direction": direction}, ("trial", "neuron")))  # which no loader has checked


def test_a_fit_that_has_not_converged_says_so_whenever_it_is_used(monkeypatch):
    monkeypatch.setattr(variational, "MAX_ROUNDS", 1)
    with pytest.warns(nc.NoisecorrWarning, match="not converged"):
        fit = fit_of(RESPONSES)
    with pytest.warns(nc.NoisecorrWarning, match="not converge"):
        assert fit.wishart.predict(quantities="variance").attrs["converged"] == 0


def test_a_fit_that_diverges_is_an_error(monkeypatch):
    monkeypatch.setattr(variational, "RATE", 1e4)
    with pytest.raises(ValueError, match="diverged"):
        fit_of(RESPONSES)


def test_progress_is_shown_unless_refused(capsys):
    RESPONSES.wishart.fit()
    assert "Fitting" in capsys.readouterr().err
    fit_of(RESPONSES)
    assert capsys.readouterr().err == ""


def test_a_transform_is_applied_and_named():
    positive = (RESPONSES - RESPONSES.min()).assign_attrs(units="spikes")
    found = fit_of(positive**2, transform="sqrt", periods={"direction": 360}).wishart.predict(
        quantities="mean_response"
    )
    np.testing.assert_allclose(
        found.mean_response, fit_of(positive).wishart.predict(quantities="mean_response").mean_response, atol=0.02
    )
    assert found.attrs["transform"] == "sqrt"
    assert found.mean_response.attrs["units"].startswith("sqrt(")


def test_fixed_kernels_are_kept_and_obeyed(fit):
    kernels = {
        "direction": {
            "mean": {"lambda": 500, "beta": 1e-4, "gamma": 0},
            "covariance": {"lambda": 5, "beta": 2, "gamma": 0.002},
        }
    }
    fixed = fit_of(RESPONSES, kernels=kernels)
    np.testing.assert_allclose(fixed.kernel_lambda.values.ravel(), [500, 5])
    np.testing.assert_allclose(fixed.kernel_gamma.values.ravel(), [0, 0.001])
    np.testing.assert_allclose(fixed.kernel_beta, [1e-4, 2], rtol=1e-3)
    flat, tuned = (
        f.wishart.predict(quantities="mean_response").mean_response.std("direction").mean() for f in (fixed, fit)
    )
    assert flat < 0.01 * tuned


BAD = {
    "no variance": (RESPONSES * 0, {}, "No neuron varies"),
    "infinite": (RESPONSES.where(RESPONSES.neuron != 3, np.inf), {}, "Neurons 3 have infinite"),
    "no neurons": (RESPONSES.isel(neuron=[]), {}, "no neurons are left"),
    "no trial dimension": (RESPONSES.mean("trial"), {}, "no 'trial' dimension"),
    "no conditions": (RESPONSES.isel(direction=0).reset_coords(drop=True), {}, "no conditions"),
    "repeated ids": (RESPONSES.isel(neuron=[0, 1, 1]), {}, "these repeat: 1"),
    "unknown model": (RESPONSES, {"model": "best"}, "model must be one of 'auto'"),
    "unknown axis": (RESPONSES, {"periods": {"angle": 360}}, "the conditions are direction"),
    "misspelt kernel": (RESPONSES, {"kernels": {"direction": {"mean": {"lamda": 1}}}}, "It takes gamma, beta, lambda"),
    "negative bandwidth": (RESPONSES, {"kernels": {"direction": {"mean": {"lambda": -1}}}}, "positive"),
    "kernel against period": (RESPONSES, {"kernels": {"direction": {"kind": "log"}}}, "has a period"),
    "fractional rank": (RESPONSES, {"rank": 1.5}, "whole number"),
    "singular wishart": (RESPONSES, {"model": "wishart", "rank": 3}, "low-rank-diagonal"),
    "not counts": (RESPONSES, {"likelihood": "poisson"}, "needs counts"),
    "transformed counts": (RESPONSES, {"likelihood": "poisson", "transform": "sqrt"}, "no transform"),
    "negative root": (RESPONSES, {"transform": "sqrt"}, "negative responses"),
    "too large": (
        nc.from_trials(RNG(0).normal(size=(9, 400)), {"x": range(9)}),
        {"inverse": True},
        "up to 300 neurons",
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_is_refused_before_compiling(case, monkeypatch):
    monkeypatch.delattr(variational, "program")
    responses, settings, message = BAD[case]
    with pytest.raises(ValueError, match=message):
        fit_of(responses, **settings)


def test_the_wrong_kind_of_object_is_named(fit):
    with pytest.raises(ValueError, match="not a fit"):
        RESPONSES.wishart.predict()
    with pytest.raises(ValueError, match="not a fit"):
        TRUTH.wishart.predict()
    with pytest.raises(ValueError, match="responses are a DataArray"):
        fit.wishart.fit()
    with pytest.raises(ValueError, match="Upgrade"):
        fit.assign_attrs(noisecorr_format=99).wishart.predict()
