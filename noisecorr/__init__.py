"""Noise covariance, noise correlations and Fisher information across conditions, from Wishart processes."""

from noisecorr.io.layout import from_trials
from noisecorr.messages import NoisecorrWarning

__all__ = ["NoisecorrWarning", "from_trials"]
