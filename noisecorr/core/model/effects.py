"""What drift and covariates add to the responses: trial by trial where they are known, and as covariance where not.

A course is one number for each trial that moves many neurons: a covariate, one of the slowest functions of time, or
the rest of a shared drift.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from noisecorr.core.linalg import diagonal_matrix, scale_columns
from noisecorr.core.model.covariance import Covariance, Dense, LowRank


def by_neuron(values: Any, w: Mapping[str, Any]) -> Any:
    """(..., neuron) values, from those along the principal axes of a full scale if the fit has one."""
    return values @ w["frame"].T if "frame" in w else values


class Effects(NamedTuple):
    """Under a full scale, all but the gain lie along its principal axes."""

    gain: Any  # (condition, neuron): multiplies them all
    courses: Any = None  # (regressor, course)
    loadings: Any = None  # (course, neuron)
    own: Any = None  # (function, neuron): each neuron's own drift, on the last regressors

    def with_courses(self, courses: Array, loadings: Array) -> Effects:
        """With more, which lie on further regressors."""
        if self.courses is not None:
            courses, loadings = block_diag(self.courses, courses), jnp.concatenate([self.loadings, loadings])
        return self._replace(courses=courses, loadings=loadings)

    def weights(self) -> Array:
        """(regressor, neuron)."""
        weights = self.courses @ self.loadings
        if self.own is not None:
            weights += jnp.pad(self.own, ((len(weights) - len(self.own), 0), (0, 0)))
        return weights

    def on_trials(self, regressors: Array, w: dict[str, Any]) -> Array:
        """(condition, row, neuron), from (condition, row, regressor)."""
        added = regressors.reshape(-1, regressors.shape[-1]) @ by_neuron(self.weights(), w)  # flat, or XLA copies it
        return scale_columns(added.reshape(*regressors.shape[:2], -1), self.gain)

    def course_sd(self, w: dict[str, Any]) -> Array:
        return jnp.sqrt((self.courses * (w["regressor_covariance"] @ self.courses)).sum(0) + 1e-12)

    def added_to(
        self, covariance: Covariance, w: dict[str, Any], root: Array, own_share: Any, error_variance: Any
    ) -> Covariance:
        """`covariance` with the effects as noise. `posterior/given.py` works out the last three.

        What is left of each neuron's own drift counts as private noise.
        """
        columns = self.gain[:, None] * by_neuron((root @ w["course_chance"] * self.course_sd(w)) @ self.loadings, w)
        own_variance = 0 if self.own is None else own_share * (self.own**2).sum(0)
        private = error_variance + own_variance + jnp.zeros_like(self.gain[0])
        if isinstance(covariance, LowRank):
            wider = covariance.marginal(jnp.ones_like(self.gain), self.gain**2 * private)
            return wider._replace(factor=jnp.concatenate([wider.factor, columns * jnp.exp(-wider.log_sd)[:, None]], 1))
        own = Dense(by_neuron(by_neuron(diagonal_matrix(private), w).T, w)).scaled(self.gain)
        return Dense(covariance.matrix() + columns.mT @ columns + own.values)
