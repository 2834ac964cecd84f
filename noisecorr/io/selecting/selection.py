"""Choose trials and neurons by ids, a mask, column values or a function."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.io.selecting.columns import call_on_table, get_column, holds_arrays, in_row_order, refuse_ambiguous_index
from noisecorr.io.selecting.quality_flags import note_flagged
from noisecorr.messages import listing
from noisecorr.responses.alignment import labelled
from noisecorr.responses.cleaning import spelling_variants, text_as_numbers
from noisecorr.responses.log import LoadLog
from noisecorr.responses.storable import storable_values

Selection = Iterable[Any] | Mapping[str, Any] | Callable[[pd.DataFrame], Any] | int


@dataclass(frozen=True)
class Neurons:
    """The chosen rows of a units table, or columns of a trace series."""

    frame: pd.DataFrame  # of every neuron recorded
    rows: np.ndarray
    ids: np.ndarray

    def coords(self) -> dict[str, np.ndarray]:
        """The chosen neurons' plain columns."""
        chosen = self.frame.iloc[self.rows].drop(columns=["id", "n_spikes"], errors="ignore")
        plain = {str(name): column.to_numpy() for name, column in chosen.items() if not holds_arrays(column)}
        return {name: storable_values(values) for name, values in plain.items()}


def choose_neurons(
    frame: pd.DataFrame, selection: Selection | None, flawed: dict[str, np.ndarray], log: LoadLog
) -> Neurons:
    """Apply the user's selection, then leave out `flawed` rows and the ROIs that segmentation rejected."""
    ids = frame["id"].to_numpy()
    asked = rejections(frame, selection, "neurons", log)
    if len(np.unique(ids)) < len(ids):
        log.note("Ids repeat in this file, so neurons are labelled by row number. Their ids are in `id_in_file`.")
        frame, ids = frame.assign(id_in_file=ids), np.arange(len(ids))
    rejected = frame["iscell"].to_numpy() == 0 if "iscell" in frame else np.zeros(len(frame), dtype=bool)
    if selection is None or (isinstance(selection, Mapping) and "iscell" not in selection):
        flawed = flawed | {"iscell is 0": rejected}

    keep = np.ones(len(frame), dtype=bool)
    for reason, mask in (asked | flawed).items():
        log.drop_neurons(reason, ids[keep & mask], asked=reason in asked)
        keep &= ~mask
    if not keep.any():
        raise log.no_neurons_left(f" Areas: {listing(frame['area'].unique(), 40)}." if "area" in frame else "")
    if not isinstance(selection, Mapping) and (keep & rejected).any():
        log.note(
            f"The chosen ROIs include some whose iscell is 0: {listing(ids[keep & rejected])}. The file marks these as "
            "not being cells. Unless you want them, leave them out of neurons=."
        )
    note_flagged(frame.set_axis(ids), keep, "neurons", selection, ["iscell"], log)
    return Neurons(frame, np.flatnonzero(keep), ids[keep])


def rejections(frame: pd.DataFrame, selection: Selection | None, option: str, log: LoadLog) -> dict[str, np.ndarray]:
    """For each reason, a mask of the rows that `selection` leaves out. `option` is "trials" or "neurons"."""
    if selection is None:
        return {}
    if isinstance(selection, Mapping):
        return {
            f"not selected by {name}": ~_matches(get_column(frame, name, f"the table of {option}"), name, wanted, log)
            for name, wanted in selection.items()
        }
    return {"not selected": ~_selected(selection, frame, f"{option}=")}


def _selected(selection: Any, frame: pd.DataFrame, what: str) -> np.ndarray:
    ids = frame.index
    chosen = call_on_table(selection, frame, what) if callable(selection) else selection
    if isinstance(chosen, pd.DataFrame):  # one column of True and False, or else the rows to keep
        chosen = chosen.iloc[:, 0] if chosen.dtypes.tolist() == [bool] else chosen.index
    values = _flat_values(chosen)
    are_names = values.dtype.kind in "OU" and not pd.api.types.is_numeric_dtype(ids)
    if values.ndim != 1 or not (values.dtype.kind in "biuf" or are_names):
        raise ValueError(
            f"{what} takes ids, a mask, a mapping such as {{'column': value}}, or a function of the table; "
            f"got {listing(values.ravel(), 4)}."
        )
    # Flags are often stored as 0 and 1. As ids, more than two of those would repeat.
    is_whole_column = callable(selection) and len(values) == len(ids)
    is_full_length = len(values) == len(ids) or labelled(chosen) is not None
    are_binary = not are_names and np.isin(values, (0, 1)).all()
    are_flags = are_binary and (is_whole_column or (is_full_length and len(values) > 2))
    if values.dtype == bool or are_flags:
        refuse_ambiguous_index(selection, ids, what)
        mask = _flat_values(in_row_order(chosen, ids, f"The mask for {what}", absent=values.dtype.type(0)))
        if len(mask) != len(ids):
            raise ValueError(f"The mask for {what} has {len(mask)} values, and the table has {len(ids)} rows.")
        return mask.astype(bool)
    if len(unknown := pd.Index(values).difference(ids)):
        raise ValueError(
            f"{what} names ids that are not in the file: {listing(unknown)}. Ids are labels, not row numbers; "
            f"the file has {listing(ids)}."
        )
    return ids.isin(values)


def _flat_values(chosen: Any) -> np.ndarray:
    if (series := labelled(chosen)) is not None:
        chosen = series
    elif isinstance(chosen, xr.DataArray):
        return np.atleast_1d(chosen.values)
    return np.atleast_1d(list(chosen) if isinstance(chosen, Iterable) and not isinstance(chosen, str) else chosen)


def _matches(column: pd.Series, name: str, wanted: Any, log: LoadLog) -> np.ndarray:
    """Which rows of a column hold a wanted value. A row of several, such as tags, matches if any of them does."""
    if callable(wanted):
        what = f"The function for column {name!r}"
        mask = np.asarray(in_row_order(wanted(column), column.index, what, absent=False))
        if mask.shape != column.shape:
            raise ValueError(f"{what} must give one True or False for each row.")
        return mask.astype(bool)
    rows, values = np.arange(len(column)), column.to_numpy()
    if holds_arrays(column):
        rows, values = np.repeat(rows, [row.size for row in column]), np.concatenate([row.ravel() for row in column])
    hits = _in_range(values, name, wanted) if isinstance(wanted, slice) else _among(values, name, wanted, log)
    return np.isin(np.arange(len(column)), rows[hits])


def _as_numbers(values: np.ndarray) -> np.ndarray | None:
    return values.astype(float) if values.dtype.kind in "biuf" else text_as_numbers(values)


def _in_range(values: np.ndarray, name: str, wanted: slice) -> np.ndarray:
    numbers = values if values.dtype.kind == "f" else _as_numbers(values)  # so that a float32 0.1 is within 0.1
    if numbers is None:
        raise ValueError(f"Column {name!r} holds text, so it cannot be selected by a range.")
    low = -np.inf if wanted.start is None else wanted.start
    high = np.inf if wanted.stop is None else wanted.stop
    return (numbers >= low) & (numbers <= high)


def _among(values: np.ndarray, name: str, wanted: Any, log: LoadLog) -> np.ndarray:
    numbers = _as_numbers(values)
    if isinstance(wanted, xr.DataArray):
        wanted = wanted.values.ravel()
    hits = np.zeros(len(values), dtype=bool)
    for value in wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]:
        if numbers is not None and isinstance(value, Real | np.bool_):
            hit = _close(numbers, float(value))
        elif isinstance(value, bool | np.bool_):  # in a column of text
            hit = np.strings.lower(np.strings.strip(values.astype(str))) == str(value).lower()
        else:
            hit = np.strings.strip(values.astype(str)) == str(value)
        if not hit.any():
            log.note(
                f"No row has {name} = {value!r}, so that value selects nothing. Check it against the values in the "
                f"file: {listing(pd.unique(values), 20)}."
            )
        hits |= hit
    if numbers is None:
        chosen, others = (np.unique(values[rows].astype(str)) for rows in (hits, ~hits))
        for labels in spelling_variants(np.append(chosen, others)):
            if (is_chosen := np.isin(labels, chosen)).any() and not is_chosen.all():
                log.note(
                    f"Column {name!r} has the spellings {listing(map(repr, labels))}, and only some were selected. If "
                    "they mean the same, list them all."
                )
    return hits


def _close(numbers: np.ndarray, value: float) -> np.ndarray:
    """Equal but for float noise, which is far too small to reach the next whole number."""
    tolerance = np.clip(1e-6 * abs(np.nan_to_num(value)), 1e-12, 1e-3)
    return np.isclose(numbers, value, rtol=0, atol=tolerance, equal_nan=True)
