"""Small steps that the pilot and the checks both take on (row, neuron) residuals."""

from __future__ import annotations

import numpy as np


def standardised(residual: np.ndarray) -> np.ndarray:
    return (residual - residual.mean(0)) / np.maximum(residual.std(0), 1e-300)


def some_neurons(residual: np.ndarray, most: int) -> np.ndarray:
    """Up to `most`, evenly spaced."""
    return residual[:, :: -(-residual.shape[1] // most)]


def trial_sums(rows: np.ndarray, trial: np.ndarray) -> np.ndarray:
    """Over the bins of each trial. `trial` numbers the rows from 0, in order."""
    return rows if trial[-1] == len(trial) - 1 else np.add.reduceat(rows, np.flatnonzero(np.diff(trial, prepend=-1)))


def trial_means(rows: np.ndarray, trial: np.ndarray) -> np.ndarray:
    return trial_sums(rows, trial) / np.bincount(trial)[:, None]
