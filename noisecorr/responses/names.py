"""The names of dimensions and coordinates, and the text of their units, in forms that a netCDF file can hold."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import xarray as xr

# The dimensions and variables of responses and results, whose names a condition may not take.
RESERVED_NAMES = frozenset(
    {"neuron", "neuron2", "trial", "trial_id", "trial_time", "responses", "wrt", "wrt2", "draw"}
    | {"mean_response", "variance", "covariance", "noise_correlation", "precision"}
)

# Before 2026.4, xarray opens numbers that have one of these words as their unit as timedeltas, in nanoseconds.
_TIME_SYMBOLS = {
    "days": "d",
    "hours": "h",
    "minutes": "min",
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "µs",
    "nanoseconds": "ns",
}


def is_storable_name(name: object) -> bool:
    """Whether netCDF accepts this as the name of a variable."""
    return isinstance(name, str) and name.isprintable() and re.fullmatch(r"\w([^/]*[^/\s])?", name) is not None


def coordinate_name(name: Hashable) -> str:
    """The name with underscores for what a file cannot hold. That includes spaces, which separate names there."""
    text = unicodedata.normalize("NFC", str(name).strip())
    text = "".join(letter if letter.isprintable() and letter not in " /" else "_" for letter in text)
    return text if is_storable_name(text) else f"_{text}"


def spelt_as(name: Any, known: Collection[Hashable]) -> Any:
    """The known name that `name` means, whether it is written with spaces or underscores; else `name` itself."""
    if not isinstance(name, str) or name in known:
        return name
    return next((other for other in known if coordinate_name(other) == coordinate_name(name)), name)


def keys_spelt_as(by_name: Any, known: Collection[Hashable]) -> Any:
    """`spelt_as` for each key. What is not a mapping passes, to be refused by whoever checks it."""
    if not isinstance(by_name, Mapping):
        return by_name
    return {spelt_as(name, known): value for name, value in by_name.items()}


def free_name(name: str, dims: tuple[Hashable, ...], taken: Collection[Hashable]) -> str:
    """A name for a user's coordinate that is not taken: its own, or that with a prefix for what it labels."""
    prefix = "trial" if "trial" in dims else "neuron" if "neuron" in dims else "own"
    while name in taken:
        name = f"{prefix}_{name}"
    return name


def without_clashes(coords: Mapping[str, xr.Variable], taken: Iterable[Hashable]) -> dict[str, xr.Variable]:
    """The coordinates, renamed where their names are taken."""
    taken = set(taken)
    return {
        free_name(name, coordinate.dims, {*taken, *coords}) if name in taken else name: coordinate
        for name, coordinate in coords.items()
    }


def storable_text(value: object) -> str:
    """Valid Unicode without null characters."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.encode(errors="replace").decode().replace("\0", "")


def storable_units(units: object) -> str:
    """xarray reads any unit that contains "since" as a calendar date, and fails on "seconds since reward"."""
    text = storable_text(units).replace("since", "after")
    return _TIME_SYMBOLS.get(text, text)


def squared(unit: str) -> str:
    return f"{unit}²" if unit.isalpha() else f"({unit})²"


def axis_unit(name: str, attrs: Mapping[str, Any]) -> str:
    """The unit in an axis's attrs, or a stand-in that names the axis."""
    return str(attrs.get("units", f"{name} unit"))


def information_unit(unit: str) -> str:
    """The unit of Fisher information about an axis that is measured in `unit`."""
    return f"1/{squared(unit)}"
