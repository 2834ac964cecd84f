"""Matching by label: whatever carries an index is lined up by it, or refused."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.messages import listing


def index_of(values: Any) -> pd.Index | None:
    """The labels along the first dimension of a Series, DataFrame or DataArray, if it has any."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.index
    if isinstance(values, xr.DataArray) and values.ndim:
        return values.indexes.get(values.dims[0])
    return None


def is_row_numbers(index: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2..., which is what pandas gives to rows that have none."""
    return index.equals(pd.RangeIndex(len(index)))


def check_unique_ids(ids: pd.Index) -> None:
    """Refuse neurons that share an id."""
    if ids.has_duplicates:
        raise ValueError(f"Each neuron needs its own id, and these repeat: {listing(ids[ids.duplicated()].unique())}.")


def rows_matching(labels: pd.Index, wanted: pd.Index, what: str, whose: str) -> np.ndarray:
    """Where each wanted label is among `labels`. `what` and `whose` name their two owners for the error."""
    if labels.equals(wanted):
        return np.arange(len(labels))
    if labels.has_duplicates or wanted.has_duplicates:
        problem = "their labels differ, and some repeat"
    elif labels.nlevels != wanted.nlevels:
        problem = "their indexes have different numbers of levels"
    elif ((rows := labels.get_indexer(wanted)) < 0).any():
        problem = f"it lacks the labels {listing(wanted[rows < 0], 6)}"
    elif len(labels) > len(wanted) and is_row_numbers(wanted):  # which may be no labels at all
        problem = f"it has {len(labels)} values for {len(wanted)}"
    else:
        return rows
    raise ValueError(
        f"{what} cannot be matched to {whose} by label: {problem}. Give both the same index or, if they are already "
        "in the same order, pass .to_numpy()."
    )


def is_mask(values: Any) -> bool:
    return pd.api.types.infer_dtype(np.ravel(np.asarray(values, object))) == "boolean"


def chosen_by_mask(mask: Any, ids: pd.Index, left_out: Collection = ()) -> pd.Index:
    """The ids that a mask chooses, in its own order. It may also cover neurons that are known to be `left_out`."""
    values, labels = np.asarray(mask, object), index_of(mask)
    if values.ndim != 1 or (labels is None and len(values) != len(ids)):
        raise ValueError(
            f"A mask needs one value for each of the {len(ids)} neurons, and its shape is {values.shape}. One that is "
            "labelled by neuron, such as responses.area == 'V1', is matched by id instead."
        )
    chosen = np.where(pd.isna(values), False, values).astype(bool)
    if labels is None:
        return ids[chosen]
    if labels.has_duplicates:
        raise ValueError(f"The mask's labels repeat: {listing(labels[labels.duplicated()].unique())}.")
    unknown = ~labels.isin([*ids, *left_out])
    # A mask may be of more neurons or of fewer. If it is both at once, its labels are probably not ids.
    if (unknown & chosen).any() or (unknown.any() and not ids.isin(labels).all()):
        raise ValueError(
            f"A mask is matched by its labels, and there are no neurons {listing(labels[unknown])}; the ids are "
            f"{listing(ids)}. To match by position, pass .to_numpy()."
        )
    return labels[chosen & labels.isin(ids)]


def labelled(values: Any) -> pd.Series | None:
    """Values as a Series indexed by their labels, or None if they have none. The default index 0, 1, 2... is none."""
    if isinstance(values, xr.DataArray):
        return _labelled_array(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    return values if isinstance(values, pd.Series) and not has_default_index(values) else None


def _labelled_array(array: xr.DataArray) -> pd.Series | None:
    if "trial_id" in array.coords and set(array.dims) <= set(array["trial_id"].dims):
        ids = array["trial_id"]  # in responses, `trial` only counts repeats, and an id of -1 is padding
        series = pd.Series(array.broadcast_like(ids).transpose(*ids.dims).values.ravel(), ids.values.ravel())
        return series[series.index != -1]
    if array.ndim == 1 and array.dims[0] in array.coords:
        return pd.Series(array.values, array[array.dims[0]].values)
    return None


def has_default_index(series: pd.Series) -> bool:
    return isinstance(series.index, pd.RangeIndex) and is_row_numbers(series.index)
