"""What a term of the model is made of. docs/architecture.md shows how to add one.

A term declares its unknowns, gives their prior, and adds its part to the mean or the covariance. Fitting, saving and
intervals follow from those three. Responses are standardised here: centred, and divided by each neuron's noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noisecorr.core.design.basis import Bases, Features
from noisecorr.core.design.conditions import Design, FixedKernel
from noisecorr.core.model.effects import Effects
from noisecorr.core.model.pairs import Pairs, Unpaired
from noisecorr.core.model.variant import Variant
from noisecorr.core.pilot.pilot_fit import Pilot

OFF = -30.0  # a log s.d. that switches a weight off

Values = dict[str, Any]  # arrays by name: JAX's inside a program, and NumPy's outside


class Normal(NamedTuple):
    mean: ArrayLike
    sd: float


VAGUE = Normal(0.0, 10.0)


class NeuronAmplitudes(NamedTuple):
    """Gives each neuron its own factor on a block's prior s.d. The factors are log-normal, with a learned spread."""

    log_start: np.ndarray  # (neuron,)
    learned: bool = True


@dataclass(frozen=True, eq=False)
class Weights:
    """A block of unknowns that get a posterior. Their prior is a normal about 0, whose s.d. `Term.prior` gives."""

    name: str
    dims: tuple[str, ...]  # "neuron" comes last, if each neuron has its own
    start: np.ndarray  # where the optimiser begins, in the block's full shape
    step: float = 0.5  # as a multiple of the optimiser's rate
    information: ArrayLike = 1.0  # a first guess at what one trial tells of each weight
    tempering_power: float = 1.0  # how far heavy tails discount the evidence about them, in a term of the covariance
    neuron_amplitudes: NeuronAmplitudes | None = None
    inflation: ArrayLike | None = None  # of their variance by dependent trials, if their dimensions do not imply it


@dataclass(frozen=True, eq=False)
class Hyperparameter:
    """An unknown that all neurons share, and that is fitted as a single best value."""

    name: str
    start: ArrayLike
    dims: tuple[str, ...] = ()
    prior: Normal = VAGUE
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf)
    step: ArrayLike = 1.0  # 0 fixes it at its start
    waits: bool = True  # for the first rounds: an amplitude that moves at once prunes a column before it has formed


@dataclass(frozen=True, eq=False)
class Constant:
    """Numbers that are worked out before the fit. Along "neuron" they are padded with zeros."""

    name: str
    value: ArrayLike
    dims: tuple[str, ...] = ()


Declaration = Weights | Hyperparameter | Constant


class Prior(NamedTuple):
    """Of one block of weights. Both parts broadcast to its shape without the neurons."""

    log_sd: Any
    log_scale: Any = 0.0  # multiplies the weights and their prior together: see `loadings.log_column_scale`


class Parts(NamedTuple):
    """What the terms build up, at each condition. `moments.structure` makes a covariance of it."""

    mean: Any  # (condition, neuron): μ
    state_change: Any  # (condition, neuron): the part of μ from a state's gain, which the noise's size ignores
    slope: Any  # (condition, axis, neuron): μ′
    log_sd: Any  # (condition, neuron): log D
    loadings: Any  # broadcasts to (condition, column, neuron): κ(M + W) + U, in units of D
    log_column_gain: Any  # (condition, column): log G
    log_neuron_gain: Any  # (condition, neuron): log B
    extra_columns: tuple[Any, ...]  # each (condition, column, neuron), in units of the responses
    pairs: Pairs | Unpaired  # R
    effects: Effects  # of drift and covariates
    link: tuple[Any, Any] | None = None  # (condition, neuron): μ before a link, and the link's slope there

    def plus(self, **additions: Any) -> Parts:
        return self._replace(**{name: getattr(self, name) + value for name, value in additions.items()})


@dataclass(frozen=True, eq=False)
class Setup:
    """What a term may look at before the fit."""

    variant: Variant
    rank: int  # columns that may vary with the condition
    shared_rank: int  # further columns, which do not
    rank_is_fixed: bool
    mean_kernel: FixedKernel
    covariance_kernel: FixedKernel
    design: Design
    y: np.ndarray  # (trial, neuron), as given: NaN where unobserved
    pilot: Pilot
    bases: Bases
    turning: np.ndarray | None = None  # (constant and covariance function, principal component): see `pilot/turning.py`

    @property
    def trials(self) -> int:
        return self.y.shape[0]

    @property
    def independent_trials(self) -> float:
        """How many would tell as much of a covariance."""
        return self.trials / self.pilot.covariance_inflation

    @property
    def neurons(self) -> int:
        return self.y.shape[1]

    @property
    def is_default(self) -> bool:
        """Whether this is the default model in its usual form, in which the weights belong to neurons."""
        return self.variant.model == "auto" and self.variant.low_rank


class Term:
    """Subclass this, and list it in `terms/__init__.py`."""

    of_mean = False  # whether it adds to the mean, and to nothing else
    of_effects = False  # the same for the effects of drift and covariates

    def applies(self, setup: Setup) -> bool:
        """Whether this fit has the term."""
        return True

    def declare(self, setup: Setup) -> Sequence[Declaration]:
        return ()

    def prior(self, h: Values) -> dict[str, Prior]:
        """For each declared block of weights, from all terms' hyperparameters and constants `h`.

        It is called with NumPy and with JAX arrays, so take any function from `namespace`.
        """
        return {}

    def add(self, parts: Parts, w: Values, at: Features) -> Parts:
        """The parts with this term in them. `w` holds all weights, hyperparameters and constants. Use JAX."""
        return parts


def namespace(array: Any) -> Any:
    """`numpy` or `jax.numpy`, whichever the array belongs to."""
    return array.__array_namespace__()


def log_sd_of(variance: np.ndarray) -> np.ndarray:
    """Where the variance is 0, the weight is switched off."""
    return np.log(np.maximum(variance, np.exp(2 * OFF))) / 2
