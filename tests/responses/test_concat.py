import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import noisecorr as nc
from noisecorr.responses.layout import condition_names
from noisecorr.responses.trials import as_trials

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
Y = np.random.default_rng(0).normal(size=(24, 6))
X = np.tile([0.0, 1, 2, 3], 6)


def part(trials=slice(None), neurons=slice(None), layout=None, ids=True):
    """Some of Y, labelled by its rows and columns there."""
    frame = pd.DataFrame(Y).iloc[trials, neurons]
    return nc.from_trials(frame if ids else frame.reset_index(drop=True), {"x": X[trials]}, layout=layout)


def without(*trials):
    return np.setdiff1d(range(24), trials)


LAYOUT = st.sampled_from(["grid", "trials"])


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.sets(st.integers(0, 11), max_size=3), st.sets(st.integers(12, 23), max_size=3), LAYOUT, LAYOUT)
def test_planes_are_paired_by_trial_id(first_lacks, second_lacks, first_layout, second_layout):
    first = part(without(*first_lacks), slice(3), first_layout).assign_coords(plane="top")
    second = part(without(*second_lacks), slice(3, 6), second_layout).assign_coords(plane="deep")
    joined, expected = nc.concat([first, second], "neuron"), Y.copy()
    expected[list(first_lacks), :3] = expected[list(second_lacks), 3:] = np.nan
    np.testing.assert_array_equal(as_trials(joined).T, expected)
    assert joined.plane.values.tolist() == ["top"] * 3 + ["deep"] * 3


@pytest.mark.parametrize("layout", ["grid", "trials"])
def test_runs_keep_their_order_and_are_paired_by_neuron_id(layout):
    first = part(slice(10), layout=layout, ids=False).assign_coords(area=("neuron", list("aabbcc")), day="Monday")
    second = part(slice(10, 24), [5, 3, 2, 1, 0], layout, ids=False).assign_coords(day="Friday")
    joined, expected = nc.concat([first, second], "trial"), Y.copy()
    expected[10:, 4] = np.nan
    trials = as_trials(joined)
    np.testing.assert_array_equal(trials.T, expected)
    assert (joined.dims, condition_names(joined), "".join(joined.area.values)) == (first.dims, ["x"], "aabbcc")
    assert trials.trial_id.values.tolist() == list(range(24))
    assert trials.id_in_run.values.tolist() == [*range(10), *range(14)]
    assert trials.run.values.tolist() == [0] * 10 + [1] * 14
    assert trials.day.values.tolist() == ["Monday"] * 10 + ["Friday"] * 14


def test_planes_whose_times_are_row_numbers_stay_in_order():
    joined = nc.concat([part(without(1, 2, 3, 9), slice(3)), part(without(20), slice(3, 6))], "neuron")
    assert as_trials(joined).trial_id.values.tolist() == list(range(24))


def test_runs_on_one_clock_keep_their_ids_and_times():
    whole = part(layout="trials")
    joined = nc.concat([whole[:, :9], whole[:, 9:]], "trial")
    xr.testing.assert_equal(joined.drop_vars("run"), whole)


def test_an_axis_that_was_selected_from_becomes_a_condition_again():
    whole = nc.from_trials(Y, {"x": X, "state": ["awake"] * 12 + ["drowsy"] * 12})
    joined = nc.concat([whole.sel(state=state) for state in ("awake", "drowsy")], "trial")
    xr.testing.assert_equal(joined.drop_vars("run"), whole)


def test_what_makes_runs_unlike_is_named():
    first, second = part(slice(12)), part(slice(12, 24))
    with pytest.warns(nc.NoisecorrWarning, match="'speed' differs"):
        nc.concat([first.assign_coords(speed=1), second.assign_coords(speed=2)], "trial")
    with pytest.warns(nc.NoisecorrWarning, match="differ in window"):
        nc.concat([first.assign_attrs(window=[0, 1]), second.assign_attrs(window=[0, 2])], "trial")
    with pytest.warns(nc.NoisecorrWarning, match="Neurons 5 change area"):
        areas = [("neuron", list(letters)) for letters in ("aaabbb", "aaabbc")]
        nc.concat([first.assign_coords(area=areas[0]), second.assign_coords(area=areas[1])], "trial")


TOP, DEEP = part(neurons=slice(3)).assign_attrs(window=[0, 1], units="spikes"), part(neurons=slice(3, 6))


@pytest.mark.parametrize(
    ("second", "along", "message"),
    [
        (TOP, "neuron", "in several parts: 0, 1, 2"),
        (DEEP, "trial", "neuron id, and one shares none"),
        (DEEP.assign_coords(trial_id=DEEP.trial_id + 100), "neuron", "trial_id, and one shares none"),
        (DEEP.assign_coords(x=[1.0, 0, 2, 3]), "neuron", "disagree on 'x' at trial_id 0, 1, 4"),
        (DEEP.assign_coords(trial_time=DEEP.trial_time + 9).assign_attrs(window=[0, 1]), "neuron", "on the time"),
        (TOP.rename(x="y"), "trial", "same conditions"),
        (TOP.assign_coords(x=TOP.x.assign_attrs(period=4)), "trial", "period"),
        (TOP.assign_attrs(units="Hz"), "trial", "different units"),
        (TOP, "time", "along must be"),
    ],
)
def test_parts_that_do_not_belong_together_are_refused(second, along, message):
    with pytest.raises(ValueError, match=message):
        nc.concat([TOP, second], along)


def joined_by_xarray(parts, dim, new_defaults):
    has_new_defaults = "use_new_combine_kwarg_defaults" in xr.get_options()
    if new_defaults and not has_new_defaults:
        pytest.skip("this xarray has only the old defaults")
    with xr.set_options(**({"use_new_combine_kwarg_defaults": new_defaults} if has_new_defaults else {})):
        options = {} if new_defaults else {"coords": "different", "compat": "equals"}
        return as_trials(xr.concat(parts, dim, join="outer", **options))


def plane(lacks, neurons, layout):
    x = np.where(np.isin(range(24), lacks), np.nan, X)
    with warnings.catch_warnings(action="ignore"):
        return nc.from_trials(Y[:, neurons], {"x": x}, neurons=neurons, layout=layout)


@pytest.mark.parametrize("new_defaults", [False, True])
@pytest.mark.parametrize("layout", ["grid", "trials"])
@pytest.mark.parametrize("lacks", [([], [0]), ([], [3]), ([0], []), ([0], [1]), ([0], [8])])
def test_planes_that_xarray_paired_by_position_are_refused(lacks, layout, new_defaults):
    planes = [plane(lacks[0], [0, 1, 2], layout), plane(lacks[1], [3, 4, 5], layout)]
    with pytest.raises(ValueError, match=r"noisecorr\.concat.*trial_id"):
        joined_by_xarray(planes, "neuron", new_defaults)


@pytest.mark.parametrize("new_defaults", [False, True])
@pytest.mark.parametrize("layout", ["grid", "trials"])
def test_xarray_can_join_planes_with_the_same_trials_and_runs(layout, new_defaults):
    lost = part(neurons=slice(3, 6), layout=layout)
    lost = lost.where((lost.neuron != 4) | (lost.trial_id < 15))
    planes = joined_by_xarray([part(neurons=slice(3), layout=layout), lost], "neuron", new_defaults)
    np.testing.assert_array_equal(planes[:, :15].T, Y[:15])
    runs = [part(trials, layout=layout, ids=False) for trials in (slice(7), slice(7, 16), slice(16, 24))]
    np.testing.assert_array_equal(joined_by_xarray(runs, "trial", new_defaults).T, Y)


def test_planes_that_xarray_was_told_not_to_compare_do_not_pass_in_silence():
    planes = [plane([0], [0, 1, 2], "grid"), plane([8], [3, 4, 5], "grid")]
    with pytest.raises((ValueError, nc.NoisecorrWarning), match=r"noisecorr\.concat"):
        as_trials(xr.concat(planes, "neuron", coords="minimal", compat="override"))


def test_padding_that_was_filled_is_refused():
    with pytest.raises(ValueError, match="padding"):
        part(without(2)).fillna(0).wishart.baseline("grand")


@pytest.mark.parametrize("layout", ["grid", "trials"])
@pytest.mark.parametrize("end_of_first", [12, 15])
def test_runs_stacked_along_a_new_dimension_keep_their_order_and_conditions(layout, end_of_first):
    runs = [part(trials, layout=layout, ids=False) for trials in (slice(end_of_first), slice(end_of_first, 24))]
    trials = joined_by_xarray(runs, pd.Index(["pre", "post"], name="drug"), new_defaults=False)
    assert condition_names(trials) == ["drug", "x"]
    np.testing.assert_array_equal(trials.T, Y)
    np.testing.assert_array_equal(trials.x, X)


def test_runs_stacked_along_two_new_dimensions_keep_their_order():
    runs = [part(slice(start, start + 4), layout="grid", ids=False) for start in range(0, 16, 4)]
    days = [xr.concat(runs[first : first + 2], pd.Index([0, 1], name="run")) for first in (0, 2)]
    np.testing.assert_array_equal(as_trials(xr.concat(days, pd.Index([0, 1], name="day"))).T, Y[:16])


def test_a_list_of_trials_keeps_its_conditions_when_it_gains_a_dimension():
    expected = part(layout="grid").wishart.baseline("grand").covariance
    result = part(layout="trials").expand_dims(state=["awake"]).wishart.baseline("grand")
    np.testing.assert_allclose(result.covariance.sel(state="awake"), expected)
