"""Pictures of results, as HoloViews objects that draw with Bokeh and export through Matplotlib.

Every function takes a labelled result, so plotting needs no fit and no JAX.
"""

# The plots are in information, matrices, neurons, projection, validation and questions/; the other modules serve them.
# This package may import responses/ and the top-level helpers, and nothing that leads to JAX.
from noisecorr.plot.information import fisher, information_scaling
from noisecorr.plot.matrices import correlation, covariance, noise_vs_signal
from noisecorr.plot.neurons import pair, tuning
from noisecorr.plot.projection import ellipses
from noisecorr.plot.questions.contrasts import contrast
from noisecorr.plot.questions.curves import curve
from noisecorr.plot.questions.noise_structure import modes, sources
from noisecorr.plot.questions.pairings import discriminability, groups
from noisecorr.plot.validation import comparison, confusion, convergence

__all__ = [
    "comparison",
    "confusion",
    "contrast",
    "convergence",
    "correlation",
    "covariance",
    "curve",
    "discriminability",
    "ellipses",
    "fisher",
    "groups",
    "information_scaling",
    "modes",
    "noise_vs_signal",
    "pair",
    "sources",
    "tuning",
]
