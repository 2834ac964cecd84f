"""Guards against what differs between sets of trials and is not a condition: joined runs, and other factors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from noisecorr.messages import listing
from noisecorr.responses.guards.table import ROUNDING, Factor, TrialTable, group_means

FALSE_ALARM_CHANCE = 1e-4  # of each test
_MIN_TRIALS = 4  # for each run or level, on average
_MAX_LEVELS = 32
_MIN_SHARE = 0.05  # of the noise; about what a factor adds to the size of a correlation
_MIN_OWN_SHARE = 0.5  # of one neuron's noise
_MIN_COSINE = 0.5  # of one neuron's tuning in two runs
_FALSE_DISCOVERY_RATE = 0.1  # nominal; the test is conservative for weakly tuned neurons
_MIN_DIRECTION = 1e-6  # less is rounding
_PROBES = 100  # random sign flips, which show how many independent tests the neurons amount to
_RUN_REMEDY = (
    "given='drift' removes most of it. If the runs were sorted or segmented apart, check too that the same id does "
    "not stand for different neurons."
)


def absent_neurons(table: TrialTable) -> Iterator[str]:
    """Cells that one session lacks are often filled with zeros, and then correlate almost perfectly."""
    if not table.run.any():
        return
    found = []
    for run in range(table.run.max() + 1):
        inside = table.run == run
        low, high = np.fmin.reduce(table.y[inside]), np.fmax.reduce(table.y[inside])
        flat = np.flatnonzero(high - low <= ROUNDING * np.abs(high))
        # How often each neuron has that value in the other runs, in the same conditions.
        elsewhere = np.where(inside[:, None], np.nan, table.y[:, flat])
        is_same = np.where(np.isnan(elsewhere), np.nan, np.isclose(elsewhere, low[flat], rtol=ROUNDING, atol=0))
        n_other = np.bincount(table.group, ~inside)[:, None]
        chance = (group_means(is_same, table.group) * n_other + 1) / (n_other + 1)
        surprise = -np.nansum(np.log(chance)[table.group[inside]] * ~np.isnan(table.y[inside][:, flat]), axis=0)
        # Were it never flat elsewhere, a neuron would be so throughout by chance far less often than this.
        if len(absent := flat[surprise > 2 * np.log(len(low) / FALSE_ALARM_CHANCE)]):
            found.append(f"{listing(table.neuron_ids[absent])} in run {run}")
    if found:
        yield (
            f"These neurons are silent or constant throughout one run, and active in another: {'; '.join(found)}. If "
            "they were absent, they will seem to correlate almost perfectly. Drop them from that run before joining, "
            "with run.drop_sel(neuron=[...]), so that they count as unobserved there."
        )


def retuned_neurons(table: TrialTable) -> Iterator[str]:
    """Runs that were sorted apart give the same ids to other neurons, whose tuning then averages away."""
    if not 0 < table.run.max() < len(table.run) / _MIN_TRIALS:
        return
    from scipy.special import fdtrc  # slow to import

    found, n_runs = [], table.run.max() + 1
    for run in range(1, n_runs):
        earlier, later = table.run < run, table.run == run
        shared = np.intersect1d(table.group[earlier], table.group[later])
        sides = [side & np.isin(table.group, shared) for side in (earlier, later)]
        if len(shared) < 2 or (freedom := min(side.sum() for side in sides) - len(shared)) < _MIN_TRIALS:
            continue
        repeats = np.minimum(*(np.bincount(table.group[side])[shared] for side in sides))
        first, second = (_tuning(table, side, repeats) for side in sides)
        one, other, product = (first**2).sum(0), (second**2).sum(0), (first * second).sum(0)
        # Fit both curves with one shape, which may have any positive gain in each run.
        residual_squares = (one + other) / 2 - np.hypot((one - other) / 2, np.maximum(product, 0))
        p_values = fdtrc(len(shared) - 1, freedom, np.maximum(residual_squares, 0) / (len(shared) - 1))
        is_unlike = product < _MIN_COSINE * np.sqrt(one * other)
        retuned = _discoveries(np.where(is_unlike, p_values, 1), _FALSE_DISCOVERY_RATE / n_runs)
        if retuned.sum() > 1:  # one cell alone may really change
            found.append(f"{listing(table.neuron_ids[retuned])} in run {run}")
    if found:
        yield (
            f"These neurons are tuned quite differently than in earlier runs: {'; '.join(found)}. The same ids may "
            "stand for different neurons, and the change will count as noise. Match the neurons between the runs, or "
            "fit each run alone."
        )


def _tuning(table: TrialTable, rows: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """(group, neuron) means about their average, in standard errors of `repeats` trials. 0 where there are none."""
    y, group = table.y[rows], np.unique(table.group[rows], return_inverse=True)[1]
    means = group_means(y, group)
    residual = np.nan_to_num(y - means[group])
    squares = np.maximum((residual**2).sum(0), 1e-300)
    # Successive trials of one condition that share their noise, as bins do, are worth fewer.
    persistence = np.clip((residual[1:] * residual[:-1])[np.diff(group) == 0].sum(0) / squares, 0, 0.99)
    variance = squares / (len(y) - len(means)) * (1 + persistence) / (1 - persistence)
    is_judged = (np.isnan(y).mean(0) < 0.2) & (variance > ROUNDING**2 * np.fmax.reduce(means**2))
    centred = np.sqrt(repeats)[:, None] * (means - repeats @ means / repeats.sum())
    return np.nan_to_num(centred / np.sqrt(np.where(is_judged, variance, np.inf)))


def _discoveries(p_values: np.ndarray, rate: float) -> np.ndarray:
    """The tests that pass at this false discovery rate, by Benjamini and Hochberg's rule."""
    ordered = np.sort(p_values)
    return p_values <= ordered[ordered <= rate * np.arange(1, len(p_values) + 1) / len(p_values)].max(initial=-1)


def confounded_conditions(table: TrialTable) -> Iterator[str]:
    """Conditions that never share a run differ by whatever the runs do.

    An axis with one value in each run is left to the fit, which says when values ran in blocks.
    """
    if not 0 < table.run.max() < len(table.run) / _MIN_TRIALS:
        return
    for name, axis in table.conditions.items():
        levels, level = np.unique(axis.values, return_inverse=True)
        if len(levels) > len(level) / 2:
            continue
        shown = pd.crosstab(table.run, level).to_numpy() > 0  # (run, level)
        linked = shown[0]
        for _ in range(len(shown)):
            linked = shown[shown[:, linked].any(axis=1)].any(axis=0)
        if not linked.all() and shown.sum(axis=1).max() > 1:
            yield (
                f"The values {listing(levels[linked], 6)} of {name!r} never share a run with "
                f"{listing(levels[~linked], 6)}. Any difference between the runs counts as tuning, and inflates "
                "information and discriminability. Compare only conditions that share a run."
            )


def omitted_factors(table: TrialTable) -> Iterator[str]:
    """Whatever moves many neurons between sets of trials, and is not modelled, counts as shared noise."""
    seen: list[np.ndarray] = []
    for factor in [Factor("The run", table.run, _RUN_REMEDY), *table.factors]:
        level = _levels(factor.values)
        if not level.any() or any(np.array_equal(level, other) for other in seen):
            continue
        seen.append(level)
        if len(moved := _moved_neurons(table, level)):
            yield (
                f"{factor.name} explains {moved.mean():.0%} of the noise of neurons "
                f"{listing(table.neuron_ids[moved.index], 6)}, which passes for noise correlation. {factor.remedy}"
            )


def _levels(values: np.ndarray) -> np.ndarray:
    """A code for each value if a few repeat. Otherwise, as for a laser's onset, whether the trial has a value."""
    level = pd.factorize(values, use_na_sentinel=False)[0]
    if level.max() < min(_MAX_LEVELS, len(level) / _MIN_TRIALS):
        return level
    return pd.factorize(pd.isna(values) | (values == 0 if values.dtype.kind == "f" else False))[0]


def _unmodelled_directions(table: TrialTable, level: np.ndarray) -> np.ndarray:
    """An orthonormal (trial, direction) basis of the levels' effects, less what conditions and covariates can fit."""
    columns = np.column_stack([*table.covariates.values(), np.eye(level.max() + 1)[level]])
    columns = np.nan_to_num(columns - group_means(columns, table.group)[table.group])
    covariates, indicators = np.hsplit(columns, [len(table.covariates)])
    if table.covariates:
        indicators = indicators - covariates @ np.linalg.lstsq(covariates, indicators)[0]
    directions, sizes, _ = np.linalg.svd(indicators, full_matrices=False)
    return directions[:, sizes > _MIN_DIRECTION]


def _moved_neurons(table: TrialTable, level: np.ndarray) -> pd.Series:
    """The share of their noise that the levels explain, by neuron, greatest first. Empty unless it matters."""
    from scipy.special import chdtri, fdtri

    directions, freedom = _unmodelled_directions(table, level), len(level) - table.group.max() - 1
    n_directions = directions.shape[1]
    if not n_directions or freedom - n_directions < 2 * _MIN_TRIALS or not table.n_varying:
        return pd.Series([])
    explained = ((directions.T @ table.z) ** 2).sum(0)
    shares = pd.Series((explained * freedom - n_directions) / (freedom - n_directions))
    shares = shares[table.sd > 0].sort_values(ascending=False)

    if shares.mean() > _MIN_SHARE:
        # Neurons that share noise share their chance effects too, so they are worth fewer independent tests.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(level)))
        by_chance = ((signs @ table.z) ** 2).sum(1)
        tests = n_directions * np.clip(2 * by_chance.mean() ** 2 / max(by_chance.var(), 1e-12), 1, table.n_varying)
        if explained.sum() / table.n_varying * freedom / n_directions > chdtri(tests, FALSE_ALARM_CHANCE) / tests:
            return shares[shares > _MIN_SHARE]
    ratio = fdtri(n_directions, freedom - n_directions, 1 - FALSE_ALARM_CHANCE / table.n_varying)
    strong = shares[shares > max(_MIN_OWN_SHARE, 1 - freedom / (freedom + n_directions * (ratio - 1)))]
    return strong if len(strong) > 1 else strong[:0]
