"""NWB files in, responses out."""

from noisecorr.io.nwb.description import describe
from noisecorr.io.nwb.load import load_nwb
from noisecorr.io.nwb.recipes import presets

__all__ = ["describe", "load_nwb", "presets"]
