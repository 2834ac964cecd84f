"""The full scale: whether a recording needs one, and how strongly to regularise it. Both are cross-validated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

FOLDS = 5
CLIP = 8.0  # median absolute residuals: 5.4 s.d. of a Gaussian
RIDGES = np.logspace(-7, 1.5, 35)
MAX_AUTO_NEURONS = 400
MIN_TRIALS_PER_NEURON = 1.5
MARGIN_PER_NEURON = 0.02  # nats: about what a full scale gives up by not tying each variance to its mean


class FullScale(NamedTuple):
    """A Wishart prior on the pooled precision, and the principal axes of the posterior that it leads to."""

    axes: np.ndarray  # (neuron, axis)
    sd: np.ndarray  # (axis,)
    prior_trials: float
    prior_scatter: np.ndarray | float  # along each axis
    freedom: float  # of the posterior


class Spectrum(NamedTuple):
    """The variances along one fold's principal axes, smallest first."""

    trained: np.ndarray
    held_out: np.ndarray


def contrasts(y: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """Independent rows with the noise's covariance: `y` rotated away from the constant and (trial, k) `functions`."""
    design = np.linalg.qr(np.column_stack([np.ones(len(y)), functions]))[0]
    residual, used = y - design @ (design.T @ y), design.shape[1]
    # Theil's construction: the first rows are given up, and the rest stay as near their own trials as they can.
    left, values, right = np.linalg.svd(design[:used])
    return residual[used:] - design[used:] @ (right.T / (1 + values) @ left.T @ residual[:used])


def _folds(rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Training and held-out covariance. Folds are blocks of time, since neighbouring trials may not be independent."""
    total, folds = rows.T @ rows, np.array_split(rows, min(FOLDS, len(rows)))
    return [((total - out.T @ out) / (len(rows) - len(out)), out.T @ out / len(out)) for out in folds]


def _spectra(rows: np.ndarray) -> list[Spectrum]:
    each = ((*np.linalg.eigh(train), test) for train, test in _folds(rows))
    return [Spectrum(values.clip(0), ((test @ vectors) * vectors).sum(0)) for values, vectors, test in each]


def _best_ridge(spectra: list[Spectrum]) -> tuple[float, float]:
    """The c of the best c·(S + ψI), and its held-out nats a trial.

    In the eigenvectors of each fold's S that matrix is diagonal. So for every ψ at once, the best c is the mean ratio
    of held-out to modelled variance, and the held-out score follows in closed form.
    """
    trained, held_out = np.swapaxes(spectra, 0, 1)
    model = trained + RIDGES[:, None, None]
    inflation = (held_out / model).mean((1, 2))
    scores = -trained.shape[1] * (np.log(inflation) + np.log(model).mean((1, 2)) + 1) / 2
    return inflation[scores.argmax()], scores.max()


def full_scale(rows: np.ndarray) -> FullScale:
    """A prior under which the posterior mean has, along each principal axis, the variance that held-out trials show.

    That is cross-validated eigenvalue shrinkage. It raises small eigenvalues, lowers large ones, and keeps their sum.
    """
    (count, neurons), spectra = rows.shape, _spectra(rows)
    values, vectors = np.linalg.eigh(rows.T @ rows)
    variance = isotonic_regression(np.mean([fold.held_out for fold in spectra], 0)).x + RIDGES[0]
    # The prior counts for as many trials as under the best ridge, and for enough to bring each eigenvalue down.
    trained = count * (1 - 1 / len(spectra))
    beyond_neurons = max(count + trained / _best_ridge(spectra)[0] - trained, (values / variance).max(), 3)
    freedom, scatter = beyond_neurons + neurons + 1, beyond_neurons * variance
    axes = vectors * np.where(vectors.sum(0) < 0, -1, 1)
    return FullScale(axes, np.sqrt(scatter / freedom), freedom - count, scatter - values, freedom)


def weak_scale(trials: int, neurons: int, variance: float) -> FullScale:
    """For gains that are seen only through counts: a prior about one `variance`, worth a trial for each neuron."""
    worth = neurons + 2
    return FullScale(np.eye(neurons), np.full(neurons, np.sqrt(variance)), worth, worth * variance, trials + worth)


def low_rank_score(rows: np.ndarray, most_columns: int) -> float:
    """Held-out nats a trial of the best pooled factor analysis, with the same freedom to inflate it."""
    ranks = sorted({min(rank, most_columns) for rank in (0, 2, 4, 8, 16, 32)})
    log_det, trace = np.mean([_factor_terms(train, test, ranks) for train, test in _folds(rows)], 0).T
    return float(np.max(-(log_det + rows.shape[1] * (np.log(trace / rows.shape[1]) + 1)) / 2))


def _factor_terms(train: np.ndarray, test: np.ndarray, ranks: list[int]) -> list[tuple[float, float]]:
    """For each rank, log|Σ| and tr(Σ⁻¹ test)."""
    private, terms = np.diag(train), []
    for rank in ranks:  # each rank starts from the private variances that the one before left
        sd = np.sqrt(private)
        values, vectors = (part[..., ::-1][..., :rank] for part in np.linalg.eigh(train / sd / sd[:, None]))
        loadings = sd[:, None] * vectors * np.sqrt(np.maximum(values - 1, 0))
        private = np.maximum(np.diag(train) - (loadings**2).sum(1), 1e-3 * np.diag(train))
        model = loadings @ loadings.T + np.diag(private)
        terms.append((np.linalg.slogdet(model)[1], np.trace(np.linalg.solve(model, test))))
    return terms


def needs_full_scale(rows: np.ndarray, most_columns: int) -> tuple[bool, str]:
    """The choice of ``scale="auto"``, and its reason."""
    count, neurons = rows.shape
    if neurons > MAX_AUTO_NEURONS or neurons < 3:
        return False, f"a full scale is considered for 3 to {MAX_AUTO_NEURONS} neurons"
    if count < max(MIN_TRIALS_PER_NEURON * neurons, 4 * FOLDS):
        return False, "there are too few trials for a full scale"
    # Single large responses would decide the comparison, and they say nothing about which form the noise has.
    rows = np.clip(rows, *np.quantile(np.abs(rows), 0.5, 0) * np.array([[-CLIP], [CLIP]]))
    gain, needed = _best_ridge(_spectra(rows))[1] - low_rank_score(rows, most_columns), 1 + MARGIN_PER_NEURON * neurons
    return gain > needed, f"cross-validated, a full scale gains {gain:+.2f} nats a trial and must gain {needed:.2f}"
