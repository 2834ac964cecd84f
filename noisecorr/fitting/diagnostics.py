"""Whether a fit converged, and whether the trials behave as the model assumes."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.inference import nuts
from noisecorr.core.inference.fitting import Fitted
from noisecorr.core.quantities import checks, summaries
from noisecorr.core.rates import mostly_silent
from noisecorr.core.runtime import running_on
from noisecorr.fitting.opened import OpenFit
from noisecorr.fitting.saved_format import open_fit
from noisecorr.messages import listing
from noisecorr.responses.axes import Axis
from noisecorr.responses.log import LoadLog

MAX_R_HAT, MIN_EFFECTIVE_SIZE = 1.1, 40
CHECKED_CONDITIONS, CHECKED_NEURONS = 8, 40  # a sample of the predictions, on which chains are judged
NOTABLE_ABSENCE = 0.15  # of the trials, in conditions where a neuron was never observed


def judge_convergence(dataset: xr.Dataset, fitted: Fitted, device: Any, log: LoadLog) -> None:
    """Write the verdict into the fit, and warn if it is bad."""
    converged, steps = fitted.outcome.settled, fitted.outcome.steps[-1]
    verdict = (
        f"The objective settled within {steps} steps."
        if converged
        else f"The objective was still rising after {steps} steps."
    )
    if fitted.posterior.samples:
        r_hat, size = _mixing(open_fit(dataset), device)
        verdict += (
            f" For 95% of predicted values, R-hat is at most {r_hat:.2f} and the effective sample size at least "
            f"{size:.0f}; {fitted.divergences} transitions diverged."
        )
        converged &= (
            r_hat <= MAX_R_HAT and size >= MIN_EFFECTIVE_SIZE and fitted.divergences <= nuts.CHAINS * nuts.SAMPLES / 100
        )
    dataset.attrs |= {"converged": int(converged), "verdict": verdict}
    if not converged:
        log.note(
            f"The fit has not converged, so do not rely on it. {verdict} Fit again with another seed, with a "
            "transform, or with the default settings."
        )


def _mixing(opened: OpenFit, device: Any) -> tuple[float, float]:
    """Columns can swap and rotate without changing anything predicted, so chains are judged on predictions."""
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    posterior = opened.posterior
    neurons = posterior.neurons
    points = posterior.points[np.unique(np.linspace(0, len(posterior.points) - 1, CHECKED_CONDITIONS).astype(int))]
    query = summaries.Query(points, np.arange(CHECKED_NEURONS) if neurons > CHECKED_NEURONS else None)
    names: tuple[str, ...] = ("mean_response", "covariance")
    if posterior.continuous_axes:
        names += ("fisher_information",)
    with running_on(device, double=True):
        drawn = summaries.sample(posterior, query, names, nuts.CHAINS * nuts.SAMPLES)
    chains = [
        np.moveaxis(values, 1, 0).reshape(nuts.SAMPLES, nuts.CHAINS, -1).swapaxes(0, 1) for values in drawn.values()
    ]
    # Among thousands of entries the very worst is noise, so the worst twentieth is set aside.
    r_hat = [np.nanquantile(split_gelman_rubin(values), 0.95) for values in chains]
    size = [np.nanquantile(effective_sample_size(values), 0.05) for values in chains]
    opened.dataset.coords["fit_quantity"] = list(drawn)
    opened.dataset.update({"r_hat": ("fit_quantity", r_hat), "effective_sample_size": ("fit_quantity", size)})
    opened.dataset.attrs["chains"] = nuts.CHAINS
    return float(max(r_hat)), float(min(size))


def judge_responses(y: np.ndarray, neuron_ids: np.ndarray, log: LoadLog) -> None:
    """Warn of copies. Mostly silent neurons are exempt, since their few events can match by chance."""
    if (copies := checks.redundant_neurons(y) & ~mostly_silent(y)).any():
        log.note(
            f"Neurons {listing(neuron_ids[copies])} are copies or exact sums of one another, which inflates "
            "information. Leave out one of each set."
        )


def judge_assumptions(dataset: xr.Dataset, fitted: Fitted, y: np.ndarray, axes: list[Axis], log: LoadLog) -> None:
    """Write the measures into the fit, and warn of those that matter."""
    _judge_gaps(dataset, fitted, y, log)
    dataset.attrs["sparse_share"] = 0.0 if fitted.posterior.variant.counts else float(mostly_silent(y).mean())
    if "undetected_sd" in fitted.posterior.settings and fitted.setup.pilot.pair_correlations.negative_mean:
        log.note(
            "Nearly all pairs of neurons correlate negatively, which the model cannot describe, so its matrices are "
            "too high. mean_noise_correlation comes from the trials, and shows by how much. If you subtracted the "
            "average over neurons from the responses, fit them without that step."
        )
    if fitted.setup.pilot.cut_short:
        log.note(
            "The mean response has more detail than the fit can follow. What it misses is counted as noise, which "
            "distorts variances and correlations. Fit fewer condition axes at once, or a smaller range of their values."
        )
    unresolved = [
        0.0 if axis.categorical else checks.unresolved_slope(fitted.posterior, i) for i, axis in enumerate(axes)
    ]
    dataset["unresolved_slope"] = (
        "fit_axis",
        unresolved,
        {"long_name": "share of the squared slope that the conditions are too far apart to measure"},
    )


def _judge_gaps(dataset: xr.Dataset, fitted: Fitted, y: np.ndarray, log: LoadLog) -> None:
    posterior = fitted.posterior
    absent = (posterior.observed == 0) & (posterior.trials[:, None] > 3)
    if (patchy := posterior.trials @ absent > NOTABLE_ABSENCE * posterior.trials.sum()).any():
        log.note(
            f"Neurons {listing(dataset['neuron'].values[patchy])} were never observed in some conditions. Their "
            "results there are inferred from other conditions, with intervals that can be half as wide as they should "
            "be. Do not rely on them there, or leave these neurons out."
        )
    if (alone := checks.lacking_a_partner(np.isfinite(y))).any():
        log.note(
            f"Some pairs among neurons {listing(dataset['neuron'].values[alone])} were never recorded together. Their "
            "correlations are guesses, with intervals from -1 to 1, and information rests on them. Mean "
            "correlations leave those pairs out. Use predict(neurons=...) with neurons that were recorded together."
        )
