"""Conditions for a question about one axis: that axis's values, at each setting of the others."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing
from noisecorr.responses.conditions import Conditions, conditions_at, labels_at
from noisecorr.responses.names import keys_spelt_as


def checked_axes(opened: OpenFit, axes: Mapping[str, Any]) -> dict[str, Any]:
    """With the names as the fit spells them."""
    names = [axis.name for axis in opened.axes]
    asked = keys_spelt_as(axes, names)
    if unknown := [name for name in asked if name not in names]:
        raise ValueError(f"There is no condition axis {listing(map(repr, unknown))}. The axes are {listing(names)}.")
    return asked


def conditions_of(opened: OpenFit, columns: list[int], asked: Mapping[str, Any]) -> Conditions:
    """As in `predict`, but for some of the axes, or none."""
    if not columns:
        return Conditions(np.zeros((1, 0)), {}, labels_at(opened.response_coords, {}))
    axes, recorded = [opened.axes[i] for i in columns], np.unique(opened.posterior.points[:, columns], axis=0)
    own = {axis.name: asked[axis.name] for axis in axes if axis.name in asked}
    return conditions_at(axes, recorded, None, own, opened.response_coords)


def every_combination(*parts: tuple[list[int], np.ndarray]) -> np.ndarray:
    """(condition, axis) points, from each part's columns and its (row, column) values. The last varies fastest."""
    rows = np.indices([len(values) for _, values in parts]).reshape(len(parts), -1)
    points = np.empty((rows.shape[1], sum(len(columns) for columns, _ in parts)))
    for (columns, values), chosen in zip(parts, rows, strict=True):
        points[:, columns] = values[chosen]
    return points
