"""Guards against slips in putting a recording together: its times, its rows, its columns and its labels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from noisecorr.messages import listing, plural
from noisecorr.responses.cleaning import misspellings
from noisecorr.responses.guards.table import TrialTable

MIN_TRIALS = 10  # fewer show no pattern
_MIN_RUN_TRIALS = 8  # on average; rows whose times step back more often are in no order
_CROWDED = 0.3  # of the median interval. Times that fall at random have a fifth of their intervals under this.
_MIN_SECONDS, _MAX_SECONDS = 0.05, 600  # between trials
_MAX_COMPARED_NEURONS = 64


def restarting_times(table: TrialTable) -> Iterator[str]:
    """Times that start again would interleave the runs, so that drift passes for noise."""
    if table.times is None:
        return
    as_given = np.argsort(table.row)
    times = table.times[as_given]
    restarts = np.flatnonzero(np.diff(times) < 0) + 1
    if not 0 < len(restarts) < len(times) / _MIN_RUN_TRIALS:
        return
    stretch = np.searchsorted(restarts, np.argsort(as_given), side="right")  # of each trial, in order of time
    if np.count_nonzero(np.diff(stretch)) < max(len(restarts) + 1, MIN_TRIALS):  # whole blocks, or a few stray rows
        return
    columns = [*(axis.values for axis in table.conditions.values()), table.group, *table.covariates.values()]
    columns += [factor.values for factor in table.factors]
    if not _are_crowded(table.times) and any(_is_sorted_by(values[as_given], restarts) for values in columns):
        return
    yield (
        f"The trial times go backwards at trial_id {listing(table.trial_ids[as_given][restarts], 6)}, as if their "
        "clock restarted. Trials are put in order of time, so these runs are now interleaved, which hides drift. Put "
        "the times on one clock, or load each run alone and join them with noisecorr.concat(runs, 'trial')."
    )


def _is_sorted_by(values: np.ndarray, restarts: np.ndarray) -> bool:
    """Whether the values change wherever time steps back, and seldom elsewhere."""
    changes = np.flatnonzero(np.diff(pd.factorize(values)[0])) + 1
    return bool(np.isin(restarts, changes).all() and len(changes) <= 2 * len(restarts) + 1)


def _are_crowded(times: np.ndarray) -> bool:
    """Whether sorted times lie as close together as random ones. Real trials take time, so they do not."""
    shortest, usual = np.percentile(np.diff(times), [10, 50])
    return bool(shortest <= _CROWDED * usual)


def implausible_intervals(table: TrialTable) -> Iterator[str]:
    """Times that count from each trial's start, were rounded, or are not seconds."""
    if table.times is None or len(table.times) < MIN_TRIALS:
        return
    intervals = np.diff(table.times)
    shortest = np.percentile(intervals, 10)
    if not shortest or (shortest < _MIN_SECONDS and _are_crowded(table.times) and (np.diff(table.row) < 0).any()):
        close = table.trial_ids[1:][intervals <= shortest]
        yield (
            f"The trial times run from {table.times[0]:.10g} to {table.times[-1]:.10g} s, and many trials have nearly "
            f"or exactly the same time as another, such as trial_id {listing(close, 6)}. If the times were rounded, or "
            "count from each trial's start, drift cannot be found. Give them in seconds on the session's clock."
        )
    elif shortest > _MAX_SECONDS:
        yield (
            f"By their trial times, trials are {np.median(intervals):,.0f} s apart. If those times are milliseconds or "
            "samples, convert them to seconds."
        )


def repeated_trials(table: TrialTable) -> Iterator[str]:
    """Copies of a trial count as more evidence, and narrow every interval."""
    varying = np.flatnonzero(np.fmax.reduce(table.y) > np.fmin.reduce(table.y))
    if len(varying) < 2 or len(table.y) < MIN_TRIALS:
        return
    y = pd.DataFrame(table.y[:, varying[:: -(-len(varying) // _MAX_COMPARED_NEURONS)]])
    halves = [pd.util.hash_pandas_object(y.iloc[:, first::2], index=False) for first in (0, 1)]
    rows = pd.concat([*halves, pd.Series(table.group)], axis=1)
    is_copy = rows.duplicated().to_numpy() & (np.fmax.reduce(y.to_numpy().T) > np.fmin.reduce(y.to_numpy().T))
    # Small counts also repeat by chance, but then far more trials match in only half of the neurons.
    half_matches = sum(np.count_nonzero(half.duplicated().to_numpy() & ~is_copy) for half in halves)
    if is_copy.sum() > max(2, half_matches) and table.n_varying:
        yield (
            f"The responses of {plural(is_copy.sum(), 'trial')} are identical to an earlier trial's: trial_id "
            f"{listing(table.trial_ids[is_copy])}. If a trial or a run was listed twice, its copies make the intervals "
            "too narrow. Keep each trial once."
        )


def columns_among_neurons(table: TrialTable) -> Iterator[str]:
    """A column of times, frame numbers or behaviour that was left in the table of responses."""
    is_suspect = np.isin(table.neuron_ids.astype(str), [*table.conditions, *table.covariates])
    if len(table.y) >= 2 * MIN_TRIALS:
        rises = np.asarray((np.diff(table.y[: 2 * MIN_TRIALS], axis=0) > 0).all(axis=0))
        rises[rises] = (np.diff(table.y[:, rises], axis=0) <= 0).sum(axis=0) <= table.run.max()
        is_suspect |= rises & ~rises.all()
    if is_suspect.any():
        yield (
            f"Neurons {listing(table.neuron_ids[is_suspect])} rise on every trial, or are named like a condition or "
            "covariate. If they are columns of times, numbers or behaviour, leave them out."
        )


def misspelt_areas(table: TrialTable) -> Iterator[str]:
    return misspellings("area", table.areas, "groups")
