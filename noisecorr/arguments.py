"""Checks of plain arguments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import inf
from numbers import Integral, Real
from typing import Any

MAX_RANGE = 5_000_000


def check_count(name: str, value: Any, minimum: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number from {minimum}; got {value!r}.")


def check_number(name: str, value: Any, above: float = -inf, below: float = inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = " and".join([f" above {above:g}"] * (above > -inf) + [f" below {below:g}"] * (below < inf))
        raise ValueError(f"{name} must be a finite number{limits}; got {value!r}.")


def check_ranges(arguments: Mapping[Any, Any]) -> None:
    """A range takes no memory until it is listed, so one that is too long must be refused before then."""
    for name, value in arguments.items():
        if isinstance(value, Mapping):
            check_ranges(value)
        elif isinstance(value, tuple | list) and len(value) == 2:  # such as a signal's times and values
            check_ranges({f"{name}[{place}]": part for place, part in enumerate(value)})
        elif isinstance(value, range) and value[MAX_RANGE:]:
            raise ValueError(f"{name}={value} has more values than the limit of {MAX_RANGE:,}. Give fewer.")


def as_names(names: str | Iterable[str] | None) -> list[str]:
    """A list of names, from one name, several or none."""
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def is_positive(value: object) -> bool:
    """Whether it is a finite number above zero."""
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < inf
