"""A Gaussian process as a constant plus independent weights on a few fixed functions.

The functions are the kernel's eigenfunctions over the trials that were run. They are uncorrelated under the prior
and orthonormal over the trials, which is what makes a factorised posterior close to the true one on any design.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from noisecorr.core.design.kernels import Kernel

BANDWIDTH_STEPS = 9
# On an even design a sine and its cosine have the same variance, and rounding would pick their phase differently on
# each kind of CPU. Tilting the terms' sizes by this share settles it.
TIE_BREAK = 1e-6


@dataclass(frozen=True, eq=False)
class Basis:
    """`measured` functions that the trials inform, zeros up to `fitted`, then functions that they cannot inform.

    The last all but vanish at the recorded conditions. Their weights keep their prior, so they widen intervals
    between and beyond the conditions, and on slopes.
    """

    kernel: Kernel
    index: np.ndarray  # (term, axis): which of the kernel's terms are used
    centre: np.ndarray  # (term,): their means over trials
    mixing: np.ndarray  # (term, function)
    variance: np.ndarray  # (function,): prior variance of each weight
    measured: int
    fitted: int

    def __call__(self, points: np.ndarray, wrt: tuple[int, ...] = ()) -> np.ndarray:
        """(point, function), differentiated once along each axis listed in `wrt`."""
        return (self.kernel.terms(points, wrt, self.index) - (0 if wrt else self.centre)) @ self.mixing


class Features(NamedTuple):
    """The basis functions at some conditions, without the constant."""

    mean: Any  # (condition, function): φ(x)
    slope: Any  # (condition, axis, function): φ′(x), which is 0 along categories
    covariance: Any  # (condition, function): ψ(x)


class Bases(NamedTuple):
    mean: Basis
    covariance: Basis

    def features(self, points: np.ndarray, wrt: tuple[int, ...] = ()) -> Features:
        """Every function at `points`, or its derivative."""
        values = self.mean(points, wrt)
        slopes = [
            np.zeros_like(values) if kernel.kind == "categorical" else self.mean(points, (axis, *wrt))
            for axis, kernel in enumerate(self.mean.kernel.axes)
        ]
        return Features(values, np.stack(slopes, 1), self.covariance(points, wrt))

    def changes(self, points: np.ndarray) -> Features:
        """The features' derivatives along each continuous axis, which comes first."""
        kernels = self.mean.kernel.axes
        along = [self.features(points, (axis,)) for axis, kernel in enumerate(kernels) if kernel.kind != "categorical"]
        return Features(*(np.stack(parts) for parts in zip(*along, strict=True)))

    def fitted_features(self, points: np.ndarray) -> Features:
        """Only the functions whose weights are fitted."""
        mean, slope, covariance = self.features(points)
        return Features(
            mean[:, : self.mean.fitted], slope[..., : self.mean.fitted], covariance[:, : self.covariance.fitted]
        )

    def along(self, dims: tuple[str, ...]) -> Basis | None:
        """The basis whose functions the first of a block's dimensions runs over."""
        return {("mean_function",): self.mean, ("covariance_function",): self.covariance}.get(dims[:1])  # type: ignore[arg-type]


def principal_terms(terms: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Variances over trials, largest first, and (term, function) directions of the centred terms."""
    tilt = 1 - TIE_BREAK * np.linspace(0, 1, terms.shape[1])
    weighted = (terms - share @ terms) * np.sqrt(share)[:, None] * tilt
    wide = weighted.shape[0] < weighted.shape[1]
    variance, vectors = np.linalg.eigh(weighted @ weighted.T if wide else weighted.T @ weighted)
    kept = np.flatnonzero(variance > 1e-12 * max(variance[-1], 1e-6))[::-1]
    variance, vectors = variance[kept], vectors[:, kept]
    directions = tilt[:, None] * (weighted.T @ vectors / np.sqrt(variance) if wide else vectors)
    return variance, directions * np.sign(np.sqrt(np.arange(1, len(tilt) + 1)) @ directions)


def build_basis(kernel: Kernel, points: np.ndarray, share: np.ndarray, fitted: int, unmeasured: int) -> Basis:
    """For conditions `points` that hold a `share` of the trials each. It has `fitted + unmeasured` functions."""
    terms, (index, power) = kernel.terms(points), kernel.leading
    variance, directions = (part[..., :fitted] for part in principal_terms(terms, share))

    orthonormal = np.linalg.qr(directions)[0]
    rest = np.eye(len(power)) - orthonormal @ orthonormal.T
    size, vectors = np.linalg.eigh(rest * np.where(index.any(1), power, 0) @ rest)
    kept = np.flatnonzero(size > 1e-12)[::-1][:unmeasured]
    size, vectors = size[kept], vectors[:, kept]

    mixing, prior = np.zeros((len(power), fitted + unmeasured)), np.zeros(fitted + unmeasured)
    used = np.r_[: len(variance), fitted : fitted + len(size)]
    prior[used] = np.append(variance, size)
    mixing[:, used] = np.hstack([directions, vectors]) / np.sqrt(prior[used])
    return Basis(kernel, index, share @ terms, mixing, prior, len(variance), fitted)


def bandwidth_steps(basis: Basis, axis: int) -> np.ndarray:
    """The values of log λ at which `bandwidth_table` is worked out."""
    low, high = np.log(basis.kernel.axes[axis].bandwidth_range())
    return np.linspace(low, high, BANDWIDTH_STEPS)


def bandwidth_table(basis: Basis, points: np.ndarray, share: np.ndarray, axis: int) -> np.ndarray:
    """(bandwidth step, constant and measured function): each weight's prior variance as one bandwidth changes.

    With this table inference can learn a bandwidth without rebuilding the basis.
    """
    measure = np.column_stack([np.ones(len(points)), basis(points)[:, : basis.measured]]).T * share
    kernels = [basis.kernel.changed(axis, bandwidth=b) for b in np.exp(bandwidth_steps(basis, axis))]
    return np.maximum([((measure @ kernel.terms(points)) ** 2).sum(1) for kernel in kernels], 1e-14)
