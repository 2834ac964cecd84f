"""Noise covariance, noise correlations and Fisher information across conditions, from Wishart processes."""

from noisecorr.io.layout import from_trials
from noisecorr.io.nwb import describe, load_nwb, presets
from noisecorr.messages import NoisecorrWarning

__all__ = ["NoisecorrWarning", "describe", "from_trials", "load_nwb", "presets"]
