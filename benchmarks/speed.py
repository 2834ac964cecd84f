"""Time and memory of the default fit.

    python benchmarks/speed.py paper     beside the paper's dense algorithm and the baselines, at the paper's size
    python benchmarks/speed.py growth    with more neurons, more conditions, and the costlier variants
    python benchmarks/speed.py waits     each step from responses to a report

Run it on an idle machine, with JAX_ENABLE_COMPILATION_CACHE=false for the times of a first use.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable

import numpy as np

import noisecorr as nc

PAPER_SIZE, PAPER_STEPS = (100, 80, 32), 10_000
GROWTH = [
    ((500, 40, 15), {}),
    ((5000, 40, 15), {}),
    ((100, 1000, 1), {}),
    ((100, 10_000, 1), {}),
    ((200, 40, 15), {"likelihood": "poisson"}),
    ((400, 40, 30), {"scale": "full"}),
]


def responses_of(neurons: int, conditions: int, trials: int, seed: int = 0, counts: bool = False):
    """Smooth tuning and two smooth factors. `nc.simulate` would also build the truth, which is too large here."""
    rng, degrees, order = (
        np.random.default_rng(seed),
        np.tile(np.arange(conditions) * 360 / conditions, trials),
        np.arange(4),
    )
    phase = np.radians(degrees)[:, None] * order
    waves = np.hstack([np.cos(phase), np.sin(phase)]) * np.tile([0.8, 0.56, 0.2, 0.06], 2)
    mean, *factors = waves @ rng.normal(size=(3, 8, neurons))
    y = mean + rng.normal(size=mean.shape) + sum(factor * rng.normal(size=(len(mean), 1)) for factor in factors)
    y = rng.poisson(np.logaddexp(0, y + 1)) if counts else y
    return nc.from_trials(y, {"direction": degrees}, periods={"direction": 360})


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def dense_seconds() -> float:
    """The paper's 10,000 steps, from the time of one gradient with a Cholesky factor for each condition."""
    import jax
    from numpyro.distributions import MultivariateNormal

    neurons, conditions, trials = PAPER_SIZE
    rng = np.random.default_rng(0)
    y = rng.normal(size=(trials, conditions, neurons))

    def log_likelihood(scale, columns, mean):
        root = jax.numpy.linalg.cholesky(scale @ (np.eye(neurons) + columns @ columns.mT) @ scale.T)
        return MultivariateNormal(mean, scale_tril=root, validate_args=False).log_prob(y).sum()

    gradient = jax.jit(jax.grad(log_likelihood, (0, 1, 2)))
    at = jax.device_put([np.eye(neurons), rng.normal(size=(conditions, neurons, 2)), y.mean(0)])
    return PAPER_STEPS * np.median([seconds(lambda: jax.block_until_ready(gradient(*at))) for _ in range(30)])


def paper() -> None:
    def fit_and_predict(seed: int) -> None:
        responses_of(*PAPER_SIZE, seed).wishart.fit(progress=False).wishart.predict(quantities="covariance")

    times = {"first fit, with imports and compiling": seconds(lambda: fit_and_predict(0))}
    times["a later fit"] = np.median([seconds(lambda seed=seed: fit_and_predict(seed)) for seed in (1, 2, 3)])
    times["the dense algorithm"] = dense = dense_seconds()
    for method in ("grand", "ledoit-wolf", "graphical-lasso"):
        times[method] = seconds(lambda method=method: responses_of(*PAPER_SIZE).wishart.baseline(method))
    print("| Method | Seconds | Times faster than dense |\n|---|---|---|")
    for name, taken in times.items():
        print(f"| {name} | {taken:.1f} | {dense / taken:.0f} |")


def one(size: str, settings: str) -> None:
    responses, fits = responses_of(*json.loads(size), counts="poisson" in settings), []
    fitting = seconds(lambda: fits.append(responses.wishart.fit(progress=False, **json.loads(settings))))
    predicting = seconds(lambda: fits[0].wishart.predict(direction=range(0, 360, 10), quantities="fisher_information"))
    print(f"{fitting:.0f} | {predicting:.0f} | {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} |")


def growth() -> None:
    print(
        "| Neurons | Conditions | Trials | Settings | Fit, s | Fisher information, s | Peak GiB |\n" + "|---" * 7 + "|"
    )
    for size, settings in GROWTH:
        print(
            "|", *(f"{n:,} |" for n in size), *(f'`{k}="{v}"`' for k, v in settings.items()), "| ", end="", flush=True
        )
        subprocess.run([sys.executable, __file__, "one", json.dumps(size), json.dumps(settings)], check=True)


def waits() -> None:
    responses, fits = responses_of(160, 8, 20), []
    counts, fine = responses_of(160, 8, 20, counts=True), {"direction": range(0, 360, 5), "interval": 0.9}
    with tempfile.TemporaryDirectory() as folder:
        steps = {
            "Fit": lambda: fits.append(responses.wishart.fit()),
            "Mean correlation with its interval": lambda: fits[0].wishart.predict(
                quantities="mean_noise_correlation", average=True, interval=0.9
            ),
            "Matrices and information with intervals, at 72 directions": lambda: fits[0].wishart.predict(**fine),
            "Report": lambda: nc.report(fits[0], f"{folder}/report.html"),
            "`compare`": responses.wishart.compare,
            "Poisson fit": lambda: counts.wishart.fit(likelihood="poisson"),
        }
        for name, step in steps.items():
            print(f"| {name} | {seconds(step):.1f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nc.NoisecorrWarning)
    commands = {"paper": paper, "growth": growth, "waits": waits, "one": one}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])
