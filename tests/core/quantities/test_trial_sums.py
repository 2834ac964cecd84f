"""Sums over pairs and trials, against pair-by-pair twins and against truths that are known."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisecorr.core.quantities import trial_sums
from noisecorr.core.quantities.cells import centred
from noisecorr.core.quantities.estimate import Estimate
from noisecorr.core.quantities.trial_sums import PairWeights, Resampling, correlation_sum


def noise(rng, trials, neurons, correlation):
    return np.sqrt(correlation) * rng.normal(size=(trials, 1)) + np.sqrt(1 - correlation) * rng.normal(
        size=(trials, neurons)
    )


def residuals_of(y, cell):
    residuals = centred(y, np.ones_like(y), cell, np.arange(len(y)))
    return residuals.of_rows(np.flatnonzero(residuals.observed.any(1)))


def population_sum(y, cell):
    residuals = residuals_of(y, cell)
    return correlation_sum(residuals, np.ones(len(residuals.z)), PairWeights.of_groups(np.ones((1, y.shape[1]))))


def slow_correlations(y, cell, weight):
    """Each pair's, from the textbook's unbiased covariance in each cell."""
    cells = np.unique(cell)
    covariance = sum(weight[cell == c].sum() * np.cov(y[cell == c].T) for c in cells)
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def unbiased(r, total):
    return r * (1 + (1 - r**2) / (2 * total.freedom))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(2, 5))
def test_groups_and_arrays_of_pairs_match_the_mean_of_each_pairs_correlation(seed, repeats):
    rng, labels = np.random.default_rng(seed), np.array([0, 1, 0, 1, 1, -1, 2])
    cell = rng.permutation(np.r_[np.arange(6 * repeats) % 6, 0, 0])
    y, weight = noise(rng, len(cell), 7, 0.3) * rng.uniform(1, 9, 7) + cell[:, None], rng.uniform(1, 2, 6)[cell]
    residuals, slow = residuals_of(y, cell), slow_correlations(y, cell, weight)

    grouped = correlation_sum(residuals, weight, PairWeights.of_groups(labels == np.arange(3)[:, None]))
    for first, second in np.ndindex(3, 3):
        pairs = [slow[i, j] for i, j in permutations(range(7), 2) if (labels[i], labels[j]) == (first, second)]
        expected = unbiased(np.mean(pairs), grouped) if pairs else np.nan
        assert grouped.value[first, second] == pytest.approx(expected, nan_ok=True)

    signed = np.triu(rng.normal(size=(7, 7)), 1)
    total = correlation_sum(residuals, weight, PairWeights.of_array(signed + signed.T))
    assert total.value.item() == pytest.approx(unbiased((signed * slow).sum() / abs(signed).sum(), total))


def test_influences_are_those_of_the_jackknife():
    rng, cell = np.random.default_rng(0), np.zeros(400, int)
    y = noise(rng, 400, 6, 0.4) * np.array([1, 1, 1, 1, -1, 1])
    pairs = PairWeights.of_groups(np.repeat(np.eye(2), 3, 1))
    whole = correlation_sum(residuals_of(y, cell), np.ones(400), pairs)
    for trial in range(5):
        without = correlation_sum(residuals_of(np.delete(y, trial, 0), cell[1:]), np.ones(399), pairs)
        np.testing.assert_allclose(whole.influence[trial], 399 * (whole.value - without.value), atol=0.01, rtol=0.02)


@pytest.mark.parametrize(("repeats", "missing"), [(2, 0), (3, 0), (3, 0.25), (10, 0)])
def test_few_repeats_are_unbiased_and_covered(repeats, missing):
    rng, cell, found = np.random.default_rng(0), np.arange(12 * repeats) % 12, []
    for seed in range(300):
        y = noise(rng, len(cell), 20, 0.15)
        total = population_sum(np.where(rng.random(y.shape) < missing, np.nan, y), cell)
        errors = Resampling.of(total.residuals, 1, 200, seed).errors(total)
        ends = Estimate(total.value, total.value - errors).stated(0.9)
        found.append([total.value.item(), (ends["_lower"] < 0.15 < ends["_upper"]).item()])
    mean, covered = np.mean(found, 0)
    assert mean == pytest.approx(0.15, rel=0.07)
    assert 0.83 < covered < 0.95


@pytest.mark.parametrize("patterns", [256, 2])
def test_a_pair_counts_once_however_many_trials_it_shares(patterns, monkeypatch):
    monkeypatch.setattr(trial_sums, "MAX_KINDS", patterns)
    rng = np.random.default_rng(0)
    y = np.hstack([noise(rng, 20_000, 4, 0.6), rng.normal(size=(20_000, 4))])
    y[5000:, :2], y[5100:, 2:4] = np.nan, np.nan
    assert population_sum(y, np.arange(20_000) % 4).value.item() == pytest.approx(0.6 * 6 / 28, abs=0.01)


def test_pairs_without_a_trial_in_common_and_neurons_that_never_vary_are_left_out():
    rng, cell = np.random.default_rng(0), np.arange(4000) % 4
    y = np.column_stack([noise(rng, 4000, 4, 0.5), 0.1 + 0.7 * cell])
    y[:2000, :2], y[2000:, 2:4] = np.nan, np.nan
    assert population_sum(y, cell).value.item() == pytest.approx(0.5, abs=0.04)
    assert np.isnan(population_sum(y[:, 1:3], cell).value)


def test_four_degrees_of_freedom_give_no_errors():
    total = population_sum(noise(np.random.default_rng(0), 8, 5, 0.3), np.arange(8) % 4)
    assert np.isfinite(total.value).all()
    assert np.isnan(Resampling.of(total.residuals, 1, 10, 0).errors(total)).all()
