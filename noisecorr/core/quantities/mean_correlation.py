"""Mean noise correlations, of a population or of its groups. Call these inside `runtime.running_on`.

An average or a contrast comes from the trials of its conditions, through `trial_sums.py`. A single condition has few
trials, and an unrecorded one has none, so there the level comes from all the trials and the shape from the model.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import RandomState

from noisecorr.core.model.basis import Features
from noisecorr.core.model.counts import inverse_softplus, rate_series
from noisecorr.core.model.covariance import unmixed
from noisecorr.core.model.groups import rows_of_each
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.likelihood_shape import log_dispersion
from noisecorr.core.model.variant import Variant
from noisecorr.core.persistence import independent_block
from noisecorr.core.posterior.draws import centre_alone, interval_draws
from noisecorr.core.posterior.posterior import Posterior
from noisecorr.core.posterior.replicates import LEAST_BLOCKS
from noisecorr.core.posterior.trial_effects import expected_effects
from noisecorr.core.quantities.cells import cells_of, centred
from noisecorr.core.quantities.estimate import DRAWS, Estimate
from noisecorr.core.quantities.evaluation import Formula, Query, conditions_at_once, evaluate
from noisecorr.core.quantities.formulas import group_correlations
from noisecorr.core.quantities.trial_sums import PairWeights, Resampling, TrialSum, correlation_sum

MIN_FREEDOM = 10  # degrees of freedom of each side, for an answer to come from its own trials alone
MAX_BLOCKS = 2000  # more would only take longer
MAX_SAMPLED_CONDITIONS = 256  # at which the model's draws are set against the trials
# The r.m.s. over conditions of what the model misses, as a share of the level, has a half-Cauchy prior on this grid.
USUAL_MISS, MISSES = 0.3, np.geomspace(0.003, 3, 25)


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
        dispersion = log_dispersion(w)
        dispersion = dispersion if dispersion is None or neurons is None else dispersion[neurons]
        mean, variance, coefficients = rate_series(mean, jnp.sqrt(variance), dispersion)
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

        mean, effects = mean[at], expected_effects(posterior, history, posterior.points[at])[:, chosen]
        mean = np.logaddexp(0, inverse_softplus(mean) + effects) if posterior.variant.counts else mean + effects
        departure = y[:, chosen] - mean
        if posterior.knowledge:  # a covariate's effect cannot be taken off a trial that lacks it
            departure[np.isnan(history.covariates) @ np.array(posterior.knowledge.covariates) > 0] = np.nan
        residuals = centred(departure, sd[at], cells_of(posterior, posterior.training)[at], history.trial)
        usable = np.flatnonzero(residuals.observed.any(1))
        self.residuals, self.at = residuals.of_rows(usable), at[usable]
        self.trials = np.bincount(self.at, minlength=len(posterior.points))
        self.freedom = np.bincount(self.at, 1 - self.residuals.leverage, len(posterior.points))

    def estimate(self, count: int) -> Estimate:
        """(answer, group, group), with so many draws: none, or at least `DRAWS`."""
        return self._from_own_trials(count) if self.has_own_trials else self._from_all_trials(count)

    def gap(self) -> Gap:
        total = self._overall(PairWeights.of_groups(np.ones_like(self.membership[:1])))
        error = np.linalg.norm(self._resampling([total], 0).influence(total))
        return Gap(np.average(self.of_population, weights=self.trials), total.value.item(), float(error))

    def never_together(self, value: np.ndarray) -> np.ndarray:
        """Which of an estimate's entries have pairs, but none that the trials say anything of."""
        sizes = self.membership.sum(1)
        return np.isnan(value) & (np.outer(sizes, sizes) > np.diag(sizes))

    @cached_property
    def _conditions(self) -> np.ndarray:
        """(answer, side, averaged): which recorded condition each point is, or -1 if it has no residuals."""
        query, recorded = self.query, {point: row for row, point in enumerate(map(tuple, self.posterior.points))}
        found = np.array([recorded.get(point, -1) for point in map(tuple, query.points)])
        return np.where(self.trials[found] > 0, found, -1).reshape(query.answers, query.sides, query.averaged)

    @cached_property
    def has_own_trials(self) -> bool:
        """Whether the answers are averages or contrasts, and every side has trials enough. These need no solves."""
        if self.query.sides * self.query.averaged == 1:
            return False
        sides = self._conditions.reshape(-1, self.query.averaged)
        freedom = min(self.freedom[np.unique(side[side >= 0])].sum() for side in sides)
        return bool(freedom >= min(MIN_FREEDOM, self.freedom.sum()) - 1e-6)

    def _from_own_trials(self, count: int) -> Estimate:
        """Each condition counts once. The model adds what would change if a side's unrecorded points counted too."""
        query, conditions = self.query, self._conditions
        rows_at = rows_of_each(self.at)

        def of_side(side: np.ndarray) -> TrialSum:
            recorded, repeats = np.unique(side[side >= 0], return_counts=True)
            rows = np.concatenate([rows_at[condition] for condition in recorded])
            weight = np.repeat(repeats / self.trials[recorded], self.trials[recorded])
            return correlation_sum(self.residuals.of_rows(rows), weight, self.pairs)

        sums = [[of_side(side) for side in answer] for answer in conditions]
        values = np.array([[side.value for side in answer] for answer in sums])
        if (conditions < 0).any():
            model = self._model_at(query.points)[0].reshape(*conditions.shape, *values.shape[2:])
            values += model.mean(2) - model.mean(2, where=(conditions >= 0)[..., None, None])
        value = query.combined(*values.swapaxes(0, 1))
        resampling = self._resampling([side for answer in sums for side in answer], count)
        errors = np.array([query.combined(*map(resampling.errors, answer)) for answer in sums])
        return self._within_range(value, value - errors.swapaxes(0, 1))

    def _from_all_trials(self, count: int) -> Estimate:
        """The model, plus a regression of what it misses on a constant and on the covariance's basis functions.

        The constant counts in full. The rest is shrunk by as much as chance explains, as in a Fay-Herriot model, so
        that with many trials each condition comes to have its own.
        """
        posterior, query, basis = self.posterior, self.query, self.posterior.bases.covariance
        # Someone who chose a constant model gets one value for all conditions, unless they ask for a difference.
        size = 0 if posterior.variant.model == "constant" and query.sides == 1 else basis.measured
        total, functions = self._overall(self.pairs), basis(posterior.points)[:, :size]
        resampling, shape = self._resampling([total], count), total.value.shape

        def split(model: np.ndarray, conditions: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """(..., condition, group, group) values as their level, and the weights of the functions."""
            root = np.sqrt(weight)[:, None]
            regression = np.linalg.pinv(root * np.c_[np.ones(len(root)), functions[conditions]], 1e-3) * root.T
            found = np.einsum("kc,...cgh->...kgh", regression, model)
            return found[..., :1, :, :], found[..., 1:, :, :]

        def answers(model: np.ndarray, level: np.ndarray, weights: np.ndarray) -> np.ndarray:
            each = model + level + np.einsum("ck,...kgh->...cgh", basis(query.points)[:, :size], weights)
            sides = each.reshape(*each.shape[:-3], query.answers, query.sides, query.averaged, *shape).mean(-3)
            return query.combined(*np.moveaxis(sides, -3, 0))

        level, weights = split(self.recorded, np.arange(len(functions)), self.trials)
        missed = np.tensordot(functions[self.at].T * total.weight, total.influence, 1) - weights
        influence = np.zeros((size, resampling.counts.shape[1], total.value.size))
        for row, function in zip(influence, functions[self.at].T, strict=True):
            row[:] = resampling.influence(total, function)
        scale = abs(total.value) + np.linalg.norm(resampling.influence(total), axis=0).reshape(shape)
        variance = (influence**2).sum(1).reshape(missed.shape)
        kept = _shrinkage(missed, variance, basis.variance[:size], scale)
        model = self._model_at(query.points)[0]
        value = answers(model, total.value - level, kept * missed)
        if not count:
            return self._within_range(value, np.zeros((0, *value.shape)))

        sampled, weight = self._sampled_conditions()
        drawn = self._drawn_model(np.vstack([query.points, posterior.points[sampled]]), count)
        errors, recorded = np.split(drawn - np.concatenate([model, self.recorded[sampled]]), [len(model)], 1)
        level, weights = split(recorded, sampled, weight)
        noise = resampling.plain_errors(influence).swapaxes(0, 1).reshape(weights.shape)
        level += resampling.errors(total)[:, None]
        # The model was fitted to the same trials, so its error and the regression's go together, and their s.d. add.
        together = np.minimum(weights[:DRAWS].std(0) / np.sqrt(variance + np.finfo(float).tiny), 1)
        noise *= np.sqrt(kept + 2 * kept * (1 - kept) * together)
        return self._within_range(value, value + answers(errors, -level, -kept * weights - noise))

    def _within_range(self, value: np.ndarray, draws: np.ndarray) -> Estimate:
        return Estimate(*(values.clip(-self.query.sides, self.query.sides) for values in (value, draws)))

    def _overall(self, pairs: PairWeights) -> TrialSum:
        return correlation_sum(self.residuals, np.ones(len(self.at)), pairs)

    def _resampling(self, sums: list[TrialSum], count: int) -> Resampling:
        """Blocks are as long as the noise lasts, unless that leaves a side too few of them."""
        trial = self.residuals.trial
        needed = independent_block(self.residuals.z, np.unique(trial, return_inverse=True)[1])
        longest = min(np.ptp(each.residuals.trial) + 1 for each in sums) // LEAST_BLOCKS
        length = max(min(max(needed, trial[-1] // MAX_BLOCKS), longest), 1)
        return Resampling.of(self.residuals, length, count, self.posterior.seed)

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


def _shrinkage(missed: np.ndarray, noise: np.ndarray, spectrum: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The share of each (function, group, group) weight that its posterior keeps, averaged over their unknown size."""
    likelihoods, shares = [], []
    for size in MISSES:
        prior = np.multiply.outer(spectrum / spectrum.sum(), (size * scale) ** 2)
        variance = prior + noise + np.finfo(float).tiny
        likelihoods.append(
            np.log(size / (USUAL_MISS**2 + size**2)) - (np.log(variance) + missed**2 / variance).sum(0) / 2
        )
        shares.append(prior / variance)
    posterior = np.exp(likelihoods - np.max(likelihoods, 0))[:, None]
    return (posterior * shares).sum(0) / posterior.sum(0)
