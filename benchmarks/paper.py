"""The simulation results of Nejatbakhsh, Garon and Williams (2023), as Markdown tables.

    python benchmarks/paper.py [SECTION ...] [--seeds N] [--neurons N] [--scale full|diagonal]

Each cell is a mean over seeds. As in the paper, Λ = I, the rank is 2 and every λ is 1 unless a row says otherwise.
The paper used 100 neurons; the default here is 40, which keeps the slow baselines to minutes.
"""

import argparse
import time
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy import stats

import noisecorr as nc

BASELINES = ["grand", "weighted-average", "ledoit-wolf", "graphical-lasso"] + ["posce"] * bool(find_spec("nilearn"))
MOMENTS = ["mean_response", "covariance"]
TEST_TRIALS = 10


def simulate(options, seed, *, neurons=None, conditions=30, trials=8, **model):
    """Training responses, test responses and the truth."""
    responses, truth = nc.simulate(
        neurons or options.neurons, conditions, trials + TEST_TRIALS, private_variance=1.0, seed=seed, **model
    )
    return responses[..., :trials], responses[..., trials:], truth


def fit(train, **settings):
    return train.wishart.fit(progress=False, **settings)


def laws(mean, covariance):
    roots = np.linalg.cholesky(covariance.values)
    return [
        stats.multivariate_normal(m, stats.Covariance.from_cholesky(r)) for m, r in zip(mean.values, roots, strict=True)
    ]


def log_likelihood(test, mean, covariance):
    return np.mean([law.logpdf(y) for law, y in zip(laws(mean, covariance), by_direction(test), strict=True)])


def by_direction(responses):
    return responses.transpose("direction", "trial", "neuron").values


def accuracy(test, estimate):
    each = [law.logpdf(by_direction(test)) for law in laws(estimate.mean_response, estimate.covariance)]
    return np.mean(np.arange(len(each)) == np.argmax(each, 0).T)


def operator_norm(estimate, truth):
    return np.linalg.norm((estimate.covariance - truth.covariance).values, 2, (-2, -1)).mean()


def table(title, cells, digits=".1f"):
    """Print (row, {column: value}) pairs, averaging those that share a row."""
    rows, values = zip(*cells, strict=True)
    means = pd.DataFrame(list(values), rows).groupby(level=0, sort=False).mean()
    lines = [["", *means.columns], ["---"] + ["---:"] * means.shape[1]]
    lines += [[row, *("" if np.isnan(v) else format(v, digits) for v in means.loc[row])] for row in means.index]
    print(f"\n### {title}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), flush=True)


def sweep(options):
    """Figure 2B and C. Every covariance is scored with the empirical means, as in the paper, unless its column says."""
    rows = {f"{options.neurons} neurons, 30 conditions, 8 trials": {}}
    rows |= {f"{n} neurons": {"neurons": n} for n in (options.neurons // 2, options.neurons * 3 // 2)}
    rows |= {f"{c} conditions": {"conditions": c} for c in (16, 60)}
    rows |= {f"{k} trials": {"trials": k} for k in (16, 64)}
    rows |= {f"covariance λ = {b}": {"covariance_bandwidth": b} for b in (0.2, 6.4)}
    scores, errors = [], []
    for row, model in rows.items():
        for seed in range(options.seeds):
            train, test, truth = simulate(options, seed, scale=options.scale, **model)
            ours = fit(train).wishart.predict(quantities=MOMENTS)
            estimates = {"fit": ours} | {method: train.wishart.baseline(method) for method in BASELINES}
            mean = estimates["grand"].mean_response
            found = {
                name: log_likelihood(test, mean, e.covariance) for name, e in (estimates | {"truth": truth}).items()
            }
            scores.append((row, found | {"fit, own mean": log_likelihood(test, ours.mean_response, ours.covariance)}))
            errors.append((row, {name: operator_norm(estimate, truth) for name, estimate in estimates.items()}))
    table(f"Held-out log-likelihood, nats per trial ({options.scale} scale)", scores)
    table(f"Operator-norm error of the covariance ({options.scale} scale)", errors, ".2f")


def decoding(options):
    """Figure 2E, with a diagonal scale and weak tuning: under the full scale every decoder is perfect."""
    cells = []
    for bandwidth in (0.2, 1, 6.4, np.inf):
        for seed in range(options.seeds):
            train, test, truth = simulate(options, seed, covariance_bandwidth=bandwidth, signal=0.5)
            ours = fit(train)
            found = {f"fit, {m.upper()}": ours.wishart.decode(test, m).accuracy.item() for m in ("qda", "lda")}
            found |= {method: accuracy(test, train.wishart.baseline(method)) for method in BASELINES[:3]}
            cells.append((f"covariance λ = {bandwidth}", found | {"truth": accuracy(test, truth)}))
    table("Accuracy of decoding 30 directions", cells, ".0%")


def fisher(options):
    """Figure 2G, at directions between the recorded ones."""
    cells, between = [], {"direction": np.arange(6, 360, 12)}
    for scale in ("diagonal", "full"):
        for seed in range(options.seeds):
            train, _, truth = simulate(options, seed, scale=scale, truth_at=between)
            true = truth.fisher_information
            ours = fit(train).wishart.predict(between, quantities="fisher_information", interval=0.9)
            grand = train.wishart.baseline("grand")
            slope = (np.roll(grand.mean_response, -1, 0) - grand.mean_response.values) / 12
            pooled = (slope * np.linalg.solve(grand.covariance[0], slope.T).T).sum(1)
            found = {
                "fit: median error": abs(ours.fisher_information / true - 1).median().item(),
                "fit: 90% intervals cover": (
                    (ours.fisher_information_lower < true) & (true < ours.fisher_information_upper)
                )
                .mean()
                .item(),
                "grand: median error": np.median(np.abs(pooled / true.values[:, 0] - 1)),
            }
            cells.append((f"{scale} scale", found))
    table("Fisher information against the truth", cells, ".0%")


def rank(options):
    """The supplement's recovery of a true rank of 4."""
    cells, chosen = [], []
    for seed in range(options.seeds):
        train, test, truth = simulate(options, seed, rank=4, conditions=40, trials=10)
        ranks = [0, 2, 3, 4, 5, 8]
        result = train.wishart.compare("low-rank-diagonal", ranks=ranks, test=test, truth=truth, progress=False)
        columns = result[["difference", "difference_standard_error", "operator_norm_error"]].to_dataframe()
        cells += [(f"rank {row.pop('rank'):g}", row) for row in columns.to_dict("records")]
        # A fit switches off the columns it does not need, so ranks above the true one tie with it.
        tied = result["rank"][result.difference >= -2 * result.difference_standard_error]
        found = {"best held-out": result["rank"].sel(model=result.attrs["best"]).item()}
        found |= {"least within 2 s.e. of it": tied.min().item(), "chosen by the default": fit(train).attrs["rank"]}
        chosen.append((f"seed {seed}", found))
    table("Held-out log-likelihood below the best, when the true rank is 4", cells, ".2f")
    table("The rank that is found", chosen, "g")


def single(options):
    """The supplement's one trial per condition. The reference is a fit whose covariance is constant."""
    cells = []
    for conditions in (40, 240):
        for seed in range(options.seeds):
            train, test, truth = simulate(options, seed, conditions=conditions, trials=1)
            result = train.wishart.compare(["auto", "constant"], test=test, truth=truth, progress=False)
            found = _both_measures(result) | {
                "truth: log-likelihood": log_likelihood(test, truth.mean_response, truth.covariance)
            }
            cells.append((f"{conditions} conditions", found))
    table("One trial per condition", cells)


def _both_measures(result):
    measures = {"log-likelihood": result.log_likelihood, "operator norm": result.operator_norm_error}
    return {
        f"{model}: {name}": v.sel(model=model).item() for name, v in measures.items() for model in result.model.values
    }


def _held_out(title, results, digits):
    columns = {"log_likelihood": "log-likelihood", "operator_norm_error": "operator-norm error"}
    frames = [result[list(columns)].rename(columns).to_dataframe() for result in results]
    table(title, [row for frame in frames for row in frame.to_dict("index").items()], digits)


def ring(options):
    """Figure 3D to F, on simulated reaches. Baselines average the inner and outer rings."""
    results, targets = [], {"radius": [4, 8, 12], "angle": np.arange(16) * 22.5}
    smooth = {"mean_bandwidth": {"radius": 100}, "covariance_bandwidth": {"radius": 100}}
    for seed in range(options.seeds):
        responses, truth = nc.simulate(
            options.neurons, targets, 12, periods={"angle": 360}, private_variance=1.0, seed=seed, **smooth
        )
        train, test = responses.wishart.split({"radius": 8})
        results.append(train.wishart.compare(test=test, truth=truth, progress=False))
    _held_out("The held-out middle ring of 3 x 16 reaches", results, ".1f")


def poisson(options):
    """The supplement's Poisson simulation. Every model is scored on the probability of the same counts."""
    models = {"poisson": "poisson", "gaussian": "auto", "grand": "grand", "ledoit-wolf": "ledoit-wolf"}
    results, errors = [], []
    for seed in range(options.seeds):
        train, test, truth = simulate(options, seed, neurons=min(20, options.neurons), trials=50, likelihood="poisson")
        results.append(train.wishart.compare(models, test=test, truth=truth, progress=False))
        for likelihood in ("poisson", "gaussian"):
            fitted = train.wishart.fit(likelihood=likelihood, progress=False).wishart.predict(quantities="covariance")
            error = np.linalg.norm(fitted.covariance - truth.covariance, axis=(1, 2)).mean()
            errors.append((likelihood, {"Frobenius error": error}))
    _held_out("Poisson counts, 30 conditions x 50 trials", results, ".2f")
    table("Their covariance, entry by entry", errors, ".2f")


SECTIONS = {section.__name__: section for section in (sweep, decoding, fisher, rank, single, ring, poisson)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--neurons", type=int, default=40)
    parser.add_argument("--scale", choices=["full", "diagonal"], default="full", help="of the sweep")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("once", nc.NoisecorrWarning)
    for name in arguments.sections or SECTIONS:
        start = time.perf_counter()
        SECTIONS[name](arguments)
        print(f"\n`{name}` took {time.perf_counter() - start:.0f} s with {arguments.seeds} seeds.")
