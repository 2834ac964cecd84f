"""A first look at the responses, by regression. The fit proper starts from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from noisecorr.core.design.basis import Basis, build_basis
from noisecorr.core.design.conditions import Design, FixedKernel
from noisecorr.core.design.kernels import Kernel
from noisecorr.core.persistence import Persistence
from noisecorr.core.pilot import full_scale
from noisecorr.core.pilot.effects import Effects, find_effects
from noisecorr.core.pilot.full_scale import FullScale
from noisecorr.core.pilot.pair_correlations import PairCorrelations, pair_correlations
from noisecorr.core.pilot.regression import Smooth, learn_kernel, smooth, summarise
from noisecorr.core.pilot.shared_drift import SplitDrift, split_drift
from noisecorr.core.pilot.state_gains import StateGains, state_axes, state_gains
from noisecorr.core.rates import inverse_softplus, mostly_silent

MIN_MEAN_FUNCTIONS, MAX_MEAN_FUNCTIONS, FUNCTION_MULTIPLE = 32, 512, 16  # rounded, so that like fits share a program
UNMEASURED_PER_AXIS, MAX_UNMEASURED = 24, 48
# Shares of a function's weight that some neuron's posterior keeps: to be fitted, to cost a degree of freedom when the
# scale is chosen, and to be missed if it is left out.
NEGLIGIBLE_SHARE, USED_SHARE, NOTABLE_SHARE = 0.01, 0.1, 0.5
MIN_KERNEL_SHARE = 0.95  # of the kernel's variance, that its leading terms must hold
MIN_GAIN_SHARE = 0.05  # of a count's variance, that is not from spiking
MIN_RELATIVE_VARIANCE = 0.4  # or one event where a neuron is quiet would outweigh all its others
MIN_HEIGHT = 0.01  # in units of the noise; filled gaps can pull the mean below every observed response
MAX_HAT = 0.9  # a mean that passes through a trial says nothing of that trial left out
MAX_PRINCIPAL = 64
MAX_RIVAL_COLUMNS = 32  # of the factor model that a full scale must beat
FILLS, JOINT_FILLS = 8, 60  # sweeps of stochastic EM


@dataclass(frozen=True)
class Pilot:
    """Responses are `centre + unit * (frame @ z)`; for counts, their gains are."""

    centre: np.ndarray
    unit: np.ndarray
    full: FullScale | None
    scale_reason: str
    z: np.ndarray  # (trial, neuron), with gaps filled in, and without the effects
    effects: Effects  # of drift and covariates, in the units of `z`
    basis: Basis
    cut_short: bool  # whether the mean needs more functions than it may have
    state_gains: StateGains | None
    weights: np.ndarray  # (function, neuron): of the mean without those gains, by least squares
    retained: np.ndarray  # (function, neuron): the share of each weight that its posterior keeps
    inflation: np.ndarray  # (function,): of each weight's variance, by dependent trials
    amplitude: np.ndarray  # (neuron,)
    residual: np.ndarray  # (trial, neuron)
    hat: np.ndarray  # (trial, neuron): each response's share in its own fitted mean
    observed: np.ndarray  # (trial, neuron): where `z` is not filled in

    @property
    def frame(self) -> np.ndarray:
        assert self.full is not None
        return self.full.axes * self.full.sd

    @property
    def standardised(self) -> np.ndarray:
        """(trial, neuron): the responses about `centre`, in `unit`s."""
        return self.by_neuron(self.z + self.effects.total)

    def split_drift(self) -> SplitDrift:
        return split_drift(self.effects, self.residual)

    def by_neuron(self, z: np.ndarray) -> np.ndarray:
        return z if self.full is None else z @ self.frame.T

    @property
    def freedom(self) -> float:
        """The trials, less what a typical neuron's mean and effects have used up."""
        of_mean = self.effects.persistence.inflation_of_mean + self.inflation @ self.retained.mean(1)
        return max(len(self.z) - of_mean - self.effects.freedom, 1.0)

    @cached_property
    def covariance_inflation(self) -> float:
        """By what factor dependent trials raise the variance of a measured covariance."""
        return self.effects.persistence.of_squares().inflation_of_mean

    @property
    def weight_variance(self) -> np.ndarray:
        """(function, neuron): in the posterior."""
        return self.retained * self.inflation[:, None] / len(self.z)

    @property
    def mean_height(self) -> np.ndarray:
        """How far each neuron's mean lies above its smallest response."""
        return _height(self.standardised, self.observed)

    @property
    def kurtosis(self) -> np.ndarray:
        """Of each neuron's residuals. Those that were filled in are Gaussian, and would hide its tails."""
        squares = self.residual**2 * self.observed
        return (squares**2).sum(0) * self.observed.sum(0) / squares.sum(0) ** 2

    @property
    def tuning_shapes(self) -> np.ndarray:
        """(function, neuron) weights of unit length where the tuning is well measured, and near 0 where it is not."""
        mean, variance = self.retained * self.weights, self.weight_variance
        return mean / np.sqrt((mean**2 + variance).sum(0) + 1e-30)

    @cached_property
    def level_residual(self) -> np.ndarray:
        """The residuals with an s.d. of about 1 in every condition, if their variance rises in step with the mean."""
        z, height = self.residual / self.residual.std(0), (self.z - self.residual) / self.mean_height
        rise = np.vdot(height, z**2) / max(np.vdot(height, height), 1.0)
        z = z / np.sqrt(np.maximum(1 + rise * height, MIN_RELATIVE_VARIANCE))
        return z / z.std(0)

    @cached_property
    def principal_components(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the residuals' correlations: variances, largest first, and the leading (component, neuron) directions."""
        z = self.residual / self.residual.std(0)
        wide = len(z) < z.shape[1]
        variance, vectors = np.linalg.eigh((z @ z.T if wide else z.T @ z) / len(z))
        variance, vectors = np.maximum(variance[::-1], 1e-9), vectors[:, ::-1]
        directions = vectors.T
        if wide:
            directions = directions[:MAX_PRINCIPAL] @ z / np.sqrt(len(z) * variance[:MAX_PRINCIPAL, None])
        return variance, directions * np.where(directions.sum(1, keepdims=True) < 0, -1, 1)

    @cached_property
    def pair_correlations(self) -> PairCorrelations:
        return pair_correlations(self.level_residual, self.observed, self.principal_components[1], self.freedom)


def pilot_fit(
    design: Design,
    y: np.ndarray,
    fixed: FixedKernel,
    *,
    drift: float | bool,
    counts: bool,
    full: bool | None,
    reason: str,
    gains: bool,
) -> Pilot:
    """`full` is None to let the data choose the scale. Otherwise `reason` says why it was set.

    `drift` is its time scale, True to learn that if there is any, or False to assume none. `gains` is whether
    the model may have a gain for each state.
    """
    kernel, rate, silent = fixed.first_kernel(design.axes), np.nanmean(y, 0), mostly_silent(y)
    if not (observed := np.isfinite(y)).all():
        y = _filled(y, kernel, design, jointly=bool(full) and not counts)
    centre = y.mean(0)
    kernel, fit, effects = _regress_with_effects(kernel, design, y - centre, fixed, drift)
    # Drift can pass through all of a silent neuron's few events, and would leave it next to no noise.
    unit = noise = np.hypot(fit.noise, silent * effects.total.std(0))
    persistence = effects.persistence
    z, on_regressors = (y - centre - effects.total) / unit, effects.weights / unit
    if counts:  # linearise the link about each neuron's mean count
        centre, unit = inverse_softplus(rate), unit / np.sqrt(np.minimum(rate, 1))
        z, on_regressors = (values * noise / expit(centre) / unit for values in (z, on_regressors))

    scale = None
    if full is None:
        rival_columns = min(MAX_RIVAL_COLUMNS, z.shape[1] // 2)
        full, reason = full_scale.needs_full_scale(_contrasts(design, z, fit), rival_columns)
    if full and counts:
        beyond_spiking = np.clip(1 - rate / noise**2, MIN_GAIN_SHARE, 1).mean()
        scale = full_scale.weak_scale(len(z), z.shape[1], beyond_spiking)
    elif full:
        # Along quiet axes the mean shows detail that neurons hide, and what it misses would pass for noise.
        scale = full_scale.full_scale(_contrasts(design, z, fit))
        kernel, fit = _regress(kernel, design, z @ scale.axes / scale.sd, fixed, persistence)
        scale = full_scale.full_scale(_contrasts(design, z, fit))
    if scale is not None:
        z, on_regressors = (values @ scale.axes / scale.sd for values in (z, on_regressors))

    sums = summarise(design.points, design.at, z, persistence)
    fit = smooth(kernel, sums)
    basis, cut_short = _mean_basis(kernel, design, fit)
    values, retained = basis(design.points)[:, : basis.measured], fit.retained[: basis.measured]
    effects, of_states = effects._replace(weights=on_regressors), None
    if gains and scale is None and state_axes(design):
        # Noise can reach below the zero that a gain scales from.
        above_zero = centre / unit if not counts and (centre > 0).all() else np.inf
        of_states = state_gains(design, basis, sums, np.minimum(_height(z + effects.total, observed), above_zero))
    added = np.zeros_like(sums.totals) if of_states is None else of_states.added - design.share @ of_states.added
    weights = values.T @ (sums.totals - sums.counts[:, None] * added) / len(z)
    residual = z - (values @ (weights * retained) + added)[design.at]
    return Pilot(
        centre=centre,
        unit=unit,
        full=scale,
        scale_reason=reason,
        z=z,
        effects=effects,
        basis=basis,
        cut_short=cut_short,
        state_gains=of_states,
        weights=weights,
        retained=retained,
        inflation=fit.inflation[: basis.measured],
        amplitude=fit.amplitude * fit.noise,
        residual=residual,
        hat=np.minimum((1 + values**2 @ retained)[design.at] / len(z), MAX_HAT),
        observed=observed,
    )


def _height(standardised: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return np.maximum(-np.where(observed, standardised, np.inf).min(0), MIN_HEIGHT)


def _regress_with_effects(
    kernel: Kernel, design: Design, y: np.ndarray, fixed: FixedKernel, drift: float | bool
) -> tuple[Kernel, Smooth, Effects]:
    """A first mean takes up some slow noise, and so hides it. Where there is any, both are estimated again."""
    kernel, fit = _regress(kernel, design, y, fixed, None)
    effects = find_effects(y - fit.mean[design.at], design, kernel, drift)
    if effects.exist:
        kernel, fit = _regress(kernel, design, y - effects.total, fixed, effects.persistence)
        effects = find_effects(y - fit.mean[design.at], design, kernel, drift)
        fit = smooth(kernel, summarise(design.points, design.at, y - effects.total, effects.persistence))
    return kernel, fit, effects


def _mean_basis(kernel: Kernel, design: Design, fit: Smooth) -> tuple[Basis, bool]:
    """With as many functions as the regression used, and whether it wanted more than it may have."""
    needed = int((fit.retained.max(1, initial=0) > NEGLIGIBLE_SHARE).sum())
    functions = -(-needed // FUNCTION_MULTIPLE) * FUNCTION_MULTIPLE
    functions = min(max(functions, MIN_MEAN_FUNCTIONS), MAX_MEAN_FUNCTIONS)
    unmeasured = min(UNMEASURED_PER_AXIS * len(design.axes), MAX_UNMEASURED)
    lost_functions = bool((fit.retained[functions:] > NOTABLE_SHARE).any())
    lost_terms = kernel.leading[1].sum() < MIN_KERNEL_SHARE * np.prod([1 + axis.white for axis in kernel.axes])
    cut_short = lost_functions or lost_terms or any(axis.at_finest for axis in kernel.axes)
    return build_basis(kernel, design.points, design.share, functions, unmeasured), bool(cut_short)


def _filled(y: np.ndarray, kernel: Kernel, design: Design, jointly: bool) -> np.ndarray:
    """Gaps filled by stochastic EM, for the pilot alone: the fit itself marginalises them."""
    missing, rng = np.isnan(y), np.random.default_rng(0)
    y = np.where(missing, np.nanmean(y, 0) + np.nanstd(y, 0) * rng.standard_normal(y.shape), y)
    for _ in range(JOINT_FILLS if jointly else FILLS):
        fit = smooth(kernel, summarise(design.points, design.at, y))
        retained = fit.retained.max(1, keepdims=True) if jointly else fit.retained
        mean = y.mean(0) + (fit.functions @ (fit.weights * retained))[design.at]
        residual, noise = (y - mean) / fit.noise, rng.standard_normal(y.shape)
        if jointly and len(y) > 2 * y.shape[1]:
            precision = np.linalg.inv(residual.T @ residual / len(y) + 1e-6 * np.eye(y.shape[1]))
            for row, gaps, drawn in zip(residual, missing, noise, strict=True):
                root = np.linalg.cholesky(precision[np.ix_(gaps, gaps)])
                pull = np.linalg.solve(root, precision[np.ix_(gaps, ~gaps)] @ row[~gaps])
                drawn[gaps] = np.linalg.solve(root.T, drawn[gaps] - pull)
        y = np.where(missing, mean + fit.noise * noise, y)
    return y


def _regress(
    kernel: Kernel, design: Design, z: np.ndarray, fixed: FixedKernel, persistence: Persistence | None
) -> tuple[Kernel, Smooth]:
    sums = summarise(design.points, design.at, z, persistence)
    kernel = learn_kernel(kernel, sums, fixed.free_bandwidths, fixed.free_whites)
    return kernel, smooth(kernel, sums)


def _contrasts(design: Design, z: np.ndarray, fit: Smooth) -> np.ndarray:
    used = min(int((fit.retained.max(1, initial=0) > USED_SHARE).sum()), len(z) // 2 - 1)
    return full_scale.contrasts(z, fit.functions[design.at, :used])
