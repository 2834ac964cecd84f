"""How many columns a fit may have, and how many the trials support."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from noisecorr.core.model.term import Setup
from noisecorr.core.model.terms.covariance import loadings
from noisecorr.core.model.variant import Variant
from noisecorr.core.pilot.pilot_fit import Pilot
from noisecorr.core.posterior.posterior import Posterior

FIRST_RANK, MAX_GROWN_RANK = 6, 24
FIRST_COLUMNS, MAX_COLUMNS = 16, 64
MIN_WEIGHTS_LEARNED = 0.15  # for each neuron, for a column to count as varying
MIN_CLEAR_AMPLITUDE = 1.4  # times the weakest that could be detected, for a constant column to count
CLEAR_MODE = 1.3  # times the variance of the largest that chance gives


class ColumnsInUse(NamedTuple):
    rank: int  # those that vary with the condition
    shared_rank: int  # others that stand out
    variance: float  # β of the strongest that varies


def first_ranks(variant: Variant, pilot: Pilot, rank: int | None, shared_rank: int | None) -> tuple[int, int]:
    """The numbers of varying and of constant columns to start with, where the user gave None."""
    neurons = len(pilot.unit)
    if rank is None:
        rank = {"constant": 0, "wishart": neurons + neurons // 2 + 1}.get(variant.model, min(FIRST_RANK, neurons - 1))
    if shared_rank is None:  # a full scale leaves constant columns nothing to do
        shared_rank = 0 if variant.from_paper or variant.full else max(_first_columns(variant, pilot) - rank, 0)
    return rank, shared_rank


def _first_columns(variant: Variant, pilot: Pilot) -> int:
    """Enough for the modes that plainly stand out, which spares fits that would only end in more columns."""
    neurons, variance = len(pilot.unit), pilot.principal_components[0]
    of_chance = (1 + np.sqrt(neurons * pilot.covariance_inflation / pilot.freedom)) ** 2  # Marchenko-Pastur
    modes, columns = 0 if variant.inverse else (variance > CLEAR_MODE * of_chance).sum(), FIRST_COLUMNS
    while modes >= columns and 2 * columns <= min(MAX_COLUMNS, neurons // 2):
        columns *= 2
    return min(columns, neurons - 1)


def next_ranks(setup: Setup, in_use: ColumnsInUse, *, shared_is_fixed: bool) -> tuple[int, int]:
    """Double whichever kind of column the trials have used up, unless the user fixed its number."""
    rank, shared_rank, columns = setup.rank, setup.shared_rank, setup.rank + setup.shared_rank
    if not setup.rank_is_fixed and in_use.rank == rank and 2 * rank <= min(MAX_GROWN_RANK, setup.neurons - 1):
        rank *= 2
    used_up = shared_rank > 0 and in_use.rank + in_use.shared_rank == columns
    if not shared_is_fixed and used_up and 2 * columns <= min(MAX_COLUMNS, setup.neurons // 2):
        shared_rank = 2 * columns - rank
    return rank, shared_rank


def columns_in_use(setup: Setup, posterior: Posterior) -> ColumnsInUse:
    w = posterior.mode()
    log_scale = loadings.log_column_scale(w)
    varies, variance = np.zeros(len(log_scale), bool), 0.0
    if setup.rank:
        learned = posterior.marginals["varying_loadings"].learned.sum(0).mean(1)
        varies[: len(learned)] = learned > MIN_WEIGHTS_LEARNED
        variance = np.exp(2 * (loadings.log_varying_amplitude(w) + log_scale[: len(learned)])).max()
    if setup.variant.from_paper:
        return ColumnsInUse(int(varies.sum()), 0, float(variance))
    power = np.exp(2 * (loadings.log_column_amplitude(w) + log_scale))
    if "common_loading" in w:
        power += w["common_loading"] ** 2 * w["common_column"]
    stands_out = np.sqrt(power) > MIN_CLEAR_AMPLITUDE * loadings.weakest_detectable(setup)
    return ColumnsInUse(int(varies.sum()), int((stands_out & ~varies).sum()), float(variance))
