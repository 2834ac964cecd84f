"""Covariance matrices in three forms with one interface. Each holds one matrix for every condition.

Vectors are (condition, vector, neuron). A `change` is the derivative of a covariance along each of several axes: the
same form, with one more leading dimension.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from noisecorr.core.linalg import (
    cholesky,
    column_sums,
    diagonal,
    diagonal_matrix,
    identity,
    invert,
    scale_columns,
    solve,
)
from noisecorr.core.model.pairs import Pairs, Unpaired


def _gradient_only(value: Array) -> Array:
    return value - stop_gradient(value)


def _products(first: Array, second: Array) -> Array:
    """Of every vector with every other. Given `first @ second.mT`, XLA may choose a layout that is far slower."""
    return jnp.einsum("...vn,...wn->...vw", first, second)


class Dense(NamedTuple):
    """Any covariance, written out."""

    values: Array  # (condition, neuron, neuron)

    def matrix(self) -> Array:
        return self.values

    def variance(self) -> Array:
        return jnp.diagonal(self.values, axis1=1, axis2=2)

    def scaled(self, sd: Array) -> Dense:
        """The covariance after each neuron's responses are multiplied by `sd`."""
        return Dense(self.values * sd[..., None] * sd[..., None, :])

    def subset(self, neurons: Array) -> Dense:
        return Dense(self.values[:, neurons[:, None], neurons])

    def marginal(self, observed: Array, extra: Array | None = None) -> Dense:
        """Add `extra` variance, and marginalise unobserved neurons by making them independent with variance 1."""
        added = jnp.where(observed > 0, 0 if extra is None else extra, 1).astype(self.values.dtype)
        return Dense(self.scaled(observed).values + diagonal_matrix(added))

    def times(self, vectors: Array) -> Array:
        return vectors @ self.values

    def solve(self, vectors: Array) -> Array:
        return solve(self.values, vectors)

    def precision(self) -> Array:
        return invert(self.values)[0]

    def precision_diagonal(self) -> Array:
        return diagonal(self.precision())

    def density_terms(self, residual: Array) -> tuple[Array, Array]:
        """Squared Mahalanobis length of each residual, and half the log determinant."""
        precision, half_log_det = invert(stop_gradient(self.values))
        solved = stop_gradient(residual) @ precision
        length = (solved * (2 * residual - solved @ self.values)).sum(-1)
        return length, half_log_det + _gradient_only((precision * self.values).sum((-2, -1))) / 2

    def noise_size(self) -> int:
        return self.values.shape[-1]

    def colour(self, noise: Array) -> Array:
        """Turn standard normal vectors of length `noise_size()` into ones with this covariance."""
        return noise @ cholesky(self.values).mT

    def total(self) -> Array:
        """The sum of all entries."""
        return self.values.sum((-2, -1))

    def total_square(self) -> Array:
        return (self.values**2).sum((-2, -1))

    def change_traces(self, change: Dense) -> tuple[Array, Array]:
        """With A = Σ⁻¹Σ′: tr(A) as (condition, axis), and tr(AA) as (condition, axis, axis)."""
        relative = self.precision() @ change.values
        return jnp.einsum("acii->ca", relative), jnp.einsum("acij,bcji->cab", relative, relative)

    def information_times(self, change: Dense, trials: Array) -> Dense:
        """The Fisher information of so many trials about this form's own arrays, times one change in them."""
        precision = self.precision()
        return Dense(trials[:, None, None] / 2 * precision @ change.values @ precision)


class LowRank(NamedTuple):
    """D (FᵀF + R) D. Only `matrix` and `precision` form anything of size neuron x neuron."""

    log_sd: Array  # (condition, neuron): log D
    factor: Array  # (condition, column, neuron): F
    pairs: Pairs | Unpaired = Unpaired()  # R

    def matrix(self) -> Array:
        loadings = self.loadings()
        values = loadings.mT @ loadings + diagonal_matrix(jnp.exp(2 * self.log_sd))
        if isinstance(self.pairs, Pairs):
            is_partner = self.pairs.partner.astype(int)[:, None] == jnp.arange(values.shape[-1])
            values += self.pair_covariance()[..., None] * is_partner
        return values

    def loadings(self) -> Array:
        return self.factor * jnp.exp(self.log_sd)[:, None]

    def pair_covariance(self) -> Array:
        """Of each neuron's private noise with its partner's."""
        return self.pairs.correlation * jnp.exp(self.log_sd + self.pairs.swap(self.log_sd))

    def variance(self) -> Array:
        return jnp.exp(2 * self.log_sd) * (1 + column_sums(self.factor**2))

    def scaled(self, sd: Array) -> LowRank:
        return self._replace(log_sd=self.log_sd + jnp.log(sd))

    def with_private_precision(self, gain: Array | float) -> LowRank:
        """With the private noise so many times more precise, and the shared noise as it is."""
        return self._replace(log_sd=self.log_sd - jnp.log(gain) / 2, factor=self.factor * jnp.sqrt(gain))

    def subset(self, neurons: Array) -> LowRank:
        return LowRank(self.log_sd[:, neurons], self.factor[..., neurons], self.pairs.subset(neurons))

    def marginal(self, observed: Array, extra: Array | None = None) -> LowRank:
        log_sd, kept = self.log_sd, observed
        if extra is not None:
            log_sd = jnp.log(jnp.exp(2 * self.log_sd) + extra) / 2
            kept = observed * jnp.exp(self.log_sd - log_sd)
        return LowRank(log_sd * observed, scale_columns(self.factor, kept), self.pairs.scaled(kept))

    def times(self, vectors: Array) -> Array:
        scaled = vectors * jnp.exp(self.log_sd)[:, None]
        return (self.pairs.power(1, scaled) + scaled @ self.factor.mT @ self.factor) * jnp.exp(self.log_sd)[:, None]

    def _woodbury(self) -> tuple[Array, Array, Array, Array]:
        """G = FR⁻¹ and K = M⁻¹G, such that (FᵀF + R)⁻¹ = R⁻¹ - GᵀK; then M⁻¹ and half of log|M|, for M = I + GFᵀ.

        K is the regression of the latent factors on a scaled residual.
        """
        weighted = self.pairs.power(-1, self.factor)
        gram = _products(weighted, self.factor)
        inverse, half_log_det = invert(gram + identity(gram))
        return weighted, inverse @ weighted, inverse, half_log_det

    def solve(self, vectors: Array) -> Array:
        weighted, regression, *_ = self._woodbury()
        per_sd = jnp.exp(-self.log_sd)[:, None]
        scaled = vectors * per_sd
        return (self.pairs.power(-1, scaled) - _products(scaled, regression) @ weighted) * per_sd

    def precision(self) -> Array:
        return self.solve(diagonal_matrix(jnp.ones_like(self.log_sd)))

    def precision_diagonal(self) -> Array:
        weighted, regression, *_ = self._woodbury()
        return (1 / (1 - self.pairs.correlation**2) - column_sums(weighted * regression)) * jnp.exp(-2 * self.log_sd)

    def density_terms(self, residual: Array) -> tuple[Array, Array]:
        # The length is a minimum over the latent factors, so holding them fixed leaves its gradient exact. That
        # keeps the matrix inverse out of the backward pass, and a sum of squares cannot cancel in float32.
        weighted, regression, _, half_log_det = stop_gradient(self)._woodbury()
        scaled = scale_columns(residual, jnp.exp(-self.log_sd))
        latent = _products(stop_gradient(scaled), regression)
        private = self.pairs.power(-0.5, scaled - latent @ self.factor)
        half_log_det += self.log_sd.sum(-1) + (regression * _gradient_only(self.factor)).sum((1, 2))
        if isinstance(self.pairs, Pairs):
            correlation, overlap = self.pairs.correlation, column_sums(weighted * self.pairs.swap(regression))
            half_log_det += (jnp.log1p(-(correlation**2)) / 4 - overlap * _gradient_only(correlation) / 2).sum(-1)
        return (private**2).sum(-1) + (latent**2).sum(-1), half_log_det

    def noise_size(self) -> int:
        return sum(self.factor.shape[1:])

    def colour(self, noise: Array) -> Array:
        shared, private = jnp.split(noise, [self.factor.shape[1]], -1)
        return (shared @ self.factor + self.pairs.power(0.5, private)) * jnp.exp(self.log_sd)[:, None]

    def total(self) -> Array:
        return (jnp.exp(2 * self.log_sd) + self.pair_covariance()).sum(1) + (self.loadings().sum(2) ** 2).sum(1)

    def total_square(self) -> Array:
        loadings, coupled = self.loadings(), self.pair_covariance()
        shared = ((loadings @ loadings.mT) ** 2).sum((1, 2)) - ((loadings**2).sum(1) ** 2).sum(1)
        shared_with_partner = (loadings * self.pairs.swap(loadings)).sum(1)
        return shared + (self.variance() ** 2 + coupled * (coupled + 2 * shared_with_partner)).sum(1)

    def change_traces(self, change: LowRank) -> tuple[Array, Array]:
        weighed = self.information_times(change, jnp.ones(len(self.log_sd), self.log_sd.dtype))
        half_square = jnp.einsum("acn,bcn->cab", change.log_sd, weighed.log_sd)
        half_square += jnp.einsum("ackn,bckn->cab", change.factor, weighed.factor)
        if isinstance(self.pairs, Pairs):
            half_square += jnp.einsum("acn,bcn->cab", change.pairs.correlation, weighed.pairs.correlation)
        return weighed.log_sd.sum(-1).T, half_square + half_square.mT

    def information_times(self, change: LowRank, trials: Array) -> LowRank:
        # With E = diag(log D)′, Δ = D⁻¹Σ′D⁻¹ = P + HᵀF + FᵀH, where H = F′ + FE and P = ER + RE + R′.
        # With S = (FᵀF + R)⁻¹, the result is diag(ΔS) for log D, FSΔS for F, and half of SΔS between partners.
        pairs, rho, e = self.pairs, self.pairs.correlation, change.log_sd
        f, (g, k, inverse, _) = self.factor, self._woodbury()
        h = change.factor + f * e[..., None, :]
        # Each row of P, of Q = R⁻¹P and of S has a neuron's own entry, and its partner's.
        p_own, p_other = 2 * e, rho * (e + pairs.swap(e)) + change.pairs.correlation
        q_own, q_other = (p_own - rho * p_other) / (1 - rho**2), (p_other - rho * pairs.swap(p_own)) / (1 - rho**2)
        s_own, s_other = 1 / (1 - rho**2) - column_sums(g * k), -rho / (1 - rho**2) - column_sums(g * pairs.swap(k))

        kq, hk, hr = pairs.times(q_own, q_other, k), _products(h, k), pairs.power(-1, h)
        hs = hr - hk @ g
        factor = kq + (hk.mT - _products(kq, f)) @ k + (identity(inverse) - inverse) @ hs
        log_sd = p_own * s_own + p_other * s_other + column_sums(h * k + f * hs)
        weighed = LowRank(trials[:, None] * log_sd, trials[:, None, None] * factor)
        if isinstance(change.pairs, Unpaired):
            return weighed
        # Partners' correlations change together, so only the sum of their two entries counts.
        coupling = q_own * s_other + q_other * pairs.swap(s_own)
        coupling += column_sums(hr * pairs.swap(k) + pairs.swap(g) * (hs - factor))
        return weighed._replace(pairs=change.pairs._replace(correlation=trials[:, None] * coupling / 2))


class Mixed(NamedTuple):
    """L M Lᵀ: one full scale L around an inner covariance M that varies."""

    scale: Array  # L
    whitening: Array  # L⁻¹
    log_det: Array  # of L
    inner: LowRank | Dense

    def matrix(self) -> Array:
        return self.scale @ self.inner.matrix() @ self.scale.T

    def variance(self) -> Array:
        if isinstance(self.inner, Dense):
            return diagonal(self.matrix())
        return jnp.exp(2 * self.inner.log_sd) @ self.scale.T**2 + ((self.inner.loadings() @ self.scale.T) ** 2).sum(1)

    def scaled(self, sd: Array) -> Mixed:
        return Mixed(self.scale * sd[:, None], self.whitening / sd, self.log_det + jnp.log(sd).sum(), self.inner)

    def solve(self, vectors: Array) -> Array:
        return self.inner.solve(vectors @ self.whitening.T) @ self.whitening

    def density_terms(self, residual: Array) -> tuple[Array, Array]:
        length, half_log_det = self.inner.density_terms(residual @ self.whitening.T)
        return length, half_log_det + self.log_det

    def noise_size(self) -> int:
        return self.inner.noise_size()

    def colour(self, noise: Array) -> Array:
        return self.inner.colour(noise) @ self.scale.T

    def change_traces(self, change: Mixed) -> tuple[Array, Array]:
        return self.inner.change_traces(change.inner)  # type: ignore[arg-type]

    def information_times(self, change: Mixed, trials: Array) -> Mixed:
        """The scale is taken as known."""
        return change._replace(inner=self.inner.information_times(change.inner, trials))  # type: ignore[arg-type]


Covariance = Dense | LowRank | Mixed


def unmixed(covariance: Covariance) -> Dense | LowRank:
    """The same covariance in a form that has every method."""
    return Dense(covariance.matrix()) if isinstance(covariance, Mixed) else covariance
