"""Mean noise correlation against a property x of the pairs: in bins, and as a slope. Both are sums over the trials.

Signal correlation is itself measured on the trials. It shares their noise, which steepens a plain slope, and its error
flattens one. So one half of the trials ranks the pairs, as an instrument Z, and the other measures both x and r:

    slope = Σ ω (Z - Z̄) r / Σ ω (Z - Z̄) x

The halves then swap. ω is the geometric mean of the reliabilities of the pair's tuning curves. For an x that is known,
Z = x and ω = 1, which is least squares.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.design.groups import rows_of_each
from noisecorr.core.quantities.cells import MIN_REPEATED_SHARE, centred
from noisecorr.core.quantities.mean_correlation import MeanCorrelations
from noisecorr.core.quantities.signal_correlation import MIN_CONDITIONS
from noisecorr.core.quantities.trial_sums import PairWeights, Residuals, TrialSum, correlation_sum, indicator

QUARTERS = 4  # two for each half, whose means share no noise
MIN_FIRST_STAGE_F = 10  # Staiger and Stock's (1997) rule for an instrument that is not weak


class Part(NamedTuple):
    """Some trials, and (neuron, neuron) values for their pairs."""

    residuals: Residuals
    weight: np.ndarray  # (row,)
    x: np.ndarray
    instrument: np.ndarray
    pair_weight: np.ndarray  # ω, which is 0 for a pair that is left out

    @classmethod
    def of(
        cls, residuals: Residuals, weight: np.ndarray, x: np.ndarray, instrument: np.ndarray, pair_weight: np.ndarray
    ) -> Part:
        """Without the pairs that have no x or no correlation here, or the others' weights would not sum to 0."""
        present = (residuals.observed & residuals.z.any(0)).astype(np.float32)
        usable = (present.T @ present > 0) & np.isfinite(x + instrument + pair_weight) & ~np.eye(len(x), dtype=bool)
        return cls(residuals, weight, *(np.where(usable, each, 0) for each in (x, instrument, pair_weight)))


class Tuning(NamedTuple):
    """How each row of the parts moves the tuning curves, which have a mean of 0 and a variance of 1."""

    curves: np.ndarray  # (cell, neuron)
    cell: np.ndarray  # (row,)
    noise: np.ndarray  # (row, neuron)

    def influence(self, weight: np.ndarray, membership: np.ndarray) -> np.ndarray:
        """(row, group, group): on the sum of signal correlations times these (neuron, neuron) weights."""
        curves, influence = self.curves, np.empty((len(self.cell), len(membership), len(membership)))
        for other, partners in enumerate(membership > 0):
            pull = curves[:, partners] @ weight[partners]
            influence[:, other] = (self.noise * (pull - curves * (pull * curves).mean(0))[self.cell]) @ membership.T
        return influence + influence.mT


class Side(NamedTuple):
    """The trials of one answer, or of one side of a contrast."""

    parts: list[Part]
    membership: np.ndarray  # (group, neuron)
    tuning: Tuning | None = None  # if x is measured on them

    def in_bin(self, low: float, high: float) -> tuple[TrialSum, np.ndarray]:
        """The mean correlation of the pairs whose instrument is from `low` up to `high`.

        Also (3, group, group) sums over those pairs: of 1, ω and ωx.
        """
        weights = [part.pair_weight * ((low <= part.instrument) & (part.instrument < high)) for part in self.parts]
        each = [[self._blocks(v) for v in (w > 0, w, w * part.x)] for w, part in zip(weights, self.parts, strict=True)]
        return self._sum(weights, np.sum(each, 0)[1]), np.mean(each, 0)

    def slope(self) -> TrialSum:
        """NaN where x does not vary, or where the halves do not agree on it."""
        spreads = [self._about_mean(part.instrument, part) for part in self.parts]
        weights = [spread * part.pair_weight for spread, part in zip(spreads, self.parts, strict=True)]
        divisor = np.sum([self._blocks(w * part.x) for w, part in zip(weights, self.parts, strict=True)], 0)
        total = self._sum(weights, divisor)
        if self.tuning is None:
            return total

        # An error in tuning moves Z, which weighs each pair's distance from the line, and it moves x.
        slope, per_divisor = self._each_pair(np.nan_to_num(total.value)), self._each_pair(_inverse(divisor))
        spread = sum(spreads) * per_divisor
        off_line = sum(
            part.pair_weight * self._about_mean(_pair_correlations(part) - slope * part.x, part) for part in self.parts
        )
        of_slope = self.tuning.influence(off_line * per_divisor - slope * spread, self.membership)
        of_divisor = self.tuning.influence(2 * spread, self.membership)
        relative_variance = np.tensordot(total.weight**2 / (1 - total.residuals.leverage), of_divisor**2, 1)
        value = np.where(relative_variance < 1 / MIN_FIRST_STAGE_F, total.value, np.nan)
        return total._replace(value=value, influence=total.influence + of_slope)

    def _sum(self, weights: list[np.ndarray], divisor: np.ndarray) -> TrialSum:
        """Σ weight x correlation / divisor, over the pairs of all the parts."""
        group, sums = self.membership.argmax(0), []
        for part, weight in zip(self.parts, weights, strict=True):
            total = correlation_sum(part.residuals, part.weight, PairWeights.of_array(weight)._replace(group=group))
            scale = self._blocks(abs(weight)) * _inverse(divisor)
            sums.append(total._replace(value=np.nan_to_num(total.value) * scale, influence=total.influence * scale))
        values, influences, row_weights, residuals, freedoms = zip(*sums, strict=True)
        return TrialSum(
            np.where(divisor > 0, sum(values), np.nan),
            np.concatenate(influences) * len(sums),
            np.concatenate(row_weights) / len(sums),
            Residuals(*map(np.concatenate, zip(*residuals, strict=True))),
            sum(freedoms),
        )

    def _about_mean(self, values: np.ndarray, part: Part) -> np.ndarray:
        """Less their weighted mean in each two groups. A constant leaves 0, and not its rounding error."""
        mean = self._each_pair(self._blocks(part.pair_weight * values) * _inverse(self._blocks(part.pair_weight)))
        return (values - mean) * (part.pair_weight > 0) * (abs(values - mean) > 1e-9 * abs(mean))

    def _blocks(self, values: np.ndarray) -> np.ndarray:
        return self.membership @ values @ self.membership.T

    def _each_pair(self, blocks: np.ndarray) -> np.ndarray:
        return self.membership.T @ blocks @ self.membership


def _inverse(values: np.ndarray) -> np.ndarray:
    return 1 / np.where(values > 0, values, np.inf)


def _pair_correlations(part: Part) -> np.ndarray:
    """Rough ones, for the error of the slope alone."""
    z = part.residuals.z * np.sqrt(part.weight)[:, None]
    z *= _inverse(np.linalg.norm(z, axis=0))
    return z.T @ z


def against_known(trials: MeanCorrelations, conditions: np.ndarray, x: np.ndarray) -> Side:
    rows, weight = trials.rows_at(conditions)
    part = Part.of(trials.residuals.of_rows(rows), weight, x, x, _in_groups(trials))
    return Side([part], trials.membership)


def against_mean_response(trials: MeanCorrelations, conditions: np.ndarray) -> Side:
    """A mean over all of a side's trials has little error beside the spread of the neurons, and counts as known."""
    rows, weight = trials.rows_at(conditions)
    y = trials.responses_at(rows)[0]
    with np.errstate(invalid="ignore"):  # a negative mean has no geometric mean
        root = np.sqrt(weight @ np.nan_to_num(y) / (weight @ np.isfinite(y)))
    return against_known(trials, conditions, np.outer(root, root))


def against_signal_correlation(trials: MeanCorrelations, conditions: np.ndarray) -> Side | None:
    """Over the cells that have a trial for each quarter. None if those are too few."""
    rows = trials.rows_at(conditions)[0]
    length = int(trials.posterior.settings.get("block_trials", 1))
    cell, trial = trials.at[rows], trials.residuals.trial[rows]
    # The points of the curves are the conditions, unless they seldom repeat, or mostly in one run of dependent trials.
    quarter, in_runs = _quarters(cell, trial, length), length > 1 and np.mean(np.diff(trial) == 1) > 0.5
    if np.mean(quarter >= 0) < MIN_REPEATED_SHARE or in_runs:
        cell = trials.residuals.cell[rows]
        quarter = _quarters(cell, trial, length)
    cells, cell = np.unique(cell[quarter >= 0], return_inverse=True)
    rows, quarter = rows[quarter >= 0], quarter[quarter >= 0]
    if len(cells) < MIN_CONDITIONS:
        return None

    (y, mean, departure, sd), half = trials.responses_at(rows), quarter % 2
    # The fitted mean cancels where conditions repeat. It stands in for a quarter that never observed a neuron.
    curves = np.array(
        [_means(departure[quarter == each], cell[quarter == each], len(cells)) for each in range(QUARTERS)]
    )
    curves += _means(mean, cell, len(cells))
    curves -= curves.mean(1, keepdims=True)
    curves *= curves.std((0, 1)) > 1e-9 * np.fmax.reduce(abs(y))  # a constant neuron has no tuning
    variance = curves.mean(0).var(0)
    signal = (QUARTERS * variance - curves.var(1).mean(0)) / (QUARTERS - 1)  # the covariance of two different quarters
    per_signal, reliability = np.sqrt(_inverse(signal)), np.sqrt(signal.clip(0) * _inverse(variance))

    def covariance(half: int, scale: np.ndarray) -> np.ndarray:
        product = (curves[half] * scale).T @ (curves[half + 2] * scale) / len(cells)
        return (product + product.T) / 2

    residuals = centred(departure, sd, 2 * cell + half, trials.residuals.trial[rows])
    weight = 1 / np.bincount(residuals.cell)[residuals.cell]
    pair_weight = np.outer(reliability, reliability) * _in_groups(trials)
    halves, parts = [np.flatnonzero((half == each) & residuals.observed.any(1)) for each in (0, 1)], []
    for own, chosen in enumerate(halves):
        instrument = covariance(1 - own, np.sqrt(_inverse(curves[1 - own :: 2].mean(0).var(0)))).clip(-1, 1)
        x = covariance(own, per_signal)
        parts.append(Part.of(residuals.of_rows(chosen), weight[chosen], x, instrument, pair_weight))

    order, per_sd = np.concatenate(halves), np.sqrt(_inverse(variance))
    # `Resampling` allows for what a cell's mean took, so here that is undone.
    noise = residuals.z * sd * np.sqrt(1 - residuals.leverage)[:, None] * _inverse(residuals.observed.mean(0))
    return Side(parts, trials.membership, Tuning(curves.mean(0) * per_sd, cell[order], noise[order] * per_sd))


def _quarters(cell: np.ndarray, trial: np.ndarray, length: int) -> np.ndarray:
    """Each row's, or -1. A cell's blocks of trials are dealt out in turn or, if too few, its span is cut in four."""
    quarter = np.full(len(cell), -1)
    for rows in rows_of_each(cell):
        (blocks, block), (trials, rank) = (np.unique(trial[rows] // size, return_inverse=True) for size in (length, 1))
        if len(trials) >= QUARTERS:
            quarter[rows] = block % QUARTERS if len(blocks) >= QUARTERS else rank * QUARTERS // len(trials)
    return quarter


def _means(values: np.ndarray, label: np.ndarray, count: int) -> np.ndarray:
    """(label, neuron), which is 0 where none was observed."""
    members = indicator(label, count).T
    return members @ np.nan_to_num(values) * _inverse(members @ np.isfinite(values).astype(float))


def _in_groups(trials: MeanCorrelations) -> np.ndarray:
    grouped = trials.membership.sum(0)
    return np.outer(grouped, grouped)
