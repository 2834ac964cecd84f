"""Where and when the trials were recorded, and what the user fixed about the kernels."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noisecorr.core.design.kernels import AxisKernel, Kernel

# How far from its sharpest to its smoothest a bandwidth starts, on a log scale. A basis that is too sharp can be
# smoothed by its prior later, and one that is too smooth cannot be sharpened.
FIRST_BANDWIDTH = 0.4


class History(NamedTuple):
    """When each row of responses was recorded, and under what behaviour. A row is a trial, or one bin of a trial."""

    trial: np.ndarray  # (row,): its trial's place in time. The bins of one trial follow one another.
    time: np.ndarray  # (row,): its trial's
    covariates: np.ndarray  # (row, covariate): NaN where not measured


class Design(NamedTuple):
    axes: tuple[AxisKernel, ...]
    points: np.ndarray  # (condition, axis)
    at: np.ndarray  # (trial,): row of `points`
    history: History

    @property
    def share(self) -> np.ndarray:
        """Each condition's share of the trials."""
        return np.bincount(self.at, minlength=len(self.points)) / len(self.at)

    @property
    def continuous(self) -> list[int]:
        return [i for i, axis in enumerate(self.axes) if axis.kind != "categorical"]


class FixedKernel(NamedTuple):
    """The settings of one process's kernel that the user fixed, for each axis. None is learned."""

    bandwidth: tuple[float | None, ...]  # λ
    white: tuple[float | None, ...]  # γ/β
    variance: float | None  # the product of the axes' β

    @property
    def free_bandwidths(self) -> list[int]:
        return [axis for axis, value in enumerate(self.bandwidth) if value is None]

    @property
    def free_whites(self) -> list[int]:
        return [axis for axis, value in enumerate(self.white) if value is None]

    def first_kernel(self, axes: tuple[AxisKernel, ...]) -> Kernel:
        kernels = []
        for axis, bandwidth, white in zip(axes, self.bandwidth, self.white, strict=True):
            sharpest, smoothest = axis.bandwidth_range()
            first = sharpest * (smoothest / sharpest) ** FIRST_BANDWIDTH
            kernels.append(replace(axis, bandwidth=bandwidth or first, white=white or 0.0))
        return Kernel(tuple(kernels))
