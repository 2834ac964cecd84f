"""The course of a fit: the pilot, variational inference with as many columns as it needs, then MAP or NUTS."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noisecorr.core.design.basis import Bases, Basis, build_basis
from noisecorr.core.design.conditions import Design, FixedKernel
from noisecorr.core.design.groups import padded_size
from noisecorr.core.inference import columns, nuts, readout
from noisecorr.core.inference.guide import Layout, Parameters
from noisecorr.core.inference.problem import assemble, heavy_tail_discount
from noisecorr.core.inference.variational import Optimisation, Outcome, first_state
from noisecorr.core.inference.warm_start import warm_start
from noisecorr.core.model.term import Setup
from noisecorr.core.model.variant import Variant
from noisecorr.core.pilot import turning
from noisecorr.core.pilot.pilot_fit import MIN_MEAN_FUNCTIONS, Pilot, pilot_fit
from noisecorr.core.posterior.posterior import Posterior
from noisecorr.core.runtime import Report

# Covariances are measured far less well than means, so they get fewer functions.
SMOOTH_COVARIANCE_FUNCTIONS, USUAL_COVARIANCE_FUNCTIONS, MAX_COVARIANCE_FUNCTIONS = 16, 32, 64
UNMEASURED_COVARIANCE_FUNCTIONS = 8


class Options(NamedTuple):
    """None leaves a choice to the data."""

    model: str
    likelihood: str
    inverse: bool
    full: bool | None
    rank: int | None
    shared_rank: int | None
    mean: FixedKernel
    covariance: FixedKernel
    inference: str
    drift: float | bool  # its time scale; True to learn that, if there is any; False for none
    seed: int


class Fitted(NamedTuple):
    posterior: Posterior
    outcome: Outcome
    setup: Setup
    columns: columns.ColumnsInUse
    heavy_tail_discount: float  # the least of any neuron
    divergences: int
    residual: np.ndarray  # (trial, neuron), standardised, without the fitted drift and covariates


def fit(
    design: Design, y: np.ndarray, options: Options, report: Report, on_start: Callable[[Posterior], object]
) -> Fitted:
    """Fit (trial, neuron) responses `y`, NaN where unobserved.

    `on_start` is shown the posterior at its starting values, which has the shape of the one to come.
    """
    setup = _first_setup(design, y, options)
    earlier: tuple[Layout, Parameters] | None = None
    while True:
        rng = np.random.default_rng(options.seed)
        built = assemble(setup, None if options.inference == "nuts" else rng)
        first = readout.posterior_of(built, built.start, options.inference, options.seed)
        on_start(readout.with_residual_measures(first, setup)[0])
        state = first_state(built.start if earlier is None else warm_start(built, *earlier), built.count_sites)
        run = Optimisation(built.layout, state, built.problem, built.step_sizes, rng, report)
        run.climb()
        posterior = readout.posterior_of(built, run.parameters(), options.inference, options.seed)
        in_use = columns.columns_in_use(setup, posterior)
        rank, shared_rank = columns.next_ranks(setup, in_use, shared_is_fixed=options.shared_rank is not None)
        if (rank, shared_rank) == (setup.rank, setup.shared_rank):
            break
        setup, earlier = replace(setup, rank=rank, shared_rank=shared_rank), (built.layout, run.parameters())
    outcome = run.cool()
    posterior = readout.posterior_of(built, outcome.state.parameters, options.inference, options.seed)
    in_use = columns.columns_in_use(setup, posterior)

    divergences = 0
    if options.inference == "map":
        run = Optimisation(built.layout, outcome.state, built.problem, built.step_sizes, rng, report, mode=True)
        run.climb()
        mode = run.cool()
        outcome = outcome._replace(state=mode.state, settled=outcome.settled and mode.settled)
        posterior = readout.posterior_of(built, mode.state.parameters, options.inference, options.seed)
    elif options.inference == "nuts":
        z, divergences = nuts.sample_weights(built.layout, outcome.state.parameters, built.problem, rng, report)
        posterior = readout.with_samples(posterior, built, z, rng)
    posterior, residual = readout.with_residual_measures(posterior, setup)
    return Fitted(posterior, outcome, setup, in_use, float(heavy_tail_discount(setup).min()), divergences, residual)


def _first_setup(design: Design, y: np.ndarray, options: Options) -> Setup:
    variant = Variant(options.model, options.likelihood, False, options.inverse)
    full, reason = options.full, "it was asked for"
    if full is None and (variant.counts or not variant.low_rank or np.isnan(y).any()):
        full, reason = False, "for this model, or with unobserved responses, a full scale is used only on request"
    gains = variant.model == "auto" and variant.low_rank and options.mean.variance is None
    pilot = pilot_fit(
        design, y, options.mean, drift=options.drift, counts=variant.counts, full=full, reason=reason, gains=gains
    )
    variant = variant._replace(full=pilot.full is not None)
    rank, shared_rank = columns.first_ranks(variant, pilot, options.rank, options.shared_rank)
    basis = _covariance_basis(design, options.covariance, pilot.basis)
    return Setup(
        variant=variant,
        rank=rank,
        shared_rank=shared_rank,
        rank_is_fixed=options.rank is not None,
        mean_kernel=options.mean,
        covariance_kernel=options.covariance,
        design=design,
        y=y,
        pilot=pilot,
        bases=Bases(pilot.basis, basis),
        turning=_turning(pilot, design, basis) if rank and variant.low_rank else None,
    )


def _turning(pilot: Pilot, design: Design, basis: Basis) -> np.ndarray | None:
    scores = pilot.level_residual @ pilot.principal_components[1][: turning.COMPONENTS].T
    functions = basis(design.points)[design.at, : min(turning.FUNCTIONS, basis.measured)]
    return turning.turning_mode(scores, np.insert(functions, 0, 1, 1))


def _covariance_basis(design: Design, fixed: FixedKernel, mean: Basis) -> Basis:
    smooth = len(design.axes) == 1 and mean.fitted <= MIN_MEAN_FUNCTIONS
    categories = sum(len(axis.levels) - 1 for axis in design.axes if axis.kind == "categorical")
    wanted = max(SMOOTH_COVARIANCE_FUNCTIONS if smooth else USUAL_COVARIANCE_FUNCTIONS, padded_size(categories))
    functions = min(wanted, MAX_COVARIANCE_FUNCTIONS, padded_size(max(len(design.points) - 1, 1)))
    kernel = fixed.first_kernel(design.axes)
    return build_basis(kernel, design.points, design.share, functions, UNMEASURED_COVARIANCE_FUNCTIONS)
