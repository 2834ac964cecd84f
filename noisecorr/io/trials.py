"""Choose the trials of a recording: cut a window around each event or into time bins, and find its conditions.

A reader supplies the `Events`, and a `Variable` for each condition and covariate. The rest is the same for any format.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.io.options import Options
from noisecorr.io.selecting.columns import holds_arrays
from noisecorr.io.selecting.quality_flags import note_flagged
from noisecorr.io.selecting.selection import rejections
from noisecorr.io.windowing.behaviour import Behaviour
from noisecorr.io.windowing.clocks import Clock, compare_clocks
from noisecorr.io.windowing.measurement import Design
from noisecorr.io.windowing.sample_means import sampled_spans
from noisecorr.io.windowing.time_bins import bins_spanning, bins_with_samples, tile
from noisecorr.io.windowing.windows import Windows
from noisecorr.responses.cleaning import clean_conditions
from noisecorr.responses.guards.table import Factor
from noisecorr.responses.log import LoadLog


@dataclass(frozen=True)
class Events:
    """A table with a row for each possible trial."""

    frame: pd.DataFrame  # the columns that `trials=` chooses by, indexed by trial id
    spans: np.ndarray  # each row's start and stop in seconds, or NaN
    times: np.ndarray  # of the event that a window is measured from
    clock: Clock
    fillers: dict[str, np.ndarray]  # a mask of the times that are a code for "none", under the reason to give
    names: tuple[str, str, str]  # what messages call the event, the start and the stop
    used_columns: Collection[str]  # those that the call names, whose quality flags need no warning
    factors: list[Factor]  # the columns in which the guards look for something that passes for noise
    flawed: dict[str, np.ndarray] = field(default_factory=dict)  # masks of the rows that a preset rejects, by reason

    def windows(self, window: tuple[float, float] | None) -> Windows:
        """One for every row: around its event, or else from its start to its stop."""
        start, stop = self.spans.T if window is None else np.add.outer(window, self.times)
        return Windows(self.frame.index.to_numpy(), start, stop, self.times, np.arange(len(self.frame)))


@dataclass(frozen=True)
class Variable:
    """A condition or a covariate, with what the call and the file say of it."""

    source: np.ndarray | xr.DataArray | Behaviour  # a value for each of the events, or a signal through time
    period: float | None = None
    is_categorical: bool = False
    units: str | None = None

    @classmethod
    def of(cls, name: str, source: Any, options: Options) -> Variable:
        """One that only the call describes."""
        return cls(source, options.periods.get(name), name in options.categorical)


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
    sampled: dict[str, np.ndarray]  # the (n, 2) intervals in which each condition was sampled, named for messages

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
        axes = clean_conditions(self.conditions, len(self.windows), self.periods, self.categorical, log)
        keep = log.keep_trials(self.windows.ids, {f"no value of {name}": axis.missing for name, axis in axes.items()})
        known = [xr.Variable("trial", axis.values[keep], axis.attrs) for axis in axes.values()]
        return self[keep], Design.of(self.windows[keep], known)


def column_factors(frame: pd.DataFrame) -> list[Factor]:
    """The columns of a table of trials. Those that a call uses explain no noise, so they need not be left out."""
    return [Factor(f"Column {name!r}", column.to_numpy()) for name, column in frame.items() if not holds_arrays(column)]


def choose_trials(events: Events | None, variables: dict[str, Variable], options: Options, log: LoadLog) -> Trials:
    """The trials that `options` ask for. Without events, they are time bins wherever the conditions are known."""
    conditions = {name: variables[name] for name in options.conditions}
    signals = [each.source for each in conditions.values() if isinstance(each.source, Behaviour)]
    if events is None:
        if not signals:
            raise ValueError("Without conditions, give the stretches to cut into bins, as a table or as events.")
        windows, clock = _free_bins(signals, options, log)
    else:
        windows, clock = _event_windows(events, options, log), events.clock
    stamps = [] if events is None or options.bin_size else [events.times, events.spans[:, 0]]

    values = {name: _in_windows(name, variable, windows, stamps, clock, log) for name, variable in variables.items()}
    for name in options.covariates:
        _check_covariate(name, variables[name], values[name])
    return Trials(
        windows,
        clock,
        conditions={name: values[name] for name in conditions},
        covariates={name: values[name] for name in options.covariates},
        periods={**options.periods, **{name: each.period for name, each in conditions.items() if each.period}},
        categorical=[name for name, each in conditions.items() if each.is_categorical],
        factors=[] if events is None else [factor[windows.row] for factor in events.factors],
        sampled={
            f"the times when {signal.clock.name} was sampled": sampled_spans(signal.times)
            for signal in signals
            if signal.is_sampled
        },
    )


def _free_bins(signals: list[Behaviour], options: Options, log: LoadLog) -> tuple[Windows, Clock]:
    """Bins wherever the first sampled signal has samples, or throughout if there are only steps and moments."""
    assert options.bin_size
    first = next((signal for signal in signals if signal.is_sampled), signals[0])
    if first.is_sampled:
        return bins_with_samples(first.times, options.bin_size, log), first.clock
    return bins_spanning(np.append(first.times, first.end or np.nan), options.bin_size), first.clock


def _event_windows(events: Events, options: Options, log: LoadLog) -> Windows:
    """The windows that are wanted and usable. Only one that was wanted is worth a warning when it is dropped."""
    windows, (event, start, stop) = events.windows(options.window), events.names
    unwanted = rejections(events.frame, options.trials, "trials", log) | events.flawed
    unusable = {
        f"no time for {event}": ~np.isfinite(windows.start),
        **events.fillers,
        f"no time for {stop}": ~np.isfinite(windows.stop),
        f"{stop} is not after {start}": windows.stop <= windows.start,
    }
    keep = log.keep_trials(windows.ids, unwanted, asked=True)
    keep[keep] = log.keep_trials(windows.ids[keep], {reason: mask[keep] for reason, mask in unusable.items()})
    note_flagged(events.frame, keep, "trials", options.trials, events.used_columns, log)
    return tile(windows[keep], options.bin_size, log) if options.bin_size else windows[keep]


def _in_windows(
    name: str, variable: Variable, windows: Windows, stamps: list[np.ndarray], clock: Clock, log: LoadLog
) -> Any:
    """The variable's value in each window; NaN where it has none. `stamps` are as in `Behaviour.in_windows`."""
    values: Any
    if isinstance(source := variable.source, Behaviour):
        compare_clocks(source.clock, clock, log)
        values = source.in_windows(name, windows, stamps, variable.period, log, categorical=variable.is_categorical)
    else:
        values = source[windows.row]
    return xr.DataArray(values, attrs={"units": variable.units}) if variable.units else values


def _check_covariate(name: str, variable: Variable, values: Any) -> None:
    """Refuse a covariate whose numbers are not amounts of anything."""
    if variable.period is not None:
        raise ValueError(
            f"Covariate {name!r} is an angle, whose two ends would be taken as far apart. Make it a condition, or "
            "give its cosine and sine as two covariates."
        )
    if variable.is_categorical and pd.Series(values).nunique() > 2:
        raise ValueError(f"The numbers of covariate {name!r} are only labels. Make it a condition.")
