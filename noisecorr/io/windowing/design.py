"""What the checks on a recording need to know of the experiment: its windows, and which share a condition."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from noisecorr.io.windowing.windows import Windows
from noisecorr.responses.grouping import condition_groups

_MIN_REPEATS = 4  # with fewer, on average, a condition says too little of how a neuron fires in it


@dataclass(frozen=True)
class Design:
    """Windows, each with the number of its condition."""

    windows: Windows
    group: np.ndarray
    is_coarse: bool  # whether a group is a range of an axis's values, within which tuning can still change

    def __getitem__(self, chosen: np.ndarray) -> Design:
        return replace(self, windows=self.windows[chosen], group=self.group[chosen])

    @classmethod
    def of(cls, windows: Windows, axes: Collection[xr.Variable]) -> Design:
        """Group the windows by their clean values on the axes."""
        return cls(windows, *condition_groups(axes, windows.start, _MIN_REPEATS))
