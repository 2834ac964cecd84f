"""Write files so that no reader ever finds one half written, and no two runs write in one folder."""

from __future__ import annotations

import os
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

LOCK = ".noisecorr.lock"
_PARTIAL = re.compile(r"\.(.+\.)?[0-9a-f]{32}\.partial")  # the first release put the final name in front


@contextmanager
def atomic_write(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Give a temporary file to write, which replaces `path` if the block succeeds and is removed if it fails.

    A `durable` file is on the disk before it takes the name, so it survives a power cut whole. That is slow, and a
    cache that checks its own entries can do without.
    """
    partial = _partial_in(path.parent)
    try:
        yield partial
        if durable:
            with partial.open("rb+") as file:
                os.fsync(file)
        partial.replace(path)
    finally:
        with suppress(OSError):  # a failure here must not hide why the write failed
            partial.unlink()


def remove_partial_files(folder: Path) -> None:
    """Remove the temporary files that a killed process left. Nothing else may be writing in the folder."""
    for path in folder.iterdir():
        if _PARTIAL.fullmatch(path.name):
            path.unlink(missing_ok=True)


def check_writable(folder: Path) -> None:
    """Raise if it is read-only or full. On Windows `os.access` cannot tell, and `tempfile` retries for hours."""
    trial = _partial_in(folder)
    try:
        trial.write_bytes(b"0")
    finally:
        with suppress(OSError):
            trial.unlink()


def check_closed(path: Path) -> None:
    """Raise if Windows would not let this file be replaced. Giving it its own name changes nothing."""
    try:
        path.replace(path)
    except PermissionError:
        raise PermissionError(f"{path} is open in another program, such as Excel or a notebook. Close it.") from None


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, which is made if need be, and removed again if it stays empty.

    The system lifts the lock when its process ends, however that happens.
    """
    made = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = (folder / LOCK).open("ab")
    if not _locked(lock):
        lock.close()
        raise FileExistsError(f"Another run is writing to {folder}. Wait for it to end, or choose another folder.")
    try:
        yield
    finally:
        if sys.platform == "win32":  # Windows cannot remove an open file; elsewhere it is removed while locked
            lock.close()
        with suppress(OSError), lock:
            (folder / LOCK).unlink()
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _locked(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(file.fileno()), Path(file.name).stat())  # its last holder may have removed it
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return False
    except OSError:  # some clusters' file systems have no locks
        return True


def _partial_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.partial"
