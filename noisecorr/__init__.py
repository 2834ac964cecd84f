"""Noise covariance, noise correlations and Fisher information across conditions, from Wishart processes."""

from noisecorr import accessor  # noqa: F401  (registers .wishart)
from noisecorr.analysis.simulate import simulate
from noisecorr.io.dandi import load_dandi
from noisecorr.io.layout import from_trials
from noisecorr.io.nwb import describe, load_nwb, presets
from noisecorr.io.table import load_table
from noisecorr.messages import NoisecorrWarning

__all__ = ["NoisecorrWarning", "describe", "from_trials", "load_dandi", "load_nwb", "load_table", "presets", "simulate"]
