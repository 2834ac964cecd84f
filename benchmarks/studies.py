"""Coverage of 90% intervals, and how often a true null is rejected at 5%, for pooled answers and for slopes.

python benchmarks/studies.py [RECORDINGS]
"""

import sys
import warnings

import numpy as np
import xarray as xr

import noisecorr as nc

STUDIES = 300
# Neurons, conditions, trials of each, the s.d. of tuning over that of the noise, and whether responses are counts.
DESIGNS = {
    "60 neurons, 12 x 10 trials": (60, 12, 10, 0.7, False),
    "60 neurons, 12 x 4 trials": (60, 12, 4, 1.0, False),
    "60 weakly tuned neurons, 36 x 100 sparse counts": (60, 36, 100, 0.15, True),
}


def pooled_study(rng, effect):
    """3 to 10 animals, each with 1 to 5 recordings that differ in their precision."""
    animal = np.repeat(np.arange(count := rng.integers(3, 11)), rng.integers(1, 6, count))
    values = effect + rng.normal(size=count)[animal] + rng.normal(size=len(animal)) * rng.uniform(0.3, 2, len(animal))
    result = nc.pool(
        {i: xr.Dataset({"slope": value}) for i, value in enumerate(values)}, animals=dict(enumerate(animal))
    )
    return result.slope_lower <= effect <= result.slope_upper, result.slope_p_value < 0.05


def recording(rng, neurons, conditions, trials, strength, counts):
    """Responses whose correlations rise with signal correlation and fall with distance; those three; a null array."""
    angle, place = 2 * np.pi * np.arange(conditions) / conditions, rng.uniform(0, 1, neurons)
    tuning = np.cos(angle[:, None] - rng.uniform(0, 2 * np.pi, neurons)) + 0.4 * rng.normal(size=(conditions, neurons))
    tuning = (tuning - tuning.mean(0)) / tuning.std(0) * strength * rng.lognormal(0, 0.3, neurons)
    signal, distance, gain = np.corrcoef(tuning.T), abs(place - place[:, None]), rng.uniform(0, 0.4, neurons)
    shared = 0.08 * signal + 0.1 * np.exp(-distance / 0.3) + np.outer(gain, gain)
    at = np.concatenate([rng.permutation(conditions) for _ in range(trials)])
    if counts:  # rates of about half a spike, times a lognormal gain
        rate = 0.5 * np.exp(tuning * np.sqrt(2))
        latent = rng.multivariate_normal(-np.diag(shared), 2 * shared, len(at))
        y, excess = rng.poisson(rate[at] * np.exp(latent)), np.expm1(2 * shared)
        scale = rate / np.sqrt(rate + rate**2 * np.diag(excess))
        noise, signal = excess * (scale.T @ scale) / conditions, np.corrcoef(rate.T)
    else:
        noise = shared + np.diag(1 - np.diag(shared))
        y = tuning[at] + rng.multivariate_normal(np.zeros(neurons), noise, len(at))
    pairs, other = np.triu_indices(neurons, 1), rng.uniform(0, 1, neurons)
    unrelated = abs(other - other[:, None])
    # Made uncorrelated with the true correlations, so that its slope is 0 in these very neurons.
    unrelated -= np.polyfit(noise[pairs], unrelated[pairs], 1)[0] * noise
    responses = nc.from_trials(y, {"direction": np.degrees(angle)[at]}, periods={"direction": 360})
    slopes = [np.polyfit(x[pairs], noise[pairs], 1)[0] for x in (distance, signal)]
    return responses.assign_coords(place=("neuron", place)), slopes, unrelated


def slopes_of(rng, design):
    responses, truths, unrelated = recording(rng, *design)
    fit = responses.wishart.fit(progress=False, model="constant", drift=False, scale="diagonal", shared_rank=2).wishart
    found = [fit.trend(against, bins=1, progress=False) for against in ("place", "signal_correlation", unrelated)]
    covered = [r.slope_lower <= truth <= r.slope_upper for r, truth in zip(found, truths, strict=False)]
    return *covered, found[0].slope, found[1].slope, *truths, abs(found[2].slope_probability - 0.5) > 0.475


if __name__ == "__main__":
    warnings.simplefilter("ignore", nc.NoisecorrWarning)
    rng, count = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 100
    covered, rejected = np.mean([pooled_study(rng, 0) for _ in range(STUDIES)], 0)
    print(f"Pooled, {STUDIES} studies: covered {covered:.0%}, nulls rejected {rejected:.1%}\n")
    print(f"| {count} recordings of | Distance: covered, ratio | Signal correlation: covered, ratio | Nulls rejected |")
    print("|---|---|---|---|")
    for name, design in DESIGNS.items():
        mean = np.nanmean(np.array([slopes_of(rng, design) for _ in range(count)], float), 0)
        cells = " | ".join(f"{mean[i]:.0%}, {mean[2 + i] / mean[4 + i]:.2f}" for i in (0, 1))
        print(f"| {name} | {cells} | {mean[6]:.0%} |", flush=True)
