"""How far the time of a trial follows from its condition."""

from __future__ import annotations

import numpy as np

from noisecorr.core.design.conditions import Design

TRIALS_PER_STRETCH = 5  # an axis whose values seldom repeat is cut into stretches with so many


def share_in_conditions(design: Design, axis: int) -> float:
    """The share of the variance of the recording's slowest wave that one axis explains, beyond chance."""
    trial, values = design.history.trial, design.points[design.at, axis]
    level = np.unique(values, return_inverse=True)[1]
    if (most := max(len(trial) // TRIALS_PER_STRETCH, 2)) <= level.max() and len(np.unique(level)) * 2 > len(trial):
        level = level * most // (level.max() + 1)
    wave = np.cos(np.pi * (trial + 0.5) / (trial[-1] + 1))
    means = np.bincount(level, wave) / np.bincount(level)
    within = ((wave - means[level]) ** 2).sum() / max(len(wave) - len(means), 1)
    return float(1 - within / max(wave.var(), 1e-12))
