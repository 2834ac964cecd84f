"""A series of ROIs or electrodes as traces to be averaged, less any neuropil."""

from __future__ import annotations

import re

import numpy as np

from noisecorr.io.nwb.reading.contents import Contents, short_name
from noisecorr.io.nwb.reading.nodes import vector
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.windowing.trace_means import Traces
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

_TAIL_VALUES = 40_000  # read at a time when looking for padding, of which there is usually none
USUAL_NEUROPIL = 0.7  # suite2p's default share
# The schema does not say what a trace is, so its name and its container's have to. The first that matches counts.
_KINDS = {
    "corrected": r"correct|subtract|denois",
    "neuropil": r"neuropil|fneu|background",
    "deconvolved": r"deconv|spks|spike|event|infer",
    "dF/F": r"df_?over_?f|df_?f|delta_?f",
}


def kind_of(series: Series) -> str:
    """What a series of ROIs holds: one of the kinds above, or "raw"."""
    name = "/".join(series.path.lower().split("/")[-2:])
    return next((kind for kind, words in _KINDS.items() if re.search(words, name)), "raw")


def neuropil_of(file: Contents, series: Series) -> list[Series]:
    """The neuropil of the same ROIs at as many times. There are several only if the file leaves it open."""
    if series.channels != "rois" or kind_of(series) != "raw":
        return []
    found = [each for each in file.uncrowded.traces if kind_of(each) == "neuropil" and _are_same_rois(each, series)]
    return [each for each in found if each.path.split("/")[-1] == series.path.split("/")[-1]] or found


def _are_same_rois(one: Series, other: Series) -> bool:
    try:
        tables = [each.node.linked("rois") for each in (one, other)]
        rows = [vector(each.node, "rois")[:] for each in (one, other)]
        same_table = getattr(tables[0], "item", None) == getattr(tables[1], "item", None)
        return one.shape == other.shape and same_table and np.array_equal(*rows)
    except ValueError:  # a series that was not asked for must not stop the load
        return False


def as_traces(file: Contents, series: Series, neuropil: float | None, log: LoadLog) -> Traces:
    """The series' traces, still unread, less that share of their neuropil."""
    times = series.times(log)
    if series.is_transposed and series.shape[1] > 1:
        log.note(
            f"{series.path} is stored as (neuron, time), where NWB expects (time, neuron), so it was transposed. Check "
            "that you get the number of neurons that you expect."
        )
    if series.continuity != "continuous":
        log.note(f"The file says that {series.path} is {series.continuity!r}, but it is averaged as evenly sampled.")
    background = _neuropil_to_subtract(file, series, neuropil, log)

    def read(first: int, last: int, columns: np.ndarray) -> np.ndarray:
        samples = series.read(first, last, log, columns)
        return samples if background is None else samples - neuropil * background.read(first, last, log, columns)

    return Traces(series.path, times[: _unpadded_length(series, log)], series.shape[1], read, series.ticks_per_second)


def _neuropil_to_subtract(file: Contents, series: Series, share: float | None, log: LoadLog) -> Series | None:
    found = [] if share == 0 else neuropil_of(file, series)
    if found and share is None:
        log.note(
            f"{series.path} looks like raw fluorescence, and its neuropil is in {found[0].path}. Neuropil is shared by "
            f"nearby cells, and passes for noise correlation. Pass neuropil={USUAL_NEUROPIL} to subtract that share of "
            "it, or neuropil=0 if that has been done."
        )
    if not share:
        return None
    if len(found) != 1:
        traces = file.everything.traces
        raise ValueError(
            f"neuropil= needs raw fluorescence, with one series of neuropil for the same ROIs and frames, and "
            f"{series.path} has {len(found)}. The file has: "
            f"{listing(f'{short_name(each, traces)} ({kind_of(each)})' for each in traces)}."
        )
    return found[0]


def _unpadded_length(series: Series, log: LoadLog) -> int:
    """suite2p fills out the end of a short plane with frames of zeros."""
    n_samples, width = series.shape
    if not re.search(r"/plane\d+$", series.path):
        return n_samples
    _, stored_zero = series.scaling
    while n_samples:
        first = max(0, n_samples - 1 - _TAIL_VALUES // width)
        imaged = np.flatnonzero((series.read(first, n_samples, log) != stored_zero).any(axis=1))
        if len(imaged):
            return first + int(imaged[-1]) + 1
        n_samples = first
    return series.shape[0]
