"""Recordings a minute through `noisecorr batch`, from NWB files to fits, results and reports.

    python benchmarks/batch.py [RECORDINGS]
    python benchmarks/batch.py --memory [RECORDINGS]

The recordings differ in their number of neurons, as a lab's do. Each time includes starting the command and its
cluster. The compilation cache is a temporary one, empty at first. With --memory, one worker with Dask's default
settings fits small recordings that all differ in shape, and its resident memory is printed after each.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import noisecorr as nc
from noisecorr.batches.cluster import default_workers
from noisecorr.cli.demo import write_recording

NEURONS, CONDITIONS, TRIALS = (80, 120), 8, 20
CONFIG = 'sources = ["*.nwb"]\nout = "results"\n[load]\nconditions = ["direction"]\nperiods = {direction = 360}\n'


def throughput(recordings=12):
    workers = min(default_workers(), recordings)
    runs = [
        ("first run, empty cache", workers, ["--overwrite"]),
        ("redone, warm cache", workers, ["--overwrite"]),
        ("redone, warm cache", 1, ["--overwrite"]),
        ("nothing changed", workers, []),
    ]
    print(
        f"{recordings} recordings of {NEURONS[0]} to {NEURONS[1]} neurons x {CONDITIONS} conditions x {TRIALS} trials"
    )
    print(f"{'':24}{'workers':>8}{'seconds':>9}{'recordings a minute':>21}")
    with tempfile.TemporaryDirectory() as folder:
        for seed, neurons in enumerate(np.linspace(*NEURONS, recordings).astype(int)):
            write_recording(nc.simulate(neurons, CONDITIONS, TRIALS, seed=seed)[0], Path(folder, f"{seed}.nwb"))
        Path(folder, "lab.toml").write_text(CONFIG)
        environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
        environment |= {"HOME": folder, "XDG_CACHE_HOME": folder}
        for name, count, flags in runs:
            command = [sys.executable, "-m", "noisecorr", "batch", "lab.toml", "--workers", str(count), *flags]
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
            seconds = time.perf_counter() - start
            print(f"{name:24}{count:8}{seconds:9.1f}{60 * recordings / seconds:21.1f}", flush=True)


def memory(recordings=50):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    load = {"conditions": ["direction"], "periods": {"direction": 360}}
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
            print(f"{'recording':>9}{'status':>8}{'MiB':>6}")
            for number in range(recordings):
                path = Path(folder, f"{number}.nwb")
                write_recording(nc.simulate(4 + number, 3 + number % 4, 10 + number % 7)[0], path)
                summary = nc.batch(sources=path, out=Path(folder, "out"), load=load, scheduler=client, progress=False)
                (resident,) = client.run(lambda dask_worker: dask_worker.monitor.get_process_memory()).values()
                print(f"{number + 1:9}{summary['status'].item():>8}{resident / 2**20:6.0f}", flush=True)


if __name__ == "__main__":
    benchmark = memory if "--memory" in sys.argv else throughput
    benchmark(*(int(argument) for argument in sys.argv[1:] if argument != "--memory"))
