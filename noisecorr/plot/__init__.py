"""Pictures of results, as HoloViews objects that draw with Bokeh and export through Matplotlib."""

from noisecorr.plot.information import fisher, information_scaling
from noisecorr.plot.matrices import correlation, covariance, noise_vs_signal
from noisecorr.plot.neurons import pair, tuning
from noisecorr.plot.projection import ellipses
from noisecorr.plot.validation import comparison, confusion, convergence

__all__ = [
    "comparison",
    "confusion",
    "convergence",
    "correlation",
    "covariance",
    "ellipses",
    "fisher",
    "information_scaling",
    "noise_vs_signal",
    "pair",
    "tuning",
]
