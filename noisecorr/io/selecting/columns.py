"""Columns of a DataFrame that may hold an array in each row, or numbers written as text."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from noisecorr.messages import listing

UNREADABLE = "unreadable"  # a frame's attrs may say, under this key, why each of some columns is absent


def holds_arrays(column: pd.Series) -> bool:
    """Whether a column has an array in each row."""
    return len(column) > 0 and isinstance(column.iloc[0], np.ndarray)


def split_component(name: str) -> tuple[str, int | None]:
    """``"position[1]"`` is component 1 of ``position``."""
    match = re.fullmatch(r"(.+)\[(-?\d+)\]", name)
    return (match[1], int(match[2])) if match else (name, None)


def has_column(frame: pd.DataFrame, name: str) -> bool:
    """Whether `get_column` would find it."""
    return name in frame or split_component(name)[0] in frame


def get_column(frame: pd.DataFrame, name: str, where: str) -> pd.Series:
    """A column, or one component of a column of arrays, with NaN in the rows that are too short."""
    if name in frame:
        return frame[name]
    base, component = split_component(str(name))
    if component is None or base not in frame:
        raise ValueError(f"There is no usable column {name!r} in {where}. {what_it_has(frame)}")
    rows = map(np.atleast_1d, frame[base])
    return pd.Series([row[component] if -len(row) <= component < len(row) else np.nan for row in rows], frame.index)


def what_it_has(frame: pd.DataFrame) -> str:
    """Sentences that list a frame's columns, and explain any that could not be read."""
    return " ".join([f"The columns are: {listing(frame.columns, 40)}.", *frame.attrs.get(UNREADABLE, {}).values()])


def get_scalars(frame: pd.DataFrame, name: str, where: str) -> np.ndarray:
    """A column that must have one value in each row."""
    column = get_column(frame, name, where)
    if holds_arrays(column):
        raise ValueError(
            f"Column {name!r} of {where} has several values in a row, such as {max(column, key=len)[:4].tolist()}. "
            f"Choose one, as in '{name}[0]', or pass a function of the table."
        )
    return column.to_numpy()


def words_of(name: str) -> list[str]:
    """The words of a name such as ``isGoodTrial`` or ``unit_quality``, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
