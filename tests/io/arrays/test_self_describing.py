"""Inputs that say what they are: their units, dimensions, support and stamps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nwb_files import SPEEDS, STARTS, TRAINS, count_slowly, dropped, warns

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
SPIKES, CONDITIONS, COUNTS = dict(enumerate(TRAINS)), {"speed": SPEEDS}, count_slowly(TRAINS, STARTS, 0.5)
TIMES = np.arange(260) / 10
TRACES = np.random.default_rng(0).normal(size=(260, 3))
CUT = {"window": (0, 0.5), "layout": "trials"}


def counted(spikes=SPIKES, events=STARTS, conditions=CONDITIONS, **options):
    return nc.from_spikes(spikes, events, conditions, **CUT | options)


def averaged(traces=TRACES, times=TIMES, **options):
    return nc.from_traces(traces, times, STARTS, CONDITIONS, **CUT | options)


def test_units_of_time_are_honoured_or_refused():
    neo, pq = pytest.importorskip("neo"), pytest.importorskip("quantities")
    trains = {unit: neo.SpikeTrain(train * 1000, units="ms", t_stop=26000) for unit, train in SPIKES.items()}
    mixed = trains | {0: trains[0].rescale("min"), 1: TRAINS[1]}
    responses = counted(mixed, neo.Event(STARTS * 1000 * pq.ms), {"speed": SPEEDS * pq.Hz}, window=(0, 500 * pq.ms))
    np.testing.assert_array_equal(responses.T, COUNTS)
    assert responses.speed.units == "Hz"
    np.testing.assert_array_equal(counted(trains, clocks={"spike_times": 1000}).T, COUNTS)
    with pytest.raises(ValueError, match="'ms', but clocks= gives 30000"):
        counted(trains, clocks={"spike_times": 30000})
    with pytest.raises(ValueError, match="'mV', which is not known as a time"):
        counted({0: TRAINS[0] * pq.mV})

    signal = neo.AnalogSignal(TRACES, units="mV", sampling_period=100 * pq.ms)
    means = averaged(signal, None, covariates={"first": signal[:, 0]})
    np.testing.assert_allclose(means, averaged())
    np.testing.assert_allclose(means["first"], means[0])
    assert means.units == "mV"
    binned = nc.from_trials(
        TRACES[:48].reshape(12, 6, 2), CONDITIONS, trial_times=STARTS / 60 * pq.min, time=[50, 150] * pq.ms
    )
    np.testing.assert_allclose([*binned.time, binned.trial_time.max()], [0.05, 0.15, STARTS[-1]])


def test_named_dimensions_and_the_unit_of_a_coordinate():
    array = xr.DataArray(TRACES.T, {"frame": ("frame", TIMES * 1000, {"units": "ms"})}, ("roi", "frame"))
    np.testing.assert_allclose(averaged(array, None), averaged())
    square = pd.DataFrame(TRACES[:48].reshape(12, 12)).rename_axis(index="unit", columns="trial")
    np.testing.assert_array_equal(nc.from_trials(square, CONDITIONS, layout="trials"), square)


def test_each_train_has_its_own_support():
    nap, neo = pytest.importorskip("pynapple"), pytest.importorskip("neo")
    early = TRAINS[1][TRAINS[1] < 15.2]
    for train in (nap.Ts(TRAINS[1]).restrict(nap.IntervalSet(0, 15.2)), neo.SpikeTrain(early, 15.2, "s")):
        with warns("5 responses are NaN .* in neurons 1[.]"):
            responses = counted(SPIKES | {1: train})
        np.testing.assert_array_equal(responses[1], np.where(STARTS < 15, COUNTS[:, 1], np.nan))
    last = TRAINS[1][TRAINS[1] < STARTS[-1] + 0.4]
    for train in (nap.Ts(last), neo.SpikeTrain(last, last[-1], "s")):  # whose ends are only its spikes
        assert counted(SPIKES | {1: train}).notnull().all()


def test_traces_are_not_spikes_but_spikes_may_carry_values():
    nap = pytest.importorskip("pynapple")
    with pytest.raises(ValueError, match="from_traces"):
        counted({0: nap.Tsd(TIMES, TRACES[:, 0])})
    np.testing.assert_array_equal(counted({unit: nap.Tsd(train, train) for unit, train in SPIKES.items()}).T, COUNTS)


def test_the_column_of_times_is_dropped():
    with warns("the column of times"):
        responses = averaged(np.column_stack([TIMES, TRACES]))
    assert dropped(responses, "neurons") == {"the column of times": [0]}


@pytest.mark.parametrize("delay", [0, 0.016, -0.016])
@pytest.mark.parametrize("window", [(0.5, 2.1), (-1, -0.5)])
def test_values_stamped_on_events_stay_with_their_trials(delay, window):
    with warns("one value at each event"):
        responses = counted(conditions={"speed": (STARTS + delay, SPEEDS)}, window=window, trials=range(1, 11))
    np.testing.assert_array_equal(responses.speed, SPEEDS[1:11])


def test_values_stamped_at_the_end_of_each_window_stay_with_it():
    responses = counted(conditions={"speed": (STARTS + 1.99, SPEEDS)}, window=(0, 2))
    np.testing.assert_array_equal(responses.speed, SPEEDS)


def test_glitches_in_a_signal_are_named():
    with warns("pupil is far from all its other values in 3 samples, as at 1, 1.1, 9 s"):
        counted(covariates={"pupil": (TIMES, np.where(np.isin(range(260), [10, 11, 90]), 0, 50 + TRACES[:, 0]))})


def test_a_missing_microsecond_costs_no_bin_and_no_trial():
    nap = pytest.importorskip("pynapple")
    spans = np.column_stack([STARTS, STARTS + 2 - 1e-6])
    for cut in ({"bin_size": 0.5}, {"time_step": 0.5}):
        assert counted(events=spans, window=None, **cut).sizes["trial"] == 48
    group = nap.TsGroup({0: nap.Ts(TRAINS[0])}, time_support=nap.IntervalSet(spans))
    assert dropped(counted(group, window=(0, 2))) == {}
