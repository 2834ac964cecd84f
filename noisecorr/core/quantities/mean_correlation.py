"""Mean noise correlations, of a population or of its groups. Call these inside `runtime.running_on`.

An average or a contrast comes from the trials of its conditions, through `trial_sums.py`. A single condition has few
trials, and an unrecorded one has none, so there the level comes from all the trials and the shape from the model.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import RandomState

from noisecorr.core.design.basis import Features
from noisecorr.core.design.groups import rows_of_each
from noisecorr.core.model.counts import rate_series
from noisecorr.core.model.covariance import unmixed
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.likelihood_shape import log_dispersion
from noisecorr.core.model.variant import Variant
from noisecorr.core.persistence import independent_block
from noisecorr.core.posterior.draws import centre_alone, interval_draws
from noisecorr.core.posterior.posterior import MIN_BLOCKS, Posterior
from noisecorr.core.posterior.trial_effects import expected_effects
from noisecorr.core.quantities.cells import cells_of, centred
from noisecorr.core.quantities.estimate import Estimate
from noisecorr.core.quantities.evaluation import Formula, Query, conditions_at_once, evaluate
from noisecorr.core.quantities.fay_herriot import Curve, FayHerriot
from noisecorr.core.quantities.formulas import group_correlations
from noisecorr.core.quantities.summaries import STORED_VALUES, Chunks, side_means
from noisecorr.core.quantities.trial_sums import PairWeights, Resampling, TrialSum, correlation_sum
from noisecorr.core.rates import inverse_softplus

NAME = "mean_noise_correlation"
MIN_FREEDOM = 10  # degrees of freedom of each side, for an answer to come from its own trials alone
MAX_BLOCKS = 2000  # more would only take longer
MAX_SAMPLED_CONDITIONS = 256  # at which the model's draws are set against the trials


class Gap(NamedTuple):
    """The whole population's mean correlation over all the trials."""

    of_model: float
    of_trials: float
    standard_error: float


def summary_of_model(
    variant: Variant, drawn: bool, w: Values, features: Features, neurons: Array | None, membership: Array
) -> Any:
    """The groups' mean correlations and, unless `drawn`, the population's, with each neuron's mean and s.d.

    For counts they are taken to first order in the gains' correlations, which needs no neuron x neuron matrix.
    """
    mean, noise = response_moments(variant, w, features, neurons, latent=True)
    variance = noise.variance()
    scale = variance**-0.5
    if variant.counts:
        mean, variance, coefficients = rate_series(mean, jnp.sqrt(variance), log_dispersion(w, neurons))
        scale *= coefficients[1] / jnp.sqrt(variance)
    correlation = unmixed(noise).scaled(scale)
    of_groups = group_correlations(correlation, membership)
    if drawn:
        return of_groups
    return of_groups, group_correlations(correlation, jnp.ones_like(membership[:1]))[:, 0, 0], mean, jnp.sqrt(variance)


class MeanCorrelations:
    """Of the query's neurons, in a fit that still holds its responses."""

    def __init__(self, posterior: Posterior, query: Query) -> None:
        assert posterior.training is not None
        self.posterior, self.query = posterior, query
        y, at, history = posterior.training
        chosen = slice(None) if query.neurons is None else query.neurons
        self.membership = np.ones((1, y[:, chosen].shape[1])) if query.groups is None else query.groups.membership
        self.pairs = PairWeights.of_groups(self.membership)
        self.recorded, self.of_population, mean, sd = self._model_at(posterior.points)

        self._mean, self._sd = mean, sd
        mean, effects = mean[at], expected_effects(posterior, history, posterior.points[at])[:, chosen]
        mean = np.logaddexp(0, inverse_softplus(mean) + effects) if posterior.variant.counts else mean + effects
        departure = y[:, chosen] - mean
        if posterior.given:  # a covariate's effect cannot be taken off a trial that lacks it
            departure[np.isnan(history.covariates) @ np.array(posterior.given.covariates) > 0] = np.nan
        residuals = centred(departure, sd[at], cells_of(posterior, posterior.training)[at], history.trial)
        usable = np.flatnonzero(residuals.observed.any(1))
        self.residuals, self.at = residuals.of_rows(usable), at[usable]
        self._y, self._departure, self._usable = y[:, chosen], departure, usable
        self.trials = np.bincount(self.at, minlength=len(posterior.points))
        self.freedom = np.bincount(self.at, 1 - self.residuals.leverage, len(posterior.points))

    def estimates(self, count: int) -> Iterator[tuple[slice, Estimate]]:
        """(answer, group, group) values of some answers at a time, with so many draws: none, or at least `DRAWS`."""
        found = self._from_own_trials(count) if self.has_own_trials else self._from_all_trials(count)
        for place, estimate in found:
            yield place, Estimate(*(values.clip(-self.query.sides, self.query.sides) for values in estimate))

    def rows_at(self, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of one side of the `conditions`, and weights with which each condition counts once."""
        recorded, repeats = np.unique(side[side >= 0], return_counts=True)
        rows = np.concatenate([self._rows_of_each[condition] for condition in recorded])
        return rows, np.repeat(repeats / self.trials[recorded], self.trials[recorded])

    def responses_at(self, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """(row, neuron) responses, their fitted mean, their departure from it and from what is given, and its s.d."""
        fitted, at = self._usable[rows], self.at[rows]
        return self._y[fitted], self._mean[at], self._departure[fitted], self._sd[at]

    @cached_property
    def _rows_of_each(self) -> list[np.ndarray]:
        return rows_of_each(self.at)

    def gap(self) -> Gap:
        population = PairWeights.of_groups(np.ones_like(self.membership[:1]))
        total = self._overall if self.query.groups is None else self._sum_of_all_trials(population)
        error = np.linalg.norm(self.resampling([total], 0).influence(total))
        return Gap(np.average(self.of_population, weights=self.trials), total.value.item(), float(error))

    def working_size(self, count: int) -> int:
        """Values in the largest arrays that so many draws need."""
        rows = 3 * len(self.at)
        if not self.has_own_trials:
            blocks, sampled = min(self.residuals.trial[-1], 2 * MAX_BLOCKS), len(self._sampled_conditions()[0])
            rows += self.posterior.bases.covariance.measured * (blocks + count) + sampled * count
        return rows * len(self.membership) ** 2

    def never_together(self, value: np.ndarray) -> np.ndarray:
        """Which of an estimate's entries have pairs, but none that the trials say anything of."""
        sizes = self.membership.sum(1)
        return np.isnan(value) & (np.outer(sizes, sizes) > np.diag(sizes))

    @cached_property
    def conditions(self) -> np.ndarray:
        """(answer, side, averaged): which recorded condition each point is, or -1 if it has no residuals."""
        query, recorded = self.query, {point: row for row, point in enumerate(map(tuple, self.posterior.points))}
        found = np.array([recorded.get(point, -1) for point in map(tuple, query.points)])
        return np.where(self.trials[found] > 0, found, -1).reshape(query.answers, query.sides, query.averaged)

    @cached_property
    def has_own_trials(self) -> bool:
        """Whether the answers are averages or contrasts, and every side has trials enough. These need no solves."""
        if self.query.sides * self.query.averaged == 1 and len(self.trials) > 1:
            return False
        sides = self.conditions.reshape(-1, self.query.averaged)
        freedom = min(self.freedom[np.unique(side[side >= 0])].sum() for side in sides)
        return bool(freedom >= min(MIN_FREEDOM, self.freedom.sum()) - 1e-6)

    def _from_own_trials(self, count: int) -> Iterator[tuple[slice, Estimate]]:
        """Each condition counts once. The model adds what would change if a side's unrecorded points counted too."""
        query, conditions = self.query, self.conditions

        def of_side(side: np.ndarray) -> TrialSum:
            rows, weight = self.rows_at(side)
            return correlation_sum(self.residuals.of_rows(rows), weight, self.pairs)

        for number, answer in enumerate(conditions):
            sums = [of_side(side) for side in answer]
            values = np.array([side.value for side in sums])
            if (answer < 0).any():
                model = self._at_query.reshape(*conditions.shape, *values.shape[1:])[number]
                values += model.mean(1) - model.mean(1, where=(answer >= 0)[..., None, None])
            value, errors = query.combined(*values), query.combined(*map(self.resampling(sums, count).errors, sums))
            yield slice(number, number + 1), Estimate(value[None], (value - errors)[:, None])

    def _from_all_trials(self, count: int) -> Iterator[tuple[slice, Estimate]]:
        """The model, and what `fay_herriot.py` finds that it misses."""
        for place, parts in side_means(self.query, self._corrected_model(count)):
            values = self.query.combined(*np.moveaxis(parts[NAME], 2, 0))
            yield place, Estimate(values[0], values[1:])

    def _corrected_model(self, count: int) -> Chunks:
        """(1 + draw, point, group, group): the estimate and then the draws, at some of the query's points."""
        posterior, query, basis = self.posterior, self.query, self.posterior.bases.covariance
        # Someone who chose a constant model gets one value for all conditions, unless they ask for a difference.
        size = 0 if posterior.variant.model == "constant" and query.sides == 1 else basis.measured
        functions, (sampled, weight) = basis(posterior.points)[:, :size], self._sampled_conditions()
        model, resampling = (
            Curve.through(self.recorded, functions, self.trials),
            self.resampling([self._overall], count),
        )
        regression = FayHerriot(self._overall, resampling, functions[self.at], basis.variance[:size], model)
        step = max(STORED_VALUES // ((count + 1) * len(self.membership) ** 2), 1)
        for start in range(0, len(query.points), step):
            points = query.points[start : start + step]
            place, here = slice(start, start + len(points)), basis(points)[:, :size]
            values = (self._at_query[place] + regression.correction.at(here))[None]
            if count:
                drawn = self._drawn_model(np.vstack([points, posterior.points[sampled]]), count)
                errors = Curve.through(drawn[:, len(points) :] - self.recorded[sampled], functions[sampled], weight)
                values = np.concatenate([values, drawn[:, : len(points)] + regression.drawn(errors).at(here)])
            yield place, {NAME: values}

    @cached_property
    def _at_query(self) -> np.ndarray:
        """The model's (point, group, group) values."""
        recorded = self.conditions.ravel()
        return self.recorded[recorded] if (recorded >= 0).all() else self._model_at(self.query.points)[0]

    @cached_property
    def _overall(self) -> TrialSum:
        return self._sum_of_all_trials(self.pairs)

    def _sum_of_all_trials(self, pairs: PairWeights) -> TrialSum:
        return correlation_sum(self.residuals, np.ones(len(self.at)), pairs)

    @cached_property
    def _block_trials(self) -> int:
        trial = self.residuals.trial
        needed = independent_block(self.residuals.z, np.unique(trial, return_inverse=True)[1])
        return max(needed, trial[-1] // MAX_BLOCKS)

    def resampling(self, sums: list[TrialSum], count: int) -> Resampling:
        """Blocks are as long as the noise lasts, unless that leaves a side too few of them."""
        longest = min(np.ptp(each.residuals.trial) + 1 for each in sums) // MIN_BLOCKS
        return Resampling.of(self.residuals, max(min(self._block_trials, longest), 1), count, self.posterior.seed)

    def _sampled_conditions(self) -> tuple[np.ndarray, np.ndarray]:
        """Recorded conditions that stand for all the trials, and their weights."""
        if len(self.trials) <= MAX_SAMPLED_CONDITIONS:
            return np.arange(len(self.trials)), self.trials
        return RandomState(0).choice(self.at, MAX_SAMPLED_CONDITIONS), np.ones(MAX_SAMPLED_CONDITIONS)

    def _model_at(self, points: np.ndarray) -> list[np.ndarray]:
        chunks = self._evaluated(points, centre_alone(self.posterior), False)
        return [np.concatenate([values[i][0, :length] for length, values in chunks]) for i in range(4)]

    def _drawn_model(self, points: np.ndarray, count: int) -> np.ndarray:
        chunks = self._evaluated(points, interval_draws(self.posterior, count), True)
        return np.concatenate([values[:, :length] for length, values in chunks], 1)

    def _evaluated(self, points: np.ndarray, draws: Any, drawn: bool) -> list[tuple[int, Any]]:
        posterior, query = self.posterior, self.query.each_of(points)
        formula = Formula(summary_of_model, (posterior.variant, drawn), (query.neurons, self.membership))
        chunks = evaluate(formula, posterior, draws, query, conditions_at_once(posterior, query, latent=True))
        return [(place.stop - place.start, values) for place, values in chunks]
