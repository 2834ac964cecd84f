"""Linear algebra on a (condition, n, n) stack of positive definite matrices.

Use these in place of jax.numpy.linalg on stacks. On a CPU, jaxlib 0.10 hands a stack to its thread pool and waits
inside that pool, so two such calls at once can deadlock. One matrix at a time never does.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

MAX_SWEPT = 40


def identity(like: Array) -> Array:
    return jnp.eye(like.shape[-1], dtype=like.dtype)


def diagonal(matrix: Array) -> Array:
    return (matrix * identity(matrix)).sum(-1)  # compiles faster than a gather


def diagonal_matrix(values: Array) -> Array:
    return values[..., None] * identity(values)


def column_sums(matrices: Array) -> Array:
    """As a product with ones. On a CPU, XLA's own sum over any axis but the last is several times slower."""
    return jnp.einsum("...r,...rn->...n", jnp.ones(matrices.shape[:-1], matrices.dtype), matrices)


def as_rows(vectors: Array, rows: int) -> Array:
    """(..., rows, n) copies of (..., n) vectors. Unlike that of broadcasting, its gradient is `column_sums`."""
    stack = tuple(range(vectors.ndim - 1))
    return lax.dot_general(jnp.ones((*vectors.shape[:-1], rows), vectors.dtype), vectors, (((), ()), (stack, stack)))


def scale_columns(matrices: Array, factors: Array) -> Array:
    return matrices * as_rows(factors, matrices.shape[-2])


def _each(function: Callable, *stacks: Array) -> Any:
    return lax.platform_dependent(
        stacks, cpu=partial(lax.map, lambda one: function(*one)), default=lambda every: jax.vmap(function)(*every)
    )


def cholesky(matrices: Array) -> Array:
    return _each(jnp.linalg.cholesky, matrices)


def solve(matrices: Array, vectors: Array) -> Array:
    """For (condition, vector, n) vectors."""
    if matrices.shape[-1] <= MAX_SWEPT:
        return vectors @ invert(matrices)[0]
    return _each(lambda matrix, rows: cho_solve((jnp.linalg.cholesky(matrix), True), rows.T).T, matrices, vectors)


@jax.custom_jvp
def invert(matrices: Array) -> tuple[Array, Array]:
    """The inverses, and half of each log determinant."""
    return _sweep(matrices) if matrices.shape[-1] <= MAX_SWEPT else _each(_invert_one, matrices)


@invert.defjvp
def _invert_change(matrices: tuple[Array], changes: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverse, half_log_det = invert(*matrices)
    return (inverse, half_log_det), (-inverse @ changes[0] @ inverse, (inverse * changes[0]).sum((1, 2)) / 2)


def _invert_one(matrix: Array) -> tuple[Array, Array]:
    root = jnp.linalg.cholesky(matrix)
    inverse_root = solve_triangular(root, identity(root), lower=True)
    return inverse_root.T @ inverse_root, jnp.log(diagonal(root)).sum()


def _sweep(matrices: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination of all the matrices at once, which for small ones is quicker than LAPACK."""
    size = matrices.shape[-1]

    def eliminate(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        swept, log_det = carry
        row, unit = lax.dynamic_index_in_dim(swept, k, keepdims=False), (jnp.arange(size) == k)[:, None]
        pivot = lax.dynamic_index_in_dim(row, k, keepdims=False)
        row = jnp.where(unit, -1, row)
        swept = jnp.where(unit[:, None] | unit, 0, swept) - row[:, None] * (row / pivot)
        return (swept, log_det + jnp.log(pivot)), None

    start = matrices.transpose(1, 2, 0), jnp.zeros(len(matrices), matrices.dtype)
    swept, log_det = lax.scan(eliminate, start, jnp.arange(size, dtype="uint32"))[0]
    return -swept.transpose(2, 0, 1), log_det / 2
