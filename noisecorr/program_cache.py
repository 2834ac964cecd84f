"""Keep compiled programs on disk between sessions.

JAX has one such cache for the whole process. So it is switched on only while noisecorr works, and not at all if the
user has given JAX a folder, or has switched the cache off.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

from platformdirs import user_cache_path

MOST_BYTES = 500_000_000  # modest for a home folder with a quota
LEAST_COMPILE_SECONDS = 0.05  # JAX's default of 1 would leave out a fit's many small programs
_CACHE_WARNING = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(\w*)")


class _Lease:
    """Calls nest, and run in several threads. The first switches the cache on, and the last switches it off."""

    def __init__(self) -> None:
        self.lock, self.holders = Lock(), 0
        self.earlier: dict[str, Any] = {}

    def take(self) -> None:
        import jax  # not at the top, since a batch reads this module's warnings without needing JAX

        with self.lock:
            self.holders += 1
            is_free = jax.config.values["jax_compilation_cache_dir"] is None
            if is_free and jax.config.values["jax_enable_compilation_cache"] and (folder := _usable_folder()):
                ours = {
                    "jax_compilation_cache_dir": str(folder),
                    "jax_persistent_cache_min_compile_time_secs": LEAST_COMPILE_SECONDS,
                }
                self.earlier = {name: jax.config.values[name] for name in ours}
                _configure(ours)

    def give_back(self) -> None:
        with self.lock:
            self.holders -= 1
            if self.earlier and not self.holders:
                _configure(self.earlier)
                self.earlier = {}


_lease = _Lease()


@contextmanager
def keeping_programs() -> Iterator[None]:
    _lease.take()
    try:
        yield
    finally:
        _lease.give_back()


def _configure(settings: dict[str, Any]) -> None:
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def _folder() -> Path:
    return user_cache_path("noisecorr") / "jax"


@cache
def _usable_folder() -> Path | None:
    """None if it cannot be written."""
    try:
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # what is in it gets run
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    with suppress(OSError):  # another process may be trimming it too
        _trim(folder)
    return folder


def _trim(folder: Path) -> None:
    """Remove the oldest entries beyond the size limit."""
    size = 0
    for entry in sorted(folder.glob("*-cache"), key=lambda entry: -entry.stat().st_mtime):
        size += entry.stat().st_size
        if size > MOST_BYTES:
            entry.unlink()


def handle_cache_warning(message: str) -> bool:
    """Whether a warning is JAX's about the cache. JAX never rewrites an entry that was cut short, so remove it."""
    if match := _CACHE_WARNING.match(message):
        with suppress(OSError):
            for entry in _folder().glob(f"{match[2]}-*-cache"):
                entry.unlink()
    return bool(match)
