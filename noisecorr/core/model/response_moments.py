"""From weights to the mean and covariance of the responses, in their own units."""

from __future__ import annotations

from jax import Array

from noisecorr.core.model.basis import Features
from noisecorr.core.model.counts import count_moments
from noisecorr.core.model.covariance import Covariance, unmixed
from noisecorr.core.model.moments import moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.likelihood_shape import log_dispersion
from noisecorr.core.model.variant import Variant


def response_moments(
    variant: Variant, w: Values, features: Features, neurons: Array | None, latent: bool = False
) -> tuple[Array, Covariance]:
    """Mean and covariance of the chosen neurons. For counts, `latent` asks for those of the gains."""
    mean, covariance = moments(variant, w, features)
    mean = w["centre"] + w["unit"] * (mean @ w["frame"].T if variant.full else mean)
    covariance, dispersion = covariance.scaled(w["unit"]), log_dispersion(w)
    if neurons is not None:
        mean, covariance = mean[:, neurons], unmixed(covariance).subset(neurons)
        dispersion = None if dispersion is None else dispersion[neurons]
    if variant.counts and not latent:
        return count_moments(mean, unmixed(covariance), dispersion)
    return mean, covariance
