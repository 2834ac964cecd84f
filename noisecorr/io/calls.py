"""Calls written out as Python, for a record of how responses were loaded."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def call_text(function: str, *args: Any, **kwargs: Any) -> str:
    """The text of ``nc.function(...)``, without the keywords that are None."""
    keywords = (f"{name}={argument_text(value)}" for name, value in kwargs.items() if value is not None)
    return f"nc.{function}({', '.join([*map(argument_text, args), *keywords])})"


def argument_text(value: Any) -> str:
    """Python that gives the value back with no imports. A function can only be named."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if callable(value):
        return getattr(value, "__name__", "<function>")
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{argument_text(key)}: {argument_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, slice):
        return f"slice({argument_text(value.start)}, {argument_text(value.stop)})"
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | range):
        items = [argument_text(item) for item in value]
        return f"({', '.join(items)})" if isinstance(value, tuple) and len(items) > 1 else f"[{', '.join(items)}]"
    return f"float('{value}')" if isinstance(value, float) and not np.isfinite(value) else repr(value)
