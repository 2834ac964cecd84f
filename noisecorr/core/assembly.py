"""Turn a survey of the responses into the optimiser's problem: priors, starting values and what may move."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import expit

from noisecorr.core.basis import BANDWIDTH_STEPS, Basis, bandwidth_table, build_basis
from noisecorr.core.batches import Groups, group_trials, padded_size
from noisecorr.core.counts import Sites
from noisecorr.core.family import Features, Variant
from noisecorr.core.model import Batch, Layout, Parameters, Prior, Problem, ScalePrior
from noisecorr.core.posterior import features_at
from noisecorr.core.survey import Design, Fixed, Survey, free, principal_components
from noisecorr.core.variational import Motion

OFF = -30.0  # a log s.d. that switches a weight off
KURTOSIS_ALLOWANCE = 1.75  # pooled over conditions, even Gaussian noise looks this heavy-tailed if its variance changes
LOADING_TEMPERING = 0.3  # a power: loadings suffer less from heavy tails than variances do
JITTER = 1e-5  # of the noise variance: keeps UUᵀ invertible in float32
UNSEEN_EVENTS = 10
LEAST_LOADING = 1.5  # in units of the weakest factor that the trials could reveal


class Request(NamedTuple):
    variant: Variant
    rank: int
    shared_rank: int
    slope_columns: bool
    mean: Fixed
    covariance: Fixed


class Assembly(NamedTuple):
    layout: Layout
    problem: Problem
    start: Parameters
    sites: Sites | None
    motion: Motion
    covariance_basis: Basis
    slope_norm: np.ndarray
    tempering: float


def assemble(
    design: Design, y: np.ndarray, seen: Survey, request: Request, rng: np.random.Generator | None
) -> Assembly:
    """Without `rng` all trials stay in one batch."""
    variant, neurons = request.variant, y.shape[1]
    covariance = _covariance_basis(design, request.covariance, seen.basis)
    varying, columns = max(request.rank, 1), max(request.rank + request.shared_rank, 1)
    if not variant.as_printed:
        varying, columns = max(varying, 6), -(-max(columns, 6) // 8) * 8
    gaps = variant.full and (variant.counts or bool(np.isnan(y).any()))
    layout = Layout(
        variant, seen.basis.room, covariance.room, varying, columns, len(design.axes), len(design.axes), gaps
    )
    width = neurons if variant.full or variant.inverse or variant.model == "wishart" else padded_size(neurons)

    slope_norm = np.zeros(len(design.axes))
    for axis in design.continuous if request.slope_columns else []:
        slope = seen.basis(design.points, (axis,))
        slope_norm[axis] = 1 / np.sqrt(
            (design.share @ slope**2) @ seen.basis.variance * max(np.mean(seen.amplitude**2), 0.01)
        )

    values = y if variant.counts else (y - seen.centre) / seen.unit if gaps or not variant.full else seen.z
    groups = group_trials(
        design.at, values, neurons=width, alone=variant.counts, compress=variant.likelihood == "gaussian", rng=rng
    )
    every = features_at(seen.basis, covariance, slope_norm, design.points)
    rooms = Features(layout.mean_functions, layout.mean_functions, layout.covariance_functions)  # type: ignore[arg-type]
    features = Features(*(part[..., :room][groups.condition] for part, room in zip(every, rooms, strict=True)))

    tied = variant.model == "auto" and not variant.full
    constants = {"centre": seen.centre, "unit": seen.unit, "per_height": tied / -seen.z.min(0)}
    constants["least_variance"] = _least_variance(y, seen, variant)
    constants = {name: np.pad(value, (0, width - neurons), "edge") for name, value in constants.items()}
    scale = None
    if seen.full is not None:
        constants["frame"] = seen.frame
        scale = ScalePrior(seen.full.axes, seen.full.prior_trials, seen.full.prior_scatter / seen.full.sd**2)

    kurtosis = (np.square(seen.residual) ** 2).mean(0) / seen.residual.var(0) ** 2
    tempering = np.maximum((kurtosis - 1) / 2 / KURTOSIS_ALLOWANCE * (variant.likelihood == "gaussian"), 1)
    tempering = np.maximum(tempering, np.median(tempering))  # a neuron's few trials may just have missed its tail
    prior = _prior(layout, design, seen, covariance, request, tempering, width)
    start = _start(layout, seen, request, width)
    problem = Problem(prior, Batch(*groups[:4], features), constants, scale)
    sites = _first_sites(groups, constants) if variant.counts else None
    problem, start, sites = jax.tree.map(lambda array: np.asarray(array, np.float32), (problem, start, sites))
    return Assembly(
        layout,
        problem,
        start,
        sites,
        _motion(layout, request, y),
        covariance,
        slope_norm,
        float(tempering.min()),
    )


def _least_variance(y: np.ndarray, seen: Survey, variant: Variant) -> np.ndarray:
    """A floor under each private variance.

    A neuron that is silent in some conditions would otherwise get no variance there, and infinite information. The
    trials cannot tell silence from a few events that happened not to occur, so the floor is the variance of those.
    """
    if variant.counts or variant.full or variant.inverse:
        return np.full(y.shape[1], JITTER)
    above = (y - np.nanmin(y, 0)) / seen.unit
    event = np.where(above > 0, above, np.inf).min(0).clip(np.nan_to_num(above).sum(0) / (above > 0).sum(0) / 4)
    floor = np.minimum(UNSEEN_EVENTS * event**2 / np.isfinite(y).sum(0), 0.5)
    return JITTER + np.where((above == 0).sum(0) > 2, floor, 0)


def _covariance_basis(design: Design, fixed: Fixed, mean: Basis) -> Basis:
    categories = sum(len(axis.levels) - 1 for axis in design.axes if axis.kind == "categorical")
    room = 16 if len(design.axes) == 1 and mean.room <= 32 else 32
    room = min(max(room, padded_size(categories)), 64, padded_size(len(design.points) - 1))
    return build_basis(fixed.kernel(design.axes), design.points, design.share, room, unseen=8)


def as_one_process(request: Request) -> bool:
    """Whether a column's constant and varying parts share one amplitude, as they do under the paper's kernels."""
    return request.variant.as_printed or request.covariance.variance is not None


def _log_sd(variance: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(variance, np.exp(2 * OFF))) / 2


def _prior(
    layout: Layout, design: Design, seen: Survey, covariance: Basis, request: Request, tempering: np.ndarray, width: int
) -> Prior:
    variant, own, common, amplitudes = layout.variant, layout.own(), layout.common(), layout.amplitudes()
    varies = np.arange(layout.columns) < request.rank
    one_process = varies & as_one_process(request)

    def spectrum(variance: np.ndarray) -> np.ndarray:
        """Log s.d. of the constant and of each function. Unless they are one process, the functions' squares add to 1."""
        total = 1 if as_one_process(request) else variance[..., 1:].sum(-1, keepdims=True)
        return _log_sd(variance / total)

    reference = np.append(covariance.centre @ covariance.centre, covariance.variance[: covariance.room])
    table = np.zeros((layout.axes, BANDWIDTH_STEPS, len(reference)))
    for axis in free(request.covariance.bandwidth):
        changed = bandwidth_table(covariance, design.points, design.share, axis)
        table[axis, :, : changed.shape[1]] = spectrum(changed) - spectrum(reference)[: changed.shape[1]]

    def over_weights(blocks: dict[str, np.ndarray], rest: tuple[int, ...] = (), default: float = 0.0) -> np.ndarray:
        return np.concatenate([own.pack(blocks, rest, default), common.pack(blocks, rest, default)])

    def from_spectrum(values: np.ndarray) -> dict[str, np.ndarray]:
        """Hand (constant and function, k) values to every weight of the covariance."""
        functions = values[1:, None]
        return {
            "private_varying": values[1:],
            "varying": functions,
            "gain": functions,
            "loadings": one_process[:, None] * values[0],
        }

    def on(condition: object) -> np.ndarray:
        return np.where(condition, 0, OFF)[..., None]  # type: ignore[call-overload]

    used, default = np.arange(layout.columns) < request.rank + request.shared_rank, variant.model == "auto"
    base = from_spectrum(spectrum(reference)[:, None])
    base["varying"] = base["varying"] + on(varies[: layout.varying])
    base["loadings"] = base["loadings"] + on(used)
    base["gain"] = base["gain"] + on(np.append(True, used) & default)
    base["private_varying"] = base["private_varying"] + on(variant.model not in ("constant", "wishart"))
    base["tuning"] = _log_sd(seen.basis.variance[: layout.mean_functions, None])
    base |= {
        "offset": np.array([2.0]),
        "coupling": on(default and not variant.full),
        "slope": on(request.slope_columns),
    }
    base |= {
        "private": on(variant.model != "wishart" and not variant.full),
        "dispersion": on(variant.likelihood == "negative-binomial"),
    }

    term = amplitudes.unpack(np.eye(amplitudes.size))
    if variant.model == "wishart":
        term["varying"] = term["varying"][[0] * layout.varying]
    terms = {name: term[name] for name in ("private", "coupling", "dispersion", "slope")}
    terms["tuning"] = term["tuning"] + term["mean_spectrum"]
    terms["private_varying"] = term["private_varying"] + term["covariance_spectrum"]
    terms["varying"] = term["varying"] + term["covariance_spectrum"][:, None]
    terms["gain"] = term["gain"][[0] + [1] * layout.columns] + term["covariance_spectrum"][:, None]
    terms["loadings"] = term["loadings"].copy()
    terms["loadings"][one_process] = term["varying"][one_process[: layout.varying]]

    sized = own.pack({"tuning": [1, 0, 0], "loadings": np.where(one_process[:, None], [0, 0, 1], [0, 1, 0])}, (3,))
    sized[:, 2] = 1 - sized[:, :2].sum(1)
    processes = [layout.own(functions=False), layout.common(functions=False)]
    own_process, common_process = (
        weights.pack(process.unpack(np.eye(process.size)), (process.size,))
        for weights, process in zip((own, common), processes, strict=True)
    )
    tempering = np.pad(tempering, (0, width - len(tempering)), "minimum")
    power = own.pack(
        {"offset": 0, "tuning": 0, "loadings": LOADING_TEMPERING, "varying": LOADING_TEMPERING}, (1,), default=1
    )
    firm = amplitudes.pack({"mean_spectrum": 4, "covariance_spectrum": 10}, default=0.01)
    return Prior(
        base=over_weights(base, (1,))[:, 0],
        from_amplitudes=over_weights(terms, (amplitudes.size,)),
        from_bandwidth=over_weights(from_spectrum(table.reshape(-1, len(reference)).T), (table[..., 0].size,)),
        tempering={"own": tempering**power, "common": tempering.min()},
        own_process=own_process,
        common_process=common_process,
        sized=sized,
        present=np.arange(width) < len(seen.unit),
        expected=layout.common_parameters().pack(
            {"bandwidth": 5, "spread": -1, "shape": [-1.5, 2], "apart": [0.5, 0], "centre": [0, 0, 0, -3]}
        ),
        firmness=layout.common_parameters().pack(
            {
                "amplitudes": firm,
                "bandwidth": 0.1,
                "spread": 1,
                "shape": [1, 0.1],
                "apart": 4,
                "centre": [0, 0.1, 1, 0.1],
            }
        ),
    )


def _first_loadings(layout: Layout, seen: Survey, used: int) -> tuple[np.ndarray, np.ndarray]:
    """Loadings and private s.d. from the residuals' principal components; for a precision, from their inverse."""
    variant, neurons = layout.variant, len(seen.unit)
    spread = seen.residual.std(0) if variant.counts else 1.0
    variance, directions = principal_components(seen.residual / spread)
    if variant.inverse:
        variance, directions = 1 / (variance[: len(directions)][::-1] + 0.2), directions[::-1]
    loadings, count = np.zeros((layout.columns, neurons)), min(used, len(directions))
    if variant.model == "wishart":
        loadings[:neurons] = np.eye(neurons)
        return loadings, np.ones(neurons)
    if variant.full:  # the pooled noise is white, so look for directions whose variance changes with the condition
        return np.random.default_rng(0).normal(size=loadings.shape) * 0.5 / np.sqrt(neurons), np.ones(neurons)
    loadings[:count] = directions[:count] * np.sqrt(np.maximum(variance[:count] - 1, 0.05))[:, None]
    private = np.sqrt(np.clip(1 - (loadings**2).sum(0), 0.2, 1)) * (0.5 if variant.counts else 1)
    return loadings if variant.as_printed else loadings / private, private


def _start(layout: Layout, seen: Survey, request: Request, width: int) -> Parameters:
    variant, (trials, neurons) = layout.variant, seen.z.shape
    loadings, private = _first_loadings(layout, seen, request.rank + request.shared_rank)
    private = np.log(np.expm1(private**2)) if variant.as_printed else np.log(private)
    tuning = np.pad(seen.weights, ((0, layout.mean_functions - len(seen.weights)), (0, 0)))
    estimate = layout.own().pack(
        {"private": private - private.mean(), "tuning": tuning, "loadings": loadings}, (neurons,)
    )

    log_size = np.log(seen.amplitude)
    if request.mean.variance is not None:
        log_size = np.log(request.mean.variance) / 2 - np.log(
            seen.unit if seen.full is None else np.linalg.norm(seen.frame * seen.unit[:, None], axis=0)
        )
    spread = max(log_size.std(), 0.3)
    information = np.log(trials / seen.residual.var(0)) if variant.counts else np.log(trials)
    size = [(log_size - log_size.mean()) / spread, np.zeros(neurons)]
    own = layout.own_parameters().pack({"estimate": estimate, "information": information, "size": size}, (neurons,))

    column = np.log(np.sqrt((loadings**2).mean(1)) + 0.1)
    varying = column[: layout.varying] if variant.as_printed else -1.5
    amplitudes = {"tuning": log_size.mean(), "loadings": column, "varying": varying, "private": 0, "dispersion": -1}
    amplitudes |= {"private_varying": -1.5, "coupling": -2, "gain": -2.5, "slope": -1.5}
    if request.covariance.variance is not None:
        amplitudes["varying"] = amplitudes["private_varying"] = np.log(request.covariance.variance) / 2
    common = {
        "estimate": layout.common().pack({"slope": 0.1}),
        "information": layout.common(functions=False).pack({"gain": np.log([neurons] + [1] * layout.columns)})
        + np.log(trials),
        "amplitudes": layout.amplitudes().pack(amplitudes),
        "bandwidth": 4.6,
        "spread": np.log([spread, 0.3]),
        "centre": [0, private.mean(), 0, -3],
        "shape": [-1.5, 1.5],
        "apart": [0.5, 0],
    }
    scale = np.zeros((neurons, neurons)) if variant.full else None
    return Parameters(np.pad(own, ((0, 0), (0, width - neurons))), layout.common_parameters().pack(common), scale)


def least_loading(trials: int, neurons: int) -> float:
    """Log amplitude below which no column may shrink: it would claim that undetected correlations are exactly zero."""
    return float(np.log(LEAST_LOADING * (trials * neurons) ** -0.25))


def _motion(layout: Layout, request: Request, y: np.ndarray) -> Motion:
    (trials, neurons), gappy = y.shape, np.isnan(y).any()
    variant, amplitudes = layout.variant, layout.amplitudes()
    printed_mean = variant.as_printed or not free(request.mean.bandwidth) or request.mean.variance is not None
    printed_covariance = as_one_process(request) or not free(request.covariance.bandwidth)
    mean_free, covariance_free = request.mean.variance is None, request.covariance.variance is None
    learned = {
        "mean_spectrum": 0.5 * (not printed_mean),
        "covariance_spectrum": 0.3 * (not printed_covariance),
        "tuning": mean_free,
    }
    learned |= {"varying": covariance_free, "private_varying": covariance_free}
    learned["private"] = variant.counts  # other responses were scaled by their own noise, and only seem alike
    # The mean starts at least squares, within its own error of the answer. Larger steps would only shake it, and
    # Adam, which discounts rare large gradients, would bring the peaks of sparse neurons back too low.
    mean = 0.5 if variant.counts else 0.25 if gappy else min(1.5 / np.sqrt(trials), 0.5)
    estimate = layout.own().pack({"varying": 1, "loadings": 1, "offset": mean, "tuning": mean}, (1,), default=0.5)
    scale = np.float32(0.5 / np.sqrt(neurons)) * np.ones((1, 1), np.float32) if variant.full else None

    def speeds(settings: float, late: float) -> Parameters:
        own = {"estimate": estimate, "information": settings, "size": [[settings * mean_free], [settings]]}
        early = amplitudes.pack({"tuning": 1, "mean_spectrum": 1}, default=late)
        common = {"estimate": 0.5, "amplitudes": settings * early * amplitudes.pack(learned, default=1)}
        common |= {
            "bandwidth": late,
            "spread": [late * mean_free, late],
            "centre": settings * np.array([0, 0.5 * (not variant.full), 0.5, 1]),
        }
        return Parameters(
            layout.own_parameters().pack(own, (1,)),
            layout.common_parameters().pack(common, default=settings),
            None if scale is None else scale * np.float32(settings),
        )

    low = {
        "amplitudes": amplitudes.pack({"loadings": least_loading(trials, neurons), "private": -1.5}, default=-20),
        "bandwidth": 0.01,
        "shape": [-6, -3],
        "apart": [0, -1],
    }
    high = {"bandwidth": BANDWIDTH_STEPS - 1.01, "shape": [4, 6], "apart": 1}
    packing = layout.common_parameters()
    return Motion(
        speeds(1, 1), speeds(1, 0), speeds(0, 0), packing.pack(low, default=-np.inf), packing.pack(high, default=np.inf)
    )


def _first_sites(groups: Groups, constants: dict[str, np.ndarray]) -> Sites:
    """What each count says about its gain, were the rate halfway between that count and the neuron's mean."""
    centre, unit, y = constants["centre"], np.maximum(constants["unit"], 1e-6), groups.y[:, :, 0]
    rate = (y + np.logaddexp(centre, 0)) / 2
    gain = rate + np.log(-np.expm1(-rate))
    location = (gain + (y - rate) / expit(gain) - centre) / unit
    return Sites(np.where(groups.seen, (unit * expit(gain)) ** 2 / rate, 1), np.where(groups.seen, location, 0))
