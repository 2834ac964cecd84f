"""A fit is a Dataset. Each edit of one is honoured, or refused with the call to make instead."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from running_fit import running
from simulated import altered, in_time_order, recording, released_fit

import noisecorr as nc
from noisecorr.fitting.saved_format import open_fit

DATA = Path(__file__).parents[1] / "data"


def saved(fit, path, **options):
    fit.to_netcdf(path / "fit.nc", **options)
    return xr.load_dataset(path / "fit.nc")


def as_zarr(fit, path):
    pytest.importorskip("zarr")
    fit.to_zarr(path / "fit.zarr")
    return xr.open_zarr(path / "fit.zarr")


def in_single_precision(fit, path):
    doubles = [name for name, variable in fit.variables.items() if variable.dtype == float]
    return saved(fit, path, encoding={name: {"dtype": "float32"} for name in doubles})


def in_place(fit, change, name="responses"):
    fit = fit.copy(deep=True)
    change(fit[name].values)
    return fit


def bare(fit):
    return fit.drop_vars("responses")


def halves_joined(first, second):
    halves = [first.isel(neuron=slice(3)), second.isel(neuron=slice(3, None))]
    return xr.concat(halves, "neuron", data_vars="minimal", coords="minimal", compat="override")


HARMLESS = {
    "h5netcdf": lambda fit, path: saved(fit, path, engine="h5netcdf"),
    "netCDF 3": lambda fit, path: saved(fit, path, engine="scipy"),
    "float32": in_single_precision,
    "zarr": as_zarr,
    "JSON": lambda fit, _: xr.Dataset.from_dict(json.loads(json.dumps(fit.to_dict()))),
    "pickle": lambda fit, _: pickle.loads(pickle.dumps(fit)),
    "chunk": lambda fit, _: fit.chunk(neuron=2),
    "transpose": lambda fit, _: fit.transpose(),
    "sorted conditions and trials": lambda fit, _: fit.sortby(["image", "trial"], ascending=False),
    "relabelled neurons": lambda fit, _: fit.assign_coords(neuron=list("uvwxyz")),
    "the same labels": lambda fit, _: fit.assign_coords(image=fit["image"].values),
    "additions": lambda fit, _: fit.assign(rate=fit["responses"].mean("trial")).assign_coords(mouse="m1"),
    "its own halves": lambda fit, _: halves_joined(fit, fit),
}


@pytest.mark.filterwarnings("ignore:.*(Zarr|zarr)")
@pytest.mark.parametrize("edit", HARMLESS)
def test_a_harmless_edit_keeps_the_model_and_the_trials(edit, tmp_path):
    before, after = open_fit(running()).posterior, open_fit(HARMLESS[edit](running(), tmp_path)).posterior
    np.testing.assert_allclose(after.training.y, before.training.y, rtol=1e-6)
    np.testing.assert_array_equal(after.training.at, before.training.at)
    np.testing.assert_array_equal(after.marginals["offset"], before.marginals["offset"])


def test_neurons_can_be_chosen_and_the_responses_removed():
    fit = running()
    whole, chosen = open_fit(fit).posterior, open_fit(fit.sel(neuron=fit.area != "x").sortby("neuron", False)).posterior
    np.testing.assert_array_equal(chosen.training.y, whole.training.y[:, :2:-1])
    for smaller in (bare(fit), fit.drop_dims("trial"), bare(fit).reset_coords(drop=True)):
        assert open_fit(smaller).posterior.training is None


HARMFUL = {
    "one condition": (lambda fit: fit.sel(image="b"), r"predict\(\{'image': \['b'\]\}\)"),
    "one condition, dropped": (lambda fit: fit.sel(image="b", drop=True), "name them in predict"),
    "one condition, no responses": (lambda fit: bare(fit).sel(image="b"), "'image' has lost values"),
    "fewer trials": (lambda fit: fit.isel(trial=slice(30)), "'trial' has gained or lost"),
    "resampled trials": (lambda fit: fit.isel(trial=[0, *range(39)]), "'trial' has gained or lost"),
    "swapped labels": (lambda fit: fit.assign_coords(image=list("bacde")), "'image' has changed"),
    "swapped labels, no responses": (lambda fit: bare(fit).assign_coords(image=list("bacde")), "'image' has changed"),
    "a renamed axis": (lambda fit: fit.rename(image="picture"), "'image' has changed"),
    "a covariate": (lambda fit: in_place(fit, np.ndarray.sort, "speed"), "'speed' has changed"),
    "times": (lambda fit: fit.assign_coords(trial_time=-fit.trial_time), "'trial_time' has changed"),
    "one neuron shuffled": (lambda fit: in_place(fit, lambda y: y[2, 0].sort()), "responses have changed"),
    "one response": (lambda fit: in_place(fit, lambda y: y.put(7, np.nan)), "responses have changed"),
    "the model": (lambda fit: in_place(fit, lambda w: w.fill(0), "posterior_offset"), "model has changed"),
    "where": (lambda fit: fit.where(fit.area == "x", drop=True), r"fit\.sel\(neuron="),
    "squeeze": (lambda fit: fit.squeeze(), "changed shape"),
    "reindex": (lambda fit: fit.reindex(neuron=[0, 9]), "neurons 9 were never fitted"),
    "stacked fits": (lambda fit: xr.concat([fit, fit], "mouse", data_vars="all"), "join their results"),
    "another fit's neurons": (
        lambda fit: bare(halves_joined(fit, altered(fit, basis_mean_centre=fit.basis_mean_centre + 1))),
        "model has changed",
    ),
}


@pytest.mark.parametrize("edit", HARMFUL)
def test_any_other_edit_is_refused(edit):
    change, message = HARMFUL[edit]
    changed = change(running())
    with pytest.raises(ValueError, match=f"has been edited.*{message}"):
        changed.wishart.predict()


@pytest.mark.parametrize(
    "change",
    [
        lambda fit: fit.sel(direction=[0, 45]),
        lambda fit: fit.sel(direction=45, drop=True),
        lambda fit: bare(fit).sel(direction=45),
        lambda fit: fit.isel(trial=slice(5)),
        lambda fit: bare(fit).assign_coords(direction=fit.direction.assign_attrs(period=180)),
        lambda fit: fit.assign_coords(direction=fit.direction + 10),
        lambda fit: fit.assign(responses=fit["responses"] - fit["responses"].mean("trial")),
        lambda fit: fit.where(fit.neuron < 2),
        lambda fit: fit.squeeze(),
        lambda fit: fit.reindex(neuron=range(1, fit.sizes["neuron"] + 1)),
    ],
)
def test_fits_from_before_the_checksums_are_checked_too(change):
    for fit in (released_fit("counts"), xr.load_dataset(DATA / "format2-drift-fit.nc")):
        assert open_fit(fit.sortby("direction", ascending=False)).posterior.training is not None
        with pytest.raises(ValueError, match="has been edited"):
            open_fit(change(fit))


@pytest.mark.parametrize("layout", ["grid", "trials"])
def test_a_condition_or_covariate_named_like_a_variable_of_the_fit_keeps_its_trials(layout):
    y, direction = in_time_order(recording("varying")[0])
    covariates = {"kernel_beta": np.random.default_rng(0).normal(size=len(y))}
    responses = nc.from_trials(
        y, {"objective": direction}, periods={"objective": 360}, covariates=covariates, layout=layout
    )
    fit = responses.wishart.fit(progress=False)
    opened = open_fit(fit)
    training = opened.posterior.training
    np.testing.assert_array_equal(training.y, y)
    np.testing.assert_array_equal(opened.posterior.points[training.at, 0], direction)
    assert np.corrcoef(training.history.covariates[:, 0], covariates["kernel_beta"])[0, 1] > 0.999

    stored = fit["own_objective" if layout == "grid" else "trial_objective"]
    with pytest.raises(ValueError, match="objective' has changed"):
        open_fit(fit.assign_coords({stored.name: (stored.dims, np.roll(stored.values, 1), stored.attrs)}))
