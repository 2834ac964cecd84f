"""A finished fit is kept, whatever goes wrong after it."""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace

import pytest
import xarray as xr
from commands import fitted, skip_reports

from noisecorr.batches import outputs
from noisecorr.batches.folder import Folder
from noisecorr.batches.outputs import FILES, save_analysis
from noisecorr.results import overview

pytestmark = pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")


def fail(*arguments):
    raise KeyError("odd")


@pytest.mark.parametrize(
    ("module", "function", "failed", "kept"),
    [
        (overview, "overview", "results.nc", {"fit.nc"}),
        (outputs, "_write_report", "report.html", {"fit.nc", "results.nc"}),
    ],
)
@pytest.mark.slow
def test_the_fit_outlives_a_failure_and_older_files_do_not(tmp_path, monkeypatch, module, function, failed, kept):
    older = Folder(tmp_path, "older", managed=True)
    older.write(dict.fromkeys(FILES, lambda path: path.write_text("older")), {"neurons": 1})
    folder = replace(older, fingerprint="newer")
    monkeypatch.setattr(module, function, fail)
    with pytest.raises(OSError, match=f"The fit is saved as .*fit.nc, but {failed} failed: Unexpected KeyError"):
        save_analysis(fitted(), folder)
    assert {path.name for path in tmp_path.glob("[!.]*")} == kept
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fit.nc"), fitted())
    assert folder.finished(FILES) is older.finished(FILES) is None

    monkeypatch.undo()
    skip_reports(monkeypatch)
    assert save_analysis(fitted(), folder, ["a warning"]) == folder.finished(FILES)


def test_a_fit_whose_folder_was_taken_meanwhile_is_saved_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(OSError, match=r"already holds report\.html") as error:
        save_analysis(fitted(), Folder(tmp_path, "first"))
    (rescued,) = tmp_path.rglob("fit.nc")
    assert str(rescued) in str(error.value)
    xr.testing.assert_equal(xr.load_dataset(rescued), fitted())
    assert (tmp_path / "report.html").read_text() == "mine"


FULL_DISK = """
import pathlib, resource, sys, xarray
from noisecorr.batches.folder import Folder
from noisecorr.batches.outputs import save_analysis

def fill_all_but_home(event, arguments):
    if event == "open":
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1 if "at-home" in str(arguments[0]) else 10_000, -1))

fit = xarray.load_dataset("fit.nc")
sys.addaudithook(fill_all_but_home)
try:
    save_analysis(fit, Folder(pathlib.Path("out"), "first"))
except OSError as error:
    print(error)
"""


@pytest.mark.skipif(os.name != "posix", reason="a limit on the size of files stands in for the disk")
def test_a_full_disk_crashes_nothing_and_the_fit_goes_where_there_is_room(tmp_path):
    fitted().to_netcdf(tmp_path / "fit.nc")
    places = {"HOME": tmp_path / "at-home", "TMPDIR": tmp_path / "tmp"}
    for place in places.values():
        place.mkdir()
    command = [sys.executable, "-B", "-c", FULL_DISK]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | places, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    (rescued,) = places["HOME"].rglob("fit.nc")
    assert f"saved as {rescued}" in done.stdout
    xr.testing.assert_identical(xr.load_dataset(rescued), xr.load_dataset(tmp_path / "fit.nc"))
    assert not [*places["TMPDIR"].iterdir(), *(tmp_path / "out").iterdir()]
