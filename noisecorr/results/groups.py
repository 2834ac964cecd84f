"""`groups=`: from a label of the neurons, such as their area, to groups of them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from noisecorr.core.quantities.formulas import NeuronGroups
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing, plural, warn
from noisecorr.responses.cleaning import is_missing_label, misspellings
from noisecorr.responses.names import spelt_as
from noisecorr.responses.storable import storable_values

MAX_GROUPS = 64  # more are a measurement such as depth, not kinds of neuron


class Grouping(NamedTuple):
    name: str
    labels: np.ndarray  # sorted
    groups: NeuronGroups

    def coords(self) -> dict[str, xr.Variable]:
        sizes = self.groups.membership.sum(1).astype(int)
        return {
            "group": xr.Variable("group", self.labels, {"long_name": self.name}),
            "group2": xr.Variable("group2", self.labels, {"long_name": self.name}),
            "group_size": xr.Variable("group", sizes, {"long_name": "neurons in the group"}),
        }


def grouping_of(opened: OpenFit, name: Any, neurons: np.ndarray | None) -> Grouping | None:
    """Among the chosen `neurons`. Those whose label is missing or empty belong to no group."""
    if name is None:
        return None
    coords = opened.neuron_coords(neurons)
    if not isinstance(name, str) or (name := spelt_as(name, coords)) not in coords:
        got = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
        raise ValueError(
            f"groups must name a coordinate on neuron, and this fit has {listing(map(repr, coords))}; got {got}. Add "
            "one with fit.assign_coords(area=('neuron', areas))."
        )
    values = storable_values(coords[name].values)
    missing = is_missing_label(values)
    numbers = np.full(len(values), -1)
    labels, numbers[~missing] = np.unique(values[~missing], return_inverse=True)
    if not 0 < len(labels) <= MAX_GROUPS:
        raise ValueError(
            f"{name!r} has {len(labels):,} different values among these neurons, and groups takes from 1 to "
            f"{MAX_GROUPS}. Name a coordinate such as the area, or put a measurement into bins first."
        )
    if missing.any():
        ids = listing(coords["neuron"].values[missing], 6)
        warn(f"The groups leave out {plural(int(missing.sum()), 'neuron')} with no {name!r}: {ids}.")
    for finding in misspellings(name, labels, "groups"):
        warn(finding)
    return Grouping(name, labels, NeuronGroups.of(numbers))
