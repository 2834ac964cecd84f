"""The unknowns of the likelihoods themselves. They add nothing to the Gaussian behind them."""

from __future__ import annotations

from typing import Any

import numpy as np

from noisecorr.core.model.term import (
    Declaration,
    Hyperparameter,
    Normal,
    Prior,
    Setup,
    Term,
    Values,
    Weights,
    namespace,
)

TYPICAL_LOG_DISPERSION_PRIOR = Normal(-3.0, 3.0)
LOG_EXCESS_FREEDOM_PRIOR = Normal(2.0, 3.0)  # of ν - 2, below which a Student-t has no covariance


class Dispersion(Term):
    """φ of the negative binomial, whose variance at rate r is r + φr²."""

    def applies(self, setup: Setup) -> bool:
        return setup.variant.likelihood == "negative-binomial"

    def declare(self, setup: Setup) -> list[Declaration]:
        return [
            Weights("dispersion", ("neuron",), np.zeros(setup.neurons)),
            Hyperparameter("typical_dispersion", -3.0, prior=TYPICAL_LOG_DISPERSION_PRIOR, waits=False),
            Hyperparameter("dispersion_amplitude", -1.0),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"dispersion": Prior(h["dispersion_amplitude"])}


def log_dispersion(w: Values, neurons: Any = None) -> Any:
    """The log φ of each neuron, or of each chosen one. None for any other likelihood."""
    if "dispersion" not in w:
        return None
    return w["typical_dispersion"] + (w["dispersion"] if neurons is None else w["dispersion"][neurons])


class DegreesOfFreedom(Term):
    """ν of the Student-t."""

    def applies(self, setup: Setup) -> bool:
        return setup.variant.likelihood == "student-t"

    def declare(self, setup: Setup) -> list[Declaration]:
        return [Hyperparameter("log_excess_freedom", 1.5, prior=LOG_EXCESS_FREEDOM_PRIOR, bounds=(-3, 6), waits=False)]


def degrees_of_freedom(w: Values) -> Any:
    """ν, or None for any other likelihood."""
    if "log_excess_freedom" not in w:
        return None
    return 2 + namespace(w["log_excess_freedom"]).exp(w["log_excess_freedom"])
