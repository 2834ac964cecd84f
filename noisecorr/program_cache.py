"""Keep compiled programs on disk between sessions.

JAX has one such cache for the whole process. So it is switched on only while noisecorr works, and not at all if the
user has given JAX a folder, or has switched the cache off.
"""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from threading import Lock
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache
from platformdirs import user_cache_path

from noisecorr.files import check_writable

MAX_BYTES = 500_000_000  # modest for a home folder with a quota
MIN_COMPILE_SECONDS = 0.05  # JAX's default of 1 would leave out a fit's many small programs
_ZSTANDARD = b"\x28\xb5\x2f\xfd"  # how an entry begins if JAX found that library; otherwise it uses zlib


_lock, _running_calls = Lock(), 0
_earlier_settings: dict[str, Any] = {}


@contextmanager
def keeping_programs() -> Iterator[None]:
    """Calls nest, and run in several threads. The first switches the cache on, and the last switches it off."""
    global _running_calls
    with _lock:
        is_free = jax.config.values["jax_compilation_cache_dir"] is None
        if is_free and jax.config.values["jax_enable_compilation_cache"] and (folder := _usable_folder()):
            ours = {
                "jax_compilation_cache_dir": str(folder),
                "jax_persistent_cache_min_compile_time_secs": MIN_COMPILE_SECONDS,
            }
            _earlier_settings.update({name: jax.config.values[name] for name in ours})
            _configure(ours)
        _running_calls += 1
    try:
        yield
    finally:
        with _lock:
            _running_calls -= 1
            if _earlier_settings and not _running_calls:
                _configure(_earlier_settings)
                _earlier_settings.clear()


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def _folder() -> Path:
    return user_cache_path("noisecorr") / "jax"


def _usable_folder() -> Path | None:
    """None unless this user, and nobody else, can write to it. It may have been deleted since the last call."""
    folder = _folder()
    try:
        if _is_open_to_others(folder):  # its programs get run, and anyone could have written them
            for entry in folder.glob("*-cache"):
                entry.unlink()
        for each in (folder.parent, folder):
            each.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_open_to_others(each):
                each.chmod(0o700)
            if _is_open_to_others(each):
                return None
        check_writable(folder)
    except OSError:
        return None
    _tidy(folder)
    return folder


def _is_open_to_others(folder: Path) -> bool:
    """Windows has no such modes, and keeps each user's cache folder private."""
    if os.name != "posix" or not folder.exists():
        return False
    return folder.stat().st_uid != os.getuid() or bool(folder.stat().st_mode & 0o077)


@cache
def _tidy(folder: Path) -> None:
    """Remove damaged and surplus entries, once in each process."""
    with suppress(OSError):  # another process may be tidying it too
        _remove_damaged(folder)
        _trim(folder)


def _remove_damaged(folder: Path) -> None:
    """JAX never rewrites an entry that was cut short. Only those that changed since the last look are read."""
    marker, now = folder / "checked", time.time()
    since = marker.stat().st_mtime - 2 if marker.exists() else 0  # file times can be that coarse
    for entry in folder.glob("*-cache"):
        if max(entry.stat().st_mtime, entry.stat().st_ctime) > since and not _decompresses(entry.read_bytes()):
            entry.unlink()
    marker.touch()
    os.utime(marker, (now, now))


def _decompresses(content: bytes) -> bool:
    for library in ("compression.zstd", "zstandard") if content.startswith(_ZSTANDARD) else ("zlib",):
        with suppress(Exception):  # it is not installed, or raises an error of its own kind
            return bool(import_module(library).decompress(content))
    return False


def _trim(folder: Path) -> None:
    """Remove the oldest entries beyond the size limit."""
    size = 0
    for entry in sorted(folder.glob("*-cache"), key=lambda entry: -entry.stat().st_mtime):
        size += entry.stat().st_size
        if size > MAX_BYTES:
            entry.unlink()
