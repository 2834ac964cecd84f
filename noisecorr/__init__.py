"""Noise covariance, noise correlations and Fisher information across conditions, from Wishart processes."""

from noisecorr.messages import NoisecorrWarning

__all__ = ["NoisecorrWarning"]
