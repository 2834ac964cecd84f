"""Covariates and trial times stay with their trials, whatever is done to the responses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import noisecorr as nc
from noisecorr.responses.axes import axes_of
from noisecorr.responses.covariates import covariates_of
from noisecorr.responses.layout import condition_names
from noisecorr.responses.trials import as_trials, has_real_times
from noisecorr.results.new_trials import lined_up

ROW = np.arange(23.0)
Y = ROW[:, None] + [0, 100]  # so that a response names its trial
CONDITIONS = {"contrast": np.random.default_rng(0).permutation(ROW % 3)}
SPEED = np.where(ROW == 4, np.nan, ROW / 10)
LAYOUTS = pytest.mark.parametrize("layout", ["grid", "trials"])


def made(layout=None, **covariates):
    return nc.from_trials(Y, CONDITIONS, layout=layout, covariates=covariates or {"speed": SPEED}, trial_times=7 * ROW)


def assert_still_with_their_trials(trials):
    row = trials.sel(neuron=0).values.astype(int)
    np.testing.assert_array_equal(covariates_of(trials)["speed"], SPEED[row])
    np.testing.assert_array_equal(trials.trial_time, 7 * row)
    assert has_real_times(trials) and condition_names(trials) == ["contrast"]


@LAYOUTS
def test_they_travel_through_selection_splitting_saving_and_lining_up(layout, tmp_path):
    responses = made(layout)
    responses.to_netcdf(tmp_path / "saved.nc")
    whole = as_trials(responses)
    assert whole.sizes["trial"] == len(Y)
    planes = nc.concat([responses.sel(neuron=[1]), responses.sel(neuron=[0])], "neuron")
    for part in (planes, responses.where(responses.contrast > 0, drop=True), xr.load_dataarray(tmp_path / "saved.nc")):
        assert_still_with_their_trials(as_trials(part))
    for part in responses.wishart.split():
        assert_still_with_their_trials(lined_up(part, axes_of(whole), whole.indexes["neuron"], {}))


def test_a_single_trial_keeps_them():
    assert covariates_of(as_trials(made("trials").isel(trial=5).expand_dims("contrast")))["speed"].tolist() == [0.5]


def test_a_run_without_a_covariate_has_nan_for_it():
    joined = as_trials(nc.concat([made(pupil=ROW), made()], "trial"))
    found = covariates_of(joined)
    np.testing.assert_array_equal(found["speed"], [*ROW * np.nan, *SPEED])
    np.testing.assert_array_equal(found["pupil"], [*ROW, *ROW * np.nan])
    assert has_real_times(joined)


def test_they_are_matched_by_label():
    ids = [f"t{row}" for row in range(len(Y))]
    table = pd.DataFrame({"speed": SPEED, "seconds": 7 * ROW}, ids).sample(frac=1, random_state=0)
    responses = nc.from_trials(pd.DataFrame(Y, ids), CONDITIONS, covariates=table[["speed"]], trial_times=table.seconds)
    assert_still_with_their_trials(as_trials(responses))
    assert not has_real_times(as_trials(nc.from_trials(Y, CONDITIONS)))


def test_two_labels_become_zero_and_one():
    responses = made("trials", outcome=["miss", "hit", None] * 7 + ["n/a", "hit"], licked=ROW > 1)
    np.testing.assert_array_equal(responses.outcome[-5:], [1, 0, np.nan, np.nan, 0])
    np.testing.assert_array_equal(responses.licked, ROW > 1)
    assert responses.outcome.attrs == {"zero": "hit", "one": "miss", "covariate": 1, "condition": 0}
    with pytest.raises(ValueError, match="'outcome' has 0 for 'hit' in one set of responses and 'miss'"):
        nc.concat([responses, made(outcome=["miss"] * len(Y))], "trial")


def test_planes_that_disagree_on_a_covariate_say_so():
    with pytest.warns(nc.NoisecorrWarning, match="disagree on 'speed' at trial_id 1, 2"):
        nc.concat([made().sel(neuron=[0]), made(speed=2 * SPEED).sel(neuron=[1])], "neuron")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"covariates": {"mood": list("abc") * 7 + ["a", "b"]}}, "'mood' holds 3 different labels"),
        ({"covariates": {"fed": ["yes", "Yes"] * 11 + ["yes"]}}, "differ only in spelling"),
        ({"covariates": {"speed": ROW + np.inf}}, "'speed' holds infinite"),
        ({"covariates": {"speed": ROW[1:]}}, "'speed' has 22 values"),
        ({"covariates": {"contrast": ROW}}, "a condition has that name"),
        ({"covariates": {"drift": ROW}}, "uses that name itself"),
        ({"covariates": {"a b": ROW, "a_b": ROW}}, "another covariate"),
        ({"covariates": ["speed"]}, "covariates must map"),
        ({"trial_times": SPEED}, "no value for trial_id 4"),
        ({"trial_times": ROW[1:]}, "each of the 23 trials"),
        ({"trial_times": ROW.astype("datetime64[s]")}, "trial_times must hold real numbers"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        nc.from_trials(Y, CONDITIONS, **arguments)
