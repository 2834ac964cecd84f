"""Train each model on each fold, and score it on the held-out trials and against any simulated truth."""

from __future__ import annotations

import gc
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from noisecorr.comparison.baseline import baseline_predictor
from noisecorr.comparison.contenders import Contender
from noisecorr.comparison.folds import Fold
from noisecorr.comparison.ranking import Scored
from noisecorr.core.quantities.density import as_matrix
from noisecorr.core.runtime import MAX_THREADS, MIN_VALUES_FOR_THREADS, blas_threads_for, in_threads
from noisecorr.fitting.fit import fit
from noisecorr.fitting.saved_format import open_fit
from noisecorr.messages import NoisecorrWarning, listing, progress_bar
from noisecorr.responses.axes import axes_of, encode_trials
from noisecorr.responses.log import notes_in
from noisecorr.responses.names import spelt_as
from noisecorr.responses.trials import transformed
from noisecorr.results.predictor import Predictor, predictor_of
from noisecorr.results.score import log_densities, log_probabilities

MAX_MATRIX_VALUES_IN_THREADS = 10_000_000  # 80 MB, of which each thread holds several copies
# The log of each transform's derivative, which turns a density on its scale into one of the responses.
LOG_SLOPES: dict[str | None, Callable] = {
    "sqrt": lambda y: -np.log(4 * y) / 2,
    "log1p": lambda y: -np.log1p(y),
    None: np.zeros_like,
}


class Scorer(NamedTuple):
    """The folds and settings that every model is scored with."""

    folds: list[Fold]
    truths: list[xr.DataArray | None]  # of each fold
    events: str
    seed: int
    device: Any

    def score_all(self, contenders: dict[str, Contender], progress: bool) -> dict[str, list[Scored]]:
        """Each model's scores, fold by fold."""
        scores: dict[str, list[Scored]] = {name: [] for name in contenders}
        train, total = self.folds[0].train, len(self.folds) * len(contenders)
        with _for_threads(train.size), progress_bar("Comparing", progress, total=total) as bar:
            for baselines in (False, True):
                names = [name for name, contender in contenders.items() if contender.is_baseline == baselines]
                turns = [(name, fold) for fold in range(len(self.folds)) for name in names]
                done = in_threads(
                    lambda turn: self.score(contenders[turn[0]], turn[1]), turns, _threads(train, baselines)
                )
                for (name, _), scored in zip(turns, done, strict=True):
                    scores[name].append(scored)
                    bar.update()
                    gc.collect(0)  # the collector is paused, and a finished model should not stay in memory
        return scores

    def score(self, contender: Contender, number: int) -> Scored:
        fold, true = self.folds[number], self.truths[number]
        predictor, converged, notes = self._trained(contender, fold.train)
        observed = fold.test.notnull().any("neuron").values
        values, errors = self._log_likelihood(predictor, fold.test[:, observed])
        distance = np.nan if true is None else operator_norm_error(predictor, true, fold.test)
        return Scored(values, errors, fold.group[observed], distance, converged, notes)

    def _trained(self, contender: Contender, train: xr.DataArray) -> tuple[Predictor, bool, list[str]]:
        """The trained model, whether it converged, and its warnings."""
        settings = contender.settings
        if contender.is_baseline:
            predictor = baseline_predictor(train, settings["model"], settings["transform"], self.seed)
            gaps = "Baselines were trained only on the trials on which every neuron was observed."
            return predictor, True, [gaps] if train.isnull().any() else []
        fitted = fit(train, device=self.device, progress=False, **settings)
        notes = [note for note in notes_in(fitted.attrs) if fitted.attrs["verdict"] not in note]
        return predictor_of(replace(open_fit(fitted), device=self.device)), bool(fitted.attrs["converged"]), notes

    def _log_likelihood(self, predictor: Predictor, test: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
        """Of each trial, with Monte Carlo errors."""
        test = test.sel(neuron=predictor.neurons.values)
        if self.events == "counts":
            return log_probabilities(predictor, test, self.seed)
        values = log_densities(predictor, test)
        if self.events == "untransformed":
            values += np.nansum(LOG_SLOPES[predictor.transform](transformed(test, None)), 1)
        return values, np.zeros_like(values)


@contextmanager
def _for_threads(values: int) -> Iterator[None]:
    """These settings belong to the process, so threads that each set and restored them would undo one another."""
    with warnings.catch_warnings(action="ignore", category=NoisecorrWarning), blas_threads_for(values):
        warnings.filterwarnings("ignore", module="sklearn")
        yield


def _threads(train: xr.DataArray, baselines: bool) -> int:
    """Large models go one at a time: they use several cores already, and would multiply the memory."""
    matrices = len(encode_trials(axes_of(train), train)[0]) * train.sizes["neuron"] ** 2 if baselines else 0
    return MAX_THREADS if train.size < MIN_VALUES_FOR_THREADS and matrices < MAX_MATRIX_VALUES_IN_THREADS else 1


def true_covariances(truth: xr.Dataset, test: xr.DataArray) -> xr.DataArray:
    """The truth at each distinct condition of the test trials, with the first trial that has it."""
    axes = axes_of(test)
    variables = truth.variables if isinstance(truth, xr.Dataset) else {}
    if not all(spelt_as(name, variables) in variables for name in ("covariance", *(axis.name for axis in axes))):
        raise ValueError("truth must be a Dataset with a covariance at each condition, as noisecorr.simulate gives.")
    if len(lacking := test.indexes["neuron"].difference(truth.indexes["neuron"])):
        raise ValueError(f"truth has no neurons {listing(lacking)}.")
    covariance = truth["covariance"].transpose(..., "neuron", "neuron2")
    sizes = {dim: covariance.sizes[dim] for dim in covariance.dims[:-2]}
    rows = np.unique(encode_trials(axes, test)[1], return_index=True)[1]
    same = np.ones((len(rows), prod(sizes.values())), bool)
    for axis in axes:
        known = variables[spelt_as(axis.name, variables)].set_dims(sizes).values.ravel()
        wanted = test[axis.name].values[rows, None]
        known = known % axis.period if axis.period else known
        same &= known == wanted if wanted.dtype.kind == "U" else np.isclose(known, wanted, 1e-7, 0)
    if not same.any(1).all():
        raise ValueError("truth must hold every condition of the held-out trials. Simulate without truth_at.")
    values = covariance.values.reshape(-1, *covariance.shape[-2:])[same.argmax(1)]
    coords = {"row": rows, "neuron": covariance["neuron"].values, "neuron2": covariance["neuron2"].values}
    return xr.DataArray(values, coords, tuple(coords), attrs={"transform": truth.attrs.get("transform", "none")})


def operator_norm_error(predictor: Predictor, true: xr.DataArray, test: xr.DataArray) -> float:
    """The largest absolute eigenvalue of estimated minus true covariance, averaged over the conditions."""
    if true.attrs["transform"] != (predictor.transform or "none"):
        return np.nan
    (points, at), neurons = encode_trials(predictor.axes, test), predictor.neurons.values
    pairs = zip(
        predictor.moments(points[at[true["row"].values]]), true.sel(neuron=neurons, neuron2=neurons).values, strict=True
    )
    return float(np.mean([np.abs(np.linalg.eigvalsh(as_matrix(noise) - t)).max() for (_, noise), t in pairs]))
