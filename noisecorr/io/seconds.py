"""Times that state their own unit, as the arrays of neo, quantities, pint, astropy and xarray can.

They are known by their attributes, so that none of those packages need be installed.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

_SPELLINGS = {
    "s|sec|second": 1,
    "ms|msec|millisecond": 1e3,
    "[uµμ]s|microsecond": 1e6,
    "ns|nanosecond": 1e9,
    "min|minute": 1 / 60,
    "h|hr|hour": 1 / 3600,
}


def unit_of(values: Any) -> str | None:
    """The unit that an array states, if it states one."""
    if isinstance(values, xr.DataArray):
        return values.attrs.get("units") or unit_of(values.data)
    if hasattr(type(values), "magnitude"):
        unit = str(values.dimensionality if hasattr(values, "rescale") else values.units)  # quantities, or else pint
    else:
        unit = str(values.unit) if hasattr(type(values), "to_value") else ""
    return None if unit in ("", "dimensionless") else unit


def in_seconds(times: Any, what: str, ticks_per_second: float | None = None) -> Any:
    """Times that state a unit, as plain seconds. Others are returned as they are.

    If the user has declared the clock too, the two must agree, and the numbers stay ticks for the caller to convert.
    """
    if isinstance(times, list | tuple) and times and any(map(unit_of, (times[0], times[-1]))):
        return [in_seconds(each, what, ticks_per_second) for each in times]
    if (unit := unit_of(times)) is None:
        return times
    word = unit.lower().strip().partition(" ")[0]  # as in "seconds since the start"
    stated = next((ticks for words, ticks in _SPELLINGS.items() if re.fullmatch(f"({words})s?", word)), None)
    if stated is None and ticks_per_second is None:
        raise ValueError(f"The unit of {what} is {unit!r}, which is not known as a time. Convert to plain seconds.")
    if stated and ticks_per_second and not np.isclose(stated, ticks_per_second):
        raise ValueError(
            f"The unit of {what} is {unit!r}, but clocks= gives {ticks_per_second:g} ticks per second. Correct one."
        )
    numbers = np.asarray(getattr(times, "magnitude", times))
    if stated is not None and stated != 1 and ticks_per_second is None:
        numbers = numbers.astype(float) / stated
    return times.copy(data=numbers).drop_attrs() if isinstance(times, xr.DataArray) else numbers
