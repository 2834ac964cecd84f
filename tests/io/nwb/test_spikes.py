"""Counting spikes, and knowing when a count was not observed."""

import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nwb_files import (
    SPEEDS,
    STARTS,
    TRAINS,
    Ragged,
    add_intervals,
    add_units,
    count_slowly,
    dropped,
    in_time_order,
    new_file,
    overwrite,
    poisson_trains,
    save,
    spiking_file,
    warns,
)

import noisecorr as nc
from noisecorr.io.nwb.reading import tables

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
COUNTS = count_slowly(TRAINS, STARTS, 1)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    trains=st.lists(st.lists(st.integers(0, 60), max_size=6), min_size=1, max_size=3),
    events=st.lists(st.integers(10, 50), min_size=1, max_size=6),
    begin=st.integers(-10, 10),
    length=st.integers(1, 20),
    origin=st.sampled_from([0, 8000, 1.6e9]),
)
def test_counts_agree_with_whole_milliseconds(trains, events, begin, length, origin):
    """Unsorted spikes, overlapping windows and spikes on edges, against arithmetic that has no rounding."""
    times = origin + np.array(events) * 0.001
    nwb = add_intervals(new_file(), times, times + 0.1, x=np.arange(len(events)))
    add_units(nwb, [origin + np.array(train) / 1000 for train in trains])
    with warnings.catch_warnings(action="ignore", category=nc.NoisecorrWarning):
        responses = nc.load_nwb(nwb, "x", window=(begin / 1000, (begin + length) / 1000))
    np.testing.assert_array_equal(responses.T, count_slowly(trains, np.add(events, begin), length))


@pytest.mark.parametrize("block", [1, 700, 10**9])
@pytest.mark.parametrize("rows", [[0, 1, 2, 3], [0, 2, 3], [1]])
def test_reading_in_blocks_changes_nothing(monkeypatch, block, rows):
    monkeypatch.setattr(tables, "BLOCK_SPIKES", block)
    np.testing.assert_array_equal(in_time_order(nc.load_nwb(spiking_file(), "speed", neurons=rows)), COUNTS[:, rows])


def test_only_the_chosen_units_spikes_are_read(tmp_path):
    class Metered(io.FileIO):
        total = 0

        def readinto(self, buffer):
            self.total += len(buffer)
            return super().readinto(buffer)

    trains = poisson_trains(40, 26, rate=300)
    path = save(spiking_file(trains, units={"spike_amplitudes": Ragged(trains)}), tmp_path / "a.nwb")
    with Metered(path) as file:
        responses = nc.load_nwb(file, "speed", neurons=[3, 30])
        assert 2 * 8 * 26 * 290 < file.total < 0.06 * path.stat().st_size
    np.testing.assert_array_equal(in_time_order(responses), count_slowly([trains[3], trains[30]], STARTS, 1))


def test_unsorted_spikes_with_nan_and_fillers():
    untidy = np.random.default_rng(0).permutation(np.append(TRAINS[1], [np.nan, -1, -1]))
    with warns("units 1, 2 were unsorted"):
        responses = nc.load_nwb(spiking_file([TRAINS[0], untidy, [np.nan], []]), "speed")
    np.testing.assert_array_equal(in_time_order(responses), COUNTS * [1, 1, 0, 0])


def test_padding_of_zeros_and_leading_fillers_are_not_spikes():
    trains = [np.append(TRAINS[0], [0.0] * 30), np.append([-1.0] * 30, TRAINS[1]), *TRAINS[2:]]
    with warns("units 0, 1 were unsorted or held fillers"):
        responses = nc.load_nwb(spiking_file(trains), "speed", window=(-1, 0))
    np.testing.assert_array_equal(in_time_order(responses), count_slowly(TRAINS, STARTS - 1, 1))


def test_float32_times_keep_spikes_on_their_edges(tmp_path):
    starts = np.array([0.1, 0.7, 1.1, 2.3])
    path = save(
        add_units(add_intervals(new_file(), starts, starts + 0.3, x=[0, 1, 2, 3]), [starts]), tmp_path / "a.nwb"
    )
    overwrite(path, "intervals/trials/start_time", np.float32(starts))
    np.testing.assert_array_equal(nc.load_nwb(path, "x", window=(0, 0.3)), 1)
    overwrite(path, "units/spike_times", np.float32(starts))
    np.testing.assert_array_equal(nc.load_nwb(path, "x", window=(0, 0.3)), 1)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint64, np.int32])
def test_index_of_any_integer_type(tmp_path, dtype):
    trains = [STARTS.repeat(10), [], np.append(STARTS.repeat(11), [25.0] * 3)]
    path = overwrite(save(spiking_file(trains), tmp_path / "a.nwb"), "units/spike_times_index", dtype([120, 120, 255]))
    np.testing.assert_array_equal(in_time_order(nc.load_nwb(path, "speed")), [[10, 0, 11]] * 12)
    with pytest.raises(ValueError, match="damaged"):
        nc.load_nwb(overwrite(path, "units/spike_times_index", dtype([120, 20, 255])), "speed")


def test_overlapping_windows_are_counted_in_full():
    with warns("11 of 12 windows overlap"):
        responses = nc.load_nwb(spiking_file(), "speed", window=(-0.5, 2))
    np.testing.assert_array_equal(in_time_order(responses), count_slowly(TRAINS, STARTS - 0.5, 2.5))


def test_unequal_trials_need_a_window_unless_they_are_dropped_anyway():
    stops = STARTS + np.where(np.arange(12) == 4, 0.678, 1)
    nwb = add_intervals(
        add_units(new_file(), TRAINS), STARTS, stops, speed=SPEEDS, cue=np.where(stops - STARTS < 0.9, np.nan, 1)
    )
    with pytest.raises(ValueError, match=r"unequal lengths.*window=\(0, 0.67\)"):
        nc.load_nwb(nwb, "speed")
    with warns("no value of cue"):
        np.testing.assert_array_equal(in_time_order(nc.load_nwb(nwb, "cue")), np.delete(COUNTS, 4, axis=0))


def test_obs_intervals_give_missing_counts(tmp_path):
    observed = Ragged([[[0, 3.5], [3.5, 23.5]], [[6.5, 22], [1, 5.5]], [[30, 31]], [[0, 23.9]]])
    path = save(spiking_file(units={"obs_intervals": observed}), tmp_path / "a.nwb")
    with warns("obs_intervals|not observed"):
        responses = nc.load_nwb(path, "speed")
    expected = COUNTS[:11, [0, 1, 3]]
    expected[2, 1] = np.nan
    np.testing.assert_array_equal(in_time_order(responses), expected)
    assert dropped(responses) == {"outside obs_intervals": [11]}
    assert dropped(responses, "neurons") == {"not observed in any trial": [2]}


def test_obs_intervals_that_are_blank_or_overstate():
    nwb = spiking_file(
        [train[train < 18] for train in TRAINS[:2]], units={"obs_intervals": Ragged([[[0.0, 26.0]], []])}
    )
    with warns("Dropped 3"), warns("falls silent in trials 9, 10, 11"), warns("Units 1 have spikes but no obs_int"):
        np.testing.assert_array_equal(in_time_order(nc.load_nwb(nwb, "speed")), COUNTS[:9, :2])


def test_invalid_times_drop_the_trials_they_touch(tmp_path):
    nwb = add_intervals(spiking_file(), [6.0, 3.9, 22.5], [7.0, 4.1, np.nan], "invalid_times")
    with warns("invalid_times"):
        responses = nc.load_nwb(save(nwb, tmp_path / "a.nwb"), "speed")
    assert dropped(responses) == {"overlaps invalid_times": [1, 11]}
    np.testing.assert_array_equal(in_time_order(responses), np.delete(COUNTS, [1, 11], axis=0))


@pytest.mark.parametrize(
    ("end", "window", "lost"), [(26, (-1.1, -0.1), [0]), (26, (3, 4), [11]), (19.5, (0, 1), [9, 10, 11])]
)
def test_windows_off_the_recording_are_dropped(end, window, lost):
    with warns("runs off the recording"):
        responses = nc.load_nwb(spiking_file([train[train < end] for train in TRAINS]), "speed", window=window)
    assert dropped(responses) == {"window runs off the recording": lost}
    np.testing.assert_array_equal(
        in_time_order(responses), count_slowly(TRAINS, np.delete(STARTS, lost) + window[0], 1)
    )


def test_a_sparse_unit_keeps_its_true_zeros():
    np.testing.assert_array_equal(
        in_time_order(nc.load_nwb(spiking_file([[5.5, 7.5]]), "speed")).ravel(), [0, 0, 1, 1] + [0] * 8
    )


def test_leaving_the_trial_warns_if_spikes_were_kept_only_in_trials():
    nwb = spiking_file([train[(train % 2 >= 1) & (train < 24)] for train in TRAINS])
    np.testing.assert_array_equal(in_time_order(nc.load_nwb(nwb, "speed")), COUNTS)
    with warns("only inside its trials, and 12 windows"):
        nc.load_nwb(nwb, "speed", window=(-0.2, 0.5))


@pytest.mark.parametrize(("spike_ticks", "trial_ticks"), [(1000, 1), (30000, 1), (1, 1000), (1000, 1000)])
def test_clocks_in_milliseconds_or_samples(spike_ticks, trial_ticks):
    nwb = add_intervals(new_file(), STARTS * trial_ticks, (STARTS + 1) * trial_ticks, speed=SPEEDS)
    add_units(nwb, [train * spike_ticks for train in TRAINS])
    with (
        warns("milliseconds")
        if spike_ticks == trial_ticks
        else pytest.raises(ValueError, match="milliseconds or samples")
    ):
        nc.load_nwb(nwb, "speed")
    responses = nc.load_nwb(nwb, "speed", window=(0, 1), clocks={"units": spike_ticks, "trials": trial_ticks})
    np.testing.assert_array_equal(in_time_order(responses), COUNTS)
