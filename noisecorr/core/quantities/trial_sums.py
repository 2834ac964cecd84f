"""Weighted sums of correlations over pairs of neurons and over trials, taken straight from the residuals.

For n neurons whose residuals z have a mean square of 1, and of which neuron i has a mean correlation rᵢ with the rest,

    aₜ = [(Σᵢ zₜᵢ)² - Σᵢ zₜᵢ²] / n(n - 1)      r = the mean of aₜ      ψₜ = aₜ - Σᵢ rᵢ zₜᵢ² / n

ψ is trial t's influence on r, which allows for its part in the variances. The error of r is that of the mean of ψ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import RandomState
from scipy.sparse import csr_array

from noisecorr.core.design.groups import rows_of_each

MAX_KINDS = 512  # that gaps may split the neurons into; beyond this, those observed about as often stay together
MIN_BLOCKS = 5  # with fewer, a resample too often holds one block alone, and has no spread


class Residuals(NamedTuple):
    """Each row is a trial, or one bin of a trial."""

    z: np.ndarray  # (row, neuron): 0 where unobserved, and scaled up for what the cell's mean took
    observed: np.ndarray  # (row, neuron)
    cell: np.ndarray  # (row,): the set of trials about whose mean it was taken
    leverage: np.ndarray  # (row,): its share in that mean
    trial: np.ndarray  # (row,): its trial's place in time

    def of_rows(self, rows: np.ndarray) -> Residuals:
        return Residuals(*(part[rows] for part in self))


class PairWeights(NamedTuple):
    """One weighted mean over pairs of different neurons, for every two groups.

    Neurons of one kind have the same weights, and work grows with the square of the kinds, not of the neurons.
    """

    kind: np.ndarray  # (neuron,): -1 to leave it out
    weight: np.ndarray  # (kind, kind): of each pair
    group: np.ndarray  # (kind,)

    @classmethod
    def of_groups(cls, membership: np.ndarray) -> PairWeights:
        """Plain means within and between the rows of a (group, neuron) `membership`."""
        kind = np.where(membership.any(0), membership.argmax(0), -1)
        return cls(kind, np.ones((len(membership),) * 2), np.arange(len(membership)))

    @classmethod
    def of_array(cls, weight: np.ndarray) -> PairWeights:
        """From symmetric (neuron, neuron) weights. They may be signed: their absolute values are made to sum to 1."""
        return cls(np.arange(len(weight)), weight, np.zeros(len(weight), int))


class TrialSum(NamedTuple):
    value: np.ndarray  # (group, group): NaN if no pair was observed together
    influence: np.ndarray  # (row, group, group): ψ
    weight: np.ndarray  # (row,): sums to 1
    residuals: Residuals
    freedom: float  # how many independent trials of equal weight would tell as much


def correlation_sum(residuals: Residuals, weight: np.ndarray, pairs: PairWeights) -> TrialSum:
    """The mean correlation in trials of these (row,) weights. Each neuron is scaled within them."""
    weight, groups = weight / weight.sum(), pairs.group.max() + 1
    power = weight @ residuals.z**2
    used = (pairs.kind >= 0) & (power > 0)  # a neuron that never varies here has no correlations
    observed, share = residuals.observed[:, used], weight @ residuals.observed[:, used]
    z = residuals.z[:, used] * np.sqrt(share / power[used])
    kind, parent = _split_by_gaps(pairs.kind[used], observed)
    of_kind, group = indicator(kind, len(parent)), pairs.group[parent]
    of_group, sizes = np.eye(groups)[group], np.bincount(kind, minlength=len(parent))

    present = observed @ of_kind / sizes
    together = (present.T * weight) @ present
    overlap = together - _lost_overlap(residuals.cell, present, weight)
    pair_weight = pairs.weight[np.ix_(parent, parent)] * (overlap > 1e-9)
    total = of_group.T @ (abs(pair_weight) * (np.outer(sizes, sizes) - np.diag(sizes))) @ of_group
    pair_weight = _ratio(pair_weight, total[np.ix_(group, group)] * overlap)

    sums, excess = z @ of_kind, (z**2 - observed) / share
    by_kinds = pair_weight * ((sums.T * weight) @ sums - np.diag(share @ of_kind))
    expected = _ratio(by_kinds, together)  # on a trial that observes both kinds
    influence, own_weight = np.empty((len(z), groups, groups)), weight / (1 - residuals.leverage)
    for other in range(groups):
        partners = group == other
        own = (np.diag(pair_weight) * partners)[kind]
        products = z * ((sums[:, partners] @ pair_weight[partners])[:, kind] - own * z)
        # As in the jackknife, a trial is set against correlations that it has no part in.
        by_neuron = products - (weight @ products - own_weight[:, None] * products) * excess
        influence[:, other] = (by_neuron @ of_kind - present * (present[:, partners] @ expected[partners])) @ of_group
    value = np.where(total > 0, of_group.T @ by_kinds @ of_group, np.nan)
    influence -= np.tensordot(weight, influence, 1)
    freedom = 1 / (weight @ own_weight)
    value *= 1 + (1 - value**2) / (2 * freedom)  # a sample correlation is too small by this (Olkin and Pratt 1958)
    return TrialSum(value, (influence + influence.mT) / 2, weight, residuals, freedom)


def indicator(labels: np.ndarray, count: int) -> csr_array:
    """(item, label)."""
    return csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)), (len(labels), count))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator > 0, denominator, np.inf)


def _split_by_gaps(kind: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """New kinds, whose neurons were also observed on the same trials, and the old kind of each.

    Every pair can then count once, however many trials it shares.
    """
    pattern, most = np.zeros(len(kind), int), max(MAX_KINDS // (kind.max(initial=0) + 1), 1)
    if not observed.all():
        _, first, pattern = np.unique(np.packbits(observed, 0), axis=1, return_index=True, return_inverse=True)
        rank = np.argsort(np.argsort(observed[:, first].sum(0), kind="stable"))
        pattern = (rank * min(len(first), most) // len(first))[pattern.ravel()]
    both, new = np.unique(kind * most + pattern, return_inverse=True)
    return new, both // most


def _lost_overlap(cell: np.ndarray, present: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(kind, kind). Two means that are taken over different trials of a cell each add noise that the other lacks."""
    lost = np.zeros((present.shape[1],) * 2)
    for rows in rows_of_each(cell) if (present < 1).any() else ():
        if len(rows) and np.ptp(here := present[rows], axis=0).any():
            share, shared = 1 / np.maximum(here.sum(0), 2), here.T @ here
            left = 1 - share - share[:, None] + shared * np.outer(share, share)
            lost += (here.T * weight[rows]) @ here * (1 - left / np.sqrt(np.outer(1 - share, 1 - share)))
    return lost


class Resampling(NamedTuple):
    """Bootstrap resamples of blocks of successive trials."""

    length: int  # of a block, in trials
    counts: np.ndarray  # (draw, block): how often each is in each resample

    @classmethod
    def of(cls, residuals: Residuals, length: int, count: int, seed: int) -> Resampling:
        """A resample holds no more blocks than the residuals have degrees of freedom."""
        blocks = residuals.trial[-1] // length + 1
        size = min(blocks, round((1 - residuals.leverage).sum()))
        return cls(length, RandomState(seed).multinomial(size, np.full(blocks, 1 / blocks), count).astype(float))

    def blocks_of(self, total: TrialSum) -> csr_array:
        """(block, row): each row's weight, in its block."""
        return indicator(total.residuals.trial // self.length, self.counts.shape[1]).T * total.weight

    def influence(self, total: TrialSum, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """(block, entry): on the sum, or on its regression on a (row,) `factor`. Their squares add to its variance."""
        blocks = self.blocks_of(total)
        # Residuals of one cell repeat one another, and influences are small for having been centred on their own mean.
        by_row = factor / np.sqrt(1 - total.residuals.leverage)
        by_block = blocks * by_row @ total.influence.reshape(len(by_row), -1)
        share = blocks.sum(1)[:, None]
        return _ratio(by_block - share * by_block.sum(0) * np.isscalar(factor), np.sqrt((1 - share).clip(0)))

    def errors(self, total: TrialSum) -> np.ndarray:
        """(draw, group, group), by the bootstrap-t; NaN if the blocks or the degrees of freedom are too few.

        A sum of products is skewed, and its standard error is small when the sum is. Dividing each resample's error
        by its own standard error allows for both.
        """
        shape, share = (len(self.counts), *total.value.shape), self.blocks_of(total).sum(1)
        if min(1 / (share @ share), total.freedom) < MIN_BLOCKS - 1e-6:
            return np.full(shape, np.nan)
        counts, share, influence = self.counts[:, share > 0], share[share > 0], self.influence(total)[share > 0]
        moved = counts @ influence
        mean = _ratio(moved, counts @ share[:, None])
        variance = counts @ influence**2 - 2 * mean * (counts * share @ influence)
        variance += mean**2 * (counts @ share[:, None] ** 2)
        return (_ratio(moved, np.sqrt(variance.clip(0))) * np.linalg.norm(influence, axis=0)).reshape(shape)

    def plain_errors(self, influence: np.ndarray) -> np.ndarray:
        """(..., draw, entry), from (..., block, entry) influences, without allowing for skew."""
        expected = self.counts.mean(1, keepdims=True)
        return (self.counts - expected) / np.sqrt(expected) @ influence
