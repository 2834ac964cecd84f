"""Find the tables and series in a file, opening no more of it than the question needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from noisecorr.arguments import is_positive
from noisecorr.io.nwb.reading.nodes import DATA_FOLDERS, Node, Unreadable, type_of
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.messages import listing

_MAX_DEPTH = 6  # links can form loops
# Opening a group of a remote file costs a request. A group with more members than this, such as a folder of sweeps,
# is searched only if what is wanted is nowhere else.
CROWDED = 24
_TRACE_CONTAINERS = ("DfOverF", "Fluorescence")  # always searched: or one of several planes could be chosen in silence
_UNSUPPORTED = {
    "BinnedAlignedSpikes": "ndx-binned-spikes",
    "BinnedSpikes": "ndx-binned-spikes",
    "Clustering": "a deprecated Clustering",
}
Item = TypeVar("Item", bound=Table | Series)


@dataclass
class Inventory:
    """What a search found. Tables and series are known by their structure, so extensions' subtypes count too."""

    items: list[Table | Series] = field(default_factory=list)
    unsupported: list[str] = field(default_factory=list)  # sentences about spikes in forms that are not read
    unreadable: dict[str, str] = field(default_factory=dict)  # for each path, why

    @property
    def tables(self) -> list[Table]:
        return [item for item in self.items if isinstance(item, Table)]

    @property
    def series(self) -> list[Series]:
        return [item for item in self.items if isinstance(item, Series)]

    @property
    def units(self) -> list[Table]:
        return [table for table in self.tables if "spike_times" in table.names and len(table.ids)]

    @property
    def intervals(self) -> list[Table]:
        return [table for table in self.tables if {"start_time", "timestamp"} & set(table.names)]

    @property
    def traces(self) -> list[Series]:
        return [series for series in self.series if series.node.has("rois")]

    @property
    def recordings(self) -> list[Table | Series]:
        return [*self.units, *self.traces]

    @property
    def behaviour(self) -> list[Series]:
        return [series for series in self.series if not series.node.has("rois")]

    def what_it_has(self, items: Sequence[Table | Series]) -> str:
        """Sentences that list some items, and explain whatever could not be opened."""
        return " ".join([f"The file has: {listing((item.path for item in items), 40)}.", *self.unreadable.values()])


class Contents:
    """The tables and series of one file."""

    def __init__(self, root: Node, attrs: dict[str, Any]) -> None:
        self.root, self.attrs = root, attrs
        self._by_path: dict[str, Table | Series] = {}  # one object for each, so that a declared clock stays with it

    @cached_property
    def everything(self) -> Inventory:
        return self._search(crowded=np.inf)

    @cached_property
    def uncrowded(self) -> Inventory:
        """All that is not in a crowded group."""
        return self._search(CROWDED)

    def at(self, path: str) -> Inventory:
        """Only what is at this path."""
        found, parent = Inventory(), self.root
        folder = next((folder for folder in DATA_FOLDERS if f"{path}/".startswith(f"{folder}/")), None)
        if folder is None:
            return found
        *groups, last = [folder, *filter(None, path.removeprefix(folder).split("/"))]
        for name in groups:
            if (group := parent.child(name)) is None:
                return found
            parent = group
        if (node := parent.child(last)) is not None:
            self._identify(node, parent, found)
        return found

    def matching(self, name: str, kind: Callable[[Inventory], Sequence[Item]]) -> list[Item]:
        """The items of some kind that a name could mean."""
        path = str(name).strip("/")
        for exact in (path, f"intervals/{path}"):
            if found := kind(self.at(exact)):
                return list(found)
        return matching(path, kind(self._search(CROWDED, path.split("/")))) or matching(path, kind(self.everything))

    def find(self, name: str, kind: Callable[[Inventory], Sequence[Item]], noun: str) -> Item:
        """The one item of some kind that a name means."""
        found = self.matching(name, kind)
        if not found:
            raise ValueError(f"There is no {noun} {name!r}. {self.everything.what_it_has(kind(self.everything))}")
        if any(item.node.item != found[0].node.item for item in found[1:]):
            raise ValueError(
                f"{name!r} could mean {listing((item.path for item in found), 40)}. Give more of its path."
            )
        return max(found, key=lambda item: getattr(item, "is_compass", False))  # links to one series are one series

    def recording(self, name: str | None) -> Table | Series:
        """The units table or the series that holds the neurons' activity."""
        if name is not None:
            return self.find(name, lambda found: matching(name, found.recordings) or _any_recording(found), "series")
        candidates = self.at("units").recordings or self.uncrowded.recordings or self.everything.recordings
        if len(candidates) > 1:
            paths = listing((item.path for item in candidates), 40)
            raise ValueError(f"Several recordings in this file could be meant. Choose one with series=: {paths}.")
        if not candidates:
            instead = self.everything.unsupported or [self.everything.what_it_has(self.everything.series)]
            raise ValueError(" ".join(["This file has no units with spike times and no ROI traces.", *instead]))
        return candidates[0]

    def set_clocks(self, clocks: Mapping[str, float]) -> None:
        """Say which tables and series count time in something other than seconds. The others count seconds."""
        if not isinstance(clocks, Mapping) or not all(map(is_positive, clocks.values())):
            raise ValueError("clocks must map a table or series to its ticks per second, such as {'units': 1000}.")
        for item in self._by_path.values():
            item.ticks_per_second = None
        for name, ticks in clocks.items():
            self.find(name, lambda found: found.items, "table or series").ticks_per_second = float(ticks)

    def _search(self, crowded: float, names: Sequence[str] = ()) -> Inventory:
        """Walk the file. In a group of more than `crowded` members, open only those with one of the `names`."""
        found = Inventory()

        def walk(parent: Node) -> None:
            for name in _worth_opening(parent, crowded, names):
                try:
                    if (node := parent.child(name)) is None or self._identify(node, parent, found):
                        continue
                    if node.path.count("/") < _MAX_DEPTH:
                        walk(node)
                except Unreadable as error:
                    found.unreadable[f"{parent.path}/{name}".lstrip("/")] = str(error)

        walk(self.root)
        return found

    def _identify(self, node: Node, parent: Node, found: Inventory) -> bool:
        """Add a group to what was found, unless it only holds other groups."""
        if node.attribute("colnames") is not None:
            if node.array("id") is not None:
                found.items.append(self._by_path.setdefault(node.path, Table(node)))
        elif (kind := type_of(node)) in _UNSUPPORTED:
            found.unsupported.append(f"{node.path} is {_UNSUPPORTED[kind]}, which is not read: use from_trials.")
        elif node.has("data") and (node.has("timestamps") or node.has("starting_time")):
            series = Series(node, is_compass=type_of(parent) == "CompassDirection")
            found.items.append(self._by_path.setdefault(node.path, series))
        else:
            return False
        return True


def _worth_opening(group: Node, crowded: float, names: Sequence[str]) -> list[str]:
    limit = np.inf if type_of(group) in _TRACE_CONTAINERS else crowded
    members = group.child_names(limit)
    return members if len(members) <= limit else [name for name in dict.fromkeys(names) if name not in ("", ".")]


def _any_recording(found: Inventory) -> list[Table | Series]:
    return [*found.recordings, *found.behaviour]


def matching(name: str, items: Sequence[Item]) -> list[Item]:
    """The items with this path, else with this end to their path, else inside a container of this name."""
    wanted = f"/{str(name).strip('/')}"
    return (
        [item for item in items if f"/{item.path}" in (wanted, f"/intervals{wanted}")]
        or [item for item in items if f"/{item.path}".endswith(wanted)]
        or [item for item in items if f"{wanted}/" in f"/{item.path}"]
    )


def short_name(item: Item, items: Sequence[Item]) -> str:
    """The shortest end of an item's path that means only it."""
    parts = item.path.split("/")
    names = ("/".join(parts[-length:]) for length in range(1, len(parts)))
    return next((name for name in names if [each.path for each in matching(name, items)] == [item.path]), item.path)
