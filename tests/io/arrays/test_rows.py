import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
Y = np.arange(12.0).reshape(6, 2)
X = [1, 2, 1, 2, 1, 1]


def test_labelled_and_masked_responses():
    frame = pd.DataFrame(Y, columns=["left", "right"])
    expected = nc.from_trials(Y, {"x": X}, neurons=["left", "right"])
    xr.testing.assert_identical(nc.from_trials(frame, pd.DataFrame({"x": X})), expected)
    labelled = xr.DataArray(Y.T, dims=("neuron", "trial"), coords={"neuron": ["left", "right"]})
    xr.testing.assert_identical(nc.from_trials(labelled, {"x": X}), expected)
    assert np.isnan(nc.from_trials(np.ma.masked_equal(Y.astype(int), 3), {"x": X}, layout="trials")[1, 1])


FRAME = pd.DataFrame({"a": [0.0, 1, 20, 21], "b": [5.0, 5, 7, 7]}, index=[13, 10, 12, 11])
SPEED = pd.Series([0, 0, 2, 2], FRAME.index, name="speed")


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.permutations(range(4)), st.sampled_from([pd.Series.copy, pd.Series.to_frame, pd.Series.to_xarray]))
def test_conditions_follow_their_labels_in_any_order(order, container):
    responses = nc.from_trials(FRAME, {"speed": container(SPEED.iloc[order])})
    assert responses.sel(neuron="a").values.tolist() == [[0, 1], [20, 21]]
    assert responses.trial_id.values.tolist() == [[13, 10], [12, 11]]


def test_a_longer_table_of_trials_is_looked_up():
    assert nc.from_trials(FRAME[1:3], SPEED.to_frame()).speed.values.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": FRAME.reset_index(drop=True)}, "lacks the labels 0, 1, 2, 3"),
        ({"y": FRAME.set_axis([10, 10, 11, 12])}, "some repeat"),
        ({"y": pd.DataFrame(Y[:3]), "conditions": {"speed": pd.Series(X)}}, "6 values for 3"),
        ({"y": FRAME.values, "conditions": {"speed": SPEED, "size": SPEED[::-1]}}, "different indexes"),
        ({"neurons": ["b", "a"]}, "another order"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        nc.from_trials(**{"y": FRAME, "conditions": {"speed": SPEED}} | arguments)


def test_new_ids_are_looked_up_by_column():
    responses = nc.from_trials(FRAME, {"speed": SPEED}, neurons=pd.Series({"b": 2, "a": 1}))
    assert responses.sel(neuron=1).max() == 21


@pytest.mark.parametrize("dims", [("presentation", "unit_id"), ("unit_id", "presentation")])
def test_a_dataarray_keeps_its_ids_and_labels_whatever_its_dimensions_are_called(dims):
    coords = {"unit_id": [950, 957], "area": ("unit_id", ["V1", "LM"]), "mouse": "m1"}
    coords |= {"presentation": FRAME.index, "pupil": ("presentation", [0.1, 0.2, 0.3, 0.4])}
    y = xr.DataArray(FRAME.values, coords, ("presentation", "unit_id")).transpose(*dims)
    responses = nc.from_trials(y, {"speed": SPEED.sort_index()}, layout="trials")
    assert responses.sel(neuron=950).values.tolist() == [0, 1, 20, 21]
    assert (responses.area.values.tolist(), responses.mouse) == (["V1", "LM"], "m1")
    result = responses.wishart.split({"speed": 2})[1]
    assert (result.trial_id.values.tolist(), result.pupil.values.tolist()) == ([12, 11], [0.3, 0.4])


def test_parts_of_responses_are_matched_by_trial_id():
    responses = nc.from_trials(Y, {"x": X}, layout="trials")
    backwards = responses.x[::-1].assign_coords(trial=range(6))
    xr.testing.assert_equal(nc.from_trials(responses, {"x": backwards}, layout="trials"), responses)
