"""The correlations that are left once the population's shared factors are taken out.

A few may be strong enough to name: those pairs get a coupling in the model. The rest show only as a spread that is
wider than chance, and that goes into intervals and information.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

MIN_NEURONS, MIN_FREEDOM = 6, 20  # among fewer neurons, a column describes a pair as well
EDGE_MARGIN = 1.1  # chance eigenvalues stray this far past their limit for large samples
MAX_FACTORS, FACTOR_ITERATIONS = 48, 6
FALSE_ALARM = 1e-3  # the chance that a recording with no coupled pair is given any
FALSE_DISCOVERIES = 0.2  # the expected share of false ones, once there are some
MAX_Z_PER_ROOT_EVENT = 2.0  # a pair then needs about eight events in each neuron
MAX_PAIRS = 1_000  # scoring and decoding spend a column on each
BLOCK = 1_000  # neurons whose correlations with all others are held at once
SPREAD_STANDARD_ERRORS, MEAN_STANDARD_ERRORS = 2.0, 3.0
MAX_LAG = 100  # trials over which dependence is looked for


class PairCorrelations(NamedTuple):
    partner: np.ndarray  # (neuron,): its position; one's own if none
    correlation: np.ndarray  # (neuron,): of the two neurons' private noise; 0 if none
    undetected_sd: float  # of the true correlations between all other pairs' private noise
    negative_mean: float  # the mean of those correlations if it is clearly below 0, and otherwise 0
    private_share: np.ndarray  # (neuron,): of its noise variance


class _Private(NamedTuple):
    """Noise without the shared factors."""

    noise: np.ndarray  # (trial, neuron), with an s.d. of 1; 0 where unobserved
    observed: np.ndarray | None  # (trial, neuron), as 1 and 0; None if all were
    leverage: np.ndarray  # (factor, neuron): removing the factors gave independent neurons minus these products
    share: np.ndarray  # (neuron,): of the variance

    def correlations(self, first: slice, second: slice) -> tuple[np.ndarray, np.ndarray]:
        """Each over the trials on which both neurons were observed, and the share of all trials that those are."""
        trials, products = len(self.noise), self.noise[:, first].T @ self.noise[:, second]
        together = np.broadcast_to(np.float32(trials), products.shape)
        if self.observed is not None:
            together = self.observed[:, first].T @ self.observed[:, second]
        correlation = products / np.maximum(together, 1) + self.leverage[:, first].T @ self.leverage[:, second]
        return correlation, together / trials


def pair_correlations(
    residual: np.ndarray, observed: np.ndarray, directions: np.ndarray, freedom: float
) -> PairCorrelations:
    """From (trial, neuron) residuals with their degrees of `freedom`, and their leading principal directions.

    Residuals that were not `observed` have been filled in.
    """
    neurons = residual.shape[1]
    if np.median(observed.sum(1)) < 2 or neurons < MIN_NEURONS or freedom < MIN_FREEDOM:
        return PairCorrelations(np.arange(neurons), np.zeros(neurons), 0.0, 0.0, np.ones(neurons))
    ratio, directions = neurons / freedom, directions[: min(neurons // 3, MAX_FACTORS)]
    # The largest sample eigenvalues that chance gives, by the Marchenko-Pastur law, and that a pair of copies gives.
    of_chance = (1 + np.sqrt(ratio)) ** 2
    of_a_pair = 2 * (1 + ratio) if ratio < 1 else of_chance
    private = _private_noise(residual, observed, directions, EDGE_MARGIN * of_a_pair)
    partner, correlation = _coupled_pairs(private, freedom, (residual**2).sum(0) ** 2 / (residual**4).sum(0))
    if of_chance < of_a_pair:  # the model's columns will find weaker factors too
        private = _private_noise(residual, observed, directions, EDGE_MARGIN * of_chance)
    return PairCorrelations(partner, correlation, *_undetected(private, partner, freedom), private.share)


def _private_noise(
    residual: np.ndarray, observed: np.ndarray, directions: np.ndarray, least_variance: float
) -> _Private:
    """Factor analysis: scale the residuals by their private s.d., and project out the directions that stand out."""
    scaled, subspace = (residual / residual.std(0)).astype(np.float32), directions.T.astype(np.float32)
    for _ in range(FACTOR_ITERATIONS):
        subspace = np.linalg.qr(scaled.T @ (scaled @ subspace))[0]
        scores = scaled @ subspace
        variance, rotation = np.linalg.eigh(scores.T @ scores / len(scores))
        factors = (subspace @ rotation[:, variance > least_variance]).T
        noise, retained = scaled - scaled @ factors.T @ factors, np.maximum(1 - (factors**2).sum(0), 1e-3)
        scaled = scaled / np.sqrt(noise.var(0) / retained + 1e-3)
    noise = noise * observed
    noise /= np.maximum(np.sqrt((noise**2).sum(0) / observed.sum(0)), 1e-9).astype(np.float32)
    mask = None if observed.all() else observed.astype(np.float32)
    return _Private(noise, mask, factors / np.sqrt(retained), np.minimum(1 / scaled.var(0), 1))


def _sampled_correlations(private: _Private, partner: np.ndarray) -> np.ndarray:
    """Of distinct pairs that are not partners; with very many neurons, of some.

    They are scaled so that chance makes them as large as if they had been observed on every trial.
    """
    some = slice(None, None, -(-len(partner) // BLOCK))
    position, (correlation, together) = np.arange(len(partner))[some], private.correlations(some, some)
    chosen = (position[:, None] < position) & (partner[some, None] != position)
    return (correlation * np.sqrt(together))[chosen & (together > 0)]


def _coupled_pairs(private: _Private, freedom: float, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each neuron's partner, if any, and their correlation. Its noise lies mostly in so many `events`."""
    own = np.arange(private.noise.shape[1])
    partner, (correlation, together) = np.zeros_like(own), np.zeros((2, len(own)))
    for start in range(0, len(own), BLOCK):
        rows = slice(start, start + BLOCK)
        block, shares = private.correlations(rows, slice(None))
        np.fill_diagonal(block[:, rows], 0)
        partner[rows] = (block**2 * shares).argmax(1)
        best = np.arange(len(block)), partner[rows]
        correlation[rows], together[rows] = block[best].clip(-0.999, 0.999), shares[best]

    # Weak factors and dependent trials make all correlations larger than the count of trials would.
    typical_sd = np.median(np.abs(_sampled_correlations(private, own))) / 0.6745
    z = np.arctanh(correlation) * np.sqrt(together) / max(typical_sd, (freedom - len(private.leverage)) ** -0.5)
    # So do a few large responses that happen to coincide.
    fourth_moment = (private.noise**2 * private.noise[:, partner] ** 2).mean(0) / np.maximum(together, 1e-9)
    z /= np.sqrt(np.maximum(fourth_moment / (1 + 2 * correlation**2), 1))
    # That is not enough where an artefact is all that two silent neurons have, and their correlation is 1.
    z = np.minimum(np.abs(z), MAX_Z_PER_ROOT_EVENT * np.sqrt(np.minimum(events, events[partner])))
    z *= together * len(private.noise) >= MIN_FREEDOM

    first = np.flatnonzero((partner[partner] == own) & (own < partner))
    first = first[_discoveries(2 * ndtr(-np.abs(z[first])), len(own) * (len(own) - 1) / 2)]
    coupled = np.isin(own, [first, partner[first]])
    return np.where(coupled, partner, own), np.where(coupled, correlation, 0)


def _discoveries(p_values: np.ndarray, tests: float) -> np.ndarray:
    """Which to accept, by the Benjamini-Hochberg rule, provided that the best is unmistakable."""
    order = np.argsort(p_values)[:MAX_PAIRS]
    expected_false = tests * p_values[order]
    if not len(order) or expected_false[0] > FALSE_ALARM:
        return order[:0]
    passing = np.flatnonzero(expected_false <= FALSE_DISCOVERIES * np.arange(1, len(order) + 1))
    return order[: passing[-1] + 1]


def _undetected(private: _Private, partner: np.ndarray, freedom: float) -> tuple[float, float]:
    """The s.d. of the correlations beyond chance, and their mean if it is negative beyond chance."""
    (trials, neurons), squares = private.noise.shape, private.noise.astype(float) ** 2
    present = np.full(trials, neurons) if private.observed is None else private.observed.sum(1)
    fourth_moment = (squares.sum(1) ** 2 - (squares**2).sum(1)).sum() / (present * (present - 1.0)).sum()
    lags = range(1, min(MAX_LAG, trials // 4))
    autocorrelation = np.array([np.vdot(private.noise[lag:], private.noise[:-lag]) for lag in lags]) / present.sum()
    chance = fourth_moment * (1 + 2 * (autocorrelation**2).sum()) / (freedom - len(private.leverage))
    correlations = _sampled_correlations(private, partner)
    excess, mean = correlations.var() - chance, float(correlations.mean())
    wider = excess > SPREAD_STANDARD_ERRORS * chance * np.sqrt(2 / len(correlations))
    negative = mean < -MEAN_STANDARD_ERRORS * np.sqrt(chance / len(correlations))
    return float(np.sqrt(excess)) if wider else 0.0, mean if negative else 0.0
