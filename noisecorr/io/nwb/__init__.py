"""NWB files in, responses out: which trials, which neurons and which conditions a call means in this file.

The schema is in `reading`, and `describe` in `describing`. Start with `load`, which hands over to `io.pipeline`.
It may import the rest of `io` except `io.table`, and `responses`.
"""

from noisecorr.io.nwb.describing.description import describe
from noisecorr.io.nwb.load import load_nwb
from noisecorr.io.nwb.presets import presets

__all__ = ["describe", "load_nwb", "presets"]
