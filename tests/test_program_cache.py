import os
import shutil

import jax
import pytest

from noisecorr import program_cache
from noisecorr.core.runtime import program, running_on

FOLDER = "jax_compilation_cache_dir"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache's, in a process that has none of its own."""
    own = jax.config.values[FOLDER]
    jax.config.update(FOLDER, None)
    monkeypatch.setattr(program_cache, "_folder", lambda: tmp_path / "jax")
    monkeypatch.setattr(program_cache, "_tidy", program_cache._tidy.__wrapped__)
    monkeypatch.setattr(program_cache, "MIN_COMPILE_SECONDS", 0)
    yield tmp_path / "jax"
    program_cache._configure({FOLDER: own})


def test_only_noisecorrs_own_programs_are_kept_and_jax_is_left_as_it_was(folder):
    def ours(x):
        return 3 * x + 1

    def theirs(x):
        return 5 * x - 2

    before = dict(jax.config.values)
    with running_on(None, double=False):
        with running_on(None, double=True):
            pass
        program(ours, 0)(1.0)
    jax.jit(theirs)(1.0)
    names = {path.name.split("-")[0] for path in folder.iterdir()}
    assert "jit_ours" in names
    assert "jit_theirs" not in names
    assert jax.config.values[FOLDER] is None
    assert (
        jax.config.values["jax_persistent_cache_min_compile_time_secs"]
        == before["jax_persistent_cache_min_compile_time_secs"]
    )


def test_the_users_own_folder_is_left_alone(folder, tmp_path):
    jax.config.update(FOLDER, str(tmp_path / "own"))
    with running_on(None, double=False):
        assert jax.config.values[FOLDER] == str(tmp_path / "own")
    assert not folder.exists()


def test_an_unwritable_cache_is_no_error(folder):
    folder.touch()
    with running_on(None, double=False):
        assert jax.config.values[FOLDER] is None


def test_the_cache_loses_its_oldest_entries(folder, monkeypatch):
    folder.mkdir()
    monkeypatch.setattr(program_cache, "MAX_BYTES", 25)
    for age, name in enumerate(["jit_a-1-cache", "jit_b-2-cache", "jit_c-3-cache"]):
        (folder / name).write_bytes(bytes(10))
        os.utime(folder / name, (100 - age, 100 - age))
    program_cache._trim(folder)
    assert sorted(path.name for path in folder.iterdir()) == ["jit_a-1-cache", "jit_b-2-cache"]


def keep(factor):
    """Compile a program afresh, as a new session would."""
    with running_on(None, double=False):
        return program(lambda x: factor * x, 0)(1.0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damage", [lambda whole: b"", lambda whole: whole[:-20], lambda whole: bytes(len(whole))])
def test_a_damaged_entry_is_written_again_and_the_others_are_kept(folder, damage):
    keep(7)
    (entry,) = folder.glob("*lambda*-cache")
    keep(11)
    others = {path: path.stat().st_mtime_ns for path in folder.glob("*-cache") if path != entry}
    entry.write_bytes(damaged := damage(entry.read_bytes()))
    os.utime(entry, (0, 0))
    assert keep(7) == 7
    assert entry.read_bytes() != damaged
    assert others and others == {path: path.stat().st_mtime_ns for path in others}


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
def test_the_cache_is_private_even_after_it_was_deleted_or_opened(folder):
    keep(2)
    shutil.rmtree(folder)
    keep(3)
    assert folder.stat().st_mode & 0o777 == 0o700
    planted = shutil.copy(next(folder.glob("*-cache")), folder / "planted-cache")
    folder.chmod(0o777)
    keep(4)
    assert folder.stat().st_mode & 0o777 == 0o700 and not planted.exists()
