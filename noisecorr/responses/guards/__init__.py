"""Guards: checks for what passes for the neurons' noise, and is not.

A guard is a function of a `TrialTable` that yields a sentence for each thing that it finds. Every loader, `concat` and
the fit run the whole list, so a guard that is added to it protects them all. `benchmarks/guards.py` measures how often
each one is wrong.
"""

from __future__ import annotations

from collections.abc import Iterable

import xarray as xr

from noisecorr.responses.guards import bookkeeping, outliers, runs
from noisecorr.responses.guards.table import Factor, TrialTable
from noisecorr.responses.log import LoadLog

GUARDS = (
    bookkeeping.restarting_times,
    bookkeeping.implausible_intervals,
    bookkeeping.repeated_trials,
    bookkeeping.columns_among_neurons,
    bookkeeping.misspelt_areas,
    outliers.shared_artefacts,
    outliers.extreme_responses,
    outliers.glitches,
    runs.absent_neurons,
    runs.retuned_neurons,
    runs.confounded_conditions,
    runs.omitted_factors,
)


def run_guards(trials: xr.DataArray, log: LoadLog, factors: Iterable[Factor] = ()) -> None:
    """Warn of all that the guards find in a list of trials. `factors` are those that only the loader knows of."""
    table = TrialTable.of(trials, factors)
    for guard in GUARDS:
        for finding in guard(table):
            log.note(finding)
