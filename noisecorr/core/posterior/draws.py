"""Draws of the weights, from any kind of posterior.

Noise comes from NumPy's RandomState, whose stream is promised never to change, so a saved fit gives the same draws.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from itertools import count as count_up
from itertools import cycle, islice
from threading import RLock
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.random import RandomState

from noisecorr.core.posterior.given import course_chance
from noisecorr.core.posterior.posterior import Arrays, Marginal, Posterior
from noisecorr.core.posterior.replicates import replicates
from noisecorr.core.runtime import Report, find_device

BATCH = 8  # draws in one call of a compiled program
MAX_STORED_BYTES = 500_000_000  # of draws on the device; larger sets are made again whenever they are needed
MIRRORED_PAIRS = 24
POOL_MARGIN = 2**20  # places where a block's noise can begin
# Real tuning follows no prior exactly, and however many neurons there are, that does not average out of their sum.
PRIOR_ERROR = 0.25  # s.d. of the log of one factor on all the mean's priors, in each draw
AMPLITUDE_SD = 0.35  # of a log amplitude that the trials say nothing about
MAX_UNSEEN_CHANGE = 0.45  # s.d. of log D over conditions under the paper's prior


class Draws(NamedTuple):
    """Draws as compiled programs take them: weights = `centre` + a departure, which comes in batches.

    Departures of a low-rank model are in float32. That rounds them by a ten-millionth of their own spread.
    """

    size: int
    centre: Arrays  # with all that is fixed
    batches: Callable[[], Iterator[Arrays]]  # (draw, ...) departures; the last may run past `size`


def count_for_estimates(posterior: Posterior) -> int:
    return {"vi": 2 * MIRRORED_PAIRS, "map": 1}.get(posterior.inference) or len(posterior.samples["offset"])


def draws_for_estimates(posterior: Posterior) -> Iterator[Arrays]:
    """Factorised draws, which have the right centre. Each is followed by its mirror image to cancel most error."""
    return (posterior.fixed | weights for weights in islice(_for_estimates(posterior), count_for_estimates(posterior)))


def estimate_draws(posterior: Posterior) -> Draws:
    """`draws_for_estimates` on the device."""
    count = count_for_estimates(posterior)
    batches = _estimates.get(
        (_digest(posterior), find_device()), lambda: _batches(posterior, lambda: _for_estimates(posterior), count)
    )
    return Draws(count, posterior.mode(), batches)


def interval_draws(posterior: Posterior, count: int, report: Report | None = None) -> Draws:
    """`Sampler.draws` on the device."""
    batches = _intervals.get(
        (_digest(posterior), find_device(), count),
        lambda: _batches(posterior, sampler_of(posterior, report).weights, count),
    )
    return Draws(count, posterior.mode(), batches)


def centre_alone(posterior: Posterior, size: int = 1) -> Draws:
    """The weights' means, as if drawn `size` times."""
    weights = {name: marginal.mean for name, marginal in posterior.marginals.items()}
    return Draws(size, posterior.mode(), _batches(posterior, lambda: (weights for _ in count_up()), size))


def _for_estimates(posterior: Posterior) -> Iterator[Arrays]:
    if posterior.inference != "vi":
        yield from Sampler(posterior).weights()
    random = RandomState(posterior.seed)
    # An orthogonal design: over all the draws, errors have exactly their variance, and a curve's are uncorrelated.
    design = np.linalg.qr(random.standard_normal((MIRRORED_PAIRS,) * 2))[0] * np.sqrt(MIRRORED_PAIRS)
    blocks = {name: _design_columns(m.sd, random) for name, m in sorted(posterior.marginals.items())}
    for row in cycle(design):
        errors = {name: signed_sd * row[columns] for name, (signed_sd, columns) in blocks.items()}
        for sign in (1, -1):
            weights = {name: posterior.marginals[name].mean + sign * error for name, error in errors.items()}
            yield _with_scale(posterior, weights, random)


def _design_columns(sd: np.ndarray, random: RandomState) -> tuple[np.ndarray, np.ndarray]:
    """The s.d. with random signs, and the column that each weight follows. Those of successive functions differ."""
    columns = random.randint(MIRRORED_PAIRS, size=sd.shape[1:]) + sum(np.indices(sd.shape, sparse=True)[:1])
    return sd * random.choice([-1, 1], sd.shape), np.asarray(columns % MIRRORED_PAIRS, np.int8)


def _batches(posterior: Posterior, drawn: Callable[[], Iterator[Arrays]], count: int) -> Callable[[], Iterator[Arrays]]:
    """From an endless run of draws. All kinds get the same names, so that they share programs."""
    centre, size = replace(posterior, given=None).mode(), min(count, BATCH)
    dtype = np.dtype(np.float32 if posterior.variant.low_rank else float)

    def make() -> Iterator[Arrays]:
        source = drawn()
        for _ in range(0, count, size):
            draws = list(islice(source, size))
            batch = {name: np.zeros((size, *centre[name].shape), dtype) for name in centre.keys() & {"course_chance"}}
            for name in draws[0]:
                batch[name] = np.array([draw[name] - centre.get(name, 0) for draw in draws], dtype)
            yield jax.device_put(batch)

    values = sum(m.mean.size for m in posterior.marginals.values()) + 3 * posterior.variant.full * posterior.neurons**2
    return list(make()).__iter__ if count * values * dtype.itemsize <= MAX_STORED_BYTES else make


class _Last:
    """Keeps the last thing that was made, since one analysis asks the same fit many questions."""

    def __init__(self) -> None:
        self.lock = RLock()
        self.last: dict[Any, Any] = {}

    def get(self, key: Any, make: Callable[[], Any]) -> Any:
        with self.lock:  # so that a second thread waits, and does not make it too
            if key not in self.last:
                self.last.clear()
                self.last[key] = make()
            return self.last[key]


_estimates, _intervals, _samplers = _Last(), _Last(), _Last()


def _digest(posterior: Posterior) -> bytes:
    """Of everything that the draws depend on. What is `given` does not change them."""
    digest = hashlib.sha256(repr((posterior.variant, posterior.inference, posterior.seed)).encode())
    parts = posterior.marginals, posterior.samples, posterior.settings, posterior.training, posterior.points
    for array in jax.tree.leaves(parts):
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def sampler_of(posterior: Posterior, report: Report | None = None) -> Sampler:
    """One set of solves serves a fit, whatever is taken as known."""
    sampler = copy(_samplers.get(_digest(posterior), lambda: Sampler(replace(posterior, given=None), report)))
    sampler.posterior = posterior
    return sampler


class Sampler:
    """Draws with all their uncertainty. Make one inside `runtime.running_on`."""

    def __init__(self, posterior: Posterior, report: Report | None = None) -> None:
        self.posterior = posterior
        if posterior.inference == "vi":
            self.replicates = replicates(posterior, report)
            # New noise for every weight would be most of the time of a draw, so each block takes a window of one pool.
            size = POOL_MARGIN + max(marginal.mean.size for marginal in posterior.marginals.values())
            pool = RandomState([posterior.seed, 1]).standard_normal(size)
            self.blocks = {name: _Block(posterior, name, pool) for name in sorted(posterior.marginals)}

    def draws(self, count: int) -> Iterator[Arrays]:
        """A longer run begins with the draws of a shorter one."""
        return (self.posterior.fixed | weights for weights in islice(self.weights(), count))

    def weights(self) -> Iterator[Arrays]:
        """An endless run of draws, without what is fixed. Those of NUTS repeat."""
        posterior, random = self.posterior, RandomState(self.posterior.seed)
        for i in count_up():
            if posterior.inference == "map":
                yield {name: marginal.mean for name, marginal in posterior.marginals.items()}
            elif posterior.inference == "nuts":
                weights = {name: chain[i % len(chain)] for name, chain in posterior.samples.items()}
                yield _with_scale(posterior, weights, random)
            else:
                yield _with_scale(posterior, self._draw(random), random)

    def _draw(self, random: RandomState) -> Arrays:
        mixture = random.standard_normal(len(self.replicates["offset"])).astype(np.float32)
        mixture /= np.linalg.norm(mixture)  # so that all draws are equally far out, as they are in many dimensions
        posterior, prior_error = self.posterior, PRIOR_ERROR * random.standard_normal()
        weights = {
            name: block.draw(np.tensordot(mixture, self.replicates[name], 1), prior_error, random)
            for name, block in self.blocks.items()
        }
        if "course_chance" in posterior.fixed:
            weights["course_chance"] = course_chance(posterior.marginals, posterior.settings, random)
        if posterior.variant.full and posterior.variant.model not in ("constant", "wishart"):
            # Private variance can change along any directions, and the fit sees only the scale's principal axes.
            spectrum = posterior.marginals["varying_private"].prior_sd
            size = MAX_UNSEEN_CHANGE * random.uniform() / np.linalg.norm(spectrum, axis=0)
            weights["varying_private"] += size * spectrum * random.standard_normal(spectrum.shape)
        return weights


class _Block:
    """What one block's replicates leave out: the rest of the prior's noise, and the error in its amplitudes."""

    def __init__(self, posterior: Posterior, name: str, pool: np.ndarray) -> None:
        marginal, dims = posterior.marginals[name], posterior.dims[name]
        self.mean, self.learned, self.pool = marginal.mean, marginal.learned, pool
        self.fitted = posterior.fitted(name)
        self.prior_noise_sd = np.array(marginal.sd * np.sqrt(1 - self.learned))
        self.of_mean = name in posterior.mean_weights
        if self.of_mean:
            self.prior_noise_sd[self.fitted] = 0
        self.amplitude_errors = _amplitude_errors(marginal, dims)

    def draw(self, replicate: np.ndarray, prior_error: float, random: RandomState) -> np.ndarray:
        noise = self.pool[random.randint(POOL_MARGIN) :][: self.mean.size].reshape(self.mean.shape)
        error = np.array(self.prior_noise_sd * noise)
        error[self.fitted] += replicate
        log_amplitude = self.of_mean * prior_error
        log_amplitude += sum(sd * random.standard_normal(sd.shape).clip(-3, 3) for sd in self.amplitude_errors)
        # Scale the prior's variance, and Bayes' rule gives the posterior under it.
        wider = np.exp(2 * log_amplitude)
        change = wider / (1 + self.learned * (wider - 1))
        return self.mean * change + error * np.sqrt(change)


def _amplitude_errors(marginal: Marginal, dims: tuple[str, ...]) -> list[np.ndarray]:
    """The s.d. of the log amplitude that each function, column or neuron shares with none of the others."""
    information, errors = 2 * marginal.learned**2, []
    for axis, dim in enumerate(dims):
        others = tuple(i for i in range(len(dims)) if i != axis)
        prior_sd = AMPLITUDE_SD
        if dim == "neuron":  # as much as neurons were found to differ
            prior_sd = np.log(np.sqrt((marginal.prior_sd**2).sum(others)) + 1e-30).std() + 1e-9
        errors.append((information.sum(others, keepdims=True) + prior_sd**-2) ** -0.5)
    return errors


def _with_scale(posterior: Posterior, weights: Arrays, random: RandomState) -> Arrays:
    """With a full scale from its Wishart posterior, by Bartlett's construction."""
    if not posterior.variant.full:
        return weights
    size, freedom = len(posterior.settings["scale"]), posterior.settings["scale_freedom"]
    diagonal = np.sqrt(random.chisquare(freedom - np.arange(size)))
    error = (np.triu(random.standard_normal((size, size)), 1) + np.diag(diagonal)) / np.sqrt(freedom)
    whitening = error @ posterior.fixed["whitening"]
    return weights | {"scale_error": error, "whitening": whitening, "scale": np.linalg.inv(whitening)}
