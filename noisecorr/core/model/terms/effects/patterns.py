"""Patterns over neurons along which drift and behaviour are expected to act.

Running or arousal moves neurons much as their fast shared noise does. A prior that took neurons as independent would
expect little effect along just those directions, and leave it in the noise. So each course's loadings have a mean
among these patterns.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from noisecorr.core.model.term import Constant, Declaration, Normal, Prior, Setup, Term

PATTERNS = 4
PATTERN_SD = (0.3, 0.1, 0.1, 0.1)  # of a course's effect along each, in units of a typical neuron's noise
PATTERN_INFORMATION = 4.0  # a first guess, for one trial: many neurons tell of a pattern, but share their noise
LOG_SIZE_PRIOR = Normal(0.0, 1.5)  # of each course's factor on those


class EffectPatterns(Term):
    """All neurons alike, then the leading modes of the noise."""

    of_effects = True

    def applies(self, setup: Setup) -> bool:
        return bool(len(setup.pilot.effects.weights))

    def declare(self, setup: Setup) -> list[Declaration]:
        regressors = setup.pilot.effects.regressors
        return [
            Constant("effect_patterns", effect_patterns(setup), ("pattern", "neuron")),
            Constant("regressor_covariance", regressors.T @ regressors / setup.trials, ("regressor", "regressor2")),
        ]


def pattern_prior(log_size: Any) -> Prior:
    return Prior(log_size[:, None] + np.log(PATTERN_SD, dtype="float32"))


def effect_patterns(setup: Setup) -> np.ndarray:
    """(pattern, neuron), each with an r.m.s. of 1. A full scale has already made the noise white."""
    patterns = np.zeros((PATTERNS, setup.neurons))
    if not setup.variant.full:
        modes = setup.pilot.principal_components[1][: min(PATTERNS - 1, setup.neurons // 4)]
        found = np.linalg.qr(np.vstack([np.ones(setup.neurons), modes]).T)[0].T
        patterns[: len(found)] = found * np.sqrt(setup.neurons)
    return patterns


def along_patterns(setup: Setup, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(course, neuron) loadings as (course, pattern) sizes, and what is left."""
    patterns = effect_patterns(setup)
    sizes = loadings @ patterns.T / setup.neurons
    return sizes, loadings - sizes @ patterns
