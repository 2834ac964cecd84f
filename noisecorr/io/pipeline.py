"""The path from what a reader has found to responses: measure, run the guards, label.

Spikes and traces enter at `from_recording`, and responses that were measured elsewhere at `from_rows`.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from noisecorr.io.guards import run_timing_guards
from noisecorr.io.guards.timing import Timing, frame_phase
from noisecorr.io.options import Options
from noisecorr.io.selecting.selection import Neurons
from noisecorr.io.trials import Trials, column_factors
from noisecorr.io.windowing.measurement import Measurement, Missed
from noisecorr.io.windowing.silences import check_rows_for_lost_neurons
from noisecorr.io.windowing.spike_counts import count_spikes
from noisecorr.io.windowing.spike_trains import SpikeTrains
from noisecorr.io.windowing.time_bins import TrialBins
from noisecorr.io.windowing.trace_means import Traces, average_traces, subtract_baseline
from noisecorr.io.windowing.windows import Windows
from noisecorr.responses.building import arranged, list_trials
from noisecorr.responses.guards import run_guards
from noisecorr.responses.guards.table import Factor
from noisecorr.responses.layout import check_size, condition_names
from noisecorr.responses.log import LoadLog
from noisecorr.responses.within_trial import EPOCH, TIME


def from_recording(
    recording: SpikeTrains | Traces,
    trials: Trials,
    neurons: Neurons,
    options: Options,
    log: LoadLog,
    *,
    unobserved: Mapping[str, Missed],
    segments: dict[str, np.ndarray],
    attrs: dict[str, Any],
) -> xr.DataArray:
    """Counts or means, as `options` ask.

    `unobserved` gives, for each reason, the responses that the source itself says are missing. `segments` names sets
    of (n, 2) intervals outside which a rig may have kept no spikes.
    """
    trials, design = trials.with_conditions(log)
    windows, keep_silence = trials.windows, options.keep_silence
    bins = trial_bins(windows, len(neurons.rows), options, log)
    measurement = Measurement(design, neurons.rows, neurons.ids, len(neurons.frame), bins)
    for reason, missed_by in unobserved.items():
        measurement.blank(reason, missed_by(neurons.rows, windows), missed_by)

    if isinstance(recording, SpikeTrains):
        spikes = count_spikes(recording, measurement, trials.clock, segments, log, keep_silence=keep_silence)
        run_timing_guards(Timing(measurement, spikes=spikes, is_float32=recording.is_float32), log)
    else:
        average_traces(recording, measurement, trials.clock, log, keep_silence=keep_silence)
        if options.baseline is not None:
            subtract_baseline(recording, measurement, options.baseline, unobserved.values())
        frames = recording.times[np.isfinite(recording.times)]
        run_timing_guards(Timing(measurement, frames=frames, is_declared=recording.ticks_per_second is not None), log)
        trials = replace(trials, factors=[*trials.factors, frame_phase(frames, windows)])

    is_trial_observed, is_neuron_observed = measurement.observed(log)
    trials = trials[is_trial_observed]
    listed = list_trials(
        measurement.responses(is_trial_observed, is_neuron_observed),
        trials.conditions,
        periods=trials.periods,
        categorical=trials.categorical,
        covariates=trials.covariates,
        time=None if bins is None else bins.labels,
        time_name=EPOCH if options.epochs else TIME,
        neuron_ids=neurons.ids[is_neuron_observed],
        labels={name: xr.Variable("neuron", values[is_neuron_observed]) for name, values in neurons.coords().items()},
        trial_ids=trials.windows.ids,
        trial_times=trials.windows.time,
        attrs=attrs | _time_attrs(options, trials.windows),
        log=log,
    )
    rows = np.arange(len(trials.windows)).repeat(1 if bins is None else bins.count)
    return _guarded(listed, [factor[rows] for factor in trials.factors], options.layout, log)


def trial_bins(windows: Windows, n_neurons: int, options: Options, log: LoadLog) -> TrialBins | None:
    """The bins or epochs that were asked for, if any. Responses that would be too large are refused."""
    bins, size, what = None, len(windows) * n_neurons, f"{len(windows)} trials of {n_neurons} neurons"
    if options.time_step:
        bins = TrialBins.of(windows, options.window, float(options.time_step), log)
    elif options.epochs:
        bins = TrialBins.named(options.epochs, log)
    if bins is not None:
        size, what = size * bins.count, f"{what} in {bins.count} bins"
    check_size(size, what, "Choose fewer with neurons= or trials=, or use longer bins.")
    return bins


def _time_attrs(options: Options, windows: Windows) -> dict[str, Any]:
    """How the recording was cut; None for what does not apply."""
    has_one_length = not options.window and not options.bin_size and windows.are_equally_long
    return {
        "window": options.window and list(options.window),
        "epochs": json.dumps(options.epochs) if options.epochs else None,
        "baseline": options.baseline and list(options.baseline),
        "bin_size": options.bin_size and float(options.bin_size),
        "time_step": options.time_step and float(options.time_step),
        "keep_silence": options.keep_silence or None,
        "trial_length": float(f"{np.median(windows.lengths):.3g}") if has_one_length else None,
    }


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
    """Responses from (trial, neuron) numbers. `options` are those of `list_trials`.

    `columns` are the source's other columns, by trial id, in which the guards look for what passes for noise.
    """
    listed = list_trials(y, conditions, log=log, **options)
    if lost_neurons != "keep":
        check_rows_for_lost_neurons(listed, log, blank=lost_neurons == "blank")
    factors = [] if columns is None else column_factors(columns.loc[listed["trial_id"].values])
    return _guarded(listed, factors, layout, log)


def _guarded(listed: xr.DataArray, factors: Iterable[Factor], layout: str | None, log: LoadLog) -> xr.DataArray:
    run_guards(listed, log, factors)
    return arranged(listed.assign_attrs(log.attrs()), condition_names(listed), layout)
