"""How often the guards are wrong: their false alarms on clean recordings, and the faults that they find.

    python benchmarks/guards.py [RECORDINGS]

Each line is 200 clean or 50 faulty simulated recordings, of 5 to 150 neurons, 2 to 16 conditions and 3 to 40
repeats. Given a folder of real recordings, it also prints what is said of each, whole and as two joined halves.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import noisecorr as nc
from noisecorr.responses.log import notes_in

REPEATS = {"clean": 200, "fault": 50}


def design(rng):
    n_conditions = rng.choice([2, 4, 8, 16])
    repeats = max(rng.choice([3, 5, 10, 20, 40]), 32 // n_conditions)
    direction = rng.permutation(np.repeat(np.arange(n_conditions) * 360 / n_conditions, repeats))
    n_neurons = rng.choice([5, 12, 40, 150])
    tuning = rng.uniform(0, 2, n_neurons) * np.cos(np.radians(direction)[:, None] - rng.uniform(0, 7, n_neurons))
    return direction, tuning


def gaussian(rng, tuning):
    shared = rng.normal(size=(len(tuning), 2)) @ rng.normal(0.3, 0.4, (2, tuning.shape[1]))
    return 5 + tuning + shared + rng.normal(size=tuning.shape)


def counts(rng, tuning, rate=3.0, gain_sd=0.3):
    rates = rate * rng.lognormal(0, 0.7, tuning.shape[1]) * np.exp(tuning)
    return rng.poisson(rates * rng.lognormal(0, gain_sd, (len(tuning), 1))).astype(float)


def calcium(rng, tuning):
    events = rng.poisson(0.3 * np.exp(tuning) * rng.lognormal(0, 0.3, (len(tuning), 1)))
    return events * rng.exponential(size=tuning.shape) + 0.2 * rng.normal(size=tuning.shape)


def rows(rng, draw, spoil=None):
    """Two joined runs, with times, covariates and a label that has no effect."""
    direction, tuning = design(rng)
    y, n_trials = draw(rng, tuning), len(tuning)
    covariates = {
        "pupil": rng.normal(50, 8, n_trials),
        "speed": rng.gamma(1, 5, n_trials) * (rng.random(n_trials) < 0.6),
    }
    columns = {"times": np.cumsum(rng.uniform(2, 4, n_trials)), "laser": rng.random(n_trials) < 0.5}
    if spoil:
        spoil(rng, y, covariates | columns)
    whole = nc.from_trials(
        y,
        {"direction": direction},
        periods={"direction": 360},
        covariates=covariates,
        trial_times=columns["times"],
        layout="trials",
    ).assign_coords(laser=("trial", columns["laser"], {"condition": 0}))
    return nc.concat([whole[:, : n_trials // 2], whole[:, n_trials // 2 :]], "trial")


def spikes(rng, jitter=None, tick=1 / 30000, artefacts=0):
    """Units under a shared, fluctuating rate. With a `jitter`, half of them also answer each event with a spike."""
    onsets, trains = np.cumsum(rng.uniform(1.5, 2, 40)), {}
    volleys, bursts = rng.uniform(0, 82, artefacts), rng.uniform(0, 82, 300)
    for unit in range(rng.choice([8, 30, 100])):
        parts = [rng.uniform(0, 82, int(82 * rng.lognormal(1.3, 0.8))), volleys + rng.uniform(0, 2e-4, artefacts)]
        parts.append(rng.choice(bursts, 100) + rng.normal(0, 0.01, 100))
        if jitter and unit % 2:
            parts.append(onsets + 0.02 + rng.normal(0, jitter, 40))
        trains[unit] = np.unique(np.abs(np.concatenate(parts) / tick).round()) * tick
    return nc.from_spikes(trains, onsets, {"size": np.arange(40) % 4}, window=(0, 0.5))


def traces(rng, rate, window, decay=0.5):
    """Traces that rise at each event and decay, with independent noise."""
    onsets, times = np.cumsum(rng.uniform(3, 4, 80)), np.arange(330 * rate) / rate
    since = times - np.append(-np.inf, onsets)[np.searchsorted(onsets, times)]
    samples = np.exp(-since / decay)[:, None] * rng.uniform(0, 2, 20) + 0.5 * rng.normal(size=(len(times), 20))
    return nc.from_traces(samples, times, onsets, {"size": np.arange(80) % 4}, window=window)


def artefacts(rng, y, columns):
    y[rng.choice(len(y), 1 + len(y) // 20, replace=False)] += 15


def absent(rng, y, columns):
    y[len(y) // 2 :, :2] = 0


def other_neurons(rng, y, columns):
    y[len(y) // 2 :] = np.roll(y[len(y) // 2 :], 1, axis=1)


def laser(rng, y, columns):
    y[columns["laser"]] -= 1.5


def glitch(rng, y, columns):
    columns["speed"][rng.integers(len(y))] = 600


def blinks(rng, y, columns):
    columns["pupil"][rng.choice(len(y), len(y) // 8, replace=False)] = 0


def restart(rng, y, columns):
    columns["times"][len(y) // 2 :] -= columns["times"][len(y) // 2] - 1


KINDS = {
    "clean: Gaussian with shared noise": lambda rng: rows(rng, gaussian),
    "clean: counts with a shared gain": lambda rng: rows(rng, counts),
    "clean: counts with a gain of s.d. 0.6": lambda rng: rows(rng, lambda *a: counts(*a, gain_sd=0.6)),
    "clean: sparse counts": lambda rng: rows(rng, lambda *a: counts(*a, rate=0.1)),
    "clean: calcium events": lambda rng: rows(rng, calcium),
    "clean: spikes with shared bursts": spikes,
    "clean: the same on a 1 ms clock": lambda rng: spikes(rng, tick=1e-3),
    "clean: the same, locked to 2 ms": lambda rng: spikes(rng, jitter=2e-3),
    "clean: traces at 30 Hz": lambda rng: traces(rng, 30, (0, 0.5)),
    "clean: traces at 7.5 Hz": lambda rng: traces(rng, 7.5, (0, 1)),
    **{
        f"fault: {spoil.__name__.replace('_', ' ')}": lambda rng, spoil=spoil: rows(rng, gaussian, spoil)
        for spoil in (artefacts, absent, other_neurons, laser, glitch, blinks, restart)
    },
    "fault: artefact spikes": lambda rng: spikes(rng, artefacts=20),
    "fault: two frames at any phase": lambda rng: traces(rng, 2, (0, 1), decay=0.2),
}


def gist(note):
    return " ".join([word for word in note.split() if word.isalpha()][:5])


def real(path):
    saved = np.load(path)
    names = saved["x_names"].tolist()
    periods = {name: period for name, period in zip(names, saved["x_period"], strict=True) if np.isfinite(period)}
    covariates = (
        dict(zip(saved["covariate_names"], saved["covariates"].T, strict=True)) if "covariates" in saved else {}
    )
    covariates |= {name: saved[name] for name in ("speed", "pupil_z") if name in saved}
    y = saved["y"].sum(2) if saved["y"].ndim == 3 else saved["y"]
    conditions = dict(zip(names, saved["x"].T, strict=True))
    options = {"periods": periods, "covariates": covariates, "trial_times": saved.get("time", saved.get("time_s"))}
    whole = nc.from_trials(y, conditions, layout="trials", **options)
    halves = nc.concat([whole[:, : len(y) // 2], whole[:, len(y) // 2 :]], "trial")
    for note in notes_in(halves.attrs):
        print(f"{path.stem}, {'whole' if note in notes_in(whole.attrs) else 'halves'}: {note}")


def main():
    warnings.simplefilter("ignore", nc.NoisecorrWarning)
    for path in sorted(Path(sys.argv[1]).rglob("*.npz")) if sys.argv[1:] else []:
        real(path)
    for name, draw in KINDS.items():
        seeds = range(REPEATS[name.partition(":")[0]])
        said = [set(map(gist, notes_in(draw(np.random.default_rng(seed)).attrs))) for seed in seeds]
        tally = Counter(each for notes in said for each in notes).most_common()
        details = "; ".join(f"{each}... {count / len(said):.1%}" for each, count in tally)
        print(f"{name:42}{np.mean([bool(notes) for notes in said]):7.1%}  {details}", flush=True)


if __name__ == "__main__":
    main()
