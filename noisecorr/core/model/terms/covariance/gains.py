"""G(x), g(x) and κ(x): changes in the size of the noise that all neurons undergo together."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import (
    Declaration,
    Hyperparameter,
    Normal,
    Parts,
    Prior,
    Setup,
    Term,
    Values,
    Weights,
    log_sd_of,
)
from noisecorr.core.model.terms.covariance import loadings, spectrum

FIRST_LOG_AMPLITUDE = -2.5
USUAL_SHARED_AMPLITUDE = 0.3  # s.d. over conditions of the log of the shared noise's size
SHARED_AMPLITUDE_SD = 1.5  # how far any one function's may depart from that, on a log scale


class Gains(Term):
    """A gain g on every neuron's noise, and one on each column."""

    def applies(self, setup: Setup) -> bool:
        return setup.variant.model == "auto"

    def declare(self, setup: Setup) -> list[Declaration]:
        functions, columns = setup.bases.covariance.fitted, loadings.column_slots(setup)
        return [
            Weights("noise_gain", ("covariance_function",), np.zeros(functions), information=setup.neurons),
            Weights("column_gain", ("covariance_function", "column"), np.zeros((functions, columns))),
            Hyperparameter("noise_gain_amplitude", FIRST_LOG_AMPLITUDE),
            Hyperparameter("column_gain_amplitude", FIRST_LOG_AMPLITUDE),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        log_sd = spectrum.log_spectrum(h)[1]
        return {
            "noise_gain": Prior(h["noise_gain_amplitude"] + log_sd),
            "column_gain": Prior(h["column_gain_amplitude"] + log_sd[:, None] + h["column_switch"]),
        }

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(
            log_sd=(at.covariance @ w["noise_gain"])[:, None], log_column_gain=at.covariance @ w["column_gain"]
        )


class SharedGain(Term):
    """κ(x), one gain on all the constant loadings: correlations that rise and fall together, as with attention.

    That is the change which users look for, and one number for each condition is cheap to measure. So it has a
    prior of its own, however smooth the neurons' own changes are, which widens for any function that shows a change.
    It leaves U(x) alone, whose slope carries information and would take on the gain's noise.
    """

    def applies(self, setup: Setup) -> bool:
        return setup.is_default and setup.covariance_kernel.variance is None

    def declare(self, setup: Setup) -> list[Declaration]:
        basis = setup.bases.covariance
        usual = np.log(USUAL_SHARED_AMPLITUDE) + log_sd_of(basis.variance[: basis.fitted])
        dims, prior = ("fitted_covariance_function",), Normal(usual, SHARED_AMPLITUDE_SD)
        return [
            Weights("shared_gain", ("covariance_function",), np.zeros(basis.fitted)),
            Hyperparameter("shared_gain_log_sd", usual, dims, prior),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"shared_gain": Prior(h["shared_gain_log_sd"])}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        gain = jnp.exp(at.covariance @ w["shared_gain"])
        scaled = gain[:, None] @ parts.loadings.reshape(1, -1)  # as a product, whose gradient is quicker than a sum
        return parts._replace(loadings=scaled.reshape(len(gain), *parts.loadings.shape))
