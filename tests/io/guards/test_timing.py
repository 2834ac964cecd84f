"""Clocks that are not seconds, or too coarse, and frames that fall unevenly in their windows."""

import numpy as np
import pytest
from nwb_files import poisson_trains, warns

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
RNG = np.random.default_rng
ONSETS, CONDITIONS = 1 + np.cumsum(RNG(0).uniform(2, 3, 100)), {"size": np.arange(100) % 4}
TRAINS = poisson_trains(6, 270, rate=8)


def counted(trains=TRAINS, events=ONSETS, **options):
    return nc.from_spikes(dict(enumerate(trains)), events, CONDITIONS, **{"window": (0, 0.5)} | options)


def averaged(rate, times=None, transient=0, **options):
    seconds = np.arange(270 * rate) / rate
    since = seconds - np.append(-np.inf, ONSETS)[np.searchsorted(ONSETS, seconds)]
    traces = transient * np.exp(-since / 0.2)[:, None] + RNG(1).normal(size=(len(seconds), 8))
    return nc.from_traces(
        traces, seconds if times is None else times, ONSETS, CONDITIONS, **{"window": (0, 1)} | options
    )


def test_frame_numbers_are_doubted_until_their_rate_is_given():
    with warns(r"count frames .* clocks=\{'times'"):
        averaged(5, times=np.arange(1350))
    np.testing.assert_allclose(averaged(5, times=np.arange(1350), clocks={"times": 5}), averaged(5))
    with warns(r"clocks=\{'events'|runs off the recording") as caught:
        counted(events=ONSETS * 10)
    assert "frames or samples" in str(caught[0].message)


def test_frame_numbers_for_both_the_traces_and_the_events():
    given = RNG(0).normal(size=(1350, 3)), np.arange(1350), (ONSETS * 5).round(), CONDITIONS
    with warns("like frame numbers"):
        nc.from_traces(*given, window=(0, 1))
    nc.from_traces(*given, window=(0, 1), clocks={"times": 5, "events": 5})


def test_a_clock_declared_at_the_wrong_rate_is_doubted_and_a_long_recording_is_not():
    with warns("give their true rate"):
        counted([train * 20000 for train in TRAINS], clocks={"spike_times": 1000})
    counted([train * 20000 for train in poisson_trains(3, 4000, rate=8)], clocks={"spike_times": 20000})


def test_times_that_are_too_coarse_for_their_window():
    with warns("multiple of 1 s"):
        counted(events=ONSETS.round())
    with warns("rounded to 0.2 s"):
        counted([(train * 5).round() / 5 for train in TRAINS])
    with warns("rounded to 0.125 s"):
        counted([np.float32(train + 2**20) for train in TRAINS], ONSETS + 2**20, window=(0, 0.3))
    counted([train.round(2) for train in TRAINS], ONSETS.round(2), time_step=0.05)


def test_evenly_spaced_spikes():
    with warns("units 6 are evenly spaced"):
        counted([*TRAINS, np.arange(0, 270, 0.1)])


def test_unequal_numbers_of_frames():
    with warns("windows hold from 3 to 4 frames"):
        averaged(7, window=(0, 0.5))
    with warns("bins hold from 2 to 3 frames"):
        averaged(10, time_step=0.25)
    averaged(7, window=(0, 3 / 7))
    averaged(10, time_step=0.2)


def test_the_phase_of_slow_frames_is_named_only_if_it_shows():
    with warns("Where the frames fall in each window explains"):
        averaged(2, transient=8)
    averaged(2)
    averaged(30, transient=2)
