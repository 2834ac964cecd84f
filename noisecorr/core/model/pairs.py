"""The correlation R of the private noise: the identity, but for pairs of neurons with a coupling of their own.

Vectors are (..., condition, vector, neuron), and everything else is (..., condition, neuron).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from noisecorr.core.linalg import scale_columns


@jax.jit
def _swapped(partner: Array, values: Array) -> Array:
    """A swap is its own inverse and its own transpose. Told so, JAX differentiates it without a slow scatter."""

    def swap(values: Array) -> Array:
        return values.at[..., places].get(mode="promise_in_bounds")

    places = partner.astype("uint32")
    return jax.lax.custom_linear_solve(swap, values, lambda _, values: swap(values), symmetric=True)


class Pairs(NamedTuple):
    partner: Array  # (neuron,): its position, as a float so that it can pass through derivatives; one's own if none
    correlation: Array  # with the partner; 0 if none

    def swap(self, values: Array) -> Array:
        """Each neuron's partner's value."""
        return _swapped(self.partner, values)

    def times(self, own: Any, other: Any, vectors: Array) -> Array:
        """Multiply by the matrix that has `own` on its diagonal, and `other` between partners."""
        return scale_columns(vectors, own) + scale_columns(self.swap(vectors), other)

    def power(self, exponent: float, vectors: Array) -> Array:
        """Multiply by a power of R, whose eigenvectors are each pair's sum and difference."""
        together, opposed = (1 + self.correlation) ** exponent, (1 - self.correlation) ** exponent
        return self.times((together + opposed) / 2, (together - opposed) / 2, vectors)

    def scaled(self, share: Array) -> Pairs:
        """After each neuron's coupled noise has become this `share` of its private s.d."""
        return self._replace(correlation=self.correlation * share * self.swap(share))

    def subset(self, neurons: Array) -> Pairs:
        kept = jnp.arange(len(neurons))
        new_position = jnp.full(len(self.partner), -1).at[neurons].set(kept)
        partner = new_position[self.partner.astype(int)[neurons]]
        correlation = jnp.where(partner >= 0, self.correlation[:, neurons], 0)
        return Pairs(jnp.where(partner >= 0, partner, kept).astype(self.partner.dtype), correlation)


class Unpaired(NamedTuple):
    """R = I, with the methods of `Pairs` and none of their cost."""

    @property
    def correlation(self) -> float:
        return 0.0

    def swap(self, values: Array) -> Array:
        return values

    def times(self, own: Any, other: Any, vectors: Array) -> Array:
        return scale_columns(vectors, own)

    def power(self, exponent: float, vectors: Array) -> Array:
        return vectors

    def scaled(self, share: Array) -> Unpaired:
        return self

    def subset(self, neurons: Array) -> Unpaired:
        return self
