"""Which member of the model family is meant."""

from __future__ import annotations

from typing import NamedTuple

MODELS = ("auto", "constant", "low-rank-diagonal", "wishart")
LIKELIHOODS = ("gaussian", "student-t", "poisson", "negative-binomial")


class Variant(NamedTuple):
    model: str = "auto"
    likelihood: str = "gaussian"
    full: bool = False  # whether a full scale L surrounds the covariance
    inverse: bool = False
    terms: tuple[str, ...] = ()  # names in `terms.TERMS`

    @property
    def counts(self) -> bool:
        return self.likelihood in ("poisson", "negative-binomial")

    @property
    def from_paper(self) -> bool:
        """Whether this is one of the paper's own models."""
        return self.model in ("low-rank-diagonal", "wishart")

    @property
    def working_independence(self) -> bool:
        """Whether the mean is fitted as if neurons were independent: see `likelihood.with_mean_apart`."""
        return self.low_rank and not self.from_paper and "joint mean" not in self.terms

    @property
    def low_rank(self) -> bool:
        """Whether the neurons' Gaussian covariance is a few columns plus private noise, and needs no N x N matrix."""
        return not (self.full or self.inverse or self.model == "wishart")
