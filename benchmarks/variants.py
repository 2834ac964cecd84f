"""Each variant of the model on data drawn from it, beside the pooled covariance.

python benchmarks/variants.py [NAME ...]
"""

import sys
import time
import warnings

import numpy as np
import xarray as xr

import noisecorr as nc

PAPER = {"model": "low-rank-diagonal"}
COUNTS = {"offset": 1.0}
# name: (how the data are drawn, how they are fitted, share of responses unobserved)
CASES = {
    "default": ({}, {}, 0),
    "wishart": ({"model": "wishart", "neurons": 8}, {"model": "wishart"}, 0),
    "low-rank-diagonal": ({}, PAPER, 0),
    "rank 0": ({"rank": 0}, PAPER | {"rank": 0}, 0),
    "full scale": ({"scale": "full"}, PAPER | {"scale": "full"}, 0),
    "inverse": ({"inverse": True}, PAPER | {"inverse": True}, 0),
    "inverse, full scale": ({"inverse": True, "scale": "full"}, PAPER | {"inverse": True, "scale": "full"}, 0),
    "student-t": ({"likelihood": "student-t"}, {"likelihood": "student-t"}, 0),
    "poisson": (COUNTS | {"likelihood": "poisson"}, {"likelihood": "poisson"}, 0),
    "negative-binomial": (COUNTS | {"likelihood": "negative-binomial"}, {"likelihood": "negative-binomial"}, 0),
    "poisson, full scale": (
        COUNTS | {"likelihood": "poisson", "scale": "full"},
        {"likelihood": "poisson", "scale": "full"},
        0,
    ),
    "map": ({}, {"inference": "map"}, 0),
    "nuts": ({}, {"inference": "nuts"}, 0),
    "poisson, nuts": (COUNTS | {"likelihood": "poisson"}, {"likelihood": "poisson", "inference": "nuts"}, 0),
    "a fifth unobserved": ({}, {}, 0.2),
    "a fifth unobserved, full scale": ({"scale": "full"}, {"scale": "full"}, 0.2),
}


def divergence(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Kullback-Leibler divergence between zero-mean Gaussians, averaged over conditions, in nats."""
    ratio = np.linalg.solve(estimate, truth)
    return float(np.mean(np.trace(ratio, axis1=1, axis2=2) - ratio.shape[1] - np.linalg.slogdet(ratio)[1]) / 2)


def coverage(result: xr.Dataset, truth: xr.Dataset, name: str) -> float:
    if f"{name}_lower" not in result:
        return np.nan
    inside = (result[f"{name}_lower"] <= truth[name]) & (truth[name] <= result[f"{name}_upper"])
    if "neuron2" in inside.dims:
        inside = inside.where(inside.neuron != inside.neuron2)
    return float(inside.mean())


def main(names: list[str]) -> None:
    print("| Variant | Divergence | Pooled | Fisher error | Coverage: mean | correlation | Fisher | Seconds |")
    print("|---" * 8 + "|")
    for name in names or CASES:
        drawn, fitted, unobserved = CASES[name]
        responses, truth = nc.simulate(**{"neurons": 20, "conditions": 24, "trials": 20} | drawn)
        residual = (responses - responses.mean("trial")).values.reshape(responses.sizes["neuron"], -1)
        pooled = np.cov(residual, ddof=responses.sizes["direction"])
        responses = responses.where(np.random.default_rng(0).random(responses.shape) >= unobserved)
        start = time.perf_counter()
        fit = responses.wishart.fit(progress=False, **fitted)
        seconds = time.perf_counter() - start
        result = fit.wishart.predict(interval=None if fit.attrs["inference"] == "map" else 0.9)
        errors = [divergence(estimate, truth.covariance.values) for estimate in (result.covariance.values, pooled)]
        fisher = float(abs(result.fisher_information / truth.fisher_information - 1).median())
        shares = [coverage(result, truth, q) for q in ("mean_response", "noise_correlation", "fisher_information")]
        covered = ["" if np.isnan(share) else f"{share:.0%}" for share in shares]
        print(
            f"| {name} | {errors[0]:.2f} | {errors[1]:.2f} | {fisher:.0%} | {' | '.join(covered)} | {seconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.formatwarning = lambda message, *_, **__: f"{message}\n"
    main(sys.argv[1:])
