"""Trials that are cut into bins stay whole."""

import numpy as np
import pytest
import xarray as xr

import noisecorr as nc
from noisecorr.comparison.folds import cross_validation_folds, given_fold
from noisecorr.responses.covariates import covariates_of
from noisecorr.responses.trials import as_trials
from noisecorr.responses.within_trial import trial_numbers

TIME = np.array([-1.0, 0, 0.5, 1, 1.5])
TRIALS = np.arange(48)
LAYOUTS = pytest.mark.parametrize("layout", ["grid", "trials"])


def made(layout=None, seed=0):
    """Responses whose whole part is their trial's row, in shuffled order of time, with some bins unobserved."""
    rng = np.random.default_rng(seed)
    y = TRIALS[:, None, None] + rng.uniform(size=(len(TRIALS), 2, len(TIME)))
    y[rng.choice(TRIALS, 6), :, rng.integers(len(TIME), size=6)] = np.nan
    times, conditions = 10.0 * rng.permutation(TRIALS), {"contrast": rng.permutation(TRIALS % 3)}
    return y, nc.from_trials(y, conditions, time=TIME, trial_times=times, covariates={"row": TRIALS}, layout=layout)


def rows_in(responses):
    return as_trials(responses).values[0].astype(int)


@LAYOUTS
@pytest.mark.parametrize("seed", range(3))
def test_each_bin_is_a_row_in_order_of_time(layout, seed, tmp_path):
    y, responses = made(layout, seed)
    responses.to_netcdf(tmp_path / "saved.nc")
    shuffled = xr.load_dataarray(tmp_path / "saved.nc").isel(trial=slice(None, None, -1))
    trials = as_trials(shuffled)
    row, number = trials.trial_id.values, trial_numbers(trials)
    assert trials.sizes["trial"] == np.isfinite(y[:, 0]).sum()
    np.testing.assert_array_equal(trials.T, y[row, :, np.searchsorted(TIME, trials.time)])
    np.testing.assert_array_equal(covariates_of(trials)["row"], row)
    np.testing.assert_array_equal(number, trials.trial_time / 10)
    assert (np.diff(10 * number + trials.time.values) > 0).all()
    assert trials.time.attrs == {"within_trial": 1, "units": "s"}


def test_selecting_and_summing_bins_keep_what_the_trial_has():
    y, responses = made("grid")
    one = as_trials(responses.sel(time=0.5))
    np.testing.assert_array_equal(trial_numbers(one), np.arange(one.sizes["trial"]))
    for part in responses.wishart.split():
        summed = as_trials(part.sum("time", min_count=1))
        np.testing.assert_allclose(summed.T, np.nansum(y, 2)[covariates_of(summed)["row"].astype(int)])


@LAYOUTS
@pytest.mark.parametrize("by", ["trials", "time", "conditions", "contrast"])
def test_no_trial_is_on_both_sides(layout, by):
    _, responses = made(layout)
    train, test = responses.wishart.split(0.25, by=by)
    assert len(set(rows_in(train))) + len(set(rows_in(test))) == len(TRIALS)
    folds, _ = cross_validation_folds(as_trials(responses), by, 3, 0)
    for fold in [*folds, *given_fold(as_trials(train), test, "trials")[0]]:
        tested = rows_in(fold.test)
        assert not set(rows_in(fold.train)) & set(tested)
        assert len(set(zip(tested, fold.group, strict=True))) == len(set(tested))


def test_a_split_along_the_bins_is_refused():
    _, responses = made("grid")
    with pytest.raises(ValueError, match="cannot be split along 'time'"):
        responses.wishart.split({"time": 0.5})
    with pytest.raises(ValueError, match="also among these responses"):
        responses.drop_sel(time=0.5).wishart.compare("grand", test=responses.sel(time=0.5))


@LAYOUTS
def test_joined_runs_and_planes_keep_their_trials_apart(layout):
    (_, first), (_, second) = made(layout), made(layout, seed=1)
    first, second = (nc.concat([run], "trial").drop_vars("run") for run in (first, second))  # in order of time
    for runs in (nc.concat([first, second], "trial"), xr.concat([first, second], "trial", coords="minimal")):
        trials = as_trials(runs)
        np.testing.assert_array_equal(rows_in(runs), [*rows_in(first), *rows_in(second)])
        np.testing.assert_array_equal(np.diff(trial_numbers(trials)), np.diff(trials.time) < 0)
    planes = nc.concat([first.sel(neuron=[0]).where(first.time > 0), first.sel(neuron=[1])], "neuron")
    xr.testing.assert_equal(planes, first.where((first.time > 0) | (first.neuron == 1)))


def test_runs_in_bins_of_different_widths_are_refused():
    runs = [nc.from_trials(np.ones((2, 1, 4)), {"x": [0, 1]}, time=step * np.arange(4)) for step in (0.1, 0.2)]
    with pytest.raises(ValueError, match=r"differ in time_step: 0\.1, 0\.2"):
        nc.concat(runs, "trial")


def test_bins_that_lost_their_mark_get_a_warning():
    responses = nc.from_trials(np.ones((4, 1, 2)), {"x": [0, 1, 0, 1]}, time=[0.05, 0.15])
    with pytest.warns(nc.NoisecorrWarning, match="count as independent trials"):
        responses.assign_coords(time=[50, 150]).wishart.split()


def test_classical_estimates_are_those_of_each_bin_alone():
    responses = made("grid")[1]
    binned, alone = responses.wishart, responses.sel(time=1).wishart
    xr.testing.assert_allclose(binned.baseline("empirical").sel(time=1), alone.baseline("empirical"))
    xr.testing.assert_allclose(binned.direct_information().sel(time=1), alone.direct_information())
    assert binned.compare("grand", progress=False).log_likelihood.units == "nats per time bin"
    with pytest.raises(ValueError, match="of the same trials"):
        binned.direct_information("time")


def test_a_labelled_array_may_have_its_dimensions_in_any_order():
    y = np.random.default_rng(0).normal(size=(4, 3, len(TIME)))
    array = xr.DataArray(y, {"cell": list("abc"), "lag": TIME}, ("trial", "cell", "lag")).transpose("lag", "cell", ...)
    conditions = {"contrast": [0, 1, 0, 1]}
    expected = nc.from_trials(y, conditions, time=TIME, neurons=list("abc"))
    xr.testing.assert_identical(nc.from_trials(array, conditions, time=array.lag), expected)


def test_a_condition_called_time_is_an_ordinary_one():
    responses = nc.from_trials(np.ones((6, 2)), {"time": [1, 2, 3] * 2})
    np.testing.assert_array_equal(trial_numbers(as_trials(responses)), np.arange(6))
    assert responses.wishart.split({"time": 2})[1].time.values.tolist() == [2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": None}, "give the centres of the bins as time="),
        ({"time": [0, 1]}, r"must be \(trial, neuron, 2\)"),
        ({"time": [0, 2, 1]}, "must increase"),
        ({"time": 0.1}, "centre of each bin"),
        ({"conditions": {"time": [1, 2]}}, "rename the condition"),
        ({"covariates": {"time": [1, 2]}}, "a condition has that name"),
    ],
)
def test_bad_bins_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        nc.from_trials(np.ones((2, 4, 3)), **{"conditions": {"contrast": [0, 1]}, "time": [0, 1, 2]} | arguments)
