"""The paper's kernels, written as sums of terms: k(x, x') = Σ_j φ_j(x) φ_j(x').

Terms are sines and cosines, so derivatives are exact. They are built once a fit, in float64, on the host.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ive

KINDS = ("periodic", "linear", "log", "categorical")
MAX_TERMS = 640
MAX_HARMONICS = 160
FINEST_PERIODIC, FINEST_SHARE = 3e-4, 0.01  # the least λ, and on an open axis the least √λ as a share of its range
NEGLIGIBLE_POWER = 1e-13
REACH = 4.0  # a squared exponential is 1e-7 at this many √λ


@dataclass(frozen=True, eq=False)
class AxisKernel:
    """white·δ + k(x, x') along one axis, where `white` is the paper's γ/β and `bandwidth` its λ.

    Categories are numbered from 0, and any two have correlation exp(-1/λ).
    """

    kind: str
    levels: np.ndarray
    period: float = np.nan
    bandwidth: float = 1.0
    white: float = 0.0

    @property
    def shift(self) -> float:
        """A log axis that starts at 0, as contrast does, is moved up by its first positive level."""
        return self.levels[1] if self.kind == "log" and self.levels[0] == 0 else 0.0

    def warp(self, x: np.ndarray) -> np.ndarray:
        return np.log(x + self.shift) if self.kind == "log" else x

    def bandwidth_range(self) -> tuple[float, float]:
        """From the finest detail that the levels can show to a function that is nearly flat."""
        if self.kind == "categorical":
            return 0.2, 30.0
        gaps = np.diff(self.warp(self.levels))
        if self.kind == "periodic":
            return max(np.sin(np.pi * min(np.median(gaps) / self.period, 0.25)) ** 2 / 2, FINEST_PERIODIC), 20.0
        return max(np.median(gaps) ** 2 / 2, (FINEST_SHARE * gaps.sum()) ** 2), (4 * gaps.sum()) ** 2

    @property
    def at_finest(self) -> bool:
        """Whether the bandwidth is as small as is ever tried, although the levels could show finer detail."""
        if self.kind == "categorical":
            return False
        finest = FINEST_PERIODIC if self.kind == "periodic" else (FINEST_SHARE * np.ptp(self.warp(self.levels))) ** 2
        return bool(np.isclose(self.bandwidth, finest, atol=0))

    @cached_property
    def _circle(self) -> tuple[float, float]:
        """Start and length of the circle on which terms repeat: for an open axis, too long for its ends to meet."""
        if self.kind == "periodic":
            return 0.0, self.period
        low, high = self.warp(self.levels[[0, -1]])
        margin = REACH * np.sqrt(self.bandwidth)
        return low - margin, high - low + 2 * margin

    @cached_property
    def _harmonics(self) -> tuple[np.ndarray, np.ndarray]:
        """Order and variance of each smooth term: the constant, then cosine and sine in turn."""
        order = (np.arange(2 * MAX_HARMONICS + 1) + 1) // 2
        if self.kind == "periodic":
            power = ive(order, 0.5 / self.bandwidth)
        else:
            width = self.bandwidth * (np.pi / self._circle[1]) ** 2
            power = np.sqrt(width / np.pi) * np.exp(-width * order**2)
        power = power * np.where(order, 2, 1)
        kept = power > NEGLIGIBLE_POWER
        return order[kept], power[kept]

    @cached_property
    def power(self) -> np.ndarray:
        """Each term's share of the prior variance, by which a product of kernels is cut short."""
        count = len(self.levels)
        if self.kind == "categorical":
            alike = np.exp(-1 / self.bandwidth)
            return np.append(alike, np.full(count, (1 - alike + self.white) / count))
        return np.append(self._harmonics[1], np.full(count + 1 if self.white else 0, self.white / count))

    def terms(self, x: np.ndarray, derivative: int = 0) -> np.ndarray:
        """(point, term), or its first or second derivative."""
        if self.kind == "categorical":
            weight = np.sqrt(np.append(self.power[0], self.power[1:] * len(self.levels)))
            return np.column_stack([np.ones(len(x)), x[:, None] == self.levels]) * weight
        smooth = self._smooth_terms(x, derivative)
        if not self.white:
            return smooth
        at_level = np.abs(x[:, None] - self.levels) <= 1e-6 * np.diff(self.levels).min()
        rough = np.column_stack([at_level, ~at_level.any(1)]) * np.sqrt(self.white)
        return np.hstack([smooth, rough * (derivative == 0)])

    def _smooth_terms(self, x: np.ndarray, derivative: int) -> np.ndarray:
        (start, length), (order, power) = self._circle, self._harmonics
        along = self.warp(x) - start
        if self.kind != "periodic":
            along = np.clip(along, 0, length)  # far outside the data, stay at the prior and do not come round again
        rate = 2 * np.pi * order / length
        is_sine = (np.arange(len(order)) % 2 == 0) & (order > 0)
        phase = along[:, None] * rate - is_sine * np.pi / 2

        def wave(times: int) -> np.ndarray:
            return np.sqrt(power) * rate**times * np.cos(phase + times * np.pi / 2)

        if self.kind == "log" and derivative:
            return (wave(1) if derivative == 1 else wave(2) - wave(1)) / (x[:, None] + self.shift) ** derivative
        return wave(derivative)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A product of one kernel for each axis, cut to its leading terms."""

    axes: tuple[AxisKernel, ...]

    def changed(self, axis: int, **settings: float) -> Kernel:
        return Kernel(tuple(replace(k, **settings) if i == axis else k for i, k in enumerate(self.axes)))  # type: ignore[arg-type]

    @cached_property
    def leading(self) -> tuple[np.ndarray, np.ndarray]:
        """The (term, axis) index of each kept product of terms, and its variance."""
        index, power = np.zeros((1, 0), int), np.ones(1)
        for axis in self.axes:
            products = np.outer(power, axis.power).ravel()
            best = np.argsort(-products, kind="stable")[:MAX_TERMS]
            best = best[products[best] > NEGLIGIBLE_POWER]
            old, new = np.divmod(best, len(axis.power))
            index, power = np.column_stack([index[old], new]), products[best]
        return index, power

    def terms(self, points: np.ndarray, wrt: tuple[int, ...] = (), index: np.ndarray | None = None) -> np.ndarray:
        """(point, term), differentiated once along each axis listed in `wrt`."""
        index = self.leading[0] if index is None else index
        product = np.ones((len(points), len(index)))
        for i, axis in enumerate(self.axes):
            values, at = np.unique(points[:, i], return_inverse=True)
            product *= axis.terms(values, wrt.count(i))[:, index[:, i]][at]
        return product
