"""D(x): the s.d. of the noise that each neuron has to itself."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import (
    OFF,
    Constant,
    Declaration,
    Hyperparameter,
    Normal,
    Parts,
    Prior,
    Setup,
    Term,
    Values,
    Weights,
)
from noisecorr.core.model.terms.covariance import spectrum
from noisecorr.core.model.terms.covariance.loadings import principal_loadings
from noisecorr.core.rates import inverse_softplus

TYPICAL_PRIOR = Normal(0.0, 3.0)
MIN_LOG_AMPLITUDE = -1.5  # neurons always differ a little
FIRST_VARYING_LOG_AMPLITUDE = -1.5
DETACHMENT_PRIOR = Normal(0.5, 0.5)
JITTER = 1e-5  # of the noise variance: keeps UUᵀ invertible in float32
UNOBSERVED_EVENTS = 10  # more than would go missing by chance
MAX_FLOOR = 0.5  # of the noise variance


class PrivateVariance(Term):
    """The constant part of s(x): a typical value, and each neuron's departure from it."""

    def applies(self, setup: Setup) -> bool:
        return setup.variant.model != "wishart"

    def declare(self, setup: Setup) -> list[Declaration]:
        variant, sd = setup.variant, principal_loadings(setup)[1]
        start = inverse_softplus(sd**2) if variant.from_paper else np.log(sd)
        if variant.full:  # L already holds each neuron's variance
            amplitude = Hyperparameter("private_amplitude", OFF, step=0)
        else:  # measured responses were scaled by their own noise, so they only seem alike
            amplitude = Hyperparameter("private_amplitude", 0, bounds=(MIN_LOG_AMPLITUDE, np.inf), step=variant.counts)
        step = 0 if variant.full else 0.5
        return [
            Weights("private", ("neuron",), start - start.mean()),
            Hyperparameter("typical_private", start.mean(), prior=TYPICAL_PRIOR, step=step, waits=False),
            amplitude,
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"private": Prior(h["private_amplitude"])}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(log_sd=w["typical_private"] + w["private"])


class VaryingPrivateVariance(Term):
    """The part of s(x) that varies. With a detachment a of 1, shared noise does not rise and fall with it."""

    def applies(self, setup: Setup) -> bool:
        return setup.variant.model not in ("constant", "wishart")

    def declare(self, setup: Setup) -> list[Declaration]:
        start = np.zeros((setup.bases.covariance.fitted, setup.neurons))
        return [
            Weights("varying_private", ("covariance_function", "neuron"), start),
            spectrum.amplitude("varying_private_amplitude", FIRST_VARYING_LOG_AMPLITUDE, setup),
            Hyperparameter("private_detachment", 0.5, prior=DETACHMENT_PRIOR, bounds=(0, 1), waits=False),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"varying_private": Prior(h["varying_private_amplitude"] + spectrum.log_spectrum(h)[1])}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        change = at.covariance @ w["varying_private"]
        return parts.plus(log_sd=change, log_neuron_gain=-w["private_detachment"] * change)


class PooledVariance(Term):
    """A full scale holds the variance over all conditions, so the changes in it must average 1 and not exp(2 Var s)."""

    def applies(self, setup: Setup) -> bool:
        return setup.variant.model == "auto" and setup.variant.full and not setup.variant.inverse

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(log_sd=-(w["varying_private"] ** 2).sum(0))


class SoftplusLink(Term):
    """The paper's Λ = D² is the softplus of s(x), where the default's D is its exponential."""

    def applies(self, setup: Setup) -> bool:
        return setup.variant.model == "low-rank-diagonal"

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts._replace(log_sd=jnp.log(jax.nn.softplus(parts.log_sd)) / 2)


class NoPrivateVariance(Term):
    """The Wishart process proper is UUᵀ alone."""

    def applies(self, setup: Setup) -> bool:
        return setup.variant.model == "wishart"

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(log_sd=OFF)


class VarianceFloor(Term):
    """A neuron that is silent in some conditions would otherwise get no variance there, and infinite information.

    The trials cannot tell silence from a few events that happened not to occur, so the floor is their variance.
    """

    def declare(self, setup: Setup) -> list[Declaration]:
        variant, floor = setup.variant, np.zeros(setup.neurons)
        if not (variant.counts or variant.full or variant.inverse):
            floor = _variance_of_missed_events((setup.y - np.nanmin(setup.y, 0)) / setup.pilot.unit)
        return [Constant("least_variance", JITTER + floor, ("neuron",))]

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts._replace(log_sd=jnp.log(jnp.exp(2 * parts.log_sd) + w["least_variance"]) / 2)


def _variance_of_missed_events(above_silence: np.ndarray) -> np.ndarray:
    events = np.where(above_silence > 0, above_silence, np.nan)
    event_size = np.maximum(np.nanmin(events, 0), np.nanmean(events, 0) / 4)
    variance = UNOBSERVED_EVENTS * event_size**2 / np.isfinite(above_silence).sum(0)
    falls_silent = (above_silence == 0).sum(0) > 2
    return np.where(falls_silent, np.minimum(variance, MAX_FLOOR), 0)
