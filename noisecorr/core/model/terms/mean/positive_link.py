"""A softplus link that keeps the mean of counts, rates and events above zero, as in a generalised linear model.

It bends at the size of one event, which is the noise's variance over the mean. A neuron with many events a trial is
left as it was. A sparse one gets a log link, and so has no slope where it is silent. A Gaussian process alone would
put slope there, where the noise is least, and overstate information.
"""

from __future__ import annotations

import jax
import numpy as np
from scipy.special import expit

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import Constant, Declaration, Parts, Setup, Term, Values
from noisecorr.core.rates import inverse_softplus

MIN_FIRST_MEAN = 0.2  # of a neuron's average; the pilot's mean can be negative, and the fit must start above zero


class PositiveLink(Term):
    """u ↦ s softplus(a + ku) - m. It is 0 at the neuron's average m, and has a slope of 1 there."""

    of_mean = True

    def applies(self, setup: Setup) -> bool:
        is_free = setup.variant.working_independence and setup.mean_kernel.variance is None
        return is_free and not setup.variant.counts and bool(np.nanmin(setup.y) >= 0)

    def declare(self, setup: Setup) -> list[Declaration]:
        return [Constant(name, value, ("neuron",)) for name, value in _constants(setup).items()]

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        def link(u: jax.Array) -> jax.Array:
            return w["event_size"] * jax.nn.softplus(w["link_offset"] + w["link_gain"] * u) - w["link_average"]

        mean = link(parts.mean)
        steepness = w["event_size"] * w["link_gain"] * jax.nn.sigmoid(w["link_offset"] + w["link_gain"] * parts.mean)
        return parts._replace(
            mean=mean,
            state_change=mean - link(parts.mean - parts.state_change),
            slope=steepness[:, None] * parts.slope,
            link=(parts.mean, steepness),
        )


def _constants(setup: Setup) -> dict[str, np.ndarray]:
    """In units of each neuron's noise, whose variance is then 1."""
    average = setup.pilot.centre / setup.pilot.unit
    offset = inverse_softplus(average**2)
    return {
        "link_average": average,
        "event_size": 1 / average,
        "link_offset": offset,
        "link_gain": average / expit(offset),
    }


def before_link(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """What to add to the pilot's offset and (function, neuron) weights, for the link to give the pilot's mean."""
    pilot, design = setup.pilot, setup.design
    if not PositiveLink().applies(setup):
        return np.zeros(setup.neurons), np.zeros_like(pilot.weights)
    w, functions = _constants(setup), setup.bases.mean(design.points)[:, : setup.bases.mean.measured]
    mean = functions @ (pilot.retained * pilot.weights)
    above_zero = np.maximum(w["link_average"] + mean, MIN_FIRST_MEAN * w["link_average"])
    change = (inverse_softplus(above_zero / w["event_size"]) - w["link_offset"]) / w["link_gain"] - mean
    return design.share @ change, (functions.T * design.share) @ change
