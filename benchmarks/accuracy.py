"""Held-out likelihood of the default fit beside tuned baselines, on real recordings.

python benchmarks/accuracy.py FOLDER

FOLDER holds .npz files with `y` (trial, neuron), `x` (trial, axis) and `x_period` (axis; NaN where not periodic).
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import noisecorr as nc

BASELINES = ["weighted-average", "ledoit-wolf"]
MAX_LEVELS, MAX_TRIALS = 48, 600


def load(path: Path):
    with np.load(path) as file:
        y, x, periods = file["y"].astype(float), file["x"], file["x_period"]
    rng = np.random.default_rng(0)
    if np.array_equal(y, y.round()):  # a density on bare integers can be raised without limit, so spread them out
        y = y[:, y.mean(0) > 0.1]
        y = np.sqrt(y + rng.uniform(size=y.shape))
    conditions = {}
    for i, (values, period) in enumerate(zip(x.T, periods, strict=True)):
        step = (period if np.isfinite(period) else np.ptp(values)) / MAX_LEVELS  # the baselines need repeats
        conditions[f"x{i}"] = np.round(values / step) * step if len(np.unique(values)) > MAX_LEVELS else values
    rows = np.sort(rng.permutation(len(y))[:MAX_TRIALS])
    periodic = {name: period for name, period in zip(conditions, periods, strict=True) if np.isfinite(period)}
    return nc.from_trials(y[rows], {name: values[rows] for name, values in conditions.items()}, periods=periodic)


def main(folder: Path) -> None:
    others = ["constant", *BASELINES]
    print(
        "| Recording | Neurons | Trials |",
        *(f"over `{name}` |" for name in others),
        "\n" + "|---" * (3 + len(others)) + "|",
    )
    for path in sorted(folder.glob("*.npz")):
        if np.load(path)["y"].ndim != 2:  # in time bins
            continue
        responses = load(path)
        scores = responses.wishart.compare(["auto", *others], progress=False)
        gains = scores.log_likelihood.sel(model="auto") - scores.log_likelihood.sel(model=others)
        errors = scores.difference_standard_error.sel(model=others)
        cells = (f"{gain:+.1f} ± {error:.1f} |" for gain, error in zip(gains.values, errors.values, strict=True))
        print(f"| {path.stem} | {len(responses)} | {int(responses[0].count())} |", *cells, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nc.NoisecorrWarning)
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else sys.exit(__doc__))
