"""``noisecorr demo``: the whole path, on a recording whose truth is known."""

from __future__ import annotations

import io
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from noisecorr.batches.folder import Folder
from noisecorr.batches.outputs import FILES, save_analysis
from noisecorr.io.nwb import load_nwb
from noisecorr.simulation.simulate import simulate

RECORDING = "recording.nwb"
NEURONS, CONDITIONS, TRIALS = 30, 24, 10  # fewer trials than neurons, where sample covariances fail
FRAMES_PER_SECOND = 10


def demo(folder: Folder, *, progress: bool) -> None:
    simulated, truth = simulate(NEURONS, CONDITIONS, TRIALS)
    folder.write({RECORDING: partial(write_recording, simulated)})
    print(f"Simulated {NEURONS} neurons, {CONDITIONS} directions and {TRIALS} trials of each.", flush=True)

    responses = load_nwb(folder.path / RECORDING, ["direction"], periods={"direction": 360})
    fit = responses.wishart.fit(progress=progress)
    save_analysis(fit, folder, progress=progress)

    estimates = {
        "Wishart process": fit.wishart.predict(quantities=["covariance", "noise_correlation"]),
        "pooled covariance": responses.wishart.baseline("grand"),
        "each direction alone": responses.wishart.baseline("empirical"),
    }
    print(f"\n{'Error against the truth':24}{'covariance':>16}{'noise correlation':>20}")
    print(f"{'':24}{'(operator norm)':>16}{'(r.m.s.)':>20}")
    for name, estimate in estimates.items():
        print("  {:22}{:16.3f}{:20.3f}".format(name, *errors(estimate, truth)), flush=True)

    print(f"\nWrote {', '.join([RECORDING, *FILES])} in {folder.path}")
    print(f"Open {folder.path / 'report.html'} in a browser. For your own file, start with: noisecorr describe FILE")


def errors(estimate: xr.Dataset, truth: xr.Dataset) -> tuple[float, float]:
    """The covariance's error in operator norm, averaged over directions, and the r.m.s. error of the correlations."""
    covariance, correlation = (
        (truth[name] - estimate[name]).transpose(..., "neuron", "neuron2").values
        for name in ("covariance", "noise_correlation")
    )
    pairs = ~np.eye(correlation.shape[-1], dtype=bool)
    return np.linalg.norm(covariance, 2, axis=(1, 2)).mean(), np.sqrt(np.mean(correlation[:, pairs] ** 2))


def write_recording(responses: xr.DataArray, path: Path) -> None:
    """Save simulated responses as calcium traces: each trial holds its response for a second, then rests for one."""
    import h5py
    from pynwb import NWBHDF5IO, NWBFile, ophys

    trials = responses.stack(row=["direction", "trial"]).sortby("trial_time").transpose("row", "neuron")
    nwb = NWBFile("Responses simulated by noisecorr", "noisecorr-demo", datetime.now(UTC))
    nwb.add_trial_column("direction", "Direction of motion, in degrees")
    for number, direction in enumerate(trials["direction"].values):
        nwb.add_trial(start_time=2.0 * number, stop_time=2.0 * number + 1, direction=float(direction))

    plane = nwb.create_imaging_plane(
        name="plane",
        description="simulated",
        device=nwb.create_device("simulator"),
        optical_channel=ophys.OpticalChannel(name="green", description="simulated", emission_lambda=510.0),
        excitation_lambda=920.0,
        indicator="simulated",
        location="simulated",
    )
    segmentation, signals = ophys.ImageSegmentation(), ophys.DfOverF()
    nwb.create_processing_module("ophys", "simulated").add([segmentation, signals])
    cells = segmentation.create_plane_segmentation(name="cells", description="simulated", imaging_plane=plane)
    for position, neuron in enumerate(trials["neuron"].values):
        cells.add_roi(id=int(neuron), pixel_mask=[(position, 0, 1.0)])
    seconds = np.stack([trials.values, np.zeros(trials.shape)], axis=1).reshape(-1, len(cells))
    signals.create_roi_response_series(
        name="traces",
        data=seconds.repeat(FRAMES_PER_SECOND, axis=0),
        rois=cells.create_roi_table_region("every cell", region=list(range(len(cells)))),
        unit="dF/F",
        rate=float(FRAMES_PER_SECOND),
    )
    content = io.BytesIO()  # HDF5 crashes the process if a write of its own fails, as on a full disk
    with h5py.File(content, "w") as file, NWBHDF5IO(file=file, mode="w") as writer:
        writer.write(nwb)
    path.write_bytes(content.getbuffer())
