"""Run the command line as users do, on recordings of one shape so that they share compiled programs."""

import csv
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import nwb_files

import noisecorr as nc
from noisecorr.batches import outputs
from noisecorr.cli import demo

COMMAND = [sys.executable, "-m", "noisecorr"]
SIZE = 4, 3, 10  # neurons, conditions and trials; a report draws each condition
CROSS = [(1, 0), (0, 1), (-1, 0), (0, -1)]  # four of the nine combinations
LOAD = '[load]\nconditions = ["direction"]\nperiods = {direction = 360}\n'
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@cache
def home():
    """Stands in for the user's home, and is removed when the tests end."""
    return tempfile.TemporaryDirectory()


def environment():
    own = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    return own | {"HOME": home().name}


def run(*arguments, cwd=None, **variables):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=environment() | variables, capture_output=True, text=True, timeout=600)


def skip_reports(monkeypatch):
    """Spare this process the slowest step. Commands that `run` starts still draw their reports."""
    monkeypatch.setattr(outputs, "_write_report", lambda *arguments: arguments[-1].write_text("</html>"))


def simulated(gain=1):
    return gain * nc.simulate(*SIZE)[0]


@cache
def fitted():
    return simulated().wishart.fit(progress=False)


@cache
def fitted_cross():
    """Two axes that make no grid. One has the name that usually belongs to neurons."""
    points, rng = np.tile(CROSS, (8, 1)), np.random.default_rng(0)
    y = points @ rng.normal(size=(2, SIZE[0])) + rng.normal(size=(len(points), SIZE[0]))
    return nc.from_trials(y, {"area": points[:, 0], "y": points[:, 1]}).wishart.fit(progress=False)


def write_recording(path, gain=1):
    path.parent.mkdir(parents=True, exist_ok=True)
    demo.write_recording(simulated(gain), path)
    return path


def write_experiment(path, areas=("V1", "V4"), states=("attended", "unattended"), running=True, seed=0):
    """Traces in which running and the state move a shared signal. Each trial holds its value for a second."""
    rng, trials = np.random.default_rng(seed), 160
    direction, state = np.array(np.divmod(rng.permutation(trials) % 8, 2)) * [[90], [1]]
    speed, area = rng.normal(size=trials), np.resize(areas, 6)
    tuning = 2 * np.cos(np.radians(direction)[:, None] - np.arange(6))
    shared = speed + np.where(state, 1.2, 0.1) * rng.normal(size=trials)
    y = tuning + shared[:, None] + rng.normal(size=tuning.shape)
    starts, nwb = 2.0 * np.arange(trials), nwb_files.new_file()
    nwb_files.add_intervals(nwb, starts, starts + 1, direction=direction * 1.0, state=np.take(states, state).tolist())
    rois = nwb_files.add_rois(nwb, range(6), area=area.tolist())
    frames = y.repeat(20, 0)
    nwb_files.add_traces(nwb, rois, range(6), frames + 0.3 * rng.normal(size=frames.shape), rate=10.0)
    if running:
        nwb_files.add_behaviour(nwb, "running_speed", speed.repeat(20), rate=10.0)
    return nwb_files.save(nwb, path)


def read_summary(out):
    with (out / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["source"]: row for row in csv.DictReader(file)}


def snapshot(folder):
    """Every file below a folder, with what would show that it had been rewritten."""
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()}


def hold_open(monkeypatch, name):
    """As on Windows, where a file that another program has open cannot be removed, renamed or replaced."""

    def refusing(method):
        def call(*paths, **options):
            if any(path.name == name and path.exists() for path in paths):
                raise PermissionError("The file is being used by another process")
            return method(*paths, **options)

        return call

    for method in ("unlink", "rename", "replace"):
        monkeypatch.setattr(Path, method, refusing(getattr(Path, method)))
