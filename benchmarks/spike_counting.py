"""Count 20 million spikes of 1,000 units in 5,000 trials, against the time to read those spikes.

    python benchmarks/spike_counting.py

It exits non-zero if loading takes over three times the read plus a second. The file has just been written, so the
read comes from the system's cache, which makes the allowance as small as it can be.
"""

import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from hdmf.common import VectorData, VectorIndex
from pynwb import NWBHDF5IO, NWBFile
from pynwb.epoch import TimeIntervals
from pynwb.misc import Units

import noisecorr as nc

UNITS, TRIALS, SPIKES_PER_UNIT, WINDOW = 1_000, 5_000, 20_000, 0.5


def write(path):
    """Write the recording, and give how many of its spikes lie in a window."""
    times = np.sort(np.random.default_rng(0).uniform(0, TRIALS, (UNITS, SPIKES_PER_UNIT))).ravel()
    spikes = VectorData(name="spike_times", description="-", data=times)
    index = VectorIndex(name="spike_times_index", data=SPIKES_PER_UNIT * np.arange(1, UNITS + 1), target=spikes)
    start = np.arange(TRIALS, dtype=float)
    columns = {"start_time": start, "stop_time": start + WINDOW, "direction": start % 8 * 45}
    nwb = NWBFile("Spike counting", "benchmark", datetime.now(UTC))
    nwb.units = Units(name="units", id=np.arange(UNITS), columns=[spikes, index])
    nwb.trials = TimeIntervals(
        name="trials",
        id=np.arange(TRIALS),
        columns=[VectorData(name=name, description="-", data=values) for name, values in columns.items()],
    )
    with NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return int((times % 1 < WINDOW).sum())


def read(path):
    with h5py.File(path) as file:
        return file["units/spike_times"][:]


def load(path):
    return nc.load_nwb(path, ["direction"], periods={"direction": 360})


def median_seconds(function, path):
    seconds = []
    for _ in range(5):
        began = time.perf_counter()
        function(path)
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds))


def main():
    xr.DataArray([0], coords={"x": [0]})  # xarray imports Dask for its first array, which is no part of counting
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "spikes.nwb"
        expected = write(path)
        reading, loading = median_seconds(read, path), median_seconds(load, path)
        counted = int(load(path).sum())
    allowed = 3 * reading + 1
    print(f"read {reading:.2f} s, load_nwb {loading:.2f} s, allowed {allowed:.2f} s (medians of 5)")
    print(f"counted {counted:,} spikes of the {expected:,} in windows")
    return loading > allowed or counted != expected


if __name__ == "__main__":
    sys.exit(main())
