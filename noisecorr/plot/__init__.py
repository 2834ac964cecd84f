"""Pictures of results, as HoloViews objects that draw with Bokeh and export through Matplotlib.

Every function takes a labelled result, so plotting needs no fit and no JAX.
"""

# A question's plot has the name of its module, and hides it: reach the module with `from noisecorr.plot.NAME import`.
# This package may import responses/ and the top-level helpers, and nothing that leads to JAX.
from noisecorr.plot.contrast import contrast
from noisecorr.plot.curves import curve
from noisecorr.plot.discriminability import discriminability
from noisecorr.plot.groups import groups
from noisecorr.plot.information import fisher
from noisecorr.plot.information_scaling import information_scaling
from noisecorr.plot.matrices import correlation, covariance, noise_vs_signal
from noisecorr.plot.modes import modes
from noisecorr.plot.neurons import pair, tuning
from noisecorr.plot.pooled import pooled
from noisecorr.plot.projection import ellipses
from noisecorr.plot.sources import sources
from noisecorr.plot.trend import trend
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
    "pooled",
    "sources",
    "trend",
    "tuning",
]
