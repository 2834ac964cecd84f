"""Presets, on files built to the published layouts. The real assets were not opened."""

import itertools
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr
from nwb_files import (
    Ragged,
    add_behaviour,
    add_electrodes,
    add_intervals,
    add_units,
    count_slowly,
    dropped,
    in_time_order,
    new_file,
    poisson_trains,
    save,
)
from pynwb.file import Subject

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
RNG = np.random.default_rng(0)
DRIFTING = RNG.permutation(list(itertools.product(range(0, 360, 45), [1, 2, 4, 8, 15])) * 2 + [(np.nan, np.nan)] * 3)
STATIC = list(itertools.product(range(0, 180, 30), [0.02, 0.04, 0.08, 0.16, 0.32], [0, 0.25, 0.5, 0.75]))
STATIC = RNG.permutation(STATIC * 2 + [(np.nan,) * 3] * 5)
DRIFTING_STARTS, STATIC_STARTS = 1 + 3.003 * np.arange(len(DRIFTING)), 260 + 0.25 * np.arange(len(STATIC))
ALLEN_TRAINS = poisson_trains(11, 330)


@pytest.fixture(scope="module")
def allen(tmp_path_factory):
    """Units 900 and 901 pass every filter, on two probes. Each of the others fails one."""
    nwb = new_file()
    add_electrodes(
        nwb,
        ["VISpm", "VISp", "VISp", "VISp", "None"],
        ["probeA", "probeA", "probeB", "probeB", "probeB"],
        ids=[1, 850, 0, 851, 2],
        valid_data=[True, True, True, False, True],
        probe_id=[70, 70, 71, 71, 71],
    )

    def metric(usual, row, failing):
        return np.where(np.arange(11) == row, failing, usual)

    add_units(
        nwb,
        ALLEN_TRAINS,
        ids=range(900, 911),
        peak_channel_id=[850, 0, 1, 851, 2, 850, 850, 850, 850, 850, 850],
        quality=metric("good", 5, "noise").tolist(),
        isi_violations=metric(0.5, 6, 0.51),
        amplitude_cutoff=metric(0.1, 7, 0.11) + metric(0, 10, np.nan),
        presence_ratio=metric(0.95, 8, 0.93) - metric(0, 9, 0.5),
        spike_amplitudes=Ragged(ALLEN_TRAINS),
        waveform_mean=Ragged([np.zeros((5, 82))] * 11),
    )
    add_intervals(
        nwb,
        DRIFTING_STARTS,
        DRIFTING_STARTS + RNG.uniform(1.985, 2.018, len(DRIFTING)),
        "drifting_gratings_presentations",
        orientation=DRIFTING[:, 0],
        temporal_frequency=DRIFTING[:, 1],
        spatial_frequency=["0.04"] * len(DRIFTING),
        size=["[250.0, 250.0]"] * len(DRIFTING),
        units=["deg"] * len(DRIFTING),
        tags=Ragged([["stimulus_time_interval"]] * len(DRIFTING)),
    )
    add_intervals(
        nwb,
        STATIC_STARTS,
        STATIC_STARTS + 0.25,
        "static_gratings_presentations",
        ids=range(5000, 5000 + len(STATIC)),
        orientation=STATIC[:, 0],
        spatial_frequency=STATIC[:, 1],
        phase=["N/A" if np.isnan(phase) else str(phase) for phase in STATIC[:, 2]],
    )
    tags = Ragged([["EcephysProbe", "71", "ProbeB"], ["EcephysSession", "1", "stimulus"]])
    add_intervals(nwb, [270, 280], [272, 280.1], "invalid_times", tags=tags)
    return save(nwb, tmp_path_factory.mktemp("nwb") / "allen.nwb")


def test_allen_drifting_gratings(allen):
    responses = nc.load_nwb(allen, preset="allen-drifting-gratings")
    assert dict(responses.sizes) == {"neuron": 2, "direction": 8, "temporal_frequency": 5, "trial": 2}
    for direction, frequency in DRIFTING[~np.isnan(DRIFTING[:, 0])]:
        starts = DRIFTING_STARTS[(DRIFTING[:, 0] == direction) & (DRIFTING[:, 1] == frequency)]
        cell = responses.sel(direction=direction, temporal_frequency=frequency)
        np.testing.assert_array_equal(cell.T, count_slowly(ALLEN_TRAINS[:2], starts, 0.2))
    assert (responses.direction.period, responses.temporal_frequency.units) == (360, "Hz")
    assert dropped(responses) == {"blank sweep": np.flatnonzero(np.isnan(DRIFTING[:, 0])).tolist()}
    assert dropped(responses, "neurons") == {
        "not selected by area": [902, 904],
        "not selected by quality": [905],
        "not selected by valid_data": [903],
        "not selected by isi_violations": [906],
        "not selected by amplitude_cutoff": [907, 910],
        "not selected by presence_ratio": [908, 909],
    }
    xr.testing.assert_identical(eval(nc.describe(allen).call), responses)


def test_allen_static_gratings_with_one_probe_invalid(allen, tmp_path):
    with pytest.warns(nc.NoisecorrWarning, match="invalid_times"):
        responses = nc.load_nwb(allen, preset="allen-static-gratings")
    assert responses.shape == (2, 6, 5, 4, 2)
    assert (responses.orientation.period, responses.phase.period) == (180, 1)
    expected = count_slowly(ALLEN_TRAINS[:2], STATIC_STARTS, 0.2)
    expected[40:48, 1] = np.nan
    np.testing.assert_array_equal(in_time_order(responses), expected[~np.isnan(STATIC[:, 0]) & (STATIC_STARTS != 280)])
    assert dropped(responses)["overlaps invalid_times"] == [5080]
    responses.to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "r.nc", engine="h5netcdf"), responses)


def test_overriding_a_preset(allen):
    preset = "allen-drifting-gratings"
    assert nc.load_nwb(allen, preset=preset, neurons={"area": "VISpm"}).neuron.values.tolist() == [902]
    with pytest.warns(nc.NoisecorrWarning, match="'quality' marks as bad 1 neuron.*905"):
        relaxed = nc.load_nwb(allen, preset=preset, neurons={"presence_ratio": slice(0.9, None), "quality": None})
    assert relaxed.neuron.values.tolist() == [900, 901, 905, 908]
    responses = nc.load_nwb(allen, ["direction"], preset=preset, window=(0, 2), neurons=[908])
    assert (responses.shape, responses.direction.period) == ((1, 8, 10), 360)
    np.testing.assert_array_equal(
        in_time_order(responses), count_slowly(ALLEN_TRAINS[8:9], DRIFTING_STARTS[~np.isnan(DRIFTING[:, 0])], 2)
    )
    assert nc.load_nwb(allen, ["temporal_frequency"], preset=preset).shape == (2, 5, 16)


def test_a_preset_is_ordinary_arguments_that_cannot_be_changed_by_accident(allen):
    preset = nc.presets["allen-drifting-gratings"]
    preset["neurons"]["area"] = "CA1"
    assert "'area': 'VISp'" in repr(preset)
    with pytest.warns(nc.NoisecorrWarning, match="no value of direction"):
        xr.testing.assert_equal(nc.load_nwb(allen, **preset), nc.load_nwb(allen, preset="allen-drifting-gratings"))


RINGS = list(itertools.product([40, 80, 120], 22.5 * np.arange(16))) * 2


def reaches(targets=RINGS, subject="Reggie", mixed=False, decoded=()):
    """Outward reaches and returns to the centre in turn; the last four outward ones are each flawed in one way."""
    radius, angle = np.array([*targets, *targets[:4]]).T
    n_rows = 2 * len(radius)
    xy = np.zeros((n_rows, 2))
    xy[::2] = (radius * [np.cos(np.radians(angle)), np.sin(np.radians(angle))]).T.round()
    xy[: n_rows // 2, 1] = np.where(xy[: n_rows // 2, 1] == 0, -0.0, xy[: n_rows // 2, 1])  # arctan2 gives -180
    start = np.arange(n_rows) * 1220 + 1000  # in ms, the clock's grid
    delay, success = np.tile([400.0, 0], n_rows // 2), np.ones(n_rows, np.uint8)
    delay[0], success[-8], delay[-6], delay[-4], delay[-2] = 200, 0, 1, 199, np.nan
    inside = (start[:, None] + np.arange(1000)).ravel()
    trains = [np.sort(RNG.choice(inside, 20 * n_rows, replace=False)) for _ in range(3)] + [np.array([], int)]
    stored = [trains[0][:-50], np.append(trains[0][-50:], trains[1]), *trains[2:]] if mixed else trains

    nwb = new_file(datetime(2017, 1, 19, tzinfo=UTC))
    nwb.subject = Subject(subject_id=subject)
    groups = add_electrodes(nwb, ["M1 Motor Cortex"] * 2 + ["Pre-Motor Cortex, dorsal"] * 2, "1122")
    for row, train in enumerate(stored):
        swapped = groups["2211"[row]]
        nwb.add_unit(spike_times=train / 1000, electrodes=[row], electrode_group=swapped, obs_intervals=[[0.0, 400.0]])
    add_intervals(
        nwb,
        start / 1000,
        (start + 999) / 1000,
        target_pos=Ragged(np.column_stack([xy, np.full(n_rows, -70)])),
        is_successful=success,
        target_shown_time=start / 1000 + 0.02,
        go_cue_time=start / 1000 + (20 + delay) / 1000,
        target_acquire_time=Ragged([[np.nan], [1.0, 2.0]] * (n_rows // 2)),
    )
    position = np.where(np.isin(np.arange(n_rows), decoded), 5.0, np.nan).repeat(10)[:, None] * np.ones(3)
    add_behaviour(nwb, "DecodePos", position, "meters", timestamps=inside[::100] / 1000, conversion=np.nan)
    return nwb, count_slowly(trains, (start + 20 + delay - 200)[: 2 * len(targets) : 2], 200)


def test_even_chen_reaches(tmp_path):
    nwb, expected = reaches()
    path = save(nwb, tmp_path / "reaches.nwb")
    responses = nc.load_nwb(path, preset="even-chen-reaches")
    assert dict(responses.sizes) == {"neuron": 4, "angle": 16, "radius": 3, "trial": 2}
    np.testing.assert_array_equal(responses.angle, 22.5 * np.arange(16))
    np.testing.assert_array_equal(responses.radius, [40, 80, 120])
    np.testing.assert_array_equal(
        responses.transpose("trial", "radius", "angle", "neuron").values.reshape(-1, 4), expected
    )
    assert responses.area.values.tolist() == ["M1 Motor Cortex"] * 2 + ["Pre-Motor Cortex, dorsal"] * 2
    assert dropped(responses) == {
        "not selected by is_successful": [192],
        "not selected by target_pos": list(range(1, 200, 2)),
        "delay shorter than the window": [194, 196, 198],
    }
    assert nc.describe(path).arguments == {"preset": "even-chen-reaches"}
    assert (
        0 in dropped(nc.load_nwb(path, preset="even-chen-reaches", window=(-0.3, 0)))["delay shorter than the window"]
    )
    with pytest.raises(ValueError, match="window leaves its trial"):
        nc.load_nwb(path, preset="even-chen-reaches", window=(0, 1))


@pytest.mark.parametrize("flaw", [{"subject": "JenkinsC"}, {"mixed": True}])
def test_even_chen_drops_the_two_mixed_units(flaw):
    nwb, expected = reaches(**flaw)
    with pytest.warns(nc.NoisecorrWarning, match="first two units are mixed"):
        np.testing.assert_array_equal(in_time_order(nc.load_nwb(nwb, preset="even-chen-reaches")), expected[:, 2:])


def test_even_chen_drops_brain_control_and_what_follows(tmp_path):
    nwb, _ = reaches(decoded=range(10, 14))
    for source in (nwb, save(nwb, tmp_path / "reaches.nwb")):
        lost = dropped(nc.load_nwb(source, preset="even-chen-reaches"))
        assert (lost["brain control"], lost["cursor off screen"]) == ([10, 12], [14, 16, 18, 20, 22])


def test_a_preset_checks_the_targets_it_finds(allen):
    nwb, _ = reaches([(80, angle) for angle in range(0, 360, 15)] * 2)
    with pytest.warns(
        nc.NoisecorrWarning, match="expects (16 values of angle and found 24|3 values of radius and found 1)"
    ):
        assert "Is this the right file" in nc.load_nwb(nwb, preset="even-chen-reaches").notes
    with pytest.raises(ValueError, match="no trials table"):
        nc.load_nwb(allen, preset="even-chen-reaches")
