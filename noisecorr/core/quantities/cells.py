"""Residuals that hold no tuning: each response less the mean of its cell, which is a set of like trials."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from noisecorr.core.design.kernels import AxisKernel
from noisecorr.core.posterior.posterior import Posterior, Trials
from noisecorr.core.quantities.trial_sums import Residuals, indicator

MIN_REPEATED_SHARE = 0.75  # of the trials, for the conditions themselves to be the cells
CELL_TRIALS = 10  # independent ones, in a cell of neighbouring conditions; its mean takes a tenth of the noise at most


def cells_of(posterior: Posterior, training: Trials) -> np.ndarray:
    """Each recorded condition's cell: itself if conditions repeat, and otherwise itself and its neighbours.

    Bins that follow one another at one place are no repeats. They share their slow noise, which their mean would take.
    """
    length, count = posterior.block_trials, len(posterior.points)
    visited = np.unique(np.column_stack([training.at, training.history.trial // length]), axis=0)[:, 0]
    visits, trials = np.bincount(visited, minlength=count), posterior.trials
    repeats = (visits > 1) & (2 * visits > np.minimum(trials, 2 * CELL_TRIALS))
    if trials @ repeats >= MIN_REPEATED_SHARE * trials.sum():
        return np.arange(count)
    axes, cell = posterior.bases.mean.kernel.axes, np.empty(count, int)
    positions = np.column_stack([_in_bandwidths(*each) for each in zip(axes, posterior.points.T, strict=True)])
    for number, members in enumerate(_halved(np.arange(count), positions, trials, CELL_TRIALS * length)):
        cell[members] = number
    return cell


def _in_bandwidths(axis: AxisKernel, x: np.ndarray) -> np.ndarray:
    """Categories lie further apart than any two values of a continuous axis."""
    if axis.kind == "categorical":
        return 1e6 * x
    return (np.pi * x / axis.period if axis.kind == "periodic" else axis.warp(x)) / np.sqrt(axis.bandwidth)


def _halved(members: np.ndarray, positions: np.ndarray, trials: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Leaves of a k-d tree, each of at least `size` trials. Cuts are across the longest side that allows one."""
    for axis in np.argsort(-np.ptp(positions[members], axis=0)):
        members = members[np.argsort(positions[members, axis], kind="stable")]
        before = np.cumsum(trials[members])
        smaller = np.minimum(before, before[-1] - before)[:-1] * (np.diff(positions[members, axis]) > 0)
        if smaller.max(initial=0) >= size:
            for half in np.split(members, [smaller.argmax() + 1]):
                yield from _halved(half, positions, trials, size)
            return
    yield members


def centred(departure: np.ndarray, sd: np.ndarray, cell: np.ndarray, trial: np.ndarray) -> Residuals:
    """From each (row, neuron) response's `departure` from the fit, which is NaN where unobserved, and its s.d.

    Whatever tuning the fit missed or invented is the same throughout a cell, and leaves with the cell's mean.
    """
    observed, of_cell = np.isfinite(departure), indicator(cell, cell.max() + 1).T
    departure, repeats = np.where(observed, departure, 0), (of_cell @ observed.astype(float))[cell]
    residual = departure - (of_cell @ departure)[cell] / np.maximum(repeats, 1)
    observed &= repeats > 1
    # A neuron that is constant in a cell must have no residual there, not its rounding error.
    residual *= observed & (abs(residual) > 1e-9 * abs(departure))
    z = residual / sd / np.sqrt(1 - 1 / np.maximum(repeats, 2))
    leverage = np.where(observed.any(1), observed.sum(1) / np.maximum((observed * repeats).sum(1), 1), 1)
    return Residuals(z, observed, cell, leverage, trial)
