"""The covariance's kernel, as the prior s.d. of each of its basis functions. The terms that vary all use it."""

from __future__ import annotations

from typing import Any

import numpy as np

from noisecorr.core.design.basis import BANDWIDTH_STEPS, bandwidth_steps, bandwidth_table
from noisecorr.core.model.term import (
    Constant,
    Declaration,
    Hyperparameter,
    Normal,
    Setup,
    Term,
    Values,
    log_sd_of,
    namespace,
)

# A bandwidth is a position among the steps of `bandwidth_table`, from 0 for the sharpest.
FIRST_BANDWIDTH_STEP = 4.6  # off the table's nodes, where interpolation has no slope
BANDWIDTH_PRIOR = Normal(5.0, 3.0)
SPECTRUM_PRIOR = Normal(0.0, 0.3)  # how far each function's log s.d. may depart from the kernel's


class CovarianceSpectrum(Term):
    def declare(self, setup: Setup) -> list[Declaration]:
        basis, design, free_axes = setup.bases.covariance, setup.design, setup.covariance_kernel.free_bandwidths

        def log_sd(variance: np.ndarray) -> np.ndarray:
            """Unless the constant is part of the same process, the functions' variances sum to 1."""
            return log_sd_of(
                variance
                if is_one_process(setup) or not basis.measured
                else variance / variance[..., 1:].sum(-1, keepdims=True)
            )

        first = log_sd(np.append(basis.centre @ basis.centre, basis.variance[: basis.fitted]))
        change = np.zeros((len(design.axes), BANDWIDTH_STEPS, len(first)))
        for axis in free_axes:
            table = log_sd(bandwidth_table(basis, design.points, design.share, axis))
            change[axis, :, : table.shape[1]] = table - first[: table.shape[1]]
        return [
            Constant("covariance_kernel_log_sd", first, ("constant_and_function",)),
            Constant("bandwidth_change", change, ("axis", "bandwidth_step", "constant_and_function")),
            Hyperparameter(
                "bandwidth",
                np.full(len(design.axes), FIRST_BANDWIDTH_STEP),
                ("axis",),
                BANDWIDTH_PRIOR,
                bounds=(0.01, BANDWIDTH_STEPS - 1.01),
            ),
            Hyperparameter(
                "covariance_spectrum",
                np.zeros(basis.fitted),
                ("fitted_covariance_function",),
                SPECTRUM_PRIOR,
                step=0.3 if free_axes and not is_one_process(setup) else 0,
            ),
        ]


def is_one_process(setup: Setup) -> bool:
    """Whether a column's constant and varying parts share one amplitude, as they do under the paper's kernels."""
    return setup.variant.from_paper or setup.covariance_kernel.variance is not None


def log_spectrum(h: Values) -> tuple[Any, Any]:
    """The log prior s.d. of a process's constant, and of its weight on each function, at an amplitude of 1."""
    xp = namespace(h["bandwidth"])
    interpolation = xp.maximum(1 - xp.abs(h["bandwidth"][:, None] - xp.arange(BANDWIDTH_STEPS, dtype="float32")), 0)
    log_sd = h["covariance_kernel_log_sd"] + (interpolation[..., None] * h["bandwidth_change"]).sum((0, 1))
    return log_sd[0], log_sd[1:] + h["covariance_spectrum"]


def learned_bandwidths(setup: Setup, h: Values) -> np.ndarray:
    """λ of each axis."""
    bandwidths = []
    for axis, fixed in enumerate(setup.covariance_kernel.bandwidth):
        steps = bandwidth_steps(setup.bases.covariance, axis)
        bandwidths.append(fixed or np.exp(np.interp(h["bandwidth"][axis], range(BANDWIDTH_STEPS), steps)))
    return np.array(bandwidths)


def amplitude(name: str, start: float | np.ndarray, setup: Setup, dims: tuple[str, ...] = ()) -> Hyperparameter:
    """The log amplitude of a process under this kernel: √β if the user fixed that, and otherwise learned."""
    if (beta := setup.covariance_kernel.variance) is None:
        return Hyperparameter(name, start, dims)
    return Hyperparameter(name, np.full_like(start, np.log(beta) / 2), dims, step=0)
