"""Groups of an NWB file as pynwb gives them, read from any backend or built in memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from hdmf.container import AbstractContainer, Data
from hdmf.data_utils import DataIO
from hdmf.query import ReferenceResolver

from noisecorr.io.nwb.reading.hdf5 import check_compression, is_plain
from noisecorr.io.nwb.reading.nodes import DATA_FOLDERS, Node, as_text


@dataclass
class ContainerNode:
    """A pynwb container, or a dict of those that the file keeps in one folder."""

    path: str
    item: Any

    @cached_property
    def _children(self) -> dict[str, Any]:
        if isinstance(self.item, dict):
            return self.item
        if self.path:
            return {child.name: child for child in self.item.children if not isinstance(child, Data)}
        folders = {name: dict(getattr(self.item, name.partition("/")[0], None) or {}) for name in DATA_FOLDERS[1:]}
        standard = {name: getattr(self.item, name) for name in ("trials", "epochs", "invalid_times")}
        return {"units": self.item.units, **folders, "intervals": standard | folders["intervals"]}

    def child_names(self, limit: float = np.inf) -> list[str]:
        return list(self._children)

    def child(self, name: str) -> Node | None:
        found = self._children.get(name)
        return None if found is None else ContainerNode(f"{self.path}/{name}".lstrip("/"), found)

    def column_names(self) -> list[str]:
        return [as_text(name) for name in self.item.colnames]

    def _member(self, name: str) -> Any:
        if name == "id" or not hasattr(self.item, "colnames"):
            return getattr(self.item, name, None)
        return next((column for column in self.item.columns if column.name == name), None)

    def has(self, name: str) -> bool:
        return self._member(name) is not None

    def array(self, name: str) -> Any:
        data = self._member(name)
        while isinstance(data, Data | DataIO):
            data = data.data
        if isinstance(stored := getattr(data, "dataset", data), h5py.Dataset):
            if not stored.id.valid:
                raise ValueError("The file behind this NWBFile has been closed. Keep it open, or pass its path.")
            check_compression(stored, f"{self.path}/{name}")
            return stored if is_plain(stored) else None
        if data is None or isinstance(data, ReferenceResolver) or _is_pickled(data) or _holds_containers(data):
            return None
        data = data if hasattr(data, "shape") else np.asarray(data)
        return None if data.dtype.names else data

    def attribute(self, name: str, of: str | None = None) -> Any:
        return getattr(self.item, name, None)

    def linked(self, name: str) -> Node | None:
        target = self._member(name)
        if isinstance(target, Data):
            target = getattr(target, "table", None)
        return ContainerNode(name, target) if isinstance(target, AbstractContainer) else None

    def referenced(self, name: str) -> list[Node]:
        column = self._member(name)
        if column is None or _is_pickled(column.data):
            return []
        return [ContainerNode(name, item) for item in column.data[:]]


def _is_pickled(data: Any) -> bool:
    """hdmf-zarr pickles columns of references, and unpickling a file's bytes can run code."""
    filters = getattr(getattr(data, "dataset", data), "filters", None) or ()
    return any(getattr(codec, "codec_id", "") == "pickle" for codec in filters)


def _holds_containers(data: Any) -> bool:
    if not isinstance(data, list | tuple) or not data:
        return False
    first_row = data[0] if isinstance(data[0], tuple) else (data[0],)
    return any(isinstance(part, AbstractContainer) for part in first_row)
