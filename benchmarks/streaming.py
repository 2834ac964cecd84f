"""The share of a 500 MB file that load_dandi transfers for 5% of its units. Fails at 15% or more.

    python benchmarks/streaming.py

It needs 500 MB of temporary disk and 1.5 GB of memory. The server is the tests' own, on loopback.
"""

import datetime
import sys
import tempfile
from pathlib import Path

import numpy as np
from hdmf.common import VectorData, VectorIndex
from pynwb import NWBHDF5IO, NWBFile
from pynwb.misc import Units

import noisecorr as nc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from dandi_server import DandiServer

N_UNITS, N_SPIKES, N_TRIALS, WINDOW = 1000, 62_500_000, 1000, 0.5
TARGET = 0.15
# Older files hold spike times in one piece; pynwb 4 writes them in chunks of 4 MB.
STORAGE = {"contiguous": {"expandable": ()}, "chunked": {}}


def write(path, spikes, ends, storage):
    nwb = NWBFile("benchmark", "benchmark", datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC))
    nwb.add_trial_column("size", "degrees")
    for trial in range(N_TRIALS):
        nwb.add_trial(start_time=float(trial), stop_time=trial + 1.0, size=trial % 8)
    times = VectorData(name="spike_times", description="seconds", data=spikes)
    index = VectorIndex(name="spike_times_index", data=ends, target=times)
    nwb.units = Units(name="units", id=np.arange(N_UNITS), columns=[times, index])
    with NWBHDF5IO(path, "w") as io:
        io.write(nwb, **STORAGE[storage])


def main():
    rng = np.random.default_rng(0)
    lengths = rng.multinomial(N_SPIKES, rng.dirichlet(np.ones(N_UNITS)))  # firing rates are skewed
    ends = np.cumsum(lengths)
    spikes = rng.uniform(0, N_TRIALS, N_SPIKES)
    trains = np.split(spikes, ends[:-1])
    for train in trains:
        train.sort()
    choices = {"adjacent": np.arange(400, 450), "scattered": np.sort(rng.choice(N_UNITS, 50, replace=False))}

    shares = []
    print(f"{'storage':12}{'units':11}{'file MB':>8}{'their spikes':>14}{'transferred':>13}{'requests':>10}")
    with tempfile.TemporaryDirectory() as folder, DandiServer() as server:
        path = Path(folder) / "recording.nwb"
        for storage in STORAGE:
            write(path, spikes, ends, storage)
            size = server.add("000001", path.name, path).size
            for name, units in choices.items():
                server.bytes_sent, server.requests = 0, []
                options = {"window": (0, WINDOW), "neurons": units, "layout": "trials", "progress": False}
                responses = nc.load_dandi("000001", path.name, ["size"], api_url=server.api_url, **options)
                early = (trains[unit][trains[unit] % 1 < WINDOW].astype(int) for unit in units)
                np.testing.assert_array_equal(responses, [np.bincount(each, minlength=N_TRIALS) for each in early])
                shares.append(server.bytes_sent / size)
                needed = spikes.itemsize * lengths[units].sum() / size
                print(
                    f"{storage:12}{name:11}{size / 1e6:8.0f}{needed:14.1%}{shares[-1]:13.1%}{len(server.requests):10}"
                )
    if max(shares) >= TARGET:
        sys.exit(f"{max(shares):.1%} was transferred, and the target is under {TARGET:.0%}.")


if __name__ == "__main__":
    main()
