"""From trials to a posterior."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from noisecorr.core import nuts
from noisecorr.core.assembly import Assembly, Request, assemble, least_loading
from noisecorr.core.basis import Basis, bandwidth_steps
from noisecorr.core.family import Variant
from noisecorr.core.model import Parameters, beliefs, point_settings, weights_of
from noisecorr.core.posterior import Arrays, Marginal, Posterior
from noisecorr.core.survey import Design, Fixed, Survey, principal_components, survey
from noisecorr.core.variational import Outcome, first_state, optimise

FIRST_RANK, MOST_RANK = 6, 24
LEAST_WEIGHTS_LEARNED = 0.15  # for each neuron, for a column to count as varying


class Options(NamedTuple):
    """None leaves a choice to the data."""

    model: str
    likelihood: str
    inverse: bool
    full: bool | None
    rank: int | None
    shared_rank: int | None
    mean: Fixed
    covariance: Fixed
    inference: str
    seed: int


class Fitted(NamedTuple):
    posterior: Posterior
    outcome: Outcome
    survey: Survey
    request: Request
    rank: int  # columns found to vary
    shared_rank: int  # other columns found
    covariance_bandwidth: np.ndarray
    covariance_variance: float
    divergences: int


def fit(
    design: Design, y: np.ndarray, options: Options, report: Callable[[int, int], None], progress: bool = False
) -> Fitted:
    """Fit (trial, neuron) responses `y`, NaN where unobserved. `report` hears the steps done and planned."""
    variant = Variant(options.model, options.likelihood, False, options.inverse)
    full, reason = options.full, "it was asked for"
    if full is None and (variant.counts or variant.inverse or variant.model == "wishart" or np.isnan(y).any()):
        full, reason = (
            False,
            "with counts, gaps, an inverse or the plain Wishart model, a full scale is used only on request",
        )
    seen = survey(design, y, options.mean, counts=variant.counts, full=full, reason=reason)
    request = _first_request(variant._replace(full=seen.full is not None), seen, options)

    while True:
        rng = np.random.default_rng(options.seed)
        built = assemble(design, y, seen, request, None if options.inference == "nuts" else rng)
        outcome = optimise(
            built.layout, first_state(built.start, built.sites), built.problem, built.motion, rng, report
        )
        varies = (
            _marginals(built, outcome.state.parameters, seen)["varying"].learned.sum(0).mean(1) > LEAST_WEIGHTS_LEARNED
        )
        may_grow = (
            options.rank is None
            and variant.model != "wishart"
            and 0 < 2 * request.rank <= min(MOST_RANK, y.shape[1] - 1)
        )
        if not (may_grow and varies.sum() == request.rank):
            break
        request = request._replace(rank=2 * request.rank)

    if options.inference == "map":
        mode = optimise(built.layout, outcome.state, built.problem, built.motion, rng, report, mode=True)
        outcome = outcome._replace(state=mode.state, settled=outcome.settled and mode.settled)
    parameters = outcome.state.parameters
    marginals = _marginals(built, parameters, seen)
    samples, divergences = (
        _samples(built, parameters, marginals, seen, options.seed, progress) if options.inference == "nuts" else ({}, 0)
    )
    posterior = Posterior(
        request.variant,
        options.inference,
        seen.basis,
        built.covariance_basis,
        built.slope_norm,
        marginals,
        samples,
        _settings(built, parameters, seen),
        design.points,
        np.bincount(design.at),
        built.tempering,
        options.seed,
    )
    common = built.layout.common_parameters().unpack(parameters.common)
    amplitudes = built.layout.amplitudes().unpack(common["amplitudes"])
    found = amplitudes["loadings"] > least_loading(*y.shape) + 0.1
    found[: len(varies)] &= ~varies
    found[request.rank + request.shared_rank :] = False
    bandwidths = [
        fixed or np.exp(np.interp(step, np.arange(len(steps := bandwidth_steps(built.covariance_basis, axis))), steps))
        for axis, (fixed, step) in enumerate(zip(options.covariance.bandwidth, common["bandwidth"], strict=True))
    ]
    strongest = float(np.exp(2 * amplitudes["varying"][: max(request.rank, 1)].max())) * (request.rank > 0)
    shared_rank = 0 if variant.as_printed else int(found.sum())
    return Fitted(
        posterior, outcome, seen, request, int(varies.sum()), shared_rank, np.array(bandwidths), strongest, divergences
    )


def _first_request(variant: Variant, seen: Survey, options: Options) -> Request:
    trials, neurons = seen.residual.shape
    rank = options.rank
    if rank is None:
        rank = {"constant": 0, "wishart": neurons + neurons // 2 + 1}.get(variant.model, min(FIRST_RANK, neurons - 1))
    shared_rank = 0 if variant.as_printed or (variant.full and options.shared_rank is None) else options.shared_rank
    if shared_rank is None:
        # Room for every factor that stands out of the Marchenko-Pastur bulk.
        variance = principal_components(seen.residual / seen.residual.std(0))[0]
        clear = (
            variance
            > np.mean(variance[min(16, len(variance) // 2) :])
            * min(1, trials / neurons)
            * (1 + np.sqrt(neurons / trials)) ** 2
        ).sum()
        shared_rank = max(min(32 if clear > 16 else 16, neurons - 1) - rank, 0)
    slope_columns = variant.model == "auto" and options.rank is None and not (variant.full or variant.inverse)
    return Request(variant, rank, shared_rank, slope_columns, options.mean, options.covariance)


def _trimmed(weights: Arrays, neurons: int) -> Arrays:
    return {
        name: np.asarray(w if name in ("gain", "slope") else w[..., :neurons], float) for name, w in weights.items()
    }


def _marginals(built: Assembly, parameters: Parameters, seen: Survey) -> dict[str, Marginal]:
    """Beliefs about the real neurons, with the functions that no trial measures added at their prior."""
    belief, layout = beliefs(built.layout, parameters, built.problem.prior), built.layout
    spread = {name: b._replace(centre=0.0) for name, b in belief.items()}
    mean, sd, prior_sd = (
        _trimmed(weights, len(seen.unit))
        for weights in (
            weights_of(layout, belief, {name: b.loc for name, b in belief.items()}),
            weights_of(layout, spread, {name: np.sqrt(b.left) for name, b in belief.items()}),
            weights_of(layout, spread, dict.fromkeys(belief, 1.0)),
        )
    )
    marginals = {name: Marginal(mean[name], sd[name], prior_sd[name]) for name in mean}
    for name in ("tuning", "private_varying", "varying", "gain"):
        marginals[name] = _with_unseen(marginals[name], seen.basis if name == "tuning" else built.covariance_basis)
    return marginals


def _with_unseen(marginal: Marginal, basis: Basis) -> Marginal:
    """The unseen functions continue the spectrum from the level that the last seen ones were given."""
    last = slice(max(basis.seen - 2, 0), basis.seen)
    amplitude = np.sqrt((marginal.prior_sd[last] ** 2).sum(0) / basis.variance[last].sum())
    unseen = np.multiply.outer(np.sqrt(basis.variance[basis.room :]), amplitude)
    return Marginal(*(np.concatenate(pair) for pair in zip(marginal, (0 * unseen, unseen, unseen), strict=True)))


def _settings(built: Assembly, parameters: Parameters, seen: Survey) -> Arrays:
    learned = point_settings(built.layout, parameters, built.problem)
    settings = {"centre": seen.centre, "unit": seen.unit, "per_height": learned["per_height"][: len(seen.unit)]}
    settings |= {name: learned[name] for name in ("knee", "freedom")}
    settings["tuning_spread"] = np.exp(built.layout.common_parameters().unpack(parameters.common)["spread"][0])
    if seen.full is not None:
        scale = seen.frame @ learned["scale"]
        settings |= {
            "frame": seen.frame,
            "scale": scale,
            "whitening": np.linalg.inv(scale),
            "scale_freedom": seen.full.freedom,
        }
    return {name: np.asarray(value, float) for name, value in settings.items()}


def _samples(
    built: Assembly, parameters: Parameters, marginals: dict[str, Marginal], seen: Survey, seed: int, progress: bool
) -> tuple[Arrays, int]:
    z, divergences = nuts.sample_weights(built.layout, parameters, built.problem, seed, progress)
    belief, random = beliefs(built.layout, parameters, built.problem.prior), np.random.default_rng(seed)
    drawn = [
        _trimmed(weights_of(built.layout, belief, {"own": own, "common": common}), len(seen.unit))
        for own, common in zip(z["own"], z["common"], strict=True)
    ]
    samples = {name: m.sd * random.standard_normal((len(drawn), *m.sd.shape)) for name, m in marginals.items()}
    for name, sample in samples.items():  # the unseen functions keep their draws from the prior
        sample[:, : len(drawn[0][name])] = [weights[name] for weights in drawn]
    return samples, divergences
