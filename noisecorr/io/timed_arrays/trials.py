"""The windows around events, with each one's conditions and covariates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import is_positive
from noisecorr.io.arrays import matched_to_rows
from noisecorr.io.pipeline import Trials, column_factors
from noisecorr.io.seconds import in_seconds
from noisecorr.io.selecting.selection import rejections
from noisecorr.io.timed_arrays.inputs import (
    is_neo_signal,
    is_pair_of_arrays,
    is_pynapple_series,
    numbers,
    sample_times,
    vector,
)
from noisecorr.io.windowing.behaviour import Behaviour
from noisecorr.io.windowing.clocks import SLOW_SAMPLES, SLOW_TRIALS, Clock, compare_clocks
from noisecorr.io.windowing.events import filler_starts
from noisecorr.io.windowing.sample_means import sampled_spans
from noisecorr.io.windowing.time_bins import bins_with_samples, tile
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.cleaning import plain_values
from noisecorr.responses.log import LoadLog


def check_clocks(clocks: Any, names: list[str]) -> None:
    if not isinstance(clocks, dict) or not all(name in names and is_positive(clocks[name]) for name in clocks):
        raise ValueError(f"clocks must map any of {listing(map(repr, names))} to its ticks per second; got {clocks!r}.")


def is_signal(values: Any) -> bool:
    """Whether it has samples through time, and not a value for each trial."""
    return is_pynapple_series(values) or is_neo_signal(values) or is_pair_of_arrays(values)


def find_trials(events: Any, arguments: dict[str, Any], log: LoadLog) -> tuple[Trials, dict[str, np.ndarray]]:
    """The trials that checked `arguments` ask for, and the segments that `from_recording` takes."""
    given, ticks = arguments["conditions"] | arguments["covariates"], arguments["clocks"]
    signals = {name: _signal(name, values, ticks.get(name), log) for name, values in given.items() if is_signal(values)}
    clocks = {name: Clock.of(name, [signal.times], SLOW_SAMPLES, ticks.get(name)) for name, signal in signals.items()}
    sampled = [name for name in arguments["conditions"] if name in signals]
    segments = {f"the times when {name} was sampled": sampled_spans(signals[name].times) for name in sampled}
    values: dict[str, Any] = {}
    stamps, factors = [], []
    if events is None:
        _check_free_bins(arguments, is_all_signals=len(signals) == len(given))
        windows = bins_with_samples(signals[sampled[0]].times, arguments["bin_size"], log)
        clock = clocks[sampled[0]]
    else:
        spans = _spans(events, ticks.get("events"))
        ids, columns = _by_event(events, len(spans), {name: given[name] for name in given if name not in signals})
        windows = _event_windows(ids, spans, columns, arguments, log)
        values = {name: column[windows.row] for name, column in columns.items()}
        clock = Clock.of("events", [np.sort(spans[:, 0])], SLOW_TRIALS, ticks.get("events"))
        segments["its trials"] = spans
        stamps = [] if "bin_size" in arguments else [spans[:, 0]]
        if hasattr(type(events), "metadata"):  # of an IntervalSet
            factors = [factor[windows.row] for factor in column_factors(events.metadata)]

    periods, categorical = arguments["periods"], arguments["categorical"]
    for name, signal in signals.items():
        compare_clocks(clocks[name], clock, log)
        values[name] = signal.in_windows(name, windows, stamps, periods.get(name), log, categorical=name in categorical)
    conditions, covariates = ({name: values[name] for name in arguments[kind]} for kind in ("conditions", "covariates"))
    return Trials(windows, clock, conditions, covariates, periods, categorical, factors), segments


def _signal(name: str, given: Any, ticks_per_second: float | None, log: LoadLog) -> Behaviour:
    if is_pynapple_series(given):
        times, values = given.t, getattr(given, "d", [])
    else:
        times, values = (given.times, given) if is_neo_signal(given) else given
    times, values = sample_times(times, f"The times of {name!r}", ticks_per_second), vector(values, repr(name))
    if len(values) != len(times):
        raise ValueError(f"{name!r} must have one number for each of its {len(times)} times, and has {len(values)}.")
    return Behaviour(np.where(np.isfinite(values), values.astype(float), np.nan), times).without_filler(name, log)


def _check_free_bins(arguments: dict[str, Any], *, is_all_signals: bool) -> None:
    if "bin_size" not in arguments or not is_all_signals or {"window", "trials"} & set(arguments):
        raise ValueError(
            "Without events there are no trials. Pass bin_size=, no window or trials, and every condition and "
            "covariate as a pair (times, values)."
        )


def _spans(events: Any, ticks_per_second: float | None) -> np.ndarray:
    """Each trial's start and stop. An event has no stop, so that is NaN."""
    given = events.t if is_pynapple_series(events) else in_seconds(events, "events", ticks_per_second)
    times = numbers(given, "events").astype(float) / (ticks_per_second or 1)
    if not times.size:
        raise ValueError("events is empty.")
    if times.ndim == 2 and times.shape[1] == 2:
        return times
    times = vector(times, "events, unless it has a start and a stop in each row,")
    return np.column_stack([times, np.full(len(times), np.nan)])


def _by_event(events: Any, n_events: int, given: dict[str, Any]) -> tuple[np.ndarray, dict[str, xr.DataArray]]:
    """Each event's id, and what was given for it."""
    matched, ids = matched_to_rows(events, "events", {repr(name): values for name, values in given.items()})
    columns = {}
    for name, (what, values) in zip(given, matched.items(), strict=True):
        data, missing = plain_values(what, values)
        if len(data) != n_events:
            raise ValueError(f"{what} has {len(data)} values, but there are {n_events} events.")
        if missing.any() and data.dtype.kind != "f":
            data = data.astype(object)
            data[missing] = None
        columns[name] = xr.DataArray(data, attrs=values.attrs if isinstance(values, xr.DataArray) else {})
    return np.arange(n_events) if ids is None else ids.to_numpy(), columns


def _event_windows(
    ids: np.ndarray, spans: np.ndarray, columns: dict[str, xr.DataArray], arguments: dict[str, Any], log: LoadLog
) -> Windows:
    times = spans[:, 0]
    start, stop = np.add.outer(arguments["window"], times) if "window" in arguments else spans.T
    if np.isnan(stop).all() and "window" not in arguments:
        raise ValueError("Events have no length. Pass a window in seconds from each, such as window=(0, 0.5).")
    frame = pd.DataFrame({name: column.values for name, column in columns.items()}, ids)
    unusable = {
        "no time for the event": ~np.isfinite(start),
        "the event is 0 or less and out of order, which stands for no time": filler_starts(times),
        "no time for the stop": ~np.isfinite(stop),
        "the stop is not after the start": stop <= start,
    }
    windows = Windows(ids, start, stop, times, np.arange(len(ids)))
    windows = windows.usable(rejections(frame, arguments.get("trials"), "trials", log), unusable, log)
    return tile(windows, arguments["bin_size"], log) if "bin_size" in arguments else windows
