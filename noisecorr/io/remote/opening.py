"""Open a URL or a ``DANDI:`` source as a file that is fetched as it is read."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, cast

from noisecorr.io.remote.sources import Assets, file_url, parse

if TYPE_CHECKING:
    from noisecorr.io.remote.network import RemoteFile


class Listed(NamedTuple):
    """A remote file, before it is opened."""

    source: str  # names just this file
    content: str | None  # changes whenever the content does; None if the server cannot tell
    asset_id: str | None = None


def list_files(source: str, *, api_url: str | None = None, version: str | None = None) -> list[Listed]:
    """The file at a URL, or every asset that a DANDI source matches, in order of path. None is a FileNotFoundError."""
    from noisecorr.io.remote.network import discreet_logs

    with discreet_logs(), ExitStack() as stack:
        if not isinstance(assets := parse(source, api_url), Assets):
            return [Listed(source, _find(source, api_url, None, stack)[0].identity)]
        from noisecorr.io.remote.archive import Archive

        archive = stack.enter_context(Archive(assets.archive or api_url))
        return [
            Listed(
                str(assets._replace(version=asset.version_id, glob=asset.path)),
                archive.digest(asset) or asset.identifier,
                asset.identifier,
            )
            for asset in archive.matching(_in_version(assets, version))
        ]


@contextmanager
def open_remote(
    source: str,
    *,
    api_url: str | None = None,
    version: str | None = None,
    cache: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Iterator[tuple[BinaryIO, dict[str, str]]]:
    """Open a remote file for reading.

    Parameters
    ----------
    source
        An http(s) URL, or any source that names one asset on DANDI, such as ``DANDI:id[/version]/glob``.
    api_url, version, cache, progress
        As in `load_dandi`.

    Yields
    ------
    file, attrs
        A seekable binary file, and where it came from: ``source``, free of credentials, and for a Dandiset
        ``dandi_instance``, ``dandiset``, ``dandiset_version``, ``asset_id`` and ``asset_digest``.
    """
    from noisecorr.io.remote.network import discreet_logs
    from noisecorr.io.remote.stream import BlockCache, Stream

    with ExitStack() as stack:
        stack.enter_context(discreet_logs())
        remote, attrs = _find(source, api_url, version, stack)
        stream = stack.enter_context(Stream(remote, BlockCache.open(cache, remote), progress))
        try:
            yield cast(BinaryIO, stream), attrs
        finally:
            # HDF5 readers reword or swallow a failed read, and the file would be blamed or half loaded.
            if stream.failure is not None:
                raise stream.failure from None


def _find(source: str, api_url: str | None, version: str | None, stack: ExitStack) -> tuple[RemoteFile, dict[str, str]]:
    """The archive stays open, to renew signed links."""
    from noisecorr.io.remote.network import probe

    if (found := parse(source, api_url)) is None:
        remote = probe(file_url(source))
    else:
        from noisecorr.io.remote.archive import Archive

        archive = stack.enter_context(Archive(found.archive or api_url))
        if isinstance(found, Assets):
            return archive.one(_in_version(found, version))
        remote = archive.linked(found.asset)
    return remote, {"source": remote.name}


def _in_version(assets: Assets, version: str | None) -> Assets:
    if assets.version and version and assets.version != version:
        raise ValueError(f"{assets} names version {assets.version}, but version={version!r} was given too. Give one.")
    return assets._replace(version=assets.version or version)
