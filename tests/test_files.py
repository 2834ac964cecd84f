import subprocess
import sys

import pytest

from noisecorr.files import atomic_write, remove_partial_files, reserved


@pytest.mark.parametrize("durable", [True, False])
def test_a_file_changes_only_once_it_is_complete(tmp_path, durable):
    path = tmp_path / ("long name" * 28)
    path.write_text("old")
    with atomic_write(path, durable=durable) as partial:
        partial.write_text("new")
        assert path.read_text() == "old"
    assert {each: each.read_text() for each in tmp_path.iterdir()} == {path: "new"}


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_only_the_old_file(tmp_path, error):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(error), atomic_write(path) as partial:
        partial.write_text("ha")
        raise error
    assert {each: each.read_text() for each in tmp_path.iterdir()} == {path: "old"}


def test_only_our_own_abandoned_files_are_removed(tmp_path):
    users = [tmp_path / name for name in (".thesis.partial", "a.partial")]
    interrupted = atomic_write(tmp_path / "fit.nc")
    for path in (*users, interrupted.__enter__(), tmp_path / f".fit.nc.{'0' * 32}.partial"):
        path.touch()
    remove_partial_files(tmp_path)
    assert sorted(tmp_path.iterdir()) == users


def test_one_run_at_a_time_has_a_folder_which_stays_only_if_it_was_used(tmp_path):
    out = tmp_path / "new" / "out"
    with reserved(out):
        for _ in range(2):  # a refusal leaves the lock as it was
            with pytest.raises(FileExistsError, match="Another run"), reserved(out):
                pass
    assert not list(tmp_path.iterdir())
    with reserved(out):
        (out / "fit.nc").touch()
    assert [path.name for path in out.iterdir()] == ["fit.nc"]


def test_a_killed_run_keeps_nobody_out(tmp_path):
    script = "import os, pathlib, noisecorr.files as f\nwith f.reserved(pathlib.Path()): os._exit(0)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert list(tmp_path.iterdir())
    with reserved(tmp_path):
        pass
    assert not list(tmp_path.iterdir())
