"""Read values from a table of trials or neurons: a column, one component of it, or a user's own values by id."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from noisecorr.messages import listing
from noisecorr.responses.alignment import has_default_index, labelled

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


def in_row_order(values: Any, ids: pd.Index, what: str, absent: object = np.nan) -> Any:
    """Labelled values in the order of `ids`, with `absent` for ids that they lack. Others are returned as they are."""
    series = labelled(values)
    if series is None:
        return values
    if series.index.equals(ids):
        return series
    if not (series.index.is_unique and ids.is_unique):
        raise ValueError(f"{what} cannot be matched to the table by id, because ids repeat. Pass a plain array.")
    if len(unknown := series.index.difference(ids)):
        raise ValueError(
            f"{what} is labelled with ids that are not in the file: {listing(unknown, 6)}. The file has "
            f"{listing(ids, 6)}. To go by position, pass a plain array."
        )
    return series.reindex(ids, fill_value=absent)


def refuse_ambiguous_index(values: Any, ids: pd.Index, what: str) -> None:
    """Refuse a Series indexed 0, 1, 2... where those are the table's ids too, but in another order."""
    is_default = isinstance(values, pd.Series) and has_default_index(values)
    if is_default and not values.index.equals(ids) and set(values.index) == set(ids):
        raise ValueError(
            f"The index of {what} could be ids or row numbers, which differ in this file. Pass a plain array to go by "
            "row, or give it the index pd.Index(list(ids)) to go by id."
        )


def call_on_table(function: Callable, frame: pd.DataFrame, what: str) -> Any:
    """Run a user's function of the table, and say what the table holds if it asks for something else."""
    try:
        return function(frame.copy())
    except (KeyError, AttributeError) as error:
        raise ValueError(f"The function for {what} failed with {error!r}. {what_it_has(frame)}") from error


def row_values(origin: Any, frame: pd.DataFrame, what: str) -> np.ndarray:
    """A value for each row, from a function of the table or from the values themselves."""
    refuse_ambiguous_index(origin, frame.index, what)
    values = in_row_order(call_on_table(origin, frame, what) if callable(origin) else origin, frame.index, what)
    # As objects, a list that mixes text with NaN keeps its missing values.
    return np.array(values, dtype=object) if isinstance(values, list) else np.asarray(values)
