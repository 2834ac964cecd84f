"""Batches on real local clusters."""

import os
import signal
import subprocess
import sys
import time

import dask
import jax
import numpy as np
import psutil
import pytest
import xarray as xr
from commands import (
    COMMAND,
    LOAD,
    LOOPBACK,
    environment,
    read_summary,
    run,
    simulated,
    skip_reports,
    snapshot,
    write_recording,
)
from dandi_server import PUBLISHED, DandiServer, closed_port_url
from distributed import Client, LocalCluster

import noisecorr as nc
from noisecorr.batches import worker
from noisecorr.batches.folder import RECORD
from noisecorr.batches.outputs import FILES
from noisecorr.batches.stalls import Watchdog

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="the tests send POSIX signals")]
ARGUMENTS = {"conditions": ["direction"], "periods": {"direction": 360}}
THREADS = {"processes": False, "threads_per_worker": 2, "protocol": "tcp"}
UNGUARDED_SCRIPT = """
import os
import noisecorr as nc

before = dict(os.environ), __file__
nc.batch(sources="*.nwb", out="out", load={"conditions": {"direction": lambda table: os._exit(1)}}, workers=1)
assert (dict(os.environ), __file__) == before
"""


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def busy_workers(process):
    """An idle worker is smaller: it loads JAX only once it has a recording to fit."""
    children = psutil.Process(process.pid).children(recursive=True)
    return [child for child in children if child.memory_info().rss > 250e6]


def statuses(out):
    return [row["status"] for row in read_summary(out).values()] if (out / "summary.csv").exists() else []


def assert_holds(folder, gain):
    assert {path.name for path in folder.iterdir()} == {RECORD, *FILES}
    np.testing.assert_allclose(xr.load_dataset(folder / "fit.nc")["responses"], simulated(gain))
    assert np.isfinite(xr.load_dataset(folder / "results.nc")["noise_correlation"]).all()
    assert (folder / "report.html").read_text(encoding="utf-8").rstrip().endswith("</html>")


def test_a_batch_survives_an_interruption_a_killed_worker_and_a_corrupt_file(tmp_path):
    gains = {"data/m1/session.nwb": 1, f"DANDI:000021/{PUBLISHED}/sub-1/session.nwb": 4}
    write_recording(tmp_path / "data/m1/session.nwb")
    (tmp_path / "data/m1/cut.nwb").write_bytes((tmp_path / "data/m1/session.nwb").read_bytes()[:5000])
    out, arguments = tmp_path / "results", ["batch", str(tmp_path / "lab.toml"), "--workers", "1"]
    options = {"env": environment(), "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

    with DandiServer() as server:
        server.add("000021", "sub-1/session.nwb", write_recording(tmp_path / "remote.nwb", 4))
        head = 'sources = ["data/*/*.nwb", "DANDI:000021/*.nwb"]\nout = "results"\n'
        server.fail("/blobs/", 503, times=100)  # holds the first run up, however quick the machine
        (tmp_path / "lab.toml").write_text(f'{head}{LOAD}api_url = "{server.api_url}"')

        with subprocess.Popen([*COMMAND, *arguments], start_new_session=True, **options) as process:
            wait_for(lambda: "done" in statuses(out), process)
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
            sockets = [each for member in family for each in member.net_connections() if each.status == "LISTEN"]
            os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
            assert process.communicate()[1] == "Interrupted. Run it again to go on from here.\n"
        assert process.returncode == 130
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        assert "pending" in statuses(out)
        name, row = next((name, row) for name, row in read_summary(out).items() if row["status"] == "done")
        assert_holds(out / row["folder"], gains[name])
        finished = snapshot(out / row["folder"])
        server.faults.clear()

        with subprocess.Popen([*COMMAND, *arguments], **options) as process:
            wait_for(lambda: busy_workers(process), process)[0].kill()
            printed, errors = process.communicate()
        assert (process.returncode, errors) == (1, "")
        assert "2 done (1 skipped, as finished earlier), 1 failed" in printed
        assert snapshot(out / row["folder"]) == finished
        rows = read_summary(out)
        assert "cut off" in rows.pop("data/m1/cut.nwb")["error"]
        assert rows.keys() == gains.keys()
        for name, row in rows.items():
            assert_holds(out / row["folder"], gains[name])
            results = xr.load_dataset(out / row["folder"] / "results.nc")
            assert float(row["fisher_information_direction"]) == pytest.approx(results["fisher_information"].mean())
            assert (row["neurons"], row["trials"], row["conditions"]) == ("4", "30", "3")
            assert f'href="{row["folder"]}/report.html"' in (out / "index.html").read_text()

        (tmp_path / "data/m1/cut.nwb").unlink()
        last = run(*arguments)
        assert (last.returncode, last.stderr) == (0, "")
        assert "2 done (2 skipped" in last.stdout


def test_an_existing_cluster_is_used_and_only_changed_work_is_redone(tmp_path, monkeypatch):
    skip_reports(monkeypatch)
    monkeypatch.setattr(worker, "release_memory", lambda: None)  # the tests share their compiled programs
    paths = [write_recording(tmp_path / name) for name in ("a.nwb", "b.nwb")]
    given = {"sources": paths, "out": tmp_path / "out", "load": ARGUMENTS, "progress": False}
    jax_settings = dict(jax.config.values)
    with LocalCluster(n_workers=1, **THREADS, **LOOPBACK) as cluster, Client(cluster, set_as_default=False) as client:
        first = nc.batch(scheduler=cluster.scheduler_address, **given)
        assert list(first["status"]) == ["done", "done"]
        write_recording(paths[1], gain=2)
        assert list(nc.batch(scheduler=client, **given)["skipped"]) == [True, False]
        assert_holds(tmp_path / "out" / first["folder"][1], 2)

        last = nc.batch(scheduler=cluster, per_source={paths[0]: {"fit": {"seed": 1}}}, **given)
        assert list(last["skipped"]) == [False, True]
        assert xr.load_dataset(tmp_path / "out" / last["folder"][0] / "fit.nc").attrs["seed"] == 1
        assert client.submit(abs, -1).result() == 1
    assert jax.config.values == jax_settings


def test_a_recording_that_always_kills_its_worker_fails_alone(tmp_path):
    write_recording(tmp_path / "a.nwb")
    (tmp_path / "b.nwb").write_text("not a recording")
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert "2 of 2 sources failed" in done.stderr
    rows = read_summary(tmp_path / "out")
    assert "worker died" in rows["a.nwb"]["error"]
    assert "not an NWB file" in rows["b.nwb"]["error"]


def test_a_lost_scheduler_ends_the_batch(tmp_path, monkeypatch):
    (tmp_path / "a.nwb").touch()
    with LocalCluster(n_workers=0, **THREADS, **LOOPBACK) as cluster:
        check = Watchdog.check
        monkeypatch.setattr(Watchdog, "check", lambda *arguments: (cluster.close(), check(*arguments)))
        with (
            dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
            pytest.raises(ConnectionError, match="The scheduler was lost"),
        ):
            nc.batch(sources=tmp_path / "a.nwb", out=tmp_path / "out", scheduler=cluster.scheduler_address)
    assert statuses(tmp_path / "out") == ["pending"]


@pytest.mark.parametrize("scheme", ["tcp", "http"])
def test_an_absent_scheduler_is_a_plain_error(tmp_path, scheme):
    (tmp_path / "a.nwb").touch()
    address = closed_port_url().replace("http", scheme)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
        pytest.raises(ConnectionError, match=f"No Dask scheduler answers at {address}"),
    ):
        nc.batch(sources=tmp_path / "a.nwb", out=tmp_path / "out", scheduler=address)
