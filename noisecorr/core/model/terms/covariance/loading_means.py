"""M: what the loadings are shrunk towards.

Real loadings are mostly positive, and alike for neurons of like tuning. Shrunk towards 0 they would all err the same
way, and those errors would add up in the mean correlation and in information. So one column has a mean that all
neurons share, and others have means that are smooth functions of each neuron's tuning curve.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from noisecorr.core.design.basis import Features
from noisecorr.core.model.term import (
    Constant,
    Declaration,
    Hyperparameter,
    Normal,
    Parts,
    Prior,
    Setup,
    Term,
    Values,
    Weights,
)
from noisecorr.core.model.terms.covariance import loadings

COMMON_SD = 0.5  # a mean correlation of 0.2
MIN_ALIGNMENT = 0.5  # a principal component whose mean is this share of its r.m.s. is taken for the common factor
FIRST_SIZE = 0.1  # a column has no gradient at 0

PROFILES = 12
NEURONS_PER_PROFILE = 4  # with fewer, the profiles would fit any loadings
MAX_LANDMARKS = 256
SIMILARITY_SHARPNESS = 2.0  # two neurons' similarity is exp(-this x (1 - their signal correlation))
PROFILE_SPREAD = 0.4  # how far each profile's size may depart from the common trend, as a share of it
LOG_SIZE_PRIOR = Normal(-2.0, 3.0)
DECAY_PRIOR = Normal(1.0, 0.5)


def has_column_means(setup: Setup) -> bool:
    return setup.variant.low_rank and not setup.variant.from_paper and setup.rank + setup.shared_rank > 0


def common_column(setup: Setup) -> int:
    """The one that starts nearest to a factor on which all neurons load alike, or failing that the last."""
    start = loadings.principal_loadings(setup)[0][: setup.rank + setup.shared_rank]
    alignment = start.mean(1) / np.sqrt((start**2).mean(1) + 1e-30)
    return int(alignment.argmax()) if alignment.max() > MIN_ALIGNMENT else len(start) - 1


class CommonLoading(Term):
    def applies(self, setup: Setup) -> bool:
        return has_column_means(setup)

    def declare(self, setup: Setup) -> list[Declaration]:
        return [
            Weights(
                "common_loading",
                (),
                np.array(FIRST_SIZE),
                information=setup.neurons,
                tempering_power=loadings.TEMPERING_POWER,
            ),
            Constant("common_column", np.arange(loadings.column_slots(setup)) == common_column(setup), ("column",)),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"common_loading": Prior(np.log(COMMON_SD))}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        return parts.plus(loadings=w["common_loading"] * w["common_column"][:, None])


class TunedLoadings(Term):
    """Together these columns make noise correlation grow with signal correlation.

    Most are too weak to be found alone, so their sizes follow one learned trend.
    """

    def applies(self, setup: Setup) -> bool:
        return has_column_means(setup)

    def declare(self, setup: Setup) -> list[Declaration]:
        # The strongest profile goes to the last column, which is the least likely to have other work.
        columns = [j for j in reversed(range(setup.rank + setup.shared_rank)) if j != common_column(setup)]
        found, size = tuning_profiles(setup, min(PROFILES, len(columns), setup.neurons // NEURONS_PER_PROFILE))
        slots = loadings.column_slots(setup)
        profiles, log_size = np.zeros((slots, setup.neurons)), np.zeros(slots)
        profiles[columns[: len(found)]], log_size[columns[: len(found)]] = found, np.log(size)
        return [
            Constant("profiles", profiles, ("column", "neuron")),
            Constant("profile_log_size", log_size, ("column",)),
            Hyperparameter("tuned_log_size", np.log(FIRST_SIZE), prior=LOG_SIZE_PRIOR, waits=False),
            Hyperparameter("tuned_decay", 1.0, prior=DECAY_PRIOR, bounds=(0, np.inf)),
            Weights("tuned_departure", ("column",), np.zeros(slots), information=0.1),
        ]

    def prior(self, h: Values) -> dict[str, Prior]:
        return {"tuned_departure": Prior(np.log(PROFILE_SPREAD))}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        trend = jnp.exp(w["tuned_log_size"] + w["tuned_decay"] * w["profile_log_size"])
        return parts.plus(loadings=(trend * (1 + w["tuned_departure"]))[:, None] * w["profiles"])


def tuning_profiles(setup: Setup, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Principal components of the neurons' similarity of tuning, as (profile, neuron) with an s.d. of 1.

    With them come the relative sizes that a Gaussian process under this similarity would give them.
    """
    shapes = setup.pilot.tuning_shapes.T
    landmarks = shapes[:: -(-len(shapes) // MAX_LANDMARKS)]
    squared_distance = (shapes**2).sum(1)[:, None] + (landmarks**2).sum(1) - 2 * shapes @ landmarks.T
    similarity = np.exp(-SIMILARITY_SHARPNESS * squared_distance / 2)
    similarity -= similarity.mean(0)
    variance, vectors = (part[..., ::-1] for part in np.linalg.eigh(similarity.T @ similarity))
    count = min(most, int((variance > 1e-9 * setup.neurons).sum()))
    profiles = (similarity @ vectors[:, :count]).T
    profiles *= (np.sign((profiles**3).sum(1)) / profiles.std(1))[:, None]
    return profiles, (variance[:count] / variance[0]) ** 0.25
