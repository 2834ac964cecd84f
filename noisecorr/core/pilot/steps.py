"""Moments at which many neurons change at once, as between two runs that were joined."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from noisecorr.core.residuals import some_neurons, trial_means

WINDOW = 5  # trials on either side; their median ignores single extreme ones
MIN_JUMP = 6.0  # times the usual squared difference between two windows
MAX_STEPS, MAX_NEURONS = 8, 200


def find_steps(residual: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The time of the first trial after each step in the (row, neuron) residuals."""
    distinct, trial = np.unique(times, return_inverse=True)
    if len(distinct) < 4 * WINDOW:
        return np.zeros(0)
    z = trial_means(some_neurons(residual, MAX_NEURONS), trial)
    z /= np.maximum(np.diff(z, axis=0).std(0), 1e-300)
    medians = np.median(sliding_window_view(z, WINDOW, axis=0), -1)
    jumps = medians[WINDOW:] - medians[:-WINDOW]  # the first is across trials WINDOW - 1 and WINDOW
    size = (jumps**2).mean(1)
    least = MIN_JUMP * np.median(size)
    steps: list[np.intp] = []
    while len(steps) < MAX_STEPS and size[peak := size.argmax()] > least:
        along = z[peak : peak + 2 * WINDOW] @ jumps[peak]
        steps.append(peak + 1 + np.cumsum(along - along.mean())[:-1].argmin())
        size[max(peak - 2 * WINDOW, 0) : peak + 2 * WINDOW] = 0
    return distinct[np.unique(steps).astype(int)]
