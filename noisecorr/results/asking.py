"""Where every question starts: the fit is opened once, with the options that all questions share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.fitting.opened import OpenFit
from noisecorr.fitting.saved_format import open_fit
from noisecorr.responses.axes import Axis
from noisecorr.results.checks import warn_if_unconverged

# These options came after the first release, in which a keyword of that name set an axis, even to a single value.
LATER_OPTIONS = ("average", "given", "groups", "progress")


def open_for_use(fit: xr.Dataset, *, given: Any = None, device: Any = None, progress: bool = False) -> OpenFit:
    opened = replace(open_fit(fit), device=device, progress=progress)
    warn_if_unconverged(opened)
    return opened.given(given)


def open_with_axes(
    fit: xr.Dataset, where: Any, axes: Mapping[str, Any], **options: Any
) -> tuple[OpenFit, dict[str, Any]]:
    """For a call that takes axes as keywords: the open fit, and the question's own options with `axes` among them.

    An option that has an axis's name and holds its values means the axis.
    """
    opened, axes = open_for_use(fit), dict(axes)
    for axis in opened.axes:
        value = options.get(axis.name)
        if value is not None and not _is_in(axis.name, where) and _means_axis(axis, value):
            axes[axis.name] = options.pop(axis.name)
    given, device, progress = (options.pop(name, None) for name in ("given", "device", "progress"))
    shows_bar = progress is None or bool(progress)  # the default is None, since True could be an axis's value
    return replace(opened.given(given), device=device, progress=shows_bar), options | {"axes": axes}


def _is_in(name: str, where: Any) -> bool:
    return hasattr(where, "keys") and name in where


def _means_axis(axis: Axis, value: Any) -> bool:
    if axis.name not in LATER_OPTIONS:
        return np.ndim(value) > 0
    if np.asarray(value).dtype.kind in "iuf":  # none of these options takes numbers
        return True
    if isinstance(value, bool) and len(axis.levels) > 2:
        return False
    try:
        axis.encode(value)
    except ValueError:
        return False
    return True
