"""Spreading workers over GPUs. No GPU is used: these check what each worker is told."""

import os

import pytest

import noisecorr as nc
from noisecorr.batches import cluster
from noisecorr.batches.cluster import local_client, visible_gpus


def test_each_worker_sees_one_gpu_of_its_own(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, 5")
    with local_client(2, visible_gpus()) as client:
        assert sorted(client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["3", "5"]
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "3, 5"


@pytest.mark.skipif(os.name != "posix", reason="nvidia-smi is played by a shell script")
def test_gpus_come_from_the_driver_unless_the_user_hid_them(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert visible_gpus() == []
    program = tmp_path / "nvidia-smi"
    program.touch(mode=0o700)
    program.write_text("#!/bin/sh\necho The driver is not loaded.; exit 9")
    assert visible_gpus() == []
    program.write_text("#!/bin/sh\necho GPU-a; echo GPU-b")
    assert visible_gpus() == ["GPU-a", "GPU-b"]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert visible_gpus() == []


@pytest.mark.parametrize(("device", "shared_out"), [(None, ["0", "1"]), ("gpu", ["0", "1"]), ("gpu:1", [])])
def test_a_device_chosen_by_number_keeps_its_meaning(tmp_path, monkeypatch, device, shared_out):
    def start_cluster(workers, gpus):
        raise InterruptedError(gpus)

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setattr(cluster, "local_client", start_cluster)
    (tmp_path / "a.nwb").touch()
    with pytest.raises(InterruptedError) as started:
        nc.batch(sources=tmp_path / "a.nwb", out=tmp_path / "out", fit={"device": device}, progress=False)
    assert started.value.args == (shared_out,)


@pytest.mark.parametrize(
    ("devices", "has_cuda", "workers"),
    [([None], True, 6), ([None], False, 64), (["cpu"], True, 64), (["gpu", "cpu"], False, 6), (["gpu:1"] * 2, True, 2)],
)
def test_the_default_number_of_workers_allows_for_the_gpus_in_use(monkeypatch, devices, has_cuda, workers):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 2**40)
    monkeypatch.setattr(cluster, "find_spec", lambda name: has_cuda or None)
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    assert cluster.default_workers(cluster.gpus_in_use(devices, visible=3)) == workers
