"""Which of the recorded neurons a call means."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from noisecorr.io.selecting.columns import holds_arrays
from noisecorr.io.selecting.quality_flags import note_flagged
from noisecorr.io.selecting.selection import Selection, rejections
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog
from noisecorr.responses.storable import storable_values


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
