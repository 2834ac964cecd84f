"""Bias and coverage of the default fit where trials are not independent.

python benchmarks/drift.py [RECORDINGS [NAME ...]]
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from populations import CHECKED, STEP, cosine, limited_range
from scipy.signal import lfilter

import noisecorr as nc

NEURONS, DIRECTIONS, TRIALS = 50, 12, 300
QUANTITIES = {
    "mean_response": "Mean",
    "noise_correlation": "Pairs",
    "mean_noise_correlation": "Mean correlation",
    "linear_fisher_information": "Linear information",
}


class Circumstances(NamedTuple):
    """What happens to a recording beside its fast noise."""

    effects: np.ndarray | float = 0.0  # (trial, neuron), in units of each neuron's noise
    persistence: float = 0.0  # of the noise, from one trial to the next
    times: np.ndarray | None = None
    speed: np.ndarray | None = None


def autoregressive(white: np.ndarray, persistence: float) -> np.ndarray:
    start = persistence * np.random.default_rng(0).permutation(white)[:1]
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], white, axis=0, zi=start)[0]


def slow_waves(x, rng):
    times = np.cumsum(rng.exponential(size=TRIALS))
    waves = np.sin(np.outer(times, rng.uniform(0.02, 0.12, 3)) + rng.uniform(0, 7, 3))
    return Circumstances(waves @ rng.normal([[0.5], [0], [0]], 0.4, (3, NEURONS)), times=times)


def own_walks(x, rng):
    return Circumstances(np.cumsum(rng.normal(0, 0.08, (TRIALS, NEURONS)), 0))


def joined_runs(x, rng):
    return Circumstances(rng.normal(0.3, 1.5, (3, NEURONS))[np.arange(TRIALS) * 3 // TRIALS])


def running(x, rng):
    departure = rng.normal(size=TRIALS)
    speed = np.where(rng.uniform(size=TRIALS) < 0.2, np.nan, cosine(x) + departure)
    return Circumstances(np.outer(departure, rng.normal(0.5, 0.3, NEURONS)), speed=speed)


RECORDINGS = {
    "Steady": lambda x, rng: Circumstances(),
    "Three shared waves, uneven times": slow_waves,
    "Each neuron's own random walk": own_walks,
    "Steps between three runs": joined_runs,
    "Running that goes with direction, a fifth missing": running,
    "Noise that persists (0.5)": lambda x, rng: Circumstances(persistence=0.5),
}


def truths(population, added: np.ndarray) -> dict[str, np.ndarray]:
    """With this covariance added to that of the fast noise."""
    rows = []
    for x in CHECKED:
        mean, covariance = population.moments(x)
        slope = (population.moments(x + STEP)[0] - population.moments(x - STEP)[0]) / (2 * STEP)
        covariance = covariance + added
        sd = np.sqrt(np.diag(covariance))
        pairs = (covariance / np.outer(sd, sd))[np.triu_indices(NEURONS, 1)]
        rows.append([mean, pairs, pairs.mean(), slope @ np.linalg.solve(covariance, slope)])
    return dict(zip(QUANTITIES, map(np.array, zip(*rows, strict=True)), strict=True))


def measure(make, rng) -> dict[tuple, float]:
    population, x = limited_range(NEURONS, rng), rng.permutation(np.arange(TRIALS) % DIRECTIONS) * 360 / DIRECTIONS
    effects, persistence, times, speed = make(x, rng)
    rate = population.tuning.curves(x[:, None])
    sd = np.sqrt(population.fano * rate)
    effects = effects * sd.mean(0) * np.ones_like(sd)
    noise = autoregressive(rng.normal(size=rate.shape), persistence) @ population.root.T
    covariates = {} if speed is None else {"speed": speed}
    y = rate + sd * noise + effects - effects.mean(0)
    responses = nc.from_trials(y, {"x": x}, periods={"x": 360}, trial_times=times, covariates=covariates)
    fit, figures = responses.wishart.fit(progress=False), {}
    for label, given, added in (("all", None, np.cov(effects.T)), ("given", ["drift", *covariates], 0)):
        result = fit.wishart.predict(x=CHECKED, quantities=list(QUANTITIES), interval=0.9, given=given, progress=False)
        for name, true in truths(population, added).items():
            values = np.array([result.squeeze("wrt")[name + end] for end in ("", "_lower", "_upper")])
            values = values[..., *np.triu_indices(NEURONS, 1)] if name == "noise_correlation" else values
            figures[label, name, "covered"] = ((values[1] <= true) & (true <= values[2])).mean()
            figures[label, name, "ratio"] = values[0].mean() / true.mean()
    return figures


def main(recordings: int, names: list[str]) -> None:
    print(f"| Recording | Noise | {' | '.join(QUANTITIES.values())} |\n" + "|---" * (2 + len(QUANTITIES)) + "|")
    for name in names or RECORDINGS:
        seeds = ([list(RECORDINGS).index(name), i] for i in range(recordings))
        figures = pd.DataFrame(measure(RECORDINGS[name], np.random.default_rng(seed)) for seed in seeds).mean()
        for label in ("all", "given"):
            cells = [f"{figures[label, quantity, 'covered']:.0%}" for quantity in QUANTITIES]
            cells[2:] = [f"{cells[i]}, {figures[label, list(QUANTITIES)[i], 'ratio']:.2f}" for i in (2, 3)]
            print(f"| {name if label == 'all' else ''} | {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nc.NoisecorrWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 12, sys.argv[2:])
