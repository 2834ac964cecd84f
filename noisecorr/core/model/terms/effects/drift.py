"""V z(t) + d(t): a few slow courses that neurons share, and each neuron's own."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.design.regressors import drift_log_sd, slowest_count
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
    namespace,
)
from noisecorr.core.model.terms.effects.patterns import (
    LOG_SIZE_PRIOR,
    PATTERN_INFORMATION,
    along_patterns,
    pattern_prior,
)
from noisecorr.core.model.terms.mean.tuning import regression_step

SPECTRUM_PRIOR = Normal(0.0, 0.3)  # how far each function's log s.d. may depart from the process's
LOG_TIME_SCALE_SD = 1.0  # about the pilot's
MIN_FIRST_SIZE = 0.02  # a course that starts at 0 has no gradient
MIN_OWN = 0.15  # of the noise s.d.; where the population drifts, each neuron does a little


class Drift(Term):
    of_effects = True

    def applies(self, setup: Setup) -> bool:
        return setup.pilot.effects.drift is not None

    def declare(self, setup: Setup) -> list[Declaration]:
        drift, step = setup.pilot.effects.drift, regression_step(setup)
        assert drift is not None
        courses, loadings, own, own_amplitude, inflation = setup.pilot.split_drift()
        log_own = np.log(np.maximum(own_amplitude, MIN_OWN))
        size = np.maximum(np.sqrt((loadings**2).mean(1)), MIN_FIRST_SIZE)
        sizes, rest = along_patterns(setup, loadings)
        log_scale, bounds = np.log(drift.time_scale), tuple(np.log(drift.time_scale_range))
        of_courses = inflation @ courses**2
        return [
            Weights(
                "own_drift",
                ("time_function", "neuron"),
                own,
                step=step,
                neuron_amplitudes=NeuronAmplitudes(log_own),
                inflation=inflation[:, None],
            ),
            Weights(
                "drift_courses",
                ("time_function", "course"),
                courses,
                information=np.minimum(setup.neurons * size**2, 2),
                inflation=inflation[:, None],
            ),
            Weights(
                "drift_loadings",
                ("course", "neuron"),
                rest,
                step=step,
                neuron_amplitudes=NeuronAmplitudes(np.zeros(setup.neurons)),
                inflation=of_courses[:, None],
            ),
            Weights(
                "drift_patterns", ("course", "pattern"), sizes, step, PATTERN_INFORMATION, inflation=of_courses[:, None]
            ),
            # A factorised posterior undervalues weak drift in correlated noise, and would switch it off.
            Hyperparameter("own_drift_amplitude", log_own.mean(), bounds=(log_own.mean(), np.inf)),
            Hyperparameter("drift_amplitude", np.log(size), ("course",)),
            Hyperparameter("drift_pattern_amplitude", np.zeros(len(size)), ("course",), LOG_SIZE_PRIOR),
            # Each neuron's own drift has the first, and each shared course one of the rest.
            Hyperparameter(
                "drift_log_time_scale",
                np.full(1 + len(size), log_scale),
                ("own_and_course",),
                Normal(log_scale, LOG_TIME_SCALE_SD),
                bounds=bounds,
            ),
            Hyperparameter("drift_spectrum", np.zeros(len(own)), ("time_function",), SPECTRUM_PRIOR, step=0.5),
            Constant("drift_smoothness", drift.smoothness),
            Constant("drift_frequency", drift.basis.frequency, ("time_function",)),
            Constant("drift_knots", drift.basis.knots, ("knot",)),
            Constant("drift_functions", drift.basis.functions, ("knot", "time_function")),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        time_scale = namespace(h["drift_spectrum"]).exp(h["drift_log_time_scale"])
        log_sd = drift_log_sd(h["drift_frequency"], time_scale, h["drift_smoothness"]) + h["drift_spectrum"][:, None]
        return {
            "own_drift": Prior(h["own_drift_amplitude"] + log_sd[:, 0]),
            "drift_courses": Prior(log_sd[:, 1:]),
            "drift_loadings": Prior(h["drift_amplitude"]),
            "drift_patterns": pattern_prior(h["drift_pattern_amplitude"]),
        }

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        courses, own = w["drift_courses"], w["own_drift"]
        loadings, count = w["drift_loadings"] + w["drift_patterns"] @ w["effect_patterns"], slowest_count(len(own))
        effects = parts.effects.with_courses(
            jnp.eye(count, dtype=own.dtype), courses[:count] @ loadings + own[:count]
        ).with_courses(courses[count:], loadings)
        return parts._replace(effects=effects._replace(own=own[count:]))
