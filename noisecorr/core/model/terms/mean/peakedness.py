"""A bend in the mean that sharpens its peaks and flattens its troughs, as in real tuning curves.

A Gaussian process alone is as restless in a trough as at a peak. It would put slope where the noise is smallest, and
so overstate information.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import Constant, Declaration, Hyperparameter, Normal, Parts, Setup, Term, Values
from noisecorr.core.model.terms.mean.positive_link import PositiveLink

PEAKEDNESS_PRIOR = Normal(0.0, 0.5)
MAX_PEAKEDNESS = 0.95  # at 1 the troughs would be flat, and the bend could not be undone


class Peakedness(Term):
    """u ↦ u + p (√(u² + r²) - √2 r), where u is the tuning about its offset, and r its typical size."""

    of_mean = True

    def applies(self, setup: Setup) -> bool:
        return setup.variant.low_rank and not setup.variant.from_paper and setup.mean_kernel.variance is None

    def declare(self, setup: Setup) -> list[Declaration]:
        # A link already bends the mean this way, and a bend the other way would only undo it.
        pilot, bounds = setup.pilot, (0 if PositiveLink().applies(setup) else -MAX_PEAKEDNESS, MAX_PEAKEDNESS)
        size = np.sqrt(((pilot.retained * pilot.weights) ** 2 + pilot.weight_variance).sum(0))
        return [
            Hyperparameter("peakedness", 0.0, prior=PEAKEDNESS_PRIOR, bounds=bounds, step=0.5, waits=False),
            Constant("tuning_size", size, ("neuron",)),
        ]

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        tuning, size = parts.mean - w["offset"], w["tuning_size"]
        smooth_size = jnp.sqrt(tuning**2 + size**2 + 1e-12)  # padding has no size
        steepening = w["peakedness"] * tuning / smooth_size
        return parts.plus(
            mean=w["peakedness"] * (smooth_size - np.sqrt(2) * size),
            slope=steepening[:, None] * parts.slope,
        )
