"""What `describe` shows, and that the call which it suggests runs and is right."""

import numpy as np
import pytest
from nwb_files import (
    SPEEDS,
    STARTS,
    TRAINS,
    add_behaviour,
    add_intervals,
    add_rois,
    add_traces,
    add_units,
    count_slowly,
    in_time_order,
    new_file,
    overwrite,
    save,
    spiking_file,
)
from real_recordings import LOAD_ARGUMENTS

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
COUNTS = count_slowly(TRAINS, STARTS, 1)


def test_description_lists_what_is_there_as_text():
    label = "<script>\x1b[2J"
    nwb = spiking_file(units={"location": ["V1", "V1", "LGN", "V1"]}, go_time=STARTS + 0.2, kind=[label, "b"] * 6)
    description = nc.describe(add_behaviour(nwb, "wheel", np.zeros(260), rate=10.0))
    for line in ("4 units", "V1 (3), LGN (1)", "12 rows of 1 s", "events: go_time", "3 levels: 10, 20, 40", "at 10 Hz"):
        assert line in str(description)
    assert str(description).endswith(description.call)
    assert "\x1b" not in str(description)
    assert "<script>" not in description._repr_html_()


def two_traces():
    nwb = add_intervals(new_file(), STARTS, STARTS + 1, speed=SPEEDS)
    rois = add_rois(nwb, [0])
    for container in ("Deconvolved", "DfOverF"):
        add_traces(nwb, rois, [0], np.ones(260), container, rate=10.0)
    return nwb


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda: spiking_file(ori=SPEEDS * 3), {"conditions": ["ori"], "periods": {"ori": 180}}),
        (lambda: spiking_file(angle=SPEEDS / 7), {"conditions": ["angle"], "periods": {"angle": 2 * np.pi}}),
        (lambda: spiking_file(direction=[-1, 1] * 6), {"conditions": ["direction"], "categorical": ["direction"]}),
        (lambda: spiking_file(speed=[1.0] * 12, image=SPEEDS), {"conditions": ["image"], "categorical": ["image"]}),
        (
            lambda: spiking_file(ori=[-1, 0, 60, 120] * 3),
            {"conditions": ["ori"], "periods": {"ori": 180}, "trials": {"ori": slice(0, None)}},
        ),
        (
            lambda: spiking_file(speed=[999, 10, 20, 40] * 3),
            {"conditions": ["speed"], "trials": {"speed": slice(None, 41)}},
        ),
        (two_traces, {"conditions": ["speed"], "series": "DfOverF/traces"}),
        (
            lambda: add_intervals(
                add_units(new_file(), TRAINS), STARTS, STARTS + SPEEDS / 30, "stimuli", precision=SPEEDS
            ),
            {"conditions": {"condition": "precision"}, "table": "stimuli", "window": (0, 0.33)},
        ),
        (
            lambda: add_behaviour(add_units(new_file(), TRAINS), "position", np.ones((260, 2)), rate=10.0),
            {"conditions": {"x": "position[0]", "y": "position[1]"}, "bin_size": 0.2},
        ),
    ],
)
def test_suggested_arguments_work(build, expected):
    source = build()
    description = nc.describe(source)
    assert description.arguments == expected
    assert eval(description.call).notnull().any()


@pytest.mark.parametrize("name", LOAD_ARGUMENTS)
def test_the_suggested_call_loads_each_real_recording(recordings, name):
    assert eval(nc.describe(recordings / f"{name}.nwb").call).sum() != 0


def on_clocks(spike_ticks, trial_ticks):
    nwb = add_intervals(new_file(), STARTS * trial_ticks, (STARTS + 1 + SPEEDS / 100) * trial_ticks, speed=SPEEDS)
    return add_units(nwb, [train * spike_ticks for train in TRAINS])


@pytest.mark.parametrize(("spike_ticks", "trial_ticks"), [(1000, 1), (1, 1000), (1000, 1000)])
def test_a_clock_in_milliseconds_is_declared(spike_ticks, trial_ticks):
    source = on_clocks(spike_ticks, trial_ticks)
    np.testing.assert_array_equal(in_time_order(eval(nc.describe(source).call)), COUNTS)


@pytest.mark.parametrize("spike_ticks", [1, 1000])
def test_behaviour_timed_in_milliseconds_is_declared(spike_ticks):
    source = add_units(new_file(), [train * spike_ticks for train in TRAINS])
    add_behaviour(source, "wheel", np.arange(250.0), timestamps=100.0 * np.arange(250))
    responses = eval(nc.describe(source).call)
    np.testing.assert_array_equal(in_time_order(responses), count_slowly(TRAINS, np.arange(125) / 5, 0.2))


def test_a_clock_in_samples_is_declared_only_if_the_file_gives_the_rate():
    for source in (on_clocks(30000, 30000), on_clocks(30000, 1)):
        description = nc.describe(source)
        assert description.call is None
        assert "clocks=" in str(description)
    source.units.resolution = 1 / 30000
    np.testing.assert_array_equal(in_time_order(eval(nc.describe(source).call)), COUNTS)


def test_no_call_is_suggested_that_would_fail(tmp_path):
    path = overwrite(save(spiking_file(), tmp_path / "a.nwb"), "units/spike_times", np.arange(10.0))
    nwb = add_intervals(new_file(), STARTS, STARTS + 1, speed=SPEEDS)
    add_traces(nwb, add_rois(nwb, [0]), [0], np.ones(260), rate=10.0, starting_time=np.nan)
    for source, problem in ((path, "damaged"), (nwb, "starting_time")):
        description = nc.describe(source)
        assert (description.call, description.arguments) == (None, None)
        assert problem in str(description).partition("No call to suggest")[2]


def test_the_call_comes_with_the_choices_that_it_leaves_open():
    nwb = spiking_file(units={"location": ["V1", "V1", "LGN", "V1"]}, go_time=STARTS + 0.2, drug=[True, False] * 6)
    add_intervals(nwb, [3], [9], "light_pulses")
    advice = str(nc.describe(nwb)).partition("A call to start from")[2]
    for choice in ("align='go_time'", "differ in drug", "'light_pulses'", "groups='area'"):
        assert choice in advice


def test_a_blank_series_is_no_condition_or_covariate_while_there_is_another():
    nwb = add_behaviour(add_units(new_file(), TRAINS), "a_pupil", np.full(260, np.nan), rate=10.0)
    found = nc.describe(add_behaviour(nwb, "wheel", np.arange(260.0), rate=10.0))
    assert (found.arguments["conditions"], found.covariates) == (["wheel"], [])


def test_a_series_without_a_clock_is_said_to_have_none():
    nwb = add_behaviour(spiking_file(), "wheel", np.arange(5.0), timestamps=np.zeros(5))
    assert "5 samples with no usable rate or timestamps" in str(nc.describe(nwb))
