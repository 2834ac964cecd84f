"""Open any source as an NWB file, or say why it is none."""

from __future__ import annotations

import os
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from noisecorr.io.calls import call_text, dandi_call
from noisecorr.io.nwb.reading.contents import Contents
from noisecorr.io.nwb.reading.nodes import Node, as_text
from noisecorr.io.remote.opening import open_remote
from noisecorr.io.remote.sources import is_remote
from noisecorr.messages import listing

_UNNAMED = "an open file"
_PICKLE_ADVICE = (
    "\nFiles in Zarr's format 2 often hold pickles, which can run any code when they are read. If you trust this one, "
    "set the environment variable NUMCODECS_ALLOW_UNSAFE_PICKLE_DECODE=1 and start Python again."
)


@contextmanager
def open_nwb(source: Any, *, api_url: str | None = None) -> Iterator[Contents]:
    """Open a path, URL, DANDI string, binary file or NWBFile, and afterwards close only what was opened here."""
    with ExitStack() as stack:
        if hasattr(source, "session_start_time"):
            origin = str(source.container_source or _UNNAMED)
            root, attrs = _container_root(source), {"source": origin.partition("?")[0] if "://" in origin else origin}
        elif isinstance(source, str) and is_remote(source):
            stream, attrs = stack.enter_context(open_remote(source, api_url=api_url))
            root = _open_hdf5(stream, attrs["source"], stack)
        elif isinstance(source, str | os.PathLike):
            root, attrs = _open_path(Path(source).expanduser(), stack), {"source": os.fspath(source)}
        elif hasattr(source, "read") and hasattr(source, "seek"):
            name = getattr(source, "name", None)
            root, attrs = _open_hdf5(source, "The file", stack), {"source": name if isinstance(name, str) else _UNNAMED}
        else:
            raise ValueError(f"source must be a path, a URL or an open NWBFile, not {type(source).__name__}.")
        yield Contents(root, dict(attrs))


def load_call(file: Contents, arguments: dict[str, Any]) -> str:
    """The text of the call that loads this file with these arguments."""
    if "dandiset" in file.attrs:
        return dandi_call(file.attrs, arguments)
    call = call_text("load_nwb", file.attrs["source"], **arguments)
    return call.replace(repr(_UNNAMED), "source", 1) if file.attrs["source"] == _UNNAMED else call


def _container_root(nwb: Any) -> Node:
    from noisecorr.io.nwb.reading.containers import ContainerNode  # hdmf is slow to import

    return ContainerNode("", nwb)


def _open_path(path: Path, stack: ExitStack) -> Node:
    if not path.exists():
        nearby = listing(sorted(other.name for other in path.parent.glob("*.nwb*")))
        raise FileNotFoundError(f"There is no file {path}. NWB files in that folder: {nearby}.")
    return _open_zarr(path, stack) if path.is_dir() else _open_hdf5(path, str(path), stack)


def _open_hdf5(source: Any, name: str, stack: ExitStack) -> Node:
    import h5py

    from noisecorr.io.nwb.reading.hdf5 import Hdf5Node, Links

    try:
        file = stack.enter_context(h5py.File(source, "r"))
    except BaseException as error:
        # h5py's frames hold a handle that holds the stream. Were one left at exit, HDF5 would crash the process.
        traceback.clear_frames(error.__traceback__)
        if "truncated file" in str(error):
            raise ValueError(f"{name} is cut off (truncated). Download or copy it again.") from None
        if "signature not found" in str(error):
            raise ValueError(f"{name} is not an NWB file: it is not HDF5. For a spreadsheet use load_table.") from None
        raise
    root = Hdf5Node("", file, Links(stack))
    version = as_text(root.attribute("nwb_version"))
    has_old_version = not version and any(key in file for key in ("nwb_version", "neurodata_version"))
    if has_old_version or version.removeprefix("NWB-").startswith("1."):
        raise ValueError(
            f"{name} is NWB version 1 (NWB 1.x), and only NWB 2 can be read. Convert it, or use from_trials."
        )
    if not version:
        raise ValueError(f"{name} is HDF5 but not an NWB file: it has no nwb_version. It holds: {listing(file)}.")
    return root


def _open_zarr(path: Path, stack: ExitStack) -> Node:
    if not any((path / marker).exists() for marker in (".zgroup", "zarr.json")):
        inside = listing(sorted(other.name for other in path.glob("*.nwb*")))
        raise IsADirectoryError(f"{path} is a folder, and not NWB-Zarr. NWB files in it: {inside}.")
    try:
        import hdmf_zarr
    except ImportError:
        raise ImportError(f'{path} is NWB-Zarr, which needs an extra: pip install "noisecorr[zarr]"') from None
    reader, advice = hdmf_zarr.NWBZarrIO, ""
    if (path / ".zgroup").exists() and hasattr(hdmf_zarr, "NWBZarrV2IO"):
        # From 0.14, hdmf-zarr has a separate reader for format 2. Without allow_pickle, one pickle anywhere makes it
        # refuse the file. Recent numcodecs has a switch of its own, which is left to the user.
        reader, advice = partial(hdmf_zarr.NWBZarrV2IO, allow_pickle=True), _PICKLE_ADVICE
    try:
        return _container_root(stack.enter_context(reader(str(path), mode="r")).read())
    except Exception as error:  # hdmf raises many kinds, and none says that the store is at fault
        raise ValueError(f"{path} is Zarr, but could not be read as NWB: {str(error)[-300:]}{advice}") from error
