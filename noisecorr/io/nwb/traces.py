"""A series of ROIs or electrodes as traces to be averaged."""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.windowing.trace_means import Traces
from noisecorr.responses.log import LoadLog

_TAIL_VALUES = 40_000  # read at a time when looking for padding, of which there is usually none


def as_traces(series: Series, log: LoadLog) -> Traces:
    """The series' traces, still unread."""
    times = series.times(log)
    if series.is_transposed and series.shape[1] > 1:
        log.note(
            f"{series.path} is stored as (neuron, time), where NWB expects (time, neuron), so it was transposed. Check "
            "that you get the number of neurons that you expect."
        )
    times = times[: _unpadded_length(series, log)]
    return Traces(series.path, times, series.shape[1], partial(series.read, log=log), series.ticks_per_second)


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
