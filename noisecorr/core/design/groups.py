"""Trials in rectangular groups that share a condition and the neurons that were observed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

GROUP_COST = 40  # a group's own algebra costs about as much as this many of its trials
BATCH_GROUPS = 256


class Groups(NamedTuple):
    """Every array begins (batch, group). A group's residuals are `y - ones * mean`, less their effects."""

    y: np.ndarray  # (..., row, neuron)
    ones: np.ndarray  # (..., row): 1 for a trial and 0 for padding, unless the rows are sufficient statistics
    trials: np.ndarray
    observed: np.ndarray  # (..., neuron)
    condition: np.ndarray
    regressors: np.ndarray  # (..., row, regressor)
    row: np.ndarray  # (..., row): which of the trials it is, unless the rows are sufficient statistics


def padded_size(size: int) -> int:
    """Round up by at most an eighth, or to a multiple of 8, so that like recordings share a compiled program."""
    step = max(8, 2 ** (size.bit_length() - 4))
    return -(-size // step) * step


def trials_alike(at: np.ndarray, observed: np.ndarray) -> list[np.ndarray]:
    """The rows of each set of trials that share a condition and their (trial, neuron) observed neurons."""
    pattern = np.zeros(len(at), int)
    if not observed.all():
        pattern = np.unique(np.packbits(observed, 1), axis=0, return_inverse=True)[1].ravel()
    return rows_of_each(np.unique(at * (pattern.max() + 1) + pattern, return_inverse=True)[1])


def rows_of_each(labels: np.ndarray) -> list[np.ndarray]:
    """The rows that have label 0, those that have label 1, and so on."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def group_trials(
    at: np.ndarray,
    y: np.ndarray,
    *,
    neurons: int,
    alone: bool,
    compress: bool,
    rng: np.random.Generator | None,
    regressors: np.ndarray | None = None,
    dtype: type = np.float32,
) -> Groups:
    """Group trials of conditions `at`, padding to `neurons` columns.

    `alone` gives each trial its own group. `compress` replaces a group of more trials than neurons by sufficient
    statistics. With `rng`, many groups are dealt into mini-batches.
    """
    observed = np.isfinite(y)
    members = trials_alike(at, observed)
    known = np.column_stack([np.ones(len(y)), *([] if regressors is None else [regressors])])
    table = np.column_stack([known, np.where(observed, y, 0)])
    blocks = [table[rows] for rows in members]
    if compress:
        blocks = [
            np.asarray(np.linalg.qr(block, mode="r")) if len(block) > table.shape[1] else block for block in blocks
        ]

    depth = 1 if alone else cheapest_depth(np.array([len(block) for block in blocks]))
    pieces = [
        (rows[i : i + depth], block[i : i + depth])
        for rows, block in zip(members, blocks, strict=True)
        for i in range(0, len(block), depth)
    ]
    batches = 1 if rng is None or len(pieces) <= 2 * BATCH_GROUPS else -(-len(pieces) // BATCH_GROUPS)
    width = padded_size(-(-len(pieces) // batches))
    order = np.arange(len(pieces)) if rng is None or batches == 1 else rng.permutation(len(pieces))

    rows: np.ndarray = np.zeros((batches, width, depth, known.shape[1] + neurons), dtype)
    mask: np.ndarray = np.zeros((batches, width, neurons), dtype)
    condition, row = np.zeros((batches, width), int), np.zeros((batches, width, depth), int)
    for place, (trials, block) in zip(order, pieces, strict=True):
        where = place % batches, place // batches
        rows[where][: len(block), : block.shape[1]] = block
        mask[where][: y.shape[1]], condition[where] = observed[trials[0]], at[trials[0]]
        row[where][: len(trials)] = trials
    ones, grouped_regressors, grouped_y = np.split(rows, [1, known.shape[1]], -1)
    return Groups(grouped_y, ones[..., 0], (ones**2).sum((-2, -1)), mask, condition, grouped_regressors, row)


def cheapest_depth(sizes: np.ndarray) -> int:
    """How many rows to give each group, when sets of these sizes are cut up and padded to fit."""
    values, repeats = np.unique(sizes, return_counts=True)
    depths = np.array([1, 2, *range(4, min(values[-1], 1024) + 4, 4)])
    groups = [padded_size(int(count)) for count in -(-values // depths[:, None]) @ repeats]
    return int(depths[(groups * (depths + GROUP_COST)).argmin()])
