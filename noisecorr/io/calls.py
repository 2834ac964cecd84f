"""Calls written out as Python, for a record of how responses were loaded."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.responses.alignment import labelled


def call_text(function: str, *args: Any, **kwargs: Any) -> str:
    """The text of ``nc.function(...)``, without the keywords that are None."""
    keywords = (f"{name}={argument_text(value)}" for name, value in kwargs.items() if value is not None)
    return f"nc.{function}({', '.join([*map(argument_text, args), *keywords])})"


def argument_text(value: Any) -> str:
    """Python that gives the value back with no imports but pandas. A function can only be named."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if callable(value):
        return getattr(value, "__name__", "<function>")
    if isinstance(value, pd.DataFrame | pd.Series | xr.DataArray):
        return _labelled_text(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{argument_text(key)}: {argument_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, slice):
        return f"slice({argument_text(value.start)}, {argument_text(value.stop)})"
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | range):
        items = [argument_text(item) for item in value]
        return f"({', '.join(items)})" if isinstance(value, tuple) and len(items) > 1 else f"[{', '.join(items)}]"
    return f"float('{value}')" if isinstance(value, float) and not np.isfinite(value) else repr(value)


def _labelled_text(value: pd.DataFrame | pd.Series | xr.DataArray) -> str:
    """Labels decide which rows are meant, so the values alone would not repeat the call."""
    series = labelled(value)
    if series is not None and series.dtype == bool:
        return argument_text(series.index[series])
    if isinstance(value, pd.DataFrame):
        return argument_text(value.index)
    if series is None:
        return argument_text(np.asarray(value).tolist())
    return f"pd.Series({argument_text(series.tolist())}, index={argument_text(series.index)})"


def dandi_call(attrs: Mapping[str, str], arguments: Mapping[str, Any]) -> str:
    """The call that loads the same asset again. It names its server, since each archive numbers its own Dandisets."""
    server = {"version": attrs["dandiset_version"], "api_url": attrs["dandi_instance"]}
    return call_text("load_dandi", attrs["dandiset"], attrs["source"].split("/", 2)[2], **server, **arguments)
