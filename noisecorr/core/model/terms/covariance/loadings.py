"""W + U(x): the loadings of each neuron on the shared factors. Each column has its own amplitude, so unneeded ones
switch off, and that chooses the rank.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import (
    OFF,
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
    namespace,
)
from noisecorr.core.model.terms.covariance import spectrum

# Times the weakest detectable. A column that could vanish would claim that undetected correlations are exactly zero,
# and a larger one would inflate the variances and resist changes of gain.
MIN_AMPLITUDE = 0.35
MIN_AMPLITUDE_UNDER_FULL_SCALE = 1.25  # L is a point estimate, and idle columns keep it from overfitting
TEMPERING_POWER = 0.3  # loadings suffer less from heavy tails than variances do
FIRST_VARYING_LOG_AMPLITUDE = -0.5  # any less, and with many neurons constant columns take the varying ones' place
COLUMN_SCALE_PRIOR = Normal(0.0, 3.0)
MIN_FIRST_VARIANCE = 0.05  # a column that starts at 0 has no gradient
FIRST_AMPLITUDE_MARGIN = 0.1  # so that a weak column has time to form
PRECISION_RIDGE = 0.2  # the smallest sample variances are mostly chance
MIN_FIRST_PRIVATE_SHARE = 0.2
COLUMN_MULTIPLE, MIN_VARYING_SLOTS = 8, 6  # switched-off columns pad to these, so that like fits share a program


class Loadings(Term):
    """W."""

    def declare(self, setup: Setup) -> list[Declaration]:
        start, beta = principal_loadings(setup)[0], setup.covariance_kernel.variance
        column = np.arange(len(start))
        with_varying = (column < setup.rank) & spectrum.is_one_process(setup)
        log_amplitude, learned = np.log(np.sqrt((start**2).mean(1)) + FIRST_AMPLITUDE_MARGIN), np.ones(len(start))
        if beta is not None:
            log_amplitude[with_varying], learned[with_varying] = np.log(beta) / 2, 0
        least_share = MIN_AMPLITUDE_UNDER_FULL_SCALE if setup.variant.full else MIN_AMPLITUDE
        least = np.where(with_varying, OFF, np.log(least_share * weakest_detectable(setup)))
        dims: tuple[str, ...] = ("column",)
        if setup.variant.model == "wishart":  # its columns are alike
            log_amplitude, learned, least, dims = log_amplitude[0], learned[0], least[0], ()
        scale_is_free = beta is None and setup.variant.model != "wishart"
        return [
            Weights(
                "loadings",
                ("column", "neuron"),
                start,
                step=1,
                tempering_power=TEMPERING_POWER,
                neuron_amplitudes=None if with_varying.any() else NeuronAmplitudes(np.zeros(setup.neurons)),
            ),
            Hyperparameter("column_amplitude", log_amplitude, dims, bounds=(least, np.inf), step=learned),
            Hyperparameter(
                "column_scale", 0 * column, ("column",), COLUMN_SCALE_PRIOR, step=scale_is_free, waits=False
            ),
            Constant("least_column_amplitude", least, dims),
            Constant("column_switch", np.where(column < setup.rank + setup.shared_rank, 0, OFF), ("column",)),
            Constant("one_process", with_varying, ("column",)),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        log_sd = log_column_amplitude(h) + h["one_process"] * spectrum.log_spectrum(h)[0]
        return {"loadings": Prior(log_sd, log_column_scale(h))}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(loadings=w["loadings"])


class VaryingLoadings(Term):
    """U(x), in the first columns."""

    def applies(self, setup: Setup) -> bool:
        return setup.rank > 0

    def declare(self, setup: Setup) -> list[Declaration]:
        slots = setup.rank if setup.variant.from_paper else max(setup.rank, MIN_VARYING_SLOTS)
        start = np.zeros((setup.bases.covariance.fitted, slots, setup.neurons))
        if setup.turning is not None:
            turning = setup.turning[1:] @ setup.pilot.principal_components[1][: setup.turning.shape[1]]
            start[: len(turning), 0] = turning if setup.variant.from_paper else turning / principal_loadings(setup)[1]
        dims = ("covariance_function", "varying_column", "neuron")
        own_amplitude = not spectrum.is_one_process(setup)
        log_amplitude = np.full(slots, FIRST_VARYING_LOG_AMPLITUDE if own_amplitude else 0.0)
        return [
            Weights("varying_loadings", dims, start, step=1, tempering_power=TEMPERING_POWER),
            Hyperparameter("varying_amplitude", log_amplitude, ("varying_column",), step=own_amplitude),
            Constant("varying_switch", np.where(np.arange(slots) < setup.rank, 0, OFF), ("varying_column",)),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        log_sd = log_varying_amplitude(h) + spectrum.log_spectrum(h)[1][:, None]
        return {"varying_loadings": Prior(log_sd, log_column_scale(h)[: log_sd.shape[1]])}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        weights = w["varying_loadings"]
        varying = (at.covariance @ weights.reshape(len(weights), -1)).reshape(-1, *weights.shape[1:])
        constant_columns = len(w["loadings"]) - varying.shape[1]
        return parts.plus(loadings=jnp.pad(varying, ((0, 0), (0, constant_columns), (0, 0))))


def weakest_detectable(setup: Setup) -> float:
    """The r.m.s. loading of a factor whose eigenvalue just stands out from those of chance."""
    return float((setup.independent_trials * setup.neurons) ** -0.25)


def log_column_amplitude(h: Values) -> Any:
    return h["column_amplitude"] + h["column_switch"]


def log_varying_amplitude(h: Values) -> Any:
    shared_with_constant = (h["one_process"] * h["column_amplitude"])[: len(h["varying_amplitude"])]
    return h["varying_amplitude"] + shared_with_constant + h["varying_switch"]


def log_column_scale(h: Values) -> Any:
    """The log of a factor on each whole column, its prior included.

    It adds nothing to the model. But a column's size is one weakly measured number spread over very many sharply
    measured weights, so without a parameter of its own it drifts, and with many neurons it drifts far.
    """
    return namespace(h["column_scale"]).maximum(h["column_scale"], h["least_column_amplitude"] - h["column_amplitude"])


def column_slots(setup: Setup) -> int:
    used = setup.rank + setup.shared_rank
    return max(used, 1) if setup.variant.from_paper else max(-(-used // COLUMN_MULTIPLE), 1) * COLUMN_MULTIPLE


def principal_loadings(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """First loadings and private s.d., from the principal components of the pilot's residuals."""
    variant, neurons = setup.variant, setup.neurons
    loadings = np.zeros((column_slots(setup), neurons))
    if variant.model == "wishart":
        loadings[:neurons] = np.eye(neurons)
        return loadings, np.ones(neurons)
    if variant.full:  # the pooled noise is white, so look for directions whose variance changes with the condition
        return np.random.default_rng(0).normal(size=loadings.shape) * 0.5 / np.sqrt(neurons), np.ones(neurons)

    variance, directions = setup.pilot.principal_components
    if variant.inverse:  # a precision's leading directions are the covariance's last
        variance, directions = 1 / (variance[: len(directions)][::-1] + PRECISION_RIDGE), directions[::-1]
    first, shared = 0, np.zeros(neurons)
    if setup.turning is not None:  # it takes the first column, and the others start from what it leaves
        size = setup.turning.shape[1]
        turning = setup.turning @ directions[:size]
        first, shared, loadings[0] = 1, (turning[1:] ** 2).sum(0), turning[0]
        left, rotation = np.linalg.eigh(np.diag(variance[:size]) - setup.turning.T @ setup.turning)
        variance = np.append(left[::-1], variance[size:])
        directions = np.vstack([rotation.T[::-1] @ directions[:size], directions[size:]])
        directions *= np.where(directions.sum(1, keepdims=True) < 0, -1, 1)
    count = min(setup.rank + setup.shared_rank - first, len(directions))
    sizes = np.sqrt(np.maximum(variance[:count] - 1, MIN_FIRST_VARIANCE))
    loadings[first : first + count] = directions[:count] * sizes[:, None]
    private = np.sqrt(np.clip(1 - shared - (loadings**2).sum(0), MIN_FIRST_PRIVATE_SHARE, 1))
    if variant.counts:  # spiking makes much of it
        private /= 2
    return loadings if variant.from_paper else loadings / private, private
