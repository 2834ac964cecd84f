"""μ(x): each neuron's mean is a constant plus a Gaussian process."""

from __future__ import annotations

import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import (
    Constant,
    Declaration,
    Hyperparameter,
    NeuronAmplitudes,
    Normal,
    Parts,
    Prior,
    Setup,
    Term,
    Values,
    Weights,
    log_sd_of,
)
from noisecorr.core.model.terms.mean.positive_link import before_link

OFFSET_LOG_SD = 2.0  # the responses are centred, so this is all but flat
STEP_IN_STANDARD_ERRORS = 1.5
SPECTRUM_PRIOR = Normal(0.0, 0.5)  # how far each function's log s.d. may depart from the kernel's


class Tuning(Term):
    of_mean = True

    def declare(self, setup: Setup) -> list[Declaration]:
        basis, kernel, pilot = setup.bases.mean, setup.mean_kernel, setup.pilot
        beta_is_free = kernel.variance is None
        spectrum_is_free = beta_is_free and bool(kernel.free_bandwidths) and not setup.variant.from_paper
        padding = (0, basis.fitted - basis.measured), (0, 0)
        offset, change = before_link(setup)
        log_amplitudes = _first_log_amplitudes(setup, change)
        # For counts, spiking adds to the noise that the responses were scaled by.
        information = 1 / pilot.residual.var(0) if setup.variant.counts else 1.0
        return [
            Weights("offset", ("neuron",), offset, step=regression_step(setup), information=information),
            Weights(
                "tuning",
                ("mean_function", "neuron"),
                np.pad(pilot.weights + change, padding),
                step=regression_step(setup),
                information=information,
                neuron_amplitudes=NeuronAmplitudes(log_amplitudes, learned=beta_is_free),
            ),
            Hyperparameter("tuning_amplitude", log_amplitudes.mean(), step=beta_is_free, waits=False),
            Constant("mean_kernel_log_sd", log_sd_of(basis.variance[: basis.fitted]), ("fitted_mean_function",)),
            Hyperparameter(
                "mean_spectrum",
                np.zeros(basis.fitted),
                ("fitted_mean_function",),
                SPECTRUM_PRIOR,
                step=0.5 if spectrum_is_free else 0,
                waits=False,
            ),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {
            "offset": Prior(OFFSET_LOG_SD),
            "tuning": Prior(h["tuning_amplitude"] + h["mean_kernel_log_sd"] + h["mean_spectrum"]),
        }

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(mean=w["offset"] + at.mean @ w["tuning"], slope=at.slope @ w["tuning"])


def _first_log_amplitudes(setup: Setup, change: np.ndarray) -> np.ndarray:
    pilot, beta = setup.pilot, setup.mean_kernel.variance
    if not setup.bases.mean.measured:  # one condition has no tuning
        return np.zeros(setup.neurons)
    if beta is None:
        shrunk, variance = pilot.retained * pilot.weights, pilot.weight_variance
        return (
            np.log(pilot.amplitude)
            + np.log(((shrunk + change) ** 2 + variance).sum(0) / (shrunk**2 + variance).sum(0)) / 2
        )
    unit = pilot.unit if pilot.full is None else np.linalg.norm(pilot.frame * pilot.unit[:, None], axis=0)
    return np.log(np.sqrt(beta) / unit)


def regression_step(setup: Setup) -> float:
    """The mean starts at least squares, which for measured responses is within its own error of the answer.

    Larger steps would only shake it. The optimiser would damp that by shrinking the tuning, and Adam, which discounts
    rare large gradients, would bring the peaks of sparse neurons back too low.
    """
    if setup.variant.counts:
        return 0.5
    return min(STEP_IN_STANDARD_ERRORS / np.sqrt(setup.pilot.observed.sum(0).mean()), 0.5)
