"""A remote file as a seekable stream, which fetches little more than is read, and can keep it on disk."""

from __future__ import annotations

import hashlib
import io
import os
from collections import OrderedDict
from pathlib import Path
from typing import Any

import remfile
import requests

from noisecorr.files import atomic_write
from noisecorr.io.remote.network import TIMEOUT, UNCOMPRESSED, RemoteFile, Session, refusal, stated_size
from noisecorr.messages import progress_bar, warn

_BLOCKS_PER_REQUEST = 80  # 8 MB: the most that a cut connection wastes
_BLOCKS_IN_MEMORY = 640  # 64 MB

BLOCK = 100 * 1024  # the unit in which remfile fetches
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Stream(io.RawIOBase):
    """Read `remote` in blocks, from memory, else from `cache`, else through remfile.

    `failure` holds the error that ended reading, if one did.
    """

    def __init__(self, remote: RemoteFile, cache: BlockCache | None, progress: bool) -> None:
        self.failure: OSError | None = None
        self.name = remote.name
        self._remote, self._cache = remote, cache
        self._position = 0
        self._recent: OrderedDict[int, bytes] = OrderedDict()
        self._run = range(0)  # the blocks fetched last, back to the last jump
        self._url: str | None = None
        self._answer: requests.Response | None = None
        self._session = Session()
        self._session.headers.update(UNCOMPRESSED)
        self._session.hooks["response"].append(self._remember)
        name = remote.name.rpartition("/")[2]
        self._bar = progress_bar(f"Streaming {name}", progress, unit="B", unit_scale=True)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._remote.size}
        position = origins[whence] + offset
        if position < 0:
            raise ValueError(f"Cannot seek before the start of {self.name}.")
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        if self.closed:
            raise ValueError(f"{self.name} is closed.")
        target = memoryview(buffer).cast("B")
        start, stop = self._position, min(self._position + len(target), self._remote.size)
        while self._position < stop:
            index, offset = divmod(self._position, BLOCK)
            piece = self._block(index, last_needed=(stop - 1) // BLOCK)[offset : offset + stop - self._position]
            done = self._position - start
            target[done : done + len(piece)] = piece
            self._position += len(piece)
        return self._position - start

    def close(self) -> None:
        self._bar.close()
        self._session.close()
        self._recent.clear()
        super().close()

    def _block(self, index: int, last_needed: int) -> bytes:
        if index not in self._recent:
            if self._cache is not None and (block := self._cache.get(index)):
                self._recent[index] = block
            else:
                self._fetch(index, last_needed)
        self._recent.move_to_end(index)
        while len(self._recent) > _BLOCKS_IN_MEMORY:
            self._recent.popitem(last=False)
        return self._recent[index]

    def _fetch(self, first: int, last_needed: int) -> None:
        """Fetch what is needed. After reads in sequence, as of a chunked dataset, read ahead by half their length."""
        if self.failure is not None:
            raise self.failure
        run = self._run if first == self._run.stop else range(first, first)
        count = min(max(last_needed + 1 - first, len(run) // 2), _BLOCKS_PER_REQUEST)
        stop = next((index for index in range(first + 1, first + count) if self._holds(index)), first + count)
        try:
            data = self._download(first * BLOCK, stop * BLOCK)
        except OSError as error:
            self.failure = error
            raise
        self._run = range(run.start, stop)
        self._bar.update(len(data))
        for index, offset in enumerate(range(0, len(data), BLOCK), first):
            self._recent[index] = data[offset : offset + BLOCK]
            if self._cache is not None:
                self._cache.put(index, self._recent[index])

    def _holds(self, index: int) -> bool:
        return index in self._recent or (self._cache is not None and index in self._cache)

    def _download(self, start: int, stop: int) -> bytes:
        name, fresh = self.name, self._url is None
        self._url = self._url or self._remote.locate()
        data = self._read_range(start, stop)
        answer = self._answer
        if answer is not None and (answer.status_code == 416 or (answer.ok and self._changed(answer))):
            raise OSError(f"{name} changed on the server, or is not the size that was announced. Load it again.")
        if data is not None:
            return data
        if answer is None or answer.ok:
            raise ConnectionError(f"The connection was lost while reading {name}. Check your network and try again.")
        if answer.status_code in (400, 401, 403) and not fresh:  # the signature may have expired
            self._url = None
            return self._download(start, stop)
        raise refusal(answer.status_code, name)

    def _read_range(self, start: int, stop: int) -> bytes | None:
        """Let remfile fetch and retry one range; None if it gives up.

        Each range gets a new reader on the shared connection. An old one would read ahead in proportion to its last
        read, however far it had jumped since, and so fetch the spikes of units that nobody chose.
        """
        self._answer = None
        with remfile.File(self._url, size=self._remote.size, timeout=TIMEOUT) as reader:
            own_session, reader.session = reader.session, self._session
            try:
                reader.seek(start)
                return reader.read(stop - start)
            except Exception:  # remfile raises bare Exceptions, and some quote the signed URL
                return None
            finally:
                reader.session = own_session

    def _remember(self, answer: requests.Response, **_: Any) -> None:
        self._answer = answer

    def _changed(self, answer: requests.Response) -> bool:
        resized = stated_size(answer) not in (None, self._remote.size)
        return resized or self._remote.etag not in (None, answer.headers.get("ETag", self._remote.etag))


class BlockCache:
    """The blocks of one version of one file, on disk. Each has a checksum of its content and its place.

    remfile's own cache is keyed by URL and never checked, so it would serve a replaced file or a half-written block.
    """

    def __init__(self, root: Path, remote: RemoteFile) -> None:
        self._key = hashlib.sha256(f"{remote.identity} {remote.size} {BLOCK}".encode()).hexdigest()[:32]
        self._folder = root / self._key
        self._writable = True
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OSError(
                f"Cannot keep a cache in {root} ({error.strerror}). Give a folder you can write to."
            ) from None

    @classmethod
    def open(cls, root: str | os.PathLike[str] | None, remote: RemoteFile) -> BlockCache | None:
        """The cache of `remote` under `root`, or None if none was asked for or none would be safe."""
        if not root:
            return None
        if not isinstance(root, str | os.PathLike):
            raise ValueError(f"cache must be a folder, such as cache='dandi-cache', not {root!r}.")
        if remote.identity is None:
            warn(f"{remote.name} is not cached: its server sends no strong ETag, so a change would go unnoticed.")
            return None
        return cls(Path(root).expanduser(), remote)

    def __contains__(self, index: int) -> bool:
        return (self._folder / str(index)).exists()

    def get(self, index: int) -> bytes | None:
        """The block, or None if it is absent or damaged."""
        try:
            stored = (self._folder / str(index)).read_bytes()
        except OSError:
            return None
        checksum, block = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return block if checksum == self._checksum(index, block) else None

    def put(self, index: int, block: bytes) -> None:
        """Store a block, so that other processes see all of it or none."""
        if not self._writable:
            return
        try:
            with atomic_write(self._folder / str(index), durable=False) as partial:
                partial.write_bytes(self._checksum(index, block) + block)
        except OSError as error:
            self._writable = False
            warn(f"Cannot write to the cache in {self._folder.parent} ({error.strerror}). Loading goes on without it.")

    def _checksum(self, index: int, block: bytes) -> bytes:
        return hashlib.sha256(f"{self._key} {index} ".encode() + block).digest()
