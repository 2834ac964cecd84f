"""Whether the trials behave as the model assumes."""

from __future__ import annotations

import numpy as np
import xarray as xr

from noisecorr.core.inference.fitting import Fitted
from noisecorr.core.model.counts import mostly_silent
from noisecorr.core.quantities import checks
from noisecorr.messages import listing
from noisecorr.responses.axes import Axis
from noisecorr.responses.log import LoadLog

NOTABLE_ABSENCE = 0.15  # of the trials, in conditions where a neuron was never observed


def judge_responses(y: np.ndarray, neuron_ids: np.ndarray, log: LoadLog) -> None:
    """Warn of copies. A neuron that is often silent is expected to be a few events, and is let be."""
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
