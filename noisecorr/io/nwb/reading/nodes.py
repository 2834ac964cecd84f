"""One view of a group in an NWB file, whether h5py or pynwb holds it.

Files are read with h5py alone, because pynwb builds every object in a file and gives up if one is malformed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

DATA_FOLDERS = ("units", "intervals", "events", "processing", "acquisition", "analysis", "stimulus/presentation")


class Unreadable(ValueError):
    """Something that the file lists, and that cannot be had. The message says why."""


class Node(Protocol):
    """A group: a table, a series, or something that holds them."""

    path: str
    item: Any

    def child_names(self, limit: float = np.inf) -> list[str]:
        """The names of what is inside, stopping once there are more than `limit`. At the root, `DATA_FOLDERS`."""

    def child(self, name: str) -> Node | None:
        """The group of that name, if there is one. May raise `Unreadable`."""

    def column_names(self) -> list[str]:
        """A table's columns, without its ids and indexes."""

    def has(self, name: str) -> bool:
        """Whether it lists an array of that name, readable or not."""

    def array(self, name: str) -> Any:
        """An unread array of numbers or text. None if it is absent or holds references. May raise `Unreadable`."""

    def attribute(self, name: str, of: str | None = None) -> Any:
        """An attribute of the group, or of one of its arrays. None if absent."""

    def linked(self, name: str) -> Node | None:
        """The group of that name, or the table whose rows that array numbers."""

    def referenced(self, name: str) -> list[Node]:
        """The groups that a column of references points at."""


@dataclass(frozen=True)
class _Flattened:
    """An unread (n, 1) or (1, n) array, to be sliced as if it were (n,)."""

    data: Any

    @property
    def shape(self) -> tuple[int]:
        return (self.data.shape[0] * self.data.shape[1],)

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    def __getitem__(self, rows: slice) -> np.ndarray:
        return self.data[rows, 0] if self.data.shape[1] == 1 else self.data[0, rows]


def vector(node: Node, name: str) -> Any:
    """An unread array that the schema says has one dimension. MATLAB may store it with two, or with none."""
    data = node.array(name)
    if data is None or len(data.shape) == 1:
        return data
    if not data.shape:
        return np.atleast_1d(data[()])
    if len(data.shape) == 2 and 1 in data.shape:
        return _Flattened(data)
    raise Unreadable(f"The file is damaged: {node.path}/{name} has shape {data.shape}, and must be a plain list.")


def as_text(value: object) -> str:
    """Text from whatever HDF5 stored."""
    if not isinstance(value, bytes):
        return "" if value is None else str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def type_of(node: Node) -> str:
    """The group's name for its type in the schema, such as "IndexSeries"."""
    return as_text(node.attribute("neurodata_type"))


def text_of(node: Node | None, name: str) -> str:
    """A piece of text that NWB keeps as an attribute in some groups and as a dataset in others."""
    if node is None:
        return ""
    value = node.attribute(name)
    if value is None and (stored := vector(node, name)) is not None:
        value = next(iter(stored[:1]), None)
    return as_text(value)
