"""Any result as a flat list of conditions, which plots lay along an axis or put behind widgets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from math import prod
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.messages import check_choice, listing
from noisecorr.plot import marks
from noisecorr.plot.scales import Scale, text_of
from noisecorr.responses.layout import is_label

MAX_FRAMES = 1_000  # all are drawn at once, and more would take minutes
_QUANTITY_DIMS = ("neuron", "neuron2", "wrt", "wrt2")  # every other dimension runs over conditions

Setting = dict[str, Any]  # the value of each axis that is the same throughout a frame


class Conditions:
    """The conditions of an array in one order, whether they form a grid or lie along one dimension.

    `own` names further dimensions that do not run over conditions, such as that of the modes.
    """

    def __init__(self, array: xr.DataArray, own: Iterable[str] = ()) -> None:
        self._own, self._qualifiers = (*own, *_QUANTITY_DIMS), array.attrs.get("qualifiers", "")
        self.sizes = {str(dim): size for dim, size in array.sizes.items() if dim not in self._own}
        if not prod(array.shape):
            raise ValueError(f"There is nothing to draw: {array.name} has the sizes {dict(array.sizes)}.")
        coords = {str(name): c for name, c in array.coords.items() if name not in self._own and not is_label(c)}
        self._scalars = {name: c for name, c in coords.items() if not c.dims}
        self.fixed: Setting = {name: c.values[()] for name, c in self._scalars.items()}
        self.scales = {str(axis.name): Scale(axis) for axis in self._axes(array, coords)}
        columns = {name: self.flat(scale.coordinate) for name, scale in self.scales.items()}
        self.table = pd.DataFrame(columns, range(prod(self.sizes.values())))

    def _axes(self, array: xr.DataArray, coords: dict[str, xr.DataArray]) -> list[xr.DataArray]:
        """The coordinates that tell conditions apart, in the order of their dimensions."""
        varying = {name: c for name, c in coords.items() if c.dims and set(c.dims) <= set(self.sizes)}
        for dim in self.sizes:  # a dimension only numbers the conditions if other coordinates run along it
            if any(dim in c.dims for name, c in varying.items() if name != dim):
                varying.pop(dim, None)
            else:
                varying[dim] = array[dim]
        return sorted(varying.values(), key=lambda axis: list(self.sizes).index(str(axis.dims[0])))

    def flat(self, array: xr.DataArray) -> np.ndarray:
        """(condition, ...) values."""
        own = {dim: array.sizes[dim] for dim in self._own if dim in array.dims}
        return array.variable.to_base_variable().set_dims(self.sizes | own).values.reshape(-1, *own.values())

    def values(self, scale: Scale, rows: np.ndarray) -> np.ndarray:
        """The values of one axis at these conditions."""
        return self.table[scale.name].to_numpy()[rows]

    def title(self, setting: Mapping[str, Any], subject: str = "") -> str:
        """What a frame shows, so that it still says so when taken out for a paper."""
        coords = self._scalars | {name: scale.coordinate for name, scale in self.scales.items()}
        parts = [subject]
        for name, value in setting.items():
            parts.append(f"{name} = {text_of(value)} {coords[name].attrs.get('units', '')}".strip())
        return ", ".join(filter(None, [*parts, self._qualifiers]))

    def scale(self, along: str | None = None) -> Scale:
        """The named axis, else the first that is continuous."""
        if not self.scales:
            raise ValueError(
                "This plot runs along a condition axis, and the result has none. Predict at several values."
            )
        if along is None:
            return min(self.scales.values(), key=lambda s: (len(s.levels) == 1, s.categorical, s.name == "draw"))
        check_choice("along", along, self.scales)
        return self.scales[along]

    def frames(self, draw: Callable[[np.ndarray, Setting], Any], inside: Iterable[str] = ()) -> Any:
        """Call `draw(rows, setting)` for each setting of the axes that are not `inside` the plot, which get widgets."""
        inside = list(inside)
        outside = [name for name in self.scales if name not in inside]
        table = self.table.sort_values(inside, kind="stable") if inside else self.table
        if not outside:
            return draw(table.index.to_numpy(), self.fixed)
        groups = table.groupby(outside)
        scattered = inside and len(groups) == len(table) > 1
        if scattered or len(groups) > MAX_FRAMES:
            frames = "frames of one point each" if scattered else "frames"
            raise ValueError(
                f"{listing(outside)} would make {len(groups):,} {frames}. Predict on a grid of up to {MAX_FRAMES:,}, "
                f"as in predict({outside[0]}=[...]), or choose with .sel."
            )
        drawn = {
            key: draw(rows.index.to_numpy(), self.fixed | dict(zip(outside, key, strict=True))) for key, rows in groups
        }
        return _behind_widgets(drawn, [self.scales[name] for name in outside])


def _behind_widgets(frames: dict[tuple, Any], scales: list[Scale]) -> hv.HoloMap:
    """A widget for each axis, or one for them all if separate ones would reach combinations that do not exist."""
    dims = [scale.dimension.clone(value_format=text_of) for scale in scales]
    if len(frames) < prod(len(scale.levels) for scale in scales):
        label = ", ".join(dim.pprint_label for dim in dims)
        named = {f"{i}: {marks.literal(', '.join(map(text_of, key)))}": frames[key] for i, key in enumerate(frames)}
        return hv.HoloMap(named, hv.Dimension("condition", label=label, values=list(named)), sort=False)
    keys = (tuple(marks.literal(value) if isinstance(value, str) else value for value in key) for key in frames)
    return hv.HoloMap(dict(zip(keys, frames.values(), strict=True)), dims)
