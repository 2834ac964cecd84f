"""A first estimate of the gains that all neurons undergo from one state to another.

The fit could not find them unaided. Each neuron's own weights would start with the gain in them, and shrink it there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.design.basis import Basis
from noisecorr.core.design.conditions import Design
from noisecorr.core.design.kernels import Kernel
from noisecorr.core.pilot.regression import Sums, smooth

GAIN_SD = 0.25  # of a log gain, over the states
MAX_STATES = 8  # an axis with more categories holds stimuli
MAX_FIRST_LOG_GAIN = 0.5  # beyond this a straight line no longer stands in for the exponential


class StateGains(NamedTuple):
    functions: np.ndarray  # (fitted mean function, state function): orthonormal over the trials
    of_tuning: np.ndarray  # (state function,): weights of the log gain
    of_baselines: np.ndarray  # (state function, baseline)
    baselines: np.ndarray  # (baseline, neuron): the mean's height above no response, and above the tuning's trough
    added: np.ndarray  # (condition, neuron): to the mean


def state_axes(design: Design) -> list[int]:
    """Those with a few categories, if there is a second axis to be tuned to."""
    sizes = _varying_axes(design)
    few = [i for i, size in sizes.items() if design.axes[i].kind == "categorical" and size <= MAX_STATES]
    return few if len(sizes) > 1 else []


def _varying_axes(design: Design) -> dict[int, int]:
    return {i: len(axis.levels) for i, axis in enumerate(design.axes) if len(axis.levels) > 1}


def state_gains(design: Design, basis: Basis, sums: Sums, height: np.ndarray) -> StateGains:
    """Regress what the states change on the tuning and on the baselines, over all neurons at once."""
    values = basis(design.points)[:, : basis.fitted]
    functions, tuning = _state_functions(design, values), _common_tuning(design, basis.kernel, sums)
    state, baselines = values @ functions, np.stack([height, -tuning.min(0)])
    patterns = np.stack(np.broadcast_arrays(tuning, *baselines))

    target = (patterns * (sums.totals - sums.counts[:, None] * tuning)).sum(-1) @ state
    overlap = np.einsum("pcn,qcn,c->pqc", patterns, patterns, sums.counts)
    gram = np.einsum("pqc,ci,cj->piqj", overlap, state, state).reshape(target.size, -1)
    weights = np.linalg.solve(gram + np.eye(target.size) / GAIN_SD**2, target.ravel()).reshape(target.shape)
    weights /= np.maximum(np.abs(weights @ state.T).max(1, keepdims=True) / MAX_FIRST_LOG_GAIN, 1)
    added = (np.expm1(weights @ state.T)[..., None] * patterns).sum(0)
    return StateGains(functions, weights[0], weights[1:].T, baselines, added)


def _common_tuning(design: Design, kernel: Kernel, sums: Sums) -> np.ndarray:
    """(condition, neuron), the same in all states. If every axis could be a state, the longest is the stimulus."""
    sizes, states = _varying_axes(design), state_axes(design)
    for axis in states:
        if len(states) < len(sizes) or sizes[axis] < max(sizes.values()):
            kernel = kernel.changed(axis, bandwidth=np.inf, white=0.0)
    return smooth(kernel, sums).mean


def _state_functions(design: Design, values: np.ndarray) -> np.ndarray:
    states = np.hstack([design.points[:, [i]] == design.axes[i].levels for i in state_axes(design)])
    directions, sizes, _ = np.linalg.svd((values.T * design.share) @ states, full_matrices=False)
    directions = directions[:, sizes > 1e-3 * sizes[0]]
    return directions * np.where(np.arange(1, len(directions) + 1) @ directions < 0, -1, 1)
