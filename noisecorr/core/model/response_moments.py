"""From weights to the mean and covariance of the responses, in their own units."""

from __future__ import annotations

from typing import Any

from jax import Array

from noisecorr.core.design.basis import Features
from noisecorr.core.model.counts import count_moments
from noisecorr.core.model.covariance import Covariance, unmixed
from noisecorr.core.model.effects import by_neuron
from noisecorr.core.model.moments import effects_of, moments
from noisecorr.core.model.term import Values
from noisecorr.core.model.terms.likelihood_shape import log_dispersion
from noisecorr.core.model.variant import Variant


def response_moments(
    variant: Variant,
    w: Values,
    features: Features,
    neurons: Array | None,
    latent: bool = False,
    best_mean: Values | None = None,
) -> tuple[Array, Covariance]:
    """Mean and covariance of the chosen neurons. For counts, `latent` asks for those of the gains.

    Drift and covariates are in the covariance, as far as `w` takes them as unknown. `moments.structure`
    explains `best_mean`.
    """
    mean, noise = moments(variant, w, features, best_mean)
    mean = w["centre"] + w["unit"] * by_neuron(mean, w)
    effects, chosen = effects_of(variant, w, features, best_mean), slice(None) if neurons is None else neurons

    def with_effects(root: str, own_share: Any, error_variance: Any) -> Covariance:
        covariance = noise if effects is None else effects.added_to(noise, w, w[root], own_share, error_variance)
        covariance = covariance.scaled(w["unit"])
        return covariance if neurons is None else unmixed(covariance).subset(neurons)

    left = with_effects("unknown_courses_root", w.get("unknown_own_drift"), w.get("effect_error_variance"))
    if not variant.counts or latent:
        return mean[:, chosen], left
    dispersion = log_dispersion(w, neurons)
    if "all_courses_root" not in w:
        return count_moments(mean[:, chosen], unmixed(left), dispersion)
    # The link is curved, so the mean count depends on all the gains' variation, known or not.
    return count_moments(mean[:, chosen], unmixed(with_effects("all_courses_root", 1, 0)), dispersion, unmixed(left))
