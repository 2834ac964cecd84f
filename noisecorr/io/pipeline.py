"""The path from what a door has read to responses: cut windows, run the guards, label.

Spikes and traces enter at `from_recording`, and responses that were measured elsewhere at `from_rows`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from noisecorr.io.guards import run_timing_guards
from noisecorr.io.guards.timing import Timing, frame_phase
from noisecorr.io.options import time_attrs, trial_bins
from noisecorr.io.selecting.columns import holds_arrays
from noisecorr.io.selecting.selection import Neurons
from noisecorr.io.windowing.clocks import Clock
from noisecorr.io.windowing.measurement import Design, Measurement, Missed
from noisecorr.io.windowing.silences import check_rows_for_lost_neurons
from noisecorr.io.windowing.spike_counts import count_spikes
from noisecorr.io.windowing.spike_trains import SpikeTrains
from noisecorr.io.windowing.trace_means import Traces, average_traces, subtract_baseline
from noisecorr.io.windowing.windows import Windows
from noisecorr.responses.building import arranged, list_trials
from noisecorr.responses.cleaning import clean_conditions
from noisecorr.responses.guards import run_guards
from noisecorr.responses.guards.table import Factor
from noisecorr.responses.layout import condition_names
from noisecorr.responses.log import LoadLog


@dataclass(frozen=True)
class Trials:
    """The windows to measure, and what is known of each."""

    windows: Windows
    clock: Clock
    conditions: dict[str, Any]
    covariates: dict[str, Any]
    periods: dict[str, float]
    categorical: list[str]
    factors: list[Factor]
    units: dict[str, str] = field(default_factory=dict)  # of the conditions

    def __getitem__(self, chosen: np.ndarray) -> Trials:
        return replace(
            self,
            windows=self.windows[chosen],
            conditions={name: values[chosen] for name, values in self.conditions.items()},
            covariates={name: values[chosen] for name, values in self.covariates.items()},
            factors=[factor[chosen] for factor in self.factors],
        )

    def with_conditions(self, log: LoadLog) -> tuple[Trials, Design]:
        """Those that have a value on every axis, and their design. The rest are logged."""
        axes = clean_conditions(self.conditions, len(self.windows), self.periods, self.categorical, {}, log)
        keep = self.windows.without({f"no value of {name}": axis.missing for name, axis in axes.items()}, log)
        known = [xr.Variable("trial", axis.values[keep], axis.attrs) for axis in axes.values()]
        return self[keep], Design.of(self.windows[keep], known)


def column_factors(frame: pd.DataFrame) -> list[Factor]:
    """The columns of a table of trials. Those that a call uses explain no noise, so they need not be left out."""
    return [Factor(f"Column {name!r}", column.to_numpy()) for name, column in frame.items() if not holds_arrays(column)]


def from_recording(
    recording: SpikeTrains | Traces,
    trials: Trials,
    neurons: Neurons,
    arguments: dict[str, Any],
    log: LoadLog,
    *,
    unobserved: Mapping[str, Missed],
    segments: dict[str, np.ndarray],
    attrs: dict[str, Any],
) -> xr.DataArray:
    """Counts or means, as checked `arguments` ask.

    `unobserved` gives, for each reason, the responses that the source itself says are missing. `segments` names sets
    of (n, 2) intervals outside which a rig may have kept no spikes.
    """
    trials, design = trials.with_conditions(log)
    windows, keep_silence, baseline = trials.windows, arguments["keep_silence"], arguments.get("baseline")
    bins = trial_bins(windows, len(neurons.rows), arguments, log)
    measurement = Measurement(windows, neurons.rows, neurons.ids, len(neurons.frame), bins)
    for reason, missed_by in unobserved.items():
        measurement.blank(reason, missed_by(neurons.rows, windows), missed_by)

    if isinstance(recording, SpikeTrains):
        spikes = count_spikes(recording, measurement, design, trials.clock, segments, log, keep_silence=keep_silence)
        run_timing_guards(Timing(measurement, spikes=spikes, is_float32=recording.is_float32), log)
    else:
        average_traces(recording, measurement, design, trials.clock, log, keep_silence=keep_silence)
        if baseline is not None:
            subtract_baseline(recording, measurement, baseline, unobserved.values())
        frames = recording.times[np.isfinite(recording.times)]
        run_timing_guards(Timing(measurement, frames=frames, is_declared=recording.ticks_per_second is not None), log)
        trials = replace(trials, factors=[*trials.factors, frame_phase(frames, windows)])

    observed, kept = measurement.kept(log)
    trials = trials[observed]
    listed = list_trials(
        measurement.responses(observed, kept),
        trials.conditions,
        periods=trials.periods,
        categorical=trials.categorical,
        condition_units=trials.units,
        covariates=trials.covariates,
        time=None if bins is None else bins.centres,
        neuron_ids=neurons.ids[kept],
        neuron_coords={name: values[kept] for name, values in neurons.coords().items()},
        trial_ids=trials.windows.ids,
        trial_times=trials.windows.time,
        attrs=attrs | time_attrs(arguments, trials.windows),
        log=log,
    )
    rows = np.arange(len(trials.windows)).repeat(1 if bins is None else bins.count)
    return _guarded(listed, [factor[rows] for factor in trials.factors], arguments.get("layout"), log)


def from_rows(
    y: ArrayLike,
    conditions: Mapping[str, ArrayLike],
    log: LoadLog,
    *,
    layout: str | None,
    lost_neurons: Literal["blank", "warn", "keep"],
    columns: pd.DataFrame | None = None,
    **options: Any,
) -> xr.DataArray:
    """`columns` are others that the source has, by trial id. `options` are those of `list_trials`."""
    listed = list_trials(y, conditions, log=log, **options)
    if lost_neurons != "keep":
        check_rows_for_lost_neurons(listed, log, blank=lost_neurons == "blank")
    factors = [] if columns is None else column_factors(columns.loc[listed["trial_id"].values])
    return _guarded(listed, factors, layout, log)


def _guarded(listed: xr.DataArray, factors: Iterable[Factor], layout: str | None, log: LoadLog) -> xr.DataArray:
    run_guards(listed, log, factors)
    return arranged(listed.assign_attrs(log.attrs()), condition_names(listed), layout)
