"""Output folders: atomic, and careful with the user's files."""

import os
from dataclasses import replace
from pathlib import Path

import pytest
from commands import hold_open, snapshot

import noisecorr as nc
from noisecorr.batches.folder import RECORD, Folder

NAMES = ("a.nc", "b.nc", "c.html")


def writers(text):
    return {name: lambda path: path.write_text(text) for name in NAMES}


def contents(folder):
    return {path.name: path.read_text() for path in folder.path.iterdir() if path.name != RECORD}


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path / "new" / "out", "first")
    folder.write(writers("old"), {"neurons": 3})
    return folder


def test_checking_creates_nothing(tmp_path):
    Folder(tmp_path / "a" / "b", "first").check(NAMES)
    assert not list(tmp_path.iterdir())


def test_the_same_work_is_finished_and_can_be_repeated(folder):
    assert folder.finished(NAMES) == {"neurons": 3}
    folder.write(writers("again"))
    assert contents(folder) == dict.fromkeys(NAMES, "again")


def test_other_work_needs_overwrite(folder):
    other = replace(folder, fingerprint="second")
    assert other.finished(NAMES) is None
    with pytest.raises(FileExistsError, match="--overwrite"):
        other.write(writers("new"))
    assert contents(folder) == dict.fromkeys(NAMES, "old")
    replace(other, overwrite=True).write(writers("new"))
    assert contents(folder) == dict.fromkeys(NAMES, "new")


@pytest.mark.parametrize("managed", [False, True])
@pytest.mark.parametrize("record", [None, "{", "[]", '{"a.nc": 1}'])
def test_a_file_of_unknown_origin_is_refused(tmp_path, managed, record):
    (tmp_path / "a.nc").write_text("mine")
    if record:
        (tmp_path / RECORD).write_text(record)
    before = snapshot(tmp_path)
    with pytest.raises(FileExistsError, match=r"a\.nc"):
        Folder(tmp_path, "first", managed=managed).write(writers("new"))
    assert snapshot(tmp_path) == before


def test_an_edited_file_is_refused_or_set_aside(folder):
    for number in (1, 2):
        (folder.path / "b.nc").write_text(f"edit {number}")
        assert folder.finished(NAMES) is None
        with pytest.raises(FileExistsError, match=r"holds b\.nc"):
            folder.check(NAMES)
        with pytest.warns(nc.NoisecorrWarning, match=f"kept as b.edited-{number}.nc"):
            replace(folder, managed=True).write(writers("new"))
    assert contents(folder) == dict.fromkeys(NAMES, "new") | {"b.edited-1.nc": "edit 1", "b.edited-2.nc": "edit 2"}


def test_a_failed_write_changes_nothing(folder):
    def fill_disk(path):
        path.write_text("half")
        raise OSError("No space left on device")

    before = snapshot(folder.path)
    with pytest.raises(OSError, match="No space"):
        folder.write(writers("new") | {"c.html": fill_disk})
    assert snapshot(folder.path) == before


@pytest.mark.parametrize("name", NAMES)
def test_a_file_that_is_open_elsewhere_costs_no_other_file(folder, monkeypatch, name):
    before = snapshot(folder.path)
    hold_open(monkeypatch, name)
    with pytest.raises(PermissionError, match=f"{name} is open in another program"):
        folder.write(writers("new"))
    assert snapshot(folder.path) == before


@pytest.mark.parametrize("steps", range(11))
def test_a_stop_at_any_step_leaves_no_mixture_and_can_be_resumed(folder, monkeypatch, steps):
    left = iter(range(steps))

    def stopping(method):
        def step(path, *args, **kwargs):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return method(path, *args, **kwargs)

        return step

    second = replace(folder, fingerprint="second", managed=True)
    with monkeypatch.context() as patch:
        for name in ("unlink", "replace"):  # the clean-up is stopped too, as it is by a kill
            patch.setattr(Path, name, stopping(getattr(Path, name)))
        with pytest.raises(KeyboardInterrupt):
            second.write(writers("new"), {"neurons": 4})
    assert len({text for name, text in contents(folder).items() if name in NAMES}) <= 1
    assert second.finished(NAMES) is None
    second.write(writers("new"), {"neurons": 4})
    assert contents(folder) == dict.fromkeys(NAMES, "new")
    assert second.finished(NAMES) == {"neurons": 4}


def test_a_file_or_folder_in_the_way_is_named(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "a.nc").mkdir()
    with pytest.raises(NotADirectoryError, match="file is not a folder"):
        Folder(tmp_path / "file" / "out", "first").check(NAMES)
    with pytest.raises(IsADirectoryError, match=r"a\.nc is a folder"):
        Folder(tmp_path, "first", overwrite=True).check(NAMES)


def test_an_unwritable_folder_is_refused(tmp_path):
    (locked := tmp_path / "locked").mkdir(mode=0o500)
    if os.access(locked, os.W_OK):
        pytest.skip("this user can write anywhere")
    with pytest.raises(PermissionError, match="Cannot write"):
        Folder(locked / "out", "first").check(NAMES)


def test_a_folder_that_takes_no_file_is_refused_at_the_first_try(tmp_path, monkeypatch):
    tries = []

    def refuse(path, content):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.raises(PermissionError, match=r"Cannot write.*Access is denied"):
        Folder(tmp_path / "out", "first").check(NAMES)
    assert len(tries) == 1
