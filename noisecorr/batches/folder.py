"""An output folder in which no file is ever half written, and nothing of the user's is replaced unasked."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from noisecorr.files import atomic_write, check_closed, check_writable, remove_partial_files
from noisecorr.messages import listing, warn

RECORD = ".noisecorr.json"
Writer = Callable[[Path], object]


@dataclass(frozen=True)
class Folder:
    """A hidden record holds each file's checksum, and the fingerprint of the work that made it."""

    path: Path
    fingerprint: str
    overwrite: bool = False
    managed: bool = False  # by a batch, which replaces its own earlier work, and sets aside what was edited since
    earlier_fingerprints: tuple[str, ...] = ()  # of the same work, in folders of earlier releases

    def check(self, names: Iterable[str]) -> None:
        """Raise if these files could not be written. Nothing is created."""
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise NotADirectoryError(f"Cannot write to {self.path}: {nearest} is not a folder. Choose another.")
        try:
            check_writable(nearest)
        except OSError as error:
            raise PermissionError(f"Cannot write to {self.path} ({error.strerror}). Choose another folder.") from None
        record, present = self._record(), self._present(names)
        if folders := [name for name in present if (self.path / name).is_dir()]:
            raise IsADirectoryError(f"{self.path / folders[0]} is a folder, where a file must go. Move it away.")
        if self.overwrite:
            return
        if taken := [name for name in present if not self._replaceable(name, record)]:
            raise FileExistsError(
                f"{self.path} already holds {listing(taken)}, from other work or changed since. "
                "Choose another folder, or pass --overwrite."
            )

    def check_closed(self, names: Iterable[str]) -> None:
        """Raise if another program holds one of these files, before any of them is touched."""
        for name in self._present(names):
            check_closed(self.path / name)

    def own(self, names: Iterable[str]) -> list[str]:
        """Those of these files that noisecorr wrote here, for any work."""
        record = self._record()
        return [name for name in self._present(names) if name in record]

    def finished(self, names: Iterable[str]) -> dict[str, Any] | None:
        """The summary that was written with these files, if all are intact and come from this very work."""
        return self._record().get("summary") if self.holds(names) else None

    def holds(self, names: Iterable[str]) -> bool:
        """Whether all these files are intact and come from this very work."""
        record = self._record()
        return all(self._current(name, record) for name in names)

    def write(
        self, writers: Mapping[str, Writer], summary: Mapping[str, Any] | None = None, *, outdated: Iterable[str] = ()
    ) -> None:
        """Write every file under a temporary name, then put them in place and remove those that they make `outdated`.

        Old files go first, the record next and new files last, so a stop at any point leaves neither a mixture of old
        and new nor a file that the record does not know.
        """
        self.path.mkdir(parents=True, exist_ok=True)
        remove_partial_files(self.path)
        replaced = [*writers, *outdated]
        with ExitStack() as renames:  # they happen on leaving, in reverse order
            entries: dict[str, Any] = {"summary": summary} if summary else {}
            for name, write in writers.items():
                partial = renames.enter_context(atomic_write(self.path / name))
                write(partial)
                entries[name] = {"sha256": _checksum(partial), "fingerprint": self.fingerprint}
            self.check(replaced)  # again, since a fit takes time
            self.check_closed(replaced)
            record = self._record()
            others = {name: entry for name, entry in record.items() if name not in replaced}
            renames.enter_context(atomic_write(self.path / RECORD)).write_text(json.dumps(others | entries))
            for name in self._present(replaced):
                if self.overwrite or self._intact(name, record):
                    (self.path / name).unlink()
                else:
                    _set_aside(self.path / name)

    def _replaceable(self, name: str, record: dict[str, Any]) -> bool:
        return name in record if self.managed else self._current(name, record)

    def _present(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if os.path.lexists(self.path / name)]

    def _record(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, AttributeError):
            entries = json.loads((self.path / RECORD).read_bytes()).items()
            return {name: entry for name, entry in entries if isinstance(entry, dict)}
        return {}

    def _intact(self, name: str, record: dict[str, Any]) -> bool:
        with suppress(OSError, KeyError):
            return bool(record[name]["sha256"] == _checksum(self.path / name))
        return False

    def _current(self, name: str, record: dict[str, Any]) -> bool:
        same_work = record.get(name, {}).get("fingerprint") in (self.fingerprint, *self.earlier_fingerprints)
        return same_work and self._intact(name, record)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _set_aside(path: Path) -> None:
    names = (path.with_stem(f"{path.stem}.edited-{number}") for number in count(1))
    aside = path.rename(next(name for name in names if not os.path.lexists(name)))
    warn(f"{path} had changed since it was written, so it is kept as {aside.name}.")
