"""A check of mean correlations, in the population or within and between its groups, against the trials.

The model does not know the groups. It shrinks all neurons towards one pattern, which draws correlations within and
between areas together, and it spreads a change in one area over all. Very sparse counts mislead it too. The trials
measure a mean over many pairs well enough to show that. So each trial's products of residuals, less what the model
expects, are regressed on a constant and on the covariance's basis functions. Where this misfit is beyond chance it is
added to the estimates; otherwise it only widens the groups' intervals.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import RandomState
from scipy.special import ndtri

from noisecorr.core.model.counts import softplus_slope
from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.posterior.trial_effects import expected_effects

FALSE_ALARM = 0.01  # the chance that estimates are corrected where the model is right
# The prior s.d. over conditions of a group's own change, as a share of its correlation. A contrast asks whether there
# is a change, so its prior must not all but rule one out.
USUAL_CHANGE, CONTRASTED_CHANGE = 0.3, 1.0
MOST_PERSISTENCE = 0.95  # from one trial to the next
TRIALS_AT_ONCE = 500


class Misfit(NamedTuple):
    """The posterior of the regression's (function, group, group) weights."""

    mean: np.ndarray
    variance: np.ndarray
    significant: bool
    share: float  # the r.m.s. misfit, over that of the corrected correlations
    seed: int

    def correction(self, functions: np.ndarray) -> np.ndarray:
        """(row, group, group), for (row, function) values of `misfit_functions` or of their differences."""
        return np.tensordot(functions, self.mean, 1) * self.significant

    def corrected_draws(self, functions: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """The model's (draw, row, ...) draws, with the correction and its error."""
        shape, drawn = drawn.shape, drawn.reshape(*drawn.shape[:2], *self.mean.shape[1:])
        uncorrected = np.tensordot(functions, self.mean, 1) - self.correction(functions)
        variance = np.tensordot(functions**2, self.variance, 1) + uncorrected**2
        # Both errors come from the same trials, so the spread is the larger of the two and not their sum.
        own = np.sqrt(1 - variance / np.maximum(np.maximum(drawn.var(0), variance), np.finfo(float).tiny))
        corrected, random = drawn.mean(0) + own * (drawn - drawn.mean(0)), RandomState(self.seed)
        for draw in corrected:
            noise = np.triu(random.standard_normal((1 + len(self.mean), *self.mean.shape[1:])))
            noise += np.triu(noise, 1).mT
            draw += np.tensordot(functions, noise[1:] * np.sqrt(self.variance), 1) + uncorrected * noise[0]
        return (corrected + self.correction(functions)).reshape(shape)


def misfit_functions(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    """(point, function): a constant, and unless the covariance is constant the functions that the trials measure."""
    basis = posterior.bases.covariance
    varying = basis(points)[:, : 0 if posterior.variant.model == "constant" else basis.measured]
    return np.column_stack([np.ones(len(points)), varying])


def measure_misfit(
    posterior: Posterior, neurons: np.ndarray | None, membership: np.ndarray, model: Arrays, change: float
) -> Misfit:
    """`model` has the mean, the variance and the groups' mean correlations at the recorded conditions.

    Trials are left out where its mean is NaN.
    """
    assert posterior.training is not None
    (y, at, history), chosen = posterior.training, slice(None) if neurons is None else neurons
    mean, effects = model["mean_response"][at], expected_effects(posterior, history, posterior.points[at])[:, chosen]
    mean = mean + effects * (softplus_slope(mean) if posterior.variant.counts else 1)
    z = (y[:, chosen] - mean) / np.sqrt(model["variance"][at])
    if posterior.knowledge:  # a covariate's effect cannot be taken off a trial that lacks it
        z[np.isnan(history.covariates) @ np.array(posterior.knowledge.covariates) > 0] = np.nan
    z /= np.sqrt(np.nansum(z**2, 0) / np.maximum(np.isfinite(z).sum(0), 1) + np.finfo(float).tiny)
    expected = np.nan_to_num(model["mean_noise_correlation"]).reshape(-1, len(membership), len(membership))
    functions = misfit_functions(posterior, posterior.points)
    weights, error, separation = _regression(z, at, functions, membership, expected)

    # The allowance for false alarms is split between the constants, the changes, and the usual fault: too little
    # separation of correlations within groups from those between them.
    blocks, changes = len(membership) * (len(membership) + 1) / 2, len(weights) - 1
    limits = -ndtri(FALSE_ALARM / 6 / blocks / np.append(1, np.full(changes, changes)))[:, None, None]
    beyond_chance = weights**2 - limits**2 * error
    significant = (beyond_chance > 0).any() or abs(separation) > -ndtri(FALSE_ALARM / 6)

    checked = posterior.trials * np.isfinite(model["mean_response"][:, 0])
    size = np.abs(np.average(expected, 0, checked) + weights[0])
    spectrum = posterior.bases.covariance.variance[:changes]
    prior = np.multiply.outer(spectrum / spectrum.sum(), (change * size) ** 2)
    prior, kept = np.maximum(prior, beyond_chance[1:]), np.ones_like(weights)
    kept[1:] = prior / np.maximum(prior + error[1:], np.finfo(float).tiny)
    missed = np.tensordot(functions, kept * weights, 1)
    missed_square, whole_square = (checked @ (each**2).sum((1, 2)) for each in (missed, expected + missed))
    share = np.sqrt(missed_square / max(whole_square, np.finfo(float).tiny))
    return Misfit(kept * weights, kept * error, bool(significant), float(share), posterior.seed)


def _regression(
    z: np.ndarray, at: np.ndarray, functions: np.ndarray, membership: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Weights, their squared errors, and the z score of the misfit within groups less that between them.

    The functions are orthogonal over the trials, so each is taken alone.
    """
    totals, squares, norms = np.zeros((3, functions.shape[1], *expected.shape[1:]))
    successive, within, gaps = np.zeros(expected.shape[1:]), np.eye(len(membership)), []
    for start in range(0, len(z), TRIALS_AT_ONCE):
        rows = slice(start, start + TRIALS_AT_ONCE)
        excess, pairs = _excess_products(z[rows], membership, expected[at[rows]])
        values = functions[at[rows]].T
        totals += np.tensordot(values, excess, 1)
        squares += np.tensordot(values**2, excess**2, 1)
        norms += np.tensordot(values**2, pairs, 1)
        successive += (excess[1:] * excess[:-1]).sum(0)
        # Each block's mean counts by the root of its pairs, since their errors are far from independent.
        root = np.sqrt(pairs)
        means = [
            (excess / root.clip(1) * part).sum((1, 2)) / (root * part).sum((1, 2)).clip(1)
            for part in (within, 1 - within)
        ]
        gaps.append(means[0] - means[1])
    # Trials that resemble their neighbours count for less.
    persistence = np.clip(successive / np.maximum(squares[0], np.finfo(float).tiny), 0, MOST_PERSISTENCE)
    norms = np.where(norms > 0, norms, np.inf)
    dependence, gap = (1 + persistence) / (1 - persistence), np.concatenate(gaps)
    separation = gap.sum() / np.sqrt(max(gap @ gap * dependence.mean(), np.finfo(float).tiny))
    return totals / norms, squares / norms**2 * dependence, float(separation)


def _excess_products(z: np.ndarray, membership: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(trial, group, group): the sum over observed pairs of zᵢzⱼ - r (zᵢ² + zⱼ²) / 2, and the number of those pairs.

    That is 0 on average if the correlation is r, even where the variances are off.
    """

    def over_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        every = (first @ membership.T)[:, :, None] * (second @ membership.T)[:, None]
        return every - ((first * second) @ membership.T)[:, None] * np.eye(len(membership))

    observed, z = np.isfinite(z).astype(float), np.nan_to_num(z)
    power, pairs = over_pairs(z**2, observed), over_pairs(observed, observed)
    return (over_pairs(z, z) - expected * (power + power.mT) / 2) * (pairs > 0), pairs
