"""Groups of an NWB file as h5py gives them."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import h5py
import numpy as np

from noisecorr.io.nwb.reading.nodes import DATA_FOLDERS, Node, Unreadable, as_text

_GENERAL = {"electrodes": "general/extracellular_ephys/electrodes", "subject": "general/subject"}
_MAX_LINKS = 16  # in a row; links can form loops, and HDF5 gives up at the same number


@dataclass
class Links:
    """Follows links, and keeps open the files that they lead to.

    Left to itself, HDF5 would look for a linked file in the working directory too, and inside a stream it would take
    the stream itself for the linked file. Either gives another recording's numbers.
    """

    stack: ExitStack
    _opened: dict[Path, h5py.File] = field(default_factory=dict)

    def get(self, group: Any, path: str, n_followed: int = 0) -> Any:
        """What a path leads to from a group; None if nothing."""
        found = group.file if path.startswith("/") else group
        for name in PurePosixPath(path.lstrip("/")).parts:
            link = found.get(name, getlink=True) if isinstance(found, h5py.Group) else None
            if link is None or n_followed > _MAX_LINKS:
                return None
            if isinstance(link, h5py.SoftLink):
                found = self.get(found, link.path, n_followed + 1)
            elif isinstance(link, h5py.ExternalLink):
                where = f"{found.name}/{name}".lstrip("/")
                found = self.get(self.open_beside(found, link.filename, where), link.path, n_followed + 1)
                if found is None:
                    raise Unreadable(f"{where} is a link to {link.path} in {link.filename}, which has no such thing.")
            else:
                found = found[name]
        return found

    def open_beside(self, origin: Any, filename: str, where: str) -> h5py.File:
        """The file that `origin`'s file calls `filename`."""
        problem = f"{where} is kept in another file, {filename},"
        if origin.file.driver == "fileobj":
            raise Unreadable(f"{problem} which a stream cannot reach. Download both, and give this one's path.")
        own = Path(origin.file.filename)
        is_absolute = PurePosixPath(filename).is_absolute() or PureWindowsPath(filename).is_absolute()
        names = [filename, PureWindowsPath(filename).name] if is_absolute else [filename]  # both may have been moved
        candidates = [folder / name for name in names for folder in (own.parent, own.resolve().parent)]
        path = next((each for each in candidates if each.is_file() and not (is_absolute and each.samefile(own))), None)
        if path is None:
            raise Unreadable(f"{problem} which is missing. Put it at {candidates[-1]}.")
        if path not in self._opened:
            try:
                self._opened[path] = self.stack.enter_context(h5py.File(path, "r"))
            except OSError as error:
                raise Unreadable(f"{problem} which cannot be opened: {error}") from None
        return self._opened[path]


@dataclass
class Hdf5Node:
    """A group in an open HDF5 file."""

    path: str
    item: Any
    links: Links

    def child_names(self, limit: float = np.inf) -> list[str]:
        if not self.path:
            return list(DATA_FOLDERS)
        names: list[str] = []

        def collect(name: bytes) -> bool | None:
            names.append(as_text(name))
            return True if len(names) > limit else None  # anything but None stops the iteration

        self.item.id.links.iterate(collect)  # a plain loop would first count them, reading all over the file
        return names

    def child(self, name: str) -> Node | None:
        found = self.links.get(self.item, name)
        return Hdf5Node(f"{self.path}/{name}".lstrip("/"), found, self.links) if isinstance(found, h5py.Group) else None

    def column_names(self) -> list[str]:
        listed = [as_text(name) for name in np.ravel(self.item.attrs["colnames"])]
        # Some published files hold columns that colnames leaves out, and others list their indexes in it.
        unlisted = [name for name in self.item if name not in listed and not name.endswith(("_index", "_elements"))]
        return [name for name in [*listed, *unlisted] if name != "id" and not self._is_index(name)]

    def _is_index(self, name: str) -> bool:
        """A column may be called `stimulus_index` without being the index of `stimulus`."""
        return name.endswith("_index") and as_text(self.attribute("neurodata_type", of=name)) == "VectorIndex"

    def has(self, name: str) -> bool:
        return self.item.get(name, getlink=True) is not None

    def array(self, name: str) -> Any:
        data = self.links.get(self.item, name)
        if not isinstance(data, h5py.Dataset) or data.shape is None:
            return None
        where = f"{self.path}/{name}"
        if name.endswith("_index") and h5py.check_ref_dtype(data.dtype) is h5py.RegionReference:
            return _region_ends(data)
        if not is_plain(data):
            return None
        check_compression(data, where)
        for source in data.virtual_sources() if data.is_virtual else []:
            if source.file_name != ".":  # HDF5 would read a missing source as zeros
                self.links.open_beside(data, source.file_name, where)
        is_chunked = data.ndim == 1 and data.chunks and not data.id.get_create_plist().get_nfilters()
        if not is_chunked or not isinstance(self.item.get(name, getlink=True), h5py.HardLink):
            return data
        # pynwb writes chunks of megabytes. With its chunk cache on, HDF5 would fetch a whole one for a single unit.
        del data  # the cache is set when a dataset is first opened
        uncached = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        uncached.set_chunk_cache(0, 0, 1.0)
        return h5py.Dataset(h5py.h5d.open(self.item.id, name.encode(), dapl=uncached))

    def attribute(self, name: str, of: str | None = None) -> Any:
        try:
            holder = self.item if of is None else self.links.get(self.item, of)
        except Unreadable:  # reading the array itself will say so
            return None
        return None if holder is None else unwrapped(holder.attrs.get(name))

    def linked(self, name: str) -> Node | None:
        target = self.links.get(self.item, name if self.path else _GENERAL[name])
        if isinstance(target, h5py.Dataset):
            reference = unwrapped(target.attrs.get("table"))
            target = target.file[reference] if isinstance(reference, h5py.Reference) and reference else None
        return None if target is None else Hdf5Node(name, target, self.links)

    def referenced(self, name: str) -> list[Node]:
        data = self.links.get(self.item, name)
        if data is None or not h5py.check_ref_dtype(data.dtype) or not all(references := np.ravel(data[()])):
            return []
        return [Hdf5Node(name, data.file[reference], self.links) for reference in references]


def unwrapped(attribute: Any) -> Any:
    """The value in an attribute, which some writers store as an array of one."""
    return attribute.item() if isinstance(attribute, np.ndarray) and attribute.size == 1 else attribute


def is_plain(dataset: h5py.Dataset) -> bool:
    """Whether it holds numbers or text, and not records or references."""
    return not (dataset.dtype.names or h5py.check_ref_dtype(dataset.dtype))


def check_compression(dataset: h5py.Dataset, where: str) -> None:
    """Make sure that HDF5 has the filters to read a dataset, or say where to get them."""
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(index) for index in range(settings.get_nfilters())]
    missing = [code for code, *_ in filters if not h5py.h5z.filter_avail(code)]
    if not missing:
        return
    with suppress(ImportError):
        import_module("hdf5plugin")  # which registers its filters
    try:
        dataset[(slice(1),) * dataset.ndim]
    except OSError:
        raise Unreadable(
            f"{where} is compressed with a plugin (filter {missing[0]}) that HDF5 lacks here. The usual ones come with "
            "`pip install hdf5plugin`, after which noisecorr uses them by itself."
        ) from None


def _region_ends(index: h5py.Dataset) -> np.ndarray | None:
    """Early files index a ragged column by a reference to each row's region. Give the ends, if the rows adjoin."""
    ends = [0]
    for reference in np.ravel(index[()]):
        region = h5py.h5r.get_region(reference, index.id) if reference else None
        if region is None or not region.get_select_npoints():
            ends.append(ends[-1])
            continue
        first, last = region.get_select_bounds()
        if first[0] != ends[-1]:
            return None
        ends.append(last[0] + 1)
    return np.array(ends[1:])
