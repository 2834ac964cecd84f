"""A first estimate of a mode of the noise whose pattern turns with the condition, as one that follows a reach does.

Pooled over conditions it looks like two constant modes, a cosine and a sine. An optimiser that starts from those never
leaves them, and they put noise along the tuning's slope that is not there. What is found here is only a start.
"""

from __future__ import annotations

import numpy as np

COMPONENTS, FUNCTIONS = 8, 8  # the leading principal components and basis functions, among which it is looked for
ITERATIONS, MAX_TRIALS = 40, 1000
MIN_GAIN = 2.0  # nats for each weight; the best of several starts gains about 1 by chance
MAX_CONSTANT_SHARE = 0.25  # of its variance. A mode with more shows in the pooled noise, and needs no help.


def turning_mode(scores: np.ndarray, functions: np.ndarray) -> np.ndarray | None:
    """(function, component) weights of its loadings on the (trial, component) `scores`, if the trials show one.

    The (trial, function) `functions` are orthonormal over the trials, and the first is the constant.
    """
    some = slice(None, None, -(-len(scores) // MAX_TRIALS))
    scores, functions = scores[some], functions[some]
    variance, vectors = np.linalg.eigh(scores.T @ scores / len(scores))
    weight_count = functions.shape[1] * scores.shape[1]
    if len(scores) < 2 * weight_count or variance[0] < 1e-6 or functions.shape[1] < 3:
        return None
    weights, gain = _one_varying_factor(scores @ vectors / np.sqrt(variance), functions)
    weights = weights @ (vectors * np.sqrt(variance)).T
    turns = (weights[0] ** 2).sum() < MAX_CONSTANT_SHARE * (weights**2).sum()
    return weights if turns and gain > MIN_GAIN * weight_count else None


def _one_varying_factor(white: np.ndarray, functions: np.ndarray) -> tuple[np.ndarray, float]:
    """The v(x) of a covariance C + v(x)v(x)ᵀ, by expectation-maximisation, and the nats that it gains over C alone.

    With all the functions at once, v would settle with reversals of its sign. So each start is first held to two
    successive ones, as a cosine and its sine are.
    """
    (trials, size), count, scatter = white.shape, functions.shape[1], white.T @ white
    pairs = (np.eye(count) + np.eye(count, k=1))[1:]
    weights = np.random.default_rng(0).normal(size=(len(pairs), count, size)) / np.sqrt(2 * size) * pairs[..., None]
    constant = np.tile(np.eye(size), (len(pairs), 1, 1))
    for iteration in range(ITERATIONS):
        free = (pairs if iteration < 0.75 * ITERATIONS else np.ones_like(pairs))[..., None]
        loadings, precision = functions @ weights, np.linalg.inv(constant)
        pull = loadings @ precision
        variance = 1 / (1 + (pull * loadings).sum(-1, keepdims=True))
        factor = variance * (pull * white).sum(-1, keepdims=True)
        along = (factor * functions).mT @ white
        gram = ((factor**2 + variance) * functions).mT @ functions * free * free.mT
        weights = np.linalg.solve(gram + 1e-6 * np.eye(count), along * free)
        constant = (scatter - along.mT @ weights) / trials + 1e-6 * np.eye(size)
    lengths = (precision * scatter).sum((1, 2)) - (factor**2 / variance).sum((1, 2))
    gains = (trials * (size + np.linalg.slogdet(precision)[1]) + np.log(variance).sum((1, 2)) - lengths) / 2
    return weights[gains.argmax()], float(gains.max())
