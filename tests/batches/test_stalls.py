"""Clusters that can run nothing more."""

import time
from types import SimpleNamespace

import pytest
from commands import LOOPBACK
from distributed import Client, LocalCluster

import noisecorr as nc
from noisecorr.batches import stalls
from noisecorr.batches.stalls import NO_WORKERS_SECONDS, PAUSED_SECONDS, Stalled, Watchdog

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")


def worker(status="paused", executing=0, nanny="nanny", tasks=()):
    metrics = {"task_counts": {"executing": executing}}
    return {"status": status, "metrics": metrics, "nanny": nanny, "memory_limit": 2**30, "tasks": tasks}


class Watched:
    """A watchdog over workers whose state, and the time, are set by hand."""

    def __init__(self, **workers):
        self.now, self.restarted = 0, []
        client = SimpleNamespace(
            scheduler_info=lambda n_workers=2: {"workers": dict(list(workers.items())[: max(n_workers, 0) or None])},
            processing=lambda addresses: {address: workers[address]["tasks"] for address in addresses},
            has_what=lambda addresses: {},
            restart_workers=lambda addresses, **options: self.restarted.extend(addresses),
        )
        self._watchdog = Watchdog(client, lambda: self.now)

    def wait(self, seconds, unfinished="ab"):
        for _ in range(seconds + 2):
            self._watchdog.check(set(unfinished))
            self.now += 1


@pytest.mark.parametrize(
    "workers",
    [
        {"busy": worker(executing=1, tasks="ab")},
        {"paused": worker(tasks="a"), "busy": worker("running", 1, tasks="b")},
        {"first": worker(), "second": worker(), "not listed by default": worker("running", 1, tasks="ab")},
        {"paused": worker(), "between jobs": worker("running")},
    ],
)
def test_a_cluster_that_can_go_on_is_left_alone(workers):
    cluster = Watched(**workers)
    cluster.wait(100 * PAUSED_SECONDS)
    assert not cluster.restarted


def test_a_paused_worker_that_has_the_last_jobs_is_restarted_but_not_at_once():
    cluster = Watched(paused=worker(tasks="ab"), idle=worker("running"))
    cluster.wait(PAUSED_SECONDS // 2)
    assert not cluster.restarted
    with pytest.warns(nc.NoisecorrWarning, match="paused 1 worker near the memory limit of 1,024 MiB"):
        cluster.wait(PAUSED_SECONDS // 2)
    assert cluster.restarted == ["paused"]


def test_restarts_go_on_only_while_they_help():
    cluster = Watched(only=worker())
    with pytest.warns(nc.NoisecorrWarning, match="restarting"):
        cluster.wait(PAUSED_SECONDS, unfinished="ab")
        cluster.wait(PAUSED_SECONDS, unfinished="b")
    with pytest.raises(Stalled, match="a restart did not help"):
        cluster.wait(PAUSED_SECONDS, unfinished="b")
    assert cluster.restarted == ["only", "only"]


def test_a_worker_with_no_nanny_is_not_restarted():
    with pytest.raises(Stalled, match="no nanny"):
        Watched(only=worker(nanny=None)).wait(PAUSED_SECONDS)


def test_a_long_wait_for_workers_is_explained_once():
    cluster = Watched()
    cluster.wait(NO_WORKERS_SECONDS // 2)
    with pytest.warns(nc.NoisecorrWarning, match="has no workers") as caught:
        cluster.wait(10 * NO_WORKERS_SECONDS)
    assert len(caught) == 1


def test_a_real_paused_worker_is_restarted_unless_it_holds_the_users_data(tmp_path, monkeypatch):
    async def fill_memory(dask_worker):
        dask_worker.monitor.get_process_memory = lambda: 0.85 * 2**30
        await dask_worker.memory_manager.memory_monitor(dask_worker)

    def error_of_a_batch():
        with pytest.warns(nc.NoisecorrWarning):
            summary = nc.batch(sources=path, out=tmp_path / "out", load={"conditions": ["x"]}, scheduler=client)
        return summary["error"].item()

    monkeypatch.setattr(stalls, "PAUSED_SECONDS", 0)
    path = tmp_path / "a.nwb"
    path.write_text("not a recording")
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit="1GiB", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        own_data = client.scatter("the user's")
        client.run(fill_memory)
        assert "Dask paused 1 worker near the memory limit of 1,024 MiB" in error_of_a_batch()
        assert own_data.result() == "the user's"
        client.cancel(own_data)
        while any(client.has_what().values()):  # it is released a moment later
            time.sleep(0.05)
        assert "not an NWB file" in error_of_a_batch()  # so the job ran
