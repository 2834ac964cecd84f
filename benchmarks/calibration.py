"""How often 90% intervals hold the truth, halfway between the recorded directions.

python benchmarks/calibration.py [SEEDS]
"""

import sys
import warnings

import numpy as np
from variants import coverage

import noisecorr as nc

QUANTITIES = ["mean_response", "noise_correlation", "fisher_information"]
SIZE = {"neurons": 40, "conditions": 40, "trials": 12}
EIGHT = {"conditions": 8, "trials": 20}
POISSON = {"likelihood": "poisson"}
# name: (how the data are drawn, how they are fitted)
CASES = {
    "40 neurons, 40 directions x 12 trials": ({"private_variance": 1.0}, {}),
    "the same, private variance varies": ({}, {}),
    "250 neurons": ({"neurons": 250}, {}),
    "3 trials of each direction": ({"trials": 3}, {}),
    "8 directions x 20 trials": (EIGHT, {}),
    "8 directions, tuning too sharp for them": (EIGHT | {"mean_bandwidth": 0.05}, {}),
    "covariance does not vary": ({"covariance_bandwidth": np.inf}, {}),
    "full scale": ({"scale": "full"}, {}),
    "counts, Poisson fit": (POISSON | {"offset": 1.0}, POISSON),
    "counts, 8 directions, Poisson fit": (POISSON | EIGHT | {"offset": 1.0}, POISSON),
    "counts, Gaussian fit": (POISSON | {"offset": 1.0}, {}),
    "heavy tails, Gaussian fit": ({"likelihood": "student-t"}, {}),
}


def measure(drawn: dict, fitted: dict, seed: int) -> list[float]:
    settings = SIZE | drawn
    between = {"direction": (np.arange(8) * settings["conditions"] // 8 + 0.5) * 360 / settings["conditions"]}
    responses, truth = nc.simulate(**settings, truth_at=between, seed=seed)
    names = QUANTITIES
    if drawn.get("likelihood") == "poisson":  # the truth about counts is their linear information
        names = [*QUANTITIES[:2], "linear_fisher_information"]
    result = responses.wishart.fit(progress=False, **fitted).wishart.predict(between, quantities=names, interval=0.9)
    ratio = result[names[2]] / truth[names[2]]
    return [
        *(coverage(result, truth, name) for name in names),
        float(abs(ratio - 1).median()),
        float(ratio.median()),
    ]


def left_after_shuffling(seed: int) -> float:
    responses, _ = nc.simulate(**SIZE, seed=seed)
    trials = responses.values.reshape(len(responses), -1)
    shuffled = responses.copy(data=np.random.default_rng(seed).permutation(trials, axis=1).reshape(responses.shape))
    tuned, untuned = (
        r.wishart.fit(progress=False).wishart.predict(quantities=QUANTITIES[2]) for r in (responses, shuffled)
    )
    return float(untuned.fisher_information.median() / tuned.fisher_information.median())


def main(seeds: range) -> None:
    print("| Data | Mean | Correlation | Fisher information | Its median error | Its ratio to the truth |")
    print("|---" * 6 + "|")
    for name, case in CASES.items():
        *shares, ratio = np.mean([measure(*case, seed) for seed in seeds], 0)
        print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} | {ratio:.2f} |", flush=True)
    print(f"\nInformation left after shuffling labels: at most {max(map(left_after_shuffling, seeds)):.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nc.NoisecorrWarning)
    main(range(int(sys.argv[1]) if len(sys.argv) > 1 else 6))
