"""NWB files through the real DANDI client and remfile, against a loopback server."""

import datetime
import gc

import h5py
import numpy as np
import nwb_files
import pytest
import xarray as xr
from dandi_server import OWNER_KEY, PUBLISHED, SIGNATURE, DandiServer, closed_port_url
from hdmf.common import VectorData, VectorIndex
from hdmf.utils import get_docval
from pynwb import NWBHDF5IO, NWBFile
from pynwb.file import Subject
from pynwb.misc import Units

import noisecorr as nc

PATH = "sub-1/sub-1_ecephys.nwb"
OPTIONS = {"conditions": ["size"], "window": (0, 0.5), "layout": "trials"}
N_UNITS, N_TRIALS = 40, 12
STARTS = 100.0 * np.arange(N_TRIALS)  # far enough apart for the many spikes to come at a neuron's rate
TRAINS = np.sort(np.random.default_rng(0).uniform(0, STARTS[-1] + 1, (N_UNITS, 25_000)))
COUNTS = np.array([[((t <= train) & (train < t + 0.5)).sum() for t in STARTS] for train in TRAINS])


def write(path, **storage):
    nwb = NWBFile("test", "test", datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC))
    nwb.add_trial_column("size", "degrees")
    for trial, start in enumerate(STARTS):
        nwb.add_trial(start_time=start, stop_time=start + 1, size=trial % 3)
    spikes = VectorData(name="spike_times", description="seconds", data=TRAINS.ravel())
    index = VectorIndex(name="spike_times_index", data=np.arange(1, N_UNITS + 1) * TRAINS.shape[1], target=spikes)
    nwb.units = Units(name="units", id=np.arange(N_UNITS), columns=[spikes, index])
    with NWBHDF5IO(path, "w") as io:
        io.write(nwb, **storage)
    return path


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    unchunked = {"expandable": ()} if any(arg["name"] == "expandable" for arg in get_docval(NWBHDF5IO.write)) else {}
    return write(tmp_path_factory.mktemp("dandi") / "contiguous.nwb", **unchunked)


@pytest.fixture
def server(recording, monkeypatch):
    with DandiServer() as server:
        server.asset = server.add("000021", PATH, recording)
        monkeypatch.setenv("DANDI_INSTANCE", closed_port_url())
        monkeypatch.delenv("DANDI_API_KEY", raising=False)
        yield server


def load(server, dandiset="000021", **options):
    return nc.load_dandi(dandiset, "*.nwb", api_url=server.api_url, **OPTIONS, **options)


@pytest.mark.parametrize("dandiset", ["000021", 21, "DANDI:000021", f"DANDI:000021/{PUBLISHED}"])
def test_counts_are_right_and_their_origin_is_recorded(server, dandiset):
    responses = load(server, dandiset)
    np.testing.assert_array_equal(responses, COUNTS)
    assert responses.source == f"DANDI:000021/{PUBLISHED}/{PATH}"
    assert (responses.dandiset_version, responses.asset_id) == (PUBLISHED, server.asset.id)


def test_the_recorded_call_gives_the_same_array_after_a_new_version(server):
    responses = load(server, neurons=[3, 4])
    server.add("000021", PATH, b"something else", version="0.250101.0000")
    xr.testing.assert_identical(eval(responses.attrs["call"]), responses)


def test_every_recorded_call_names_its_server(server, monkeypatch):
    monkeypatch.setenv("DANDI_INSTANCE", server.api_url)
    page = f"{server.url}/dandiset/000021/{PUBLISHED}/files?location=sub-1"
    calls = [each.call for each in (nc.load_nwb(page, **OPTIONS), nc.load_dandi(page, "sub-1_e*", **OPTIONS))]
    assert f"api_url={server.api_url!r}" in nc.describe("DANDI:000021").call
    monkeypatch.setenv("DANDI_INSTANCE", closed_port_url())
    for call in calls:
        np.testing.assert_array_equal(eval(call), COUNTS)


def test_only_the_chosen_units_are_transferred_and_only_once(server, tmp_path):
    np.testing.assert_array_equal(load(server, neurons=[7, 30], cache=tmp_path), COUNTS[[7, 30]])
    transferred = server.bytes_sent
    assert 0.04 < transferred / server.asset.size < 0.15
    np.testing.assert_array_equal(load(server, neurons=[7, 30], cache=tmp_path), COUNTS[[7, 30]])
    assert server.bytes_sent == transferred


def test_only_parts_of_large_chunks_are_transferred(server, tmp_path):
    asset = server.add("000021", PATH, write(tmp_path / "chunked.nwb"))
    np.testing.assert_array_equal(load(server, neurons=[7, 30]), COUNTS[[7, 30]])
    assert server.bytes_sent / asset.size < 0.15


def test_progress_can_be_turned_off(server, capsys):
    load(server, progress=False)
    assert not capsys.readouterr().err
    load(server)
    assert "Streaming sub-1_ecephys.nwb" in capsys.readouterr().err


def test_embargoed_data_loads_with_a_key_that_is_not_saved(server, monkeypatch, tmp_path):
    server.embargoed.add("000021")
    with pytest.raises(PermissionError, match="Set DANDI_API_KEY"):
        load(server)
    monkeypatch.setenv("DANDI_API_KEY", OWNER_KEY)
    load(server).to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    saved = xr.load_dataarray(tmp_path / "saved.nc")
    np.testing.assert_array_equal(saved, COUNTS)
    assert OWNER_KEY not in str(saved.attrs) and SIGNATURE not in str(saved.attrs)


def test_passing_faults_change_no_count(server):
    for how in (None, 503, None, "cut", "drop"):
        server.fail("/blobs/", how)
    np.testing.assert_array_equal(load(server), COUNTS)
    assert not server.faults


@pytest.mark.parametrize("good_requests", range(3))
def test_a_connection_lost_at_any_point_is_not_blamed_on_the_file(server, monkeypatch, good_requests):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    server.fail("/blobs/", None, times=good_requests)
    server.fail("/blobs/", "cut", times=50)
    with pytest.raises(ConnectionError, match="connection was lost while reading DANDI:000021"):
        load(server)
    handles = [each for each in gc.get_objects() if type(each) is h5py.h5p.PropFAID]
    assert h5py.h5fd.fileobj_driver not in [handle.get_driver() for handle in handles if handle.valid]


def test_a_cut_off_asset_is_refused_by_name(server, recording):
    server.add("000021", PATH, recording.read_bytes()[:100_000])
    with pytest.raises(ValueError, match="cut off"):
        load(server)


def test_load_nwb_and_describe_take_dandi_sources_and_urls(server, monkeypatch):
    monkeypatch.setenv("DANDI_INSTANCE", server.api_url)
    for source in ("DANDI:000021/*.nwb", server.blob_url(server.asset)):
        responses, description = nc.load_nwb(source, **OPTIONS), str(nc.describe(source))
        np.testing.assert_array_equal(responses, COUNTS)
        assert "size" in description
        assert SIGNATURE not in f"{responses.attrs} {description}"


def test_a_real_file_streams_as_it_loads_from_disk(server, recordings):
    path = recordings / "human_mtl_zheng.nwb"
    server.add("000207", "sub-4/sub-4_ses-4_ecephys+image.nwb", path)
    options = {"table": "encoding_table", "categorical": ["stimCategory"], "window": (0, 1)}
    streamed = nc.load_dandi("000207", "*+image.nwb", ["stimCategory"], api_url=server.api_url, **options)
    xr.testing.assert_equal(streamed, nc.load_nwb(path, ["stimCategory"], **options))


def test_the_animal_is_the_participant_or_else_the_subject(tmp_path):
    nwb, starts = nwb_files.new_file(), np.arange(20.0)
    nwb.subject = Subject(subject_id="in the file")
    nwb_files.add_intervals(nwb, starts, starts + 0.5)
    nwb.add_unit(spike_times=np.sort(np.random.default_rng(0).uniform(0, 20, 400)))
    path = nwb_files.save(nwb, tmp_path / "a.nwb")
    assert nc.load_nwb(path, []).attrs["animal"] == "in the file"
    with DandiServer() as server:
        server.add("000021", "sub-m-1/a.nwb", path).participant = "m_1"
        assert nc.load_dandi("000021", "*", [], api_url=server.api_url, progress=False).attrs["animal"] == "m_1"
