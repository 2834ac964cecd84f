"""Bias and coverage of the default fit, on populations as the field models them. None is a draw from its own prior.

python benchmarks/populations.py [RECORDINGS [NAME ...]]
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

import noisecorr as nc

DESIGNS = [(60, 8, 20), (60, 36, 4), (250, 16, 20)]  # neurons, directions, trials of each
CHECKED = np.array([0, 22.5, 90, 112.5, 180, 202.5, 270, 292.5])  # at and between eight directions
STEP, SCORED_TRIALS = 0.05, 1500
QUANTITIES = {
    "mean_response": "Mean",
    "noise_correlation": "Pairs",
    "mean_noise_correlation": "Mean correlation",
    "linear_fisher_information": "Linear information",
    "fisher_information": "Fisher information",
}


class Tuning(NamedTuple):
    """Von Mises curves of unequal height and width. A fifth of the neurons are flat."""

    preferred: np.ndarray
    curves: Callable[[float], np.ndarray]

    @classmethod
    def drawn(cls, neurons: int, rng: np.random.Generator, size: float = 1.0) -> "Tuning":
        preferred, concentration = rng.uniform(0, 360, neurons), rng.uniform(0.5, 3, neurons)
        peak = rng.lognormal(1.6, 0.7, neurons) * rng.binomial(1, 0.8, neurons)
        base = 0.5 + rng.gamma(2, size=neurons)
        return cls(preferred, lambda x: size * (base + peak * np.exp(concentration * (cosine(x - preferred) - 1))))


def cosine(degrees: np.ndarray) -> np.ndarray:
    return np.cos(np.radians(degrees))


class Gaussian:
    """One correlation matrix, and variance in proportion to the mean."""

    def __init__(self, tuning: Tuning, covariance: np.ndarray, rng: np.random.Generator, private=1.0):
        """`private` is the part of the covariance's diagonal that no other neuron shares."""
        sd = np.sqrt(np.diag(covariance))
        self.private_share = private / sd**2
        self.tuning, self.correlation, self.fano = tuning, covariance / np.outer(sd, sd), rng.uniform(0.8, 2, len(sd))

    @property
    def root(self):
        return np.linalg.cholesky(self.correlation)

    def private(self, x):
        return self.private_share * self.fano * self.tuning.curves(x)

    def moments(self, x):
        sd = np.sqrt(self.fano * self.tuning.curves(x))
        return self.tuning.curves(x), self.correlation * np.outer(sd, sd)

    def sample(self, x, trials, rng):
        mean = self.tuning.curves(x)
        return mean + np.sqrt(self.fano * mean) * (rng.normal(size=(trials, len(mean))) @ self.root.T)

    def log_density(self, y, x):
        return stats.multivariate_normal.logpdf(y, *self.moments(x))


class LogNormal(Gaussian):
    """Skewed traces, whose logarithms have that correlation matrix."""

    SD = 0.6

    def moments(self, x):
        mean = self.tuning.curves(x)
        return mean, np.outer(mean, mean) * np.expm1(self.SD**2 * self.correlation)

    def sample(self, x, trials, rng):
        noise = rng.normal(size=(trials, len(self.root))) @ self.root.T
        return self.tuning.curves(x) * np.exp(self.SD * noise - self.SD**2 / 2)

    def log_density(self, y, x):
        logs = np.log(y / self.tuning.curves(x)) + self.SD**2 / 2
        return stats.multivariate_normal.logpdf(logs, cov=self.SD**2 * self.correlation)


class Counts:
    """Negative binomial counts whose (state, neuron) rates depend on one hidden state that all neurons share."""

    def __init__(self, rates: Callable[[float], np.ndarray], weights: np.ndarray, dispersion: float):
        self.rates, self.weights, self.dispersion = rates, weights / weights.sum(), dispersion

    def private(self, x):
        return self.weights @ (self.rates(x) + self.dispersion * self.rates(x) ** 2)

    def moments(self, x):
        rates = self.rates(x)
        return self.weights @ rates, np.cov(rates.T, aweights=self.weights, ddof=0) + np.diag(self.private(x))

    def sample(self, x, trials, rng):
        rates = self.rates(x)[rng.choice(len(self.weights), trials, p=self.weights)]
        return rng.poisson(rates * rng.gamma(1 / self.dispersion, self.dispersion, rates.shape))

    def log_density(self, y, x):
        """Without the terms that do not depend on x."""
        rates = self.rates(x)
        crowding = np.log1p(self.dispersion * rates)
        in_each_state = y @ (np.log(rates) - crowding).T - crowding.sum(1) / self.dispersion
        return logsumexp(in_each_state, 1, self.weights)


def limited_range(neurons, rng, kind=Gaussian):
    tuning = Tuning.drawn(neurons, rng)
    distance = np.arccos(cosine(tuning.preferred[:, None] - tuning.preferred))
    return kind(tuning, 0.25 * np.exp(-distance) + 0.75 * np.eye(neurons), rng, 0.75)


def power_law(neurons, rng):
    leading = 1.5 + rng.normal(size=(neurons, 1))  # mostly positive, as real first factors are
    modes = np.linalg.qr(np.hstack([leading, rng.normal(size=(neurons, neurons - 1))]))[0]
    variance = 1 / np.arange(1, neurons + 1)
    return Gaussian(Tuning.drawn(neurons, rng), modes * variance / variance.mean() @ modes.T + np.eye(neurons), rng)


def coupled_pairs(neurons, rng):
    loadings, pairs = rng.normal(0.3, 0.1, (neurons, 1)), np.zeros((neurons, neurons))
    coupled = 2 * (neurons // 6)
    pairs[:coupled, :coupled] = np.kron(np.eye(coupled // 2), [[0, 0.45], [0.45, 0]])
    return Gaussian(Tuning.drawn(neurons, rng), loadings @ loadings.T + pairs + np.eye(neurons), rng, 1 - pairs.sum(0))


def opposed_pools(neurons, rng):
    loadings = rng.normal(0.4, 0.1, (neurons, 1)) * rng.choice([-1, 1], (neurons, 1))
    return Gaussian(Tuning.drawn(neurons, rng), loadings @ loadings.T + np.eye(neurons), rng)


def shared_gain(neurons, rng, size=1.0):
    tuning, gains = Tuning.drawn(neurons, rng, size), np.linspace(0.2, 2.4, 100)
    return Counts(lambda x: np.outer(gains, tuning.curves(x)), stats.gamma.pdf(gains, 1 / 0.06, scale=0.06), 0.08)


def jittered(neurons, rng):
    tuning, errors = Tuning.drawn(neurons, rng), np.linspace(-24, 24, 81)
    return Counts(lambda x: tuning.curves(x + errors[:, None]), stats.norm.pdf(errors, scale=6), 1e-6)


POPULATIONS = {
    "Limited range": limited_range,
    "Power-law spectrum": power_law,
    "Coupled pairs": coupled_pairs,
    "Two opposed pools": opposed_pools,
    "Counts, shared gain": shared_gain,
    "Counts, jittered stimulus": jittered,
    "Sparse counts": lambda neurons, rng: shared_gain(neurons, rng, size=0.1),
    "Skewed traces": lambda neurons, rng: limited_range(neurons, rng, LogNormal),
}


def truth_at(population, x, rng) -> dict[str, np.ndarray]:
    mean, covariance = population.moments(x)
    slope = (population.moments(x + STEP)[0] - population.moments(x - STEP)[0]) / (2 * STEP)
    sd, readout = np.sqrt(np.diag(covariance)), np.linalg.solve(covariance, slope)
    pairs = (covariance / np.outer(sd, sd))[np.triu_indices(len(sd), 1)]
    y = population.sample(x, SCORED_TRIALS, rng)
    score = (population.log_density(y, x + STEP) - population.log_density(y, x - STEP)) / (2 * STEP)
    nonlinear = np.var(score - (y - mean) @ readout)  # only this part needs simulating
    return dict(zip(QUANTITIES, [mean, pairs, pairs.mean(), slope @ readout, slope @ readout + nonlinear], strict=True))


def measure(make, neurons: int, directions: int, trials: int, rng) -> dict[str, float]:
    population, levels = make(neurons, rng), np.arange(directions) * 360 / directions
    y, order = np.vstack([population.sample(x, trials, rng) for x in levels]), rng.permutation(directions * trials)
    conditions = {"direction": np.repeat(levels, trials)[order]}
    fit = nc.from_trials(y[order], conditions, periods={"direction": 360}).wishart.fit(progress=False)
    result = fit.wishart.predict(direction=CHECKED, quantities=list(QUANTITIES), interval=0.9).squeeze("wrt")
    kept = np.isin(np.arange(neurons), fit.neuron)  # a sparse neuron may never have fired
    truths, figures = [truth_at(population, x, rng) for x in CHECKED], {}
    for name in QUANTITIES:
        true = np.array([each[name] for each in truths])
        values = np.array([result[name + end] for end in ("", "_lower", "_upper")])
        if name == "mean_response":
            true = true[:, kept]
        if name == "noise_correlation":
            true = true[:, np.outer(kept, kept)[np.triu_indices(neurons, 1)]]
            values = values[..., *np.triu_indices(kept.sum(), 1)]
        inside = (values[1] <= true) & (true <= values[2])
        figures |= {f"{name} covered": inside.mean(), f"{name} ratio": values[0].mean() / true.mean()}
        if name == "mean_noise_correlation" and true.mean() < 0.01:
            figures[f"{name} ratio"] = np.nan
        if name == "noise_correlation" and (strong := true > 0.45).any():
            figures |= {"strong covered": inside[strong].mean(), "strong ratio": np.mean((values[0] / true)[strong])}
    return figures


def row(label: str, figures: pd.Series) -> str:
    cells = [f"{figures[f'{name} covered']:.0%}" for name in QUANTITIES]
    for i, name in list(enumerate(QUANTITIES))[2:]:
        if np.isfinite(ratio := figures[f"{name} ratio"]):
            cells[i] += f", {ratio:.2f}"
    return f"| {label} | {' | '.join(cells)} |"


def main(recordings: int, names: list[str]) -> None:
    print(f"| Population | {' | '.join(QUANTITIES.values())} |\n" + "|---" * (1 + len(QUANTITIES)) + "|")
    runs = []
    for name in names or POPULATIONS:
        seeds = [(design, [list(POPULATIONS).index(name), *design, i]) for design in DESIGNS for i in range(recordings)]
        runs.append(pd.DataFrame(measure(POPULATIONS[name], *d, np.random.default_rng(seed)) for d, seed in seeds))
        print(row(name, runs[-1].mean()), flush=True)
    every = pd.concat(runs).mean()
    print(row("All", every))
    if "strong ratio" in every:
        print(f"\nPairs that correlate at about 0.5: {every['strong covered']:.0%}, {every['strong ratio']:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nc.NoisecorrWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4, sys.argv[2:])
