"""Set up and solve the linear response of a variational fit. `linear_response.py` has the method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

import jax
import numpy as np
from numpy.random import RandomState

from noisecorr.core.design.basis import Features
from noisecorr.core.design.groups import cheapest_depth, group_trials, padded_size, trials_alike
from noisecorr.core.model.likelihood import Batch
from noisecorr.core.posterior import linear_response
from noisecorr.core.posterior.linear_response import Groups, Noise, System
from noisecorr.core.posterior.posterior import Arrays, Marginal, Posterior, Trials
from noisecorr.core.posterior.trial_effects import training_regressors
from noisecorr.core.runtime import Report, in_threads, program

REPLICATES = 32  # each s.d. is then known to an eighth, which costs a 90% interval about a point of coverage
MIN_GROUPS, GROUPS_PER_FUNCTION = 256, 4  # of trials, at which the information is worked out
SIMULATED_TRIALS = 2  # for each group, where the recorded ones cannot be used
MAX_ROWS = 2048  # of trials, at which the information about drift and covariates is worked out


def replicates(posterior: Posterior, report: Report | None = None) -> Arrays:
    """(replicate, ...) errors of each block's fitted weights. Call inside `runtime.running_on`.

    The prior's share of the error is in them for the mean's weights alone. The covariance's can be rotated without
    changing it, and a straight step along a rotation would inflate it.
    """
    variant, random = posterior.variant, RandomState(posterior.seed)
    marginals = {name: _fitted_part(posterior, name) for name in sorted(posterior.marginals)}

    def packed(value_of: Callable[[str], np.ndarray]) -> np.ndarray:
        return np.concatenate([value_of(name).ravel() for name in marginals])

    # Recorded trials show the noise's true tails. The other likelihoods have tails of their own.
    recorded = posterior.training if variant.likelihood == "gaussian" else None
    tempering, regressors = packed(lambda name: marginals[name].tempering), training_regressors(posterior)
    linear = posterior.mean_weights + posterior.effect_weights
    system = System(
        settings=_likelihood_settings(posterior),
        mean={name: marginal.mean for name, marginal in marginals.items()},
        sd={name: marginal.sd for name, marginal in marginals.items()},
        best_mean={name: marginals[name].mean for name in posterior.mean_weights},
        tempering=tempering,
        score_gain=np.sqrt(tempering) if recorded is None else np.ones_like(tempering),
        prior_precision=packed(lambda name: 1 - marginals[name].learned),
        is_linear=packed(lambda name: np.full(marginals[name].mean.shape, name in linear)),
        groups=_groups(posterior, regressors, random),
    )
    prior_root = packed(lambda name: np.sqrt(1 - marginals[name].learned) * (name in posterior.mean_weights))
    by_neuron = variant.full and (variant.counts or bool((posterior.observed < posterior.trials[:, None]).any()))
    with jax.enable_x64(False):
        system = _on_device(system)
        if recorded is not None:
            trials = _recorded_trials(posterior, recorded, regressors, by_neuron, random)
        else:
            trials = _simulated_trials(posterior, system, by_neuron, random)

        def inputs() -> Iterator[tuple[Batch, Noise]]:
            for batches, weight in islice(trials, REPLICATES):
                position, prior = random.standard_normal((2, len(prior_root)))
                yield batches, _on_device(Noise(position, prior_root * prior, weight))

        def solve(one: tuple[Batch, Noise]) -> Arrays:
            return jax.device_get(program(linear_response.replicate, 2)(variant, by_neuron, system, *one))

        each = inputs()
        solved: list[Arrays] = []
        for errors in chain([solve(next(each))], in_threads(solve, each)):  # the first compiles it
            solved.append(errors)
            if report:
                report(len(solved), REPLICATES)
    # A first-order answer is too narrow when each trial has a large say in the fit. This is the jackknife's correction.
    inflation = np.float32(1 / (1 - posterior.weights_per_trial(posterior.marginals)))
    return {name: inflation * np.stack([errors[name] for errors in solved]) for name in marginals}


def _on_device(arrays: Any) -> Any:
    return jax.device_put(jax.tree.map(lambda array: np.asarray(array, np.float32), arrays))


def _likelihood_settings(posterior: Posterior) -> Arrays:
    """The likelihood wants a full scale in the frame of the principal axes. Its determinant is only a constant."""
    w = posterior.settings
    if not posterior.variant.full:
        return w
    scale = np.linalg.solve(w["frame"], w["scale"])
    return w | {"scale": scale, "whitening": np.linalg.inv(scale), "scale_log_det": np.zeros(())}


def _fitted_part(posterior: Posterior, name: str) -> Marginal:
    return Marginal(*(part[posterior.fitted(name)] for part in posterior.marginals[name]))


def _groups(posterior: Posterior, regressors: np.ndarray, random: RandomState) -> Groups:
    """All of them or, of very many, an even sample in which rarely observed neurons are not missed."""
    if posterior.training is None:  # only how often each neuron was observed is known
        at = np.repeat(np.arange(len(posterior.trials)), posterior.trials.astype(int))
        repeat_number = np.arange(len(at)) - np.searchsorted(at, at)
        observed = repeat_number[:, None] < posterior.observed[at]
    else:
        at, observed = posterior.training.at, np.isfinite(posterior.training.y)
    members = trials_alike(at, observed)
    if regressors.size and len(at) <= MAX_ROWS:  # or one large group would have all the others padded to its size
        depth = cheapest_depth(np.array([len(rows) for rows in members]))
        members = [piece for rows in members for piece in np.split(rows, range(depth, len(rows), depth))]
    first, trials = np.array([rows[0] for rows in members]), np.array([len(rows) for rows in members], float)
    most = max(MIN_GROUPS, GROUPS_PER_FUNCTION * posterior.bases.mean.fitted)
    if len(first) > most:
        importance = trials * (observed[first] / observed.sum(0)).max(1)
        expected = most * importance / importance.sum()
        picked = np.diff(np.floor(np.cumsum(expected) + random.uniform()), prepend=0) > 0
        first, trials = first[picked], (trials / np.minimum(expected, 1))[picked]
        # Each takes on the times and covariates of those that follow it, which have much the same condition.
        members = np.split(np.concatenate(members), np.cumsum([0, *map(len, members)])[:-1][picked][1:])
    length = padded_size(len(first))
    first, trials = np.resize(first, length), np.pad(trials, (0, length - len(trials)))
    rows, share = _some_rows(members, length, regressors.shape[1])
    features = posterior.bases.fitted_features(posterior.points[at[first]])
    return Groups(trials, observed[first], features, regressors[rows], share)


def _some_rows(members: list[np.ndarray], length: int, regressors: int) -> tuple[np.ndarray, np.ndarray]:
    """(group, row) trials, evenly chosen from each group's members, and the share of them that each stands for."""
    depth = max(min(max(map(len, members)), MAX_ROWS // len(members)) if regressors else 0, SIMULATED_TRIALS)
    depth += depth % 2
    rows, share = np.zeros((length, depth), int), np.zeros((length, depth))
    for group, own in enumerate(members):
        count = min(len(own), depth) if regressors else depth
        rows[group, :count], share[group, :count] = (
            own[((np.arange(count) + 0.5) * len(own) / count).astype(int)],
            1 / count,
        )
    return rows, share


def _recorded_trials(
    posterior: Posterior, training: Trials, regressors: np.ndarray, by_neuron: bool, random: RandomState
) -> Iterator[tuple[Batch, Any]]:
    """For every replicate, the same batches and new weights. A block of dependent trials is reweighted as one."""
    w = posterior.settings
    y = (training.y - w["centre"]) / w["unit"]
    if posterior.variant.full and not by_neuron:
        y = np.linalg.solve(w["frame"], y.T).T
    rng = np.random.default_rng(random.randint(2**31))
    groups = group_trials(
        training.at, y, neurons=posterior.neurons, alone=False, compress=False, rng=rng, regressors=regressors
    )
    features = Features(*(part[groups.condition] for part in posterior.bases.fitted_features(posterior.points)))
    batches = _on_device(Batch(groups.y, groups.ones, groups.trials, groups.observed, features, groups.regressors))
    trial, length = training.history.trial, posterior.block_trials
    while True:
        block = (trial + random.randint(length)) // length
        yield batches, random.standard_normal(block[-1] + 1)[block[groups.row]]


def _simulated_trials(
    posterior: Posterior, system: System, by_neuron: bool, random: RandomState
) -> Iterator[tuple[Batch, Any]]:
    """For each replicate, a few new trials from the fit, weighted to stand for all of their group's."""
    mean, covariance = program(linear_response.best_gaussian, 2)(posterior.variant, by_neuron, system)
    trials, observed, features, regressors, share = jax.device_get(system.groups)
    ones = np.ones(share.shape)
    while True:
        noise = _on_device(random.standard_normal((*ones.shape, covariance.noise_size())))
        y = np.asarray(program(linear_response.simulated_trials, 0)(mean, covariance, noise)) * observed[:, None]
        batches = jax.tree.map(lambda array: array[None], Batch(y, ones, trials, observed, features, regressors))
        yield _on_device(batches), np.sqrt(trials[:, None] * share) * random.standard_normal(batches.ones.shape)
