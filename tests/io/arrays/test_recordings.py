"""`from_spikes` and `from_traces`, against slow counts and means and against `load_nwb`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nwb_files import (
    INTERLEAVED,
    LONG_STARTS,
    SPEEDS,
    STARTS,
    TRAINS,
    count_slowly,
    dropped,
    in_time_order,
    long_file,
    poisson_trains,
    silenced,
    warns,
)

import noisecorr as nc

SPIKES, CONDITIONS = dict(enumerate(TRAINS)), {"speed": SPEEDS}
COUNTS = count_slowly(TRAINS, STARTS, 0.5)
TIMES = np.arange(780) / 30 + 0.004
TRACES = np.random.default_rng(0).normal(size=(len(TIMES), 3))


def counted(spikes=SPIKES, events=STARTS, conditions=CONDITIONS, **options):
    return nc.from_spikes(spikes, events, conditions, **{"window": (0, 0.5), "layout": "trials"} | options)


def averaged(traces=TRACES, times=TIMES, **options):
    return nc.from_traces(traces, times, STARTS, CONDITIONS, **{"window": (0, 0.5), "layout": "trials"} | options)


def average_slowly(samples, starts, length):
    return np.array([samples[(start <= TIMES) & (start + length > TIMES)].mean(0) for start in starts])


@pytest.mark.parametrize("seed", range(5))
def test_any_window_and_step_agree_with_slow_counts_and_means(seed):
    rng = np.random.default_rng(seed)
    begin, step, count = rng.uniform(-0.5, 0.5), rng.uniform(0.05, 0.3), rng.integers(2, 6)
    options = {"window": (begin, begin + count * step), "time_step": step}
    starts = (STARTS[:, None] + begin + step * np.arange(count)).ravel()
    spikes = counted(**options)
    np.testing.assert_array_equal(spikes.T, count_slowly(TRAINS, starts, step))
    np.testing.assert_allclose(averaged(**options).T, average_slowly(TRACES, starts, step))
    np.testing.assert_allclose(spikes.trial_time + spikes.time, starts + step / 2, atol=1e-5)


def test_a_spike_on_the_edge_of_two_bins_is_counted_once():
    spikes = {0: (STARTS[:, None] + np.arange(10) / 10).ravel()}
    assert (counted(spikes, window=(0, 0.7), time_step=0.1).values == np.ones((1, 7 * len(STARTS)))).all()


def test_kilosorts_pair_of_samples_and_ids():
    samples = np.concatenate([train * 30000 for train in TRAINS]).astype(np.uint64)
    ids, order = np.repeat([7, 3, 9, 12], [len(train) for train in TRAINS]), np.argsort(samples)
    pair = samples[order, None], ids[order]
    with pytest.raises(ValueError, match=r"clocks=\{'spike_times': 1000\}"):
        counted(pair)
    with pytest.raises(ValueError, match="other way round"):
        counted(pair[::-1])
    np.testing.assert_array_equal(counted(pair, clocks={"spike_times": 30000}).sel(neuron=[7, 3, 9, 12]).T, COUNTS)


@pytest.mark.parametrize("time_step", [None, 0.25])
def test_the_guards_are_those_of_load_nwb(time_step):
    trains = [silenced(train, (100, 140)) for train in poisson_trains(5, 402)]
    trains[1] = silenced(trains[1], (300, 402))
    with warns("probably lost|falls? silent"):
        theirs = nc.load_nwb(long_file(trains), ["size"], window=(0, 1), time_step=time_step)
        ours = nc.from_spikes(
            dict(enumerate(trains)), LONG_STARTS, {"size": INTERLEAVED}, window=(0, 1), time_step=time_step
        )
    xr.testing.assert_equal(ours, theirs)
    assert dropped(ours) == dropped(theirs) != {}
    assert ours.sel(neuron=1).where(ours.trial_time > 301).isnull().all()


def test_labels_match_conditions_to_events_and_choose_rows():
    table = pd.DataFrame({"onset": STARTS, "speed": SPEEDS, "fed": ["no", "yes", None, "no"] * 3}, 100 + np.arange(12))
    table.loc[104, "onset"] = np.nan
    shuffled = table.sample(frac=1, random_state=0)
    with warns("no time for the event"):
        responses = counted(
            dict(zip("abcd", TRAINS, strict=True)),
            table.onset,
            shuffled[["speed"]],
            covariates=shuffled[["fed"]],
            neurons=["d", "b"],
            trials={"speed": slice(15, None)},
        )
    rows = [1, 2, 5, 7, 8, 10, 11]
    assert responses.trial_id.values.tolist() == table.index[rows].tolist()
    np.testing.assert_array_equal(responses.T, COUNTS[rows][:, [1, 3]])
    np.testing.assert_array_equal(responses.fed, [1, np.nan, 1, 0, 0, np.nan, 0])


def test_signals_are_averaged_in_windows_or_in_bins():
    pupil = TRACES[:, 0]
    responses = counted(covariates={"pupil": (TIMES[TIMES < 20], pupil[TIMES < 20])})
    np.testing.assert_allclose(responses.pupil, [*average_slowly(pupil, STARTS[:10], 0.5), np.nan, np.nan])
    binned = counted(events=None, conditions={"pupil": (TIMES, pupil)}, window=None, bin_size=2)
    np.testing.assert_array_equal(binned.T, count_slowly(TRAINS, np.arange(0, 26, 2), 2))
    np.testing.assert_allclose(binned.pupil, average_slowly(pupil, np.arange(0, 26, 2), 2))


def test_labelled_traces_bring_their_times_and_ids():
    expected = averaged().assign_coords(neuron=list("abc"))
    np.testing.assert_allclose(expected.T, average_slowly(TRACES, STARTS, 0.5))
    xr.testing.assert_equal(averaged(pd.DataFrame(TRACES, TIMES, list("abc")), None), expected)
    array = xr.DataArray(TRACES.T, {"cell": list("abc"), "time": TIMES, "plane": ("cell", [0, 1, 1])}, ("cell", "time"))
    np.testing.assert_array_equal(averaged(array, None, neurons={"plane": 1}), expected[1:])


def test_bins_without_a_sample_are_unobserved():
    traces = np.where(((TIMES > 3) & (TIMES < 3.25))[:, None], np.nan, TRACES)
    with warns("no sample in that bin|part of their window"):
        responses = averaged(traces, time_step=0.25)
    assert responses.isnull().any("neuron").values.nonzero()[0].tolist() == [2]
    with warns("last 0.1 s of each window is left out"):
        assert np.unique(averaged(time_step=0.2).time).tolist() == [0.1, 0.3]


def test_pynapple_objects():
    nap = pytest.importorskip("pynapple")
    # Without a time_support, the last trial reaches beyond the last spike.
    trains = {unit: nap.Ts(train[train < STARTS[-1] + 0.49]) for unit, train in SPIKES.items()}
    group = nap.TsGroup(trains, metadata={"area": ["V1", "V1", "LM", "V1"]})
    trials = nap.IntervalSet(STARTS, STARTS + 0.5, metadata=CONDITIONS)
    pupil = nap.Tsd(TIMES, TRACES[:, 0])
    responses = nc.from_spikes(group, trials, trials.metadata, covariates={"pupil": pupil}, layout="trials")
    np.testing.assert_array_equal(responses.T, count_slowly([train.t for train in trains.values()], STARTS, 0.5))
    np.testing.assert_allclose(responses.pupil, average_slowly(TRACES[:, 0], STARTS, 0.5))
    assert responses.area.values.tolist() == ["V1", "V1", "LM", "V1"]

    with warns("outside time_support"):
        part = counted(group.restrict(nap.IntervalSet([0, 9.2], [5.3, 20])), nap.Ts(STARTS), neurons={"area": "LM"})
    assert dropped(part) == {"outside time_support": [2, 3, 4, 10, 11]}

    frame = nap.TsdFrame(TIMES, TRACES, columns=list("abc"), metadata={"depth": [10, 20, 30]})
    for times in (None, frame.t):
        means = averaged(frame, times, layout=None)
        np.testing.assert_allclose(in_time_order(means), average_slowly(TRACES, STARTS, 0.5))
        assert means.depth.sel(neuron="b") == 20


@pytest.mark.parametrize(
    ("load", "arguments", "message"),
    [
        (counted, {"spikes": TRAINS}, r"dict\(enumerate\(trains\)\)"),
        (counted, {"spikes": {}}, "no units"),
        (counted, {"spikes": {0: ["a"]}}, "unit 0 must be plain numbers"),
        (counted, {"spikes": (TRAINS[0], [1, 2])}, "an id for each"),
        (counted, {"window": None}, "Pass a window"),
        (counted, {"events": None}, "Pass bin_size="),
        (counted, {"events": STARTS[1:]}, "12 values, but there are 11 events"),
        (counted, {"events": STARTS * 1000}, r"clocks=\{'events'"),
        (counted, {"events": np.column_stack([STARTS, 1.01 * STARTS]), "window": None}, "unequal lengths"),
        (counted, {"clocks": {"units": 30000}}, "'spike_times', 'events'"),
        (counted, {"neurons": [9]}, "names ids that are not"),
        (counted, {"time_step": 1}, "longer than the window"),
        (counted, {"time_step": 1e-9}, "the limit is"),
        (counted, {"time_step": 0.1, "bin_size": 0.1}, "not both"),
        (counted, {"covariates": {"pupil": (TIMES, TIMES[1:])}}, "each of its 780 times"),
        (averaged, {"traces": TRACES.T}, "Transpose them"),
        (averaged, {"times": 30}, "time of each sample"),
        (averaged, {"times": TIMES[::-1]}, "go backwards"),
        (averaged, {"times": None, "traces": pd.DataFrame(TRACES)}, "carry no times"),
        (averaged, {"time_step": 0.02}, "only every 0.03333 s"),
    ],
)
def test_bad_input_is_refused(load, arguments, message):
    with pytest.raises(ValueError, match=message):
        load(**arguments)
