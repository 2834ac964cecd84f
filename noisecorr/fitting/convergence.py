"""Whether a fit converged."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.inference import nuts
from noisecorr.core.inference.fitting import Fitted
from noisecorr.core.quantities import summaries
from noisecorr.core.runtime import running_on
from noisecorr.fitting.opened import OpenFit
from noisecorr.fitting.saved_format import open_fit
from noisecorr.responses.log import LoadLog

MOST_R_HAT, LEAST_EFFECTIVE_SIZE = 1.1, 40
CHECKED_CONDITIONS, CHECKED_NEURONS = 8, 40  # a sample of the predictions, on which chains are judged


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
            r_hat <= MOST_R_HAT
            and size >= LEAST_EFFECTIVE_SIZE
            and fitted.divergences <= nuts.CHAINS * nuts.SAMPLES / 100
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
