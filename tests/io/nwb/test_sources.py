"""Opening and closing, files that are refused, `describe`, and the real recordings."""

import sys

import h5py
import numpy as np
import pytest
from dandi_server import DandiServer
from nwb_files import (
    SPEEDS,
    STARTS,
    TRAINS,
    add_intervals,
    count_slowly,
    in_time_order,
    new_file,
    save,
    spiking_file,
)
from pynwb import NWBHDF5IO
from real_recordings import LOAD_ARGUMENTS

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
COUNTS = count_slowly(TRAINS, STARTS, 1)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return save(spiking_file(), tmp_path_factory.mktemp("nwb") / "plain.nwb")


def test_no_handle_stays_open(path):
    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    kept = [nc.load_nwb(path, "speed"), nc.describe(path)]
    with pytest.raises(ValueError, match="sped") as failure:
        nc.load_nwb(path, "sped")
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == before, (kept, failure)


def test_a_users_own_file_stays_open_and_a_closed_one_is_named(path):
    with NWBHDF5IO(path) as io:
        nwb = io.read()
        nwb.add_trial_column("added", "-", data=list(SPEEDS + 1))
        assert nc.load_nwb(nwb, "added").added.values.tolist() == [11, 21, 41]
        assert nwb.units.spike_times.data[0] == TRAINS[0][0]
    with pytest.raises(ValueError, match="has been closed"):
        nc.load_nwb(nwb, "speed")


def test_urls_and_dandi_sources(path):
    with DandiServer() as server:
        asset = server.add("000001", "sub-a/plain.nwb", path.read_bytes())
        responses = nc.load_nwb(server.blob_url(asset), "speed")
        call = nc.describe("DANDI:000001/*plain*", api_url=server.api_url).call
        np.testing.assert_array_equal(in_time_order(eval(call)), COUNTS)
    np.testing.assert_array_equal(in_time_order(responses), COUNTS)
    assert server.signature not in str(responses.attrs)


@pytest.mark.parametrize("opener", [nc.describe, lambda source: nc.load_nwb(source, "speed")])
def test_what_is_not_nwb_2_is_refused_by_name(opener, path, tmp_path):
    (tmp_path / "cut.nwb").write_bytes(path.read_bytes()[:20000])
    (tmp_path / "text.nwb").write_text("speed,unit\n1,2\n")
    (tmp_path / "empty.nwb").touch()
    for name, key in (("one.nwb", "nwb_version"), ("earliest.nwb", "neurodata_version"), ("other.nwb", "spikes")):
        with h5py.File(tmp_path / name, "w") as file:
            file[key] = "NWB-1.0.5"
    for name, error, message in [
        ("cut.nwb", ValueError, "cut off"),
        ("text.nwb", ValueError, "not an NWB file"),
        ("empty.nwb", ValueError, "not an NWB file"),
        ("one.nwb", ValueError, "NWB version 1"),
        ("earliest.nwb", ValueError, "NWB version 1"),
        ("other.nwb", ValueError, "not an NWB file.*spikes"),
        ("absent.nwb", FileNotFoundError, "cut.nwb"),
        (".", IsADirectoryError, "cut.nwb"),
    ]:
        with pytest.raises(error, match=message):
            opener(tmp_path / name)
    with pytest.raises(ValueError, match="not list"):
        opener([path])


@pytest.mark.filterwarnings("ignore:No cached namespaces")
def test_zarr_that_is_not_nwb_is_refused(tmp_path):
    pytest.importorskip("hdmf_zarr")
    (tmp_path / ".zgroup").write_text('{"zarr_format": 2}')
    with pytest.raises(ValueError, match="could not be read as NWB"):
        nc.load_nwb(tmp_path, "speed")


def test_zarr_names_its_extra(tmp_path, monkeypatch):
    (tmp_path / ".zgroup").write_text('{"zarr_format": 2}')
    monkeypatch.setitem(sys.modules, "hdmf_zarr", None)
    with pytest.raises(ImportError, match=r"noisecorr\[zarr\]"):
        nc.load_nwb(tmp_path, "speed")


def test_files_without_neurons(tmp_path):
    path = save(add_intervals(new_file(), STARTS, STARTS + 1, speed=SPEEDS), tmp_path / "a.nwb")
    assert nc.describe(path).call is None
    with pytest.raises(ValueError, match="no units with spike times and no ROI traces"):
        nc.load_nwb(path, "speed")
    with h5py.File(path, "r+") as file:
        file.create_group("processing/ecephys/binned").attrs["neurodata_type"] = "BinnedAlignedSpikes"
    with pytest.raises(ValueError, match="ndx-binned-spikes"):
        nc.load_nwb(path, "speed")


@pytest.mark.parametrize("name", ["reach_chewie", "v1_2p_park", "hd_peyrache"])
def test_real_recordings_load_to_exactly_their_values(recordings, name):
    truth = np.load(recordings / f"{name}.npz")
    stored = np.float32(truth["y"])  # the traces' precision in the NWB file; counts lose nothing
    np.testing.assert_array_equal(
        in_time_order(nc.load_nwb(recordings / f"{name}.nwb", **LOAD_ARGUMENTS[name])), stored
    )
    axis = nc.load_nwb(recordings / f"{name}.nwb", layout="trials", **LOAD_ARGUMENTS[name])[
        LOAD_ARGUMENTS[name]["conditions"][0]
    ]
    np.testing.assert_allclose(axis * 360 / axis.period, truth["x"][:, 0] % 360, atol=1e-9)


def test_another_labs_file_agrees_with_a_plain_count(recordings):
    path = recordings / "human_mtl_zheng.nwb"
    responses = nc.load_nwb(path, ["stimCategory"], table="encoding_table", categorical=["stimCategory"], window=(0, 1))
    with h5py.File(path) as file:
        trains = np.split(file["units/spike_times"][:], file["units/spike_times_index"][:-1])
        starts = file["intervals/encoding_table/start_time"][:]
    expected = [[((train >= start) & (train < start + 1)).sum() for train in trains] for start in starts]
    np.testing.assert_array_equal(in_time_order(responses), expected)
    assert set(responses.area.values) == {"hippocampus_right", "amygdala_right"}
