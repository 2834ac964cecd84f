"""How often the 90% intervals of groups, contrasts, geometry and discriminability hold the truth.

    python benchmarks/questions.py [populations|states|gains|areas|images] [--recordings 4]

Each figure is a mean over recordings. "cover" is the share of intervals that hold the truth, and "ratio" is the
estimate over the truth.
"""

import argparse
import warnings
from collections import defaultdict
from copy import copy
from itertools import combinations

import numpy as np
from populations import POPULATIONS, Counts

import noisecorr as nc

NEURONS, MODES, INTERVAL = 60, 3, 0.9
DESIGNS = [(8, 20), (36, 4)]  # directions, and trials of each
CHECKED = np.arange(4) * 90.0
QUIET = {"interval": INTERVAL, "progress": False}
KINDS = ["Limited range", "Power-law spectrum", "Coupled pairs", "Counts, shared gain", "Counts, jittered stimulus"]


class Population:
    """One of `populations.py`, at many directions at once."""

    def __init__(self, neurons, seed, kind="Limited range"):
        self.rng = np.random.default_rng(seed)
        self.model = POPULATIONS[kind](neurons, self.rng)

    def moments(self, degrees):
        return tuple(np.array(part) for part in zip(*map(self.model.moments, degrees), strict=True))

    def sample(self, degrees):
        return np.vstack([self.model.sample(x, 1, self.rng) for x in degrees])

    def linear_fisher(self, degrees):
        slope = slopes(self, degrees)
        return (slope * np.linalg.solve(self.moments(degrees)[1], slope[..., None])[..., 0]).sum(1)


def directions(population, count, trials):
    return population.rng.permutation(np.tile(np.arange(count) * 360 / count, trials))


def fitted(y, conditions, **labels):
    responses = nc.from_trials(y, conditions, periods={"direction": 360} if "direction" in conditions else None)
    return responses.assign_coords({name: ("neuron", each) for name, each in labels.items()}).wishart.fit(
        progress=False
    )


def judged(result, name, truth, label=None, chosen=..., ratio=True):
    estimate, lower, upper = (np.squeeze(result[name + end].values)[chosen] for end in ("", "_lower", "_upper"))
    truth, label = np.squeeze(truth)[chosen], label or name
    figures = {f"{label} cover": np.mean((lower <= truth) & (truth <= upper))}
    return figures | ({f"{label} ratio": (np.mean(estimate), np.mean(truth))} if ratio else {})


def report(label, runs):
    gathered = defaultdict(list)
    for run in runs:
        for name, value in run.items():
            gathered[name].append(value)
    print(label)
    for name, values in gathered.items():
        mean = np.mean(values, 0)
        text = (
            f"{mean[0] / mean[1]:.2f} of {mean[1]:.3g}"
            if mean.ndim
            else f"{mean:.0%}"
            if "cover" in name
            else f"{mean:.3f}"
        )
        print(f"  {name}: {text}", flush=True)


def correlations(covariance):
    sd = np.sqrt(np.einsum("...ii->...i", covariance))
    return covariance / (sd[..., None] * sd[..., None, :])


def group_means(correlation, group):
    member = (group == np.unique(group)[:, None]).astype(float)
    distinct = 1 - np.eye(len(group))
    return member @ (correlation * distinct) @ member.T / (member @ distinct @ member.T)


def squared_distances(mean, covariance):
    """Between every two conditions, with correlations and without."""
    difference, average = mean[:, None] - mean, (covariance[:, None] + covariance) / 2
    full = (difference * np.linalg.solve(average, difference[..., None])[..., 0]).sum(-1)
    return full, (difference**2 / np.einsum("abii->abi", average)).sum(-1)


def of_geometry(fit, population):
    """In the first two kinds of population, much of the shared noise lies in modes that are too weak to detect."""
    mean, covariance = population.moments(CHECKED)
    shared = covariance - np.array([np.diag(population.model.private(x)) for x in CHECKED])
    variance = np.einsum("cii->ci", covariance)
    held = np.linalg.eigvalsh(shared)[:, ::-1].cumsum(1)
    truths = {
        "fano_factor": variance / mean,
        "shared_variance": np.einsum("cii->ci", shared) / variance,
        "shared_dimensions": (held < 0.95 * held[:, -1:]).sum(1) + 1,
    }
    result = fit.wishart.predict(direction=CHECKED, quantities=list(truths), **QUIET)
    return {key: value for each, truth in truths.items() for key, value in judged(result, each, truth).items()}


def slopes(population, degrees):
    return (population.moments(degrees + 1e-3)[0] - population.moments(degrees - 1e-3)[0]) / 2e-3


def of_modes(fit, population):
    """Each estimated mode is held against the true one of the same rank at that condition, with the nearer sign."""
    result = fit.wishart.modes(direction=CHECKED, count=MODES, **QUIET)
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(population.moments(CHECKED)[1]))
    rank, slope = (-result.mode_variance.values).argsort(1).argsort(1), slopes(population, CHECKED)
    variance, loading = np.take_along_axis(values, rank, 1), np.take_along_axis(vectors.mT, rank[..., None], 1)
    loading *= np.sign((loading * result.mode_loading.values).sum(-1, keepdims=True))
    along = np.einsum("cmn,cn->cm", loading, slope)
    angle = np.degrees(np.arccos(abs(along) / np.linalg.norm(slope, axis=1, keepdims=True)))
    return (
        judged(result, "mode_variance", variance)
        | judged(result, "mode_loading", loading, ratio=False)
        | judged(result, "mode_angle", angle)
        | judged(result, "mode_information", along**2 / variance)
    )


def of_discriminability(fit, population, count):
    compared = np.array([0, 1, 2, count // 2]) * 360 / count
    result = fit.wishart.discriminability("direction", direction=compared, **QUIET)
    (full, shuffled), pairs = squared_distances(*population.moments(compared)), np.triu_indices(len(compared), 1)
    return (
        judged(result, "discriminability", full, chosen=pairs)
        | judged(result, "discriminability", full, "discriminability of neighbours", ([0, 1], [1, 2]))
        | judged(result, "shuffled_discriminability", shuffled, chosen=pairs)
    )


def of_groups_and_contrasts(fit, population):
    """The groups have nothing to do with tuning."""
    group, covariance, slope = fit.area.values, population.moments(CHECKED)[1], slopes(population, CHECKED)
    names = ["mean_noise_correlation", "linear_fisher_information"]
    information = [
        [s[own] @ np.linalg.solve(c[np.ix_(own, own)], s[own]) for own in group == np.unique(group)[:, None]]
        for s, c in zip(slope, covariance, strict=True)
    ]
    result = fit.wishart.predict(direction=CHECKED, quantities=names, groups="area", **QUIET)
    figures = judged(result, names[0], group_means(correlations(covariance), group), "group correlation")
    figures |= judged(result, names[1], information, "group information")

    pairs = np.triu_indices(NEURONS, 1)
    truths = {
        "variance": np.einsum("cii->ci", covariance),
        "noise_correlation": correlations(covariance),
        "mean_noise_correlation": correlations(covariance)[:, *pairs].mean(1),
        "linear_fisher_information": population.linear_fisher(CHECKED),
    }
    covered = defaultdict(list)
    for a, b in combinations(range(len(CHECKED)), 2):
        result = fit.wishart.contrast(list(truths), direction=(CHECKED[a], CHECKED[b]), **QUIET)
        for name, truth in truths.items():
            chosen = pairs if truth.ndim == 3 else ...
            for label, cover in judged(result, name, truth[a] - truth[b], f"contrast of {name}", chosen, False).items():
                covered[label].append(cover)
    return figures | {label: np.mean(each) for label, each in covered.items()}


def populations(recordings):
    for i, name in enumerate(KINDS):
        runs = []
        for count, trials in DESIGNS:
            for seed in recordings:
                population = Population(NEURONS, 1000 * count + 100 * i + seed, name)
                x, area = directions(population, count, trials), np.digitize(range(NEURONS), [10, 30])
                fit = fitted(population.sample(x), {"direction": x}, area=area)
                runs.append(
                    of_geometry(fit, population)
                    | of_modes(fit, population)
                    | of_discriminability(fit, population, count)
                    | of_groups_and_contrasts(fit, population)
                )
        report(name, runs)


def two_states(population, second_correlation, **labels):
    """A fit of 8 directions x 30 trials. In state b, responses are a tenth higher and correlate differently."""
    x, first_correlation = directions(population, 8, 30), population.model.correlation
    first, state = population.sample(x), np.arange(len(x)) % 2
    population.model.correlation = second_correlation
    y = np.where(state[:, None], 1.1 * population.sample(x), first)
    population.model.correlation = first_correlation
    return fitted(y, {"direction": x, "state": np.array(["a", "b"])[state]}, **labels)


def states(recordings):
    name, pairs = "mean_noise_correlation", np.triu_indices(NEURONS, 1)
    for kept in (1.0, 0.7, 0.3):
        runs = []
        for seed in recordings:
            population = Population(NEURONS, seed)
            change = (kept - 1) * (population.model.correlation - np.eye(NEURONS))
            fit = two_states(population, population.model.correlation + change)
            result = fit.wishart.contrast([name, "noise_correlation"], state=("b", "a"), **QUIET)
            runs.append(
                judged(result, name, change[pairs].mean(), ratio=kept < 1)
                | judged(result, "noise_correlation", change, chosen=pairs, ratio=False)
            )
        report(f"correlations x {kept}", runs)


def with_gain(population, gain):
    """The same neurons, with every rate so many times higher."""
    scaled, model = copy(population), population.model
    scaled.model = copy(model)
    if isinstance(model, Counts):
        scaled.model.rates = lambda x: gain * model.rates(x)
    else:
        scaled.model.tuning = model.tuning._replace(curves=lambda x: gain * model.tuning.curves(x))
    return scaled


def gains(recordings):
    """In state b every rate is higher, and the noise follows it as it does from one direction to another."""
    name = "linear_fisher_information"
    for kind, gain in [(KINDS[0], 1.0), (KINDS[0], 1.2), (KINDS[0], 1.5), (KINDS[3], 1.5), (KINDS[4], 1.5)]:
        runs = []
        for seed in recordings:
            first = Population(NEURONS, seed, kind)
            second, x = with_gain(first, gain), directions(first, 8, 30)
            state = np.arange(len(x)) % 2
            y = np.where(state[:, None], second.sample(x), first.sample(x))
            fit = fitted(y, {"direction": x, "state": np.array(["a", "b"])[state]})
            change = fit.wishart.contrast(name, state=("b", "a"), relative=True, **QUIET)
            before, after = (each.linear_fisher(np.unique(x)).mean() for each in (first, second))
            both = zip(*(each.moments(np.unique(x)) for each in (first, second)), strict=True)
            means, covariances = (np.stack(part, 1) for part in both)
            distances = np.array([squared_distances(*at)[0] for at in zip(means, covariances, strict=True)])
            apart = fit.wishart.discriminability("state", **QUIET)
            runs.append(
                judged(change, name, after / before - 1, ratio=gain > 1)
                | judged(apart, "discriminability", distances, chosen=(..., 0, 1), ratio=gain > 1)
            )
        report(f"{kind}, rates x {gain}", runs)


def areas(recordings):
    """Areas of unequal size that correlate by 0.03. In state b, the correlation within the second is halved."""
    name, between = "mean_noise_correlation", 0.03
    for sizes, within in [((40, 20, 8, 4), 0.15), ((40, 20, 8, 4), 0.06), ((40, 30, 20, 15, 12, 10, 8, 6, 5, 4), 0.15)]:
        area, runs = np.repeat(np.arange(len(sizes)), sizes), []
        first = np.where(area[:, None] == area, within, between)
        second = np.where((area[:, None] == 1) & (area == 1), within / 2, first)
        first, second = (np.where(np.eye(len(area)), 1, each) for each in (first, second))
        truth, change = group_means(first, area), group_means(second - first, area)
        large, small = np.diag(np.array(sizes) > 10), np.diag(np.array(sizes) <= 10)
        for seed in recordings:
            population = Population(len(area), seed)
            population.model.correlation = first
            fit = two_states(population, second, area=area)
            result = fit.wishart.predict(direction=0, state="a", quantities=name, groups="area", **QUIET)
            contrast = fit.wishart.contrast(name, state=("b", "a"), groups="area", **QUIET)
            runs.append(
                judged(result, name, truth, "within areas of over 10", large)
                | judged(result, name, truth, "within smaller areas", small)
                | judged(result, name, truth, "between areas", ~(large | small))
                | judged(contrast, name, change, "change in the second area", (1, 1))
                | judged(contrast, name, change, "no change elsewhere", change == 0, ratio=False)
            )
        report(f"areas of {sizes}, correlation {within} within", runs)


def images(recordings):
    """12 categories with unrelated means, but for the first two, which are the same. Then with shuffled labels."""
    count, name = 12, "discriminability"
    pairs = tuple(index[1:] for index in np.triu_indices(count, 1))
    for trials, signal in [(20, 0.15), (20, 0.5), (200, 0.15)]:
        runs = []
        for seed in recordings:
            population = Population(NEURONS, seed)
            rng, covariance = population.rng, population.model.correlation
            mean, image = signal * rng.normal(size=(count, NEURONS)), rng.permutation(np.repeat(range(count), trials))
            mean[1] = mean[0]
            y = mean[image] + rng.multivariate_normal(np.zeros(NEURONS), covariance, len(image))
            truth = squared_distances(mean, np.array([covariance] * count))[0]
            found, unrelated = (
                fitted(y, {"image": np.char.mod("%02d", labels)}).wishart.discriminability("image", **QUIET)
                for labels in (image, rng.permutation(image))
            )
            runs.append(
                judged(found, name, truth, chosen=pairs)
                | judged(found, name, truth, "same means", (0, 1), ratio=False)
                | {"same means estimate": found[name].values[0, 1]}
                | judged(unrelated, name, 0 * truth, "shuffled labels", pairs, ratio=False)
                | {"shuffled labels estimate": unrelated[name].values[pairs].mean()}
            )
        report(f"{trials} trials, signal s.d. {signal}; sample means would add {2 * NEURONS / trials:g}", runs)


if __name__ == "__main__":
    checks = {check.__name__: check for check in (populations, states, gains, areas, images)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checks", nargs="*", default=list(checks))
    parser.add_argument("--recordings", type=int, default=4, help="of each kind")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", nc.NoisecorrWarning)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.recordings)
    for check in arguments.checks:
        checks[check](seeds)
