"""C c: each neuron's response to the covariates' departures from their mean at the condition."""

from __future__ import annotations

import jax.numpy as jnp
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
)
from noisecorr.core.model.terms.effects.patterns import (
    LOG_SIZE_PRIOR,
    PATTERN_INFORMATION,
    along_patterns,
    pattern_prior,
)
from noisecorr.core.model.terms.mean.tuning import regression_step

LOG_AMPLITUDE_PRIOR = Normal(-2.0, 1.5)
MIN_VARIANCE = 0.01  # of a covariate, that is left once the condition is known


class CovariateEffects(Term):
    of_effects = True

    def applies(self, setup: Setup) -> bool:
        return bool(setup.design.history.covariates.shape[1])

    def declare(self, setup: Setup) -> list[Declaration]:
        pilot, basis, values = setup.pilot, setup.bases.mean, setup.design.history.covariates
        centre, unit, expected, departure = pilot.effects.covariates
        variance = np.maximum(departure.var(0), MIN_VARIANCE)[:, None]
        shrunk = pilot.effects.weights[: len(unit)]
        sizes, rest = along_patterns(setup, shrunk + departure.T @ pilot.residual / setup.trials / variance)
        log_amplitude = np.log(np.maximum((rest**2).mean(1) - 1 / (setup.trials * variance[:, 0]), 1e-3)) / 2
        step, inflation = regression_step(setup), pilot.effects.persistence.inflation(departure)[:, None]
        functions = basis(setup.design.points)[:, : basis.fitted]
        return [
            Weights(
                "covariate_loadings",
                ("covariate", "neuron"),
                rest,
                neuron_amplitudes=NeuronAmplitudes(np.zeros(setup.neurons)),
                step=step,
                inflation=inflation,
            ),
            Weights(
                "covariate_patterns",
                ("covariate", "pattern"),
                sizes,
                information=PATTERN_INFORMATION,
                step=step,
                inflation=inflation,
            ),
            Hyperparameter("covariate_amplitude", log_amplitude, ("covariate",), LOG_AMPLITUDE_PRIOR, waits=False),
            Hyperparameter("covariate_pattern_amplitude", np.zeros(len(unit)), ("covariate",), LOG_SIZE_PRIOR),
            Constant("covariate_range", [np.nanmin(values, 0), np.nanmax(values, 0)], ("end", "covariate")),
            Constant("covariate_centre", centre, ("covariate",)),
            Constant("covariate_unit", unit, ("covariate",)),
            Constant(
                "covariate_tuning", (functions.T * setup.design.share) @ expected, ("fitted_mean_function", "covariate")
            ),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {
            "covariate_loadings": Prior(h["covariate_amplitude"]),
            "covariate_patterns": pattern_prior(h["covariate_pattern_amplitude"]),
        }

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        loadings = w["covariate_loadings"] + w["covariate_patterns"] @ w["effect_patterns"]
        return parts._replace(
            effects=parts.effects.with_courses(jnp.eye(len(loadings), dtype=loadings.dtype), loadings)
        )
