"""What scoring, decoding and sampling need from a fit or a baseline."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from noisecorr.core.model.terms.likelihood_shape import degrees_of_freedom, log_dispersion
from noisecorr.core.posterior.draws import draws_for_estimates
from noisecorr.core.quantities import summaries
from noisecorr.core.quantities.density import Noise, noises_of
from noisecorr.core.runtime import running_on
from noisecorr.fitting.opened import OpenFit
from noisecorr.responses.axes import Axis
from noisecorr.responses.layout import check_size

Moments = Iterator[tuple[np.ndarray, Noise]]  # one condition at a time


@dataclass(frozen=True, eq=False)
class Predictor:
    axes: list[Axis]
    neurons: pd.Index
    transform: str | None
    moments: Callable[[np.ndarray], Moments]  # of the responses, at (condition, axis) points
    gains: Callable[[np.ndarray], Moments] | None = None  # of the Gaussian behind a count model
    freedom: float | None = None  # of a Student-t
    dispersion: np.ndarray | None = None  # of a negative binomial


def predictor_of(opened: OpenFit) -> Predictor:
    """The fit's posterior-mean moments, as `predict` reports them."""
    posterior, neurons = opened.posterior, opened.dataset.indexes["neuron"]
    variant, mode = posterior.variant, posterior.mode()
    dispersion = None
    if variant.likelihood == "negative-binomial":
        dispersion = np.mean([np.exp(log_dispersion(weights)) for weights in draws_for_estimates(posterior)], 0)

    def moments(points: np.ndarray, latent: bool = False) -> Moments:
        if variant.counts and not latent:
            check_size(8 * len(neurons) ** 2, "Working out the counts' covariance", "Use likelihood='gaussian'.")
        chunks = summaries.posterior_mean(posterior, summaries.Query(points), latent=latent)
        while True:
            with running_on(opened.device, double=True):  # not held open while the caller works
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield from zip(chunk[1], noises_of(chunk[2]), strict=False)

    return Predictor(
        opened.axes,
        neurons,
        opened.transform,
        moments,
        partial(moments, latent=True) if variant.counts else None,
        degrees_of_freedom(mode),
        dispersion,
    )
