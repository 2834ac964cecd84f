"""A fitted posterior: all that prediction needs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from noisecorr.core.design.basis import Bases
from noisecorr.core.design.conditions import History
from noisecorr.core.model.variant import Variant
from noisecorr.core.posterior.given import Given, given_settings

MAX_WEIGHTS_PER_TRIAL = 0.3  # corrections for it are first-order, and were not checked beyond this
MIN_BLOCKS = 12  # of dependent trials; fewer would say too little of their own spread

Arrays = dict[str, np.ndarray]


class Marginal(NamedTuple):
    """The factorised posterior of one block of weights: an independent normal for each."""

    mean: np.ndarray
    sd: np.ndarray
    prior_sd: np.ndarray
    tempering: np.ndarray  # by what factor the trials' evidence was discounted

    @property
    def learned(self) -> np.ndarray:
        """The share of the prior's variance that the trials removed."""
        return np.clip(1 - (self.sd / np.maximum(self.prior_sd, 1e-30)) ** 2, 0, 1) * (self.prior_sd > 0)


class Trials(NamedTuple):
    y: np.ndarray  # (trial, neuron), as the likelihood saw them; NaN where unobserved
    at: np.ndarray  # (trial,): row of `Posterior.points`
    history: History


@dataclass(frozen=True, eq=False)
class Posterior:
    variant: Variant
    inference: str
    bases: Bases
    marginals: dict[str, Marginal]
    samples: Arrays  # from NUTS, with the draw first; else empty
    settings: Arrays  # all that has no posterior: constants, hyperparameters and a full scale
    dims: dict[str, tuple[str, ...]]  # of each marginal and setting
    mean_weights: tuple[str, ...]  # the marginals that enter the mean
    points: np.ndarray  # the recorded conditions
    trials: np.ndarray  # at each
    observed: np.ndarray  # (condition, neuron): those on which the neuron was observed
    training: Trials | None  # None if the user has taken the responses out of the fit
    seed: int
    effect_weights: tuple[str, ...] = ()  # the marginals of drift and covariates
    given: Given | None = None  # what a question takes as known of those

    @property
    def neurons(self) -> int:
        return len(self.settings["unit"])

    @property
    def continuous_axes(self) -> list[int]:
        return [i for i, axis in enumerate(self.bases.mean.kernel.axes) if axis.kind != "categorical"]

    @property
    def factorised(self) -> bool:
        """Whether neurons' weights are independent, so that the mean covariance is again low-rank plus private."""
        return self.variant.low_rank and not self.samples

    @property
    def mean_is_apart(self) -> bool:
        """Whether the mean was fitted under working independence. NUTS needs one joint density."""
        return self.variant.working_independence and not self.samples

    @property
    def block_trials(self) -> int:
        """How many successive trials count as one block: as many as the noise lasts, if that leaves blocks enough."""
        assert self.training is not None
        longest = (self.training.history.trial[-1] + 1) // MIN_BLOCKS
        return max(int(min(self.settings.get("block_trials", 1), longest)), 1)

    @cached_property
    def fixed(self) -> Arrays:
        """The settings, with what follows from them, and from what is given."""
        derived = {"whitening": np.linalg.inv(self.settings["scale"])} if self.variant.full else {}
        known = given_settings(self.marginals, self.settings, self.given)
        if self.variant.counts and self.given is None:  # all are unknown, so one series for the moments will do
            known.pop("all_courses_root", None)
        return self.settings | derived | known

    def weights_per_trial(self, names: Iterable[str]) -> float:
        """For each independent trial, how many of a neuron's weights in these blocks stand out from their error."""
        weights = 0.0
        for name in names:
            if self.dims[name][-1:] in (("neuron",), ("principal",)):
                mean, sd, prior_sd, tempering = self.marginals[name]
                signal, noise = (((part / np.maximum(prior_sd, 1e-30)) ** 2).sum(-1) for part in (mean, sd))
                # Tempering is for dependence alone, except in the covariance, where it is for heavy tails too.
                is_linear = name in self.mean_weights + self.effect_weights
                inflation = tempering.mean(-1) if is_linear else self.settings.get("covariance_inflation", 1.0)
                weights += (inflation * signal / np.maximum(signal + noise, 1e-30)).sum()
        return min(float(weights / self.observed.sum(0).mean()), MAX_WEIGHTS_PER_TRIAL)

    def fitted(self, name: str) -> Any:
        """The index of a block's weights without the unmeasured functions."""
        basis = self.bases.along(self.dims[name])
        return Ellipsis if basis is None else slice(basis.fitted)

    def followed_mean(self) -> Arrays | None:
        """The weights of the mean that the noise followed in the fit, or None if it followed each draw's."""
        if self.inference != "vi" or not self.settings.get("follows_best_mean"):  # format 1 did not
            return None
        return {name: self.marginals[name].mean for name in self.mean_weights}

    def mode(self) -> Arrays:
        return self.fixed | {name: marginal.mean for name, marginal in self.marginals.items()}
