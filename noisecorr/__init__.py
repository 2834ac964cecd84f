"""Noise covariance, noise correlations and Fisher information across conditions, from Wishart processes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from noisecorr import accessor  # noqa: F401  (registers .wishart)
from noisecorr.batches.batch import batch
from noisecorr.io.arrays.recordings import from_spikes, from_traces
from noisecorr.io.arrays.rows import from_trials
from noisecorr.io.nwb import describe, load_nwb, presets
from noisecorr.io.nwb.load import load_dandi
from noisecorr.io.table.load import load_table
from noisecorr.messages import NoisecorrWarning
from noisecorr.responses.concat import concat
from noisecorr.results.pool import pool
from noisecorr.simulation.simulate import simulate

if TYPE_CHECKING:
    from noisecorr import plot
    from noisecorr.reports.page import report

__all__ = [
    "NoisecorrWarning",
    "batch",
    "concat",
    "describe",
    "from_spikes",
    "from_traces",
    "from_trials",
    "load_dandi",
    "load_nwb",
    "load_table",
    "plot",
    "pool",
    "presets",
    "report",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """HoloViews takes seconds to import, so it waits for the first picture."""
    if name == "plot":
        return import_module("noisecorr.plot")
    if name == "report":
        return import_module("noisecorr.reports.page").report
    raise AttributeError(f"module 'noisecorr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
