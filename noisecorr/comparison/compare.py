"""Held-out scores of fits and baselines."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.arguments import check_count
from noisecorr.comparison import ranking
from noisecorr.comparison.baseline import by_condition, check_matrices_size
from noisecorr.comparison.contenders import contenders_of, events_for
from noisecorr.comparison.folds import (
    Fold,
    cross_validation_folds,
    given_fold,
    with_common_neurons,
    with_equal_training,
)
from noisecorr.comparison.scoring import Scorer, true_covariances
from noisecorr.messages import NoisecorrWarning
from noisecorr.responses.conditions import labels_at
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import without_clashes
from noisecorr.responses.trials import as_trials, tidy
from noisecorr.responses.within_trial import within_trial_axis
from noisecorr.results.score import density_name

DEFAULT_FITS, DEFAULT_BASELINES = ("auto", "constant"), ("grand", "ledoit-wolf", "weighted-average")


def compare(
    responses: xr.DataArray,
    models: Any,
    *,
    ranks: Any,
    bandwidths: Any,
    by: str,
    folds: int,
    test: xr.DataArray | None,
    transform: str | None,
    events: str,
    truth: xr.Dataset | None,
    periods: Mapping[str, float] | None,
    seed: int,
    device: Any,
    progress: bool,
) -> xr.Dataset:
    """See `responses.wishart.compare`."""
    check_count("folds", folds, 2)
    check_count("seed", seed)
    responses = tidy(responses)
    log = LoadLog.after_loading(responses.attrs)
    trials = tidy(as_trials(responses, periods, log))
    parts, held_out = cross_validation_folds(trials, by, folds, seed) if test is None else given_fold(trials, test, by)
    if models is None:
        models = ["auto"] if ranks is not None or bandwidths is not None else _default_models(parts, log)
    contenders = contenders_of(models, ranks, bandwidths, transform, seed, trials)
    events = events_for(contenders, events, np.hstack([parts[0].train.values, parts[0].test.values]))
    if any(contender.is_baseline for contender in contenders.values()):
        _check_baselines(parts)
    if not all(contender.is_baseline for contender in contenders.values()):
        parts = with_equal_training(parts)
    parts = with_common_neurons(parts, contenders, log)
    truths = [None if truth is None else true_covariances(truth, part.test) for part in parts]
    scores = Scorer(parts, truths, events, seed, device).score_all(contenders, progress)
    _pass_on_warnings(scores, log)

    described = {"counts": "probability of the counts", "untransformed": density_name(None)}
    attrs = {
        "source": str(responses.attrs.get("source", "an array")),
        "events": described.get(events, density_name(next(iter(contenders.values())).settings["transform"])),
        "held_out": held_out,
        "folds": len(parts),
        "converged": int(all(fold.converged for folds in scores.values() for fold in folds)),
        "notes": json.dumps(log.notes),
    }
    units = "nats per time bin" if within_trial_axis(trials) else "nats per trial"
    result = ranking.ranked(
        contenders, scores, attrs, units=units, counted=events == "counts", with_truth=truth is not None
    )
    return result.assign_coords(without_clashes(labels_at(responses.coords, {}), result.variables))


def _check_baselines(parts: list[Fold]) -> None:
    with warnings.catch_warnings(action="ignore", category=NoisecorrWarning):
        for part in parts:
            check_matrices_size(by_condition(part.train, None))


def _default_models(parts: list[Fold], log: LoadLog) -> tuple[str, ...]:
    try:
        _check_baselines(parts)
    except ValueError as error:
        log.notes.append(f"No baselines were tried. {error}")
        return DEFAULT_FITS
    return DEFAULT_FITS + DEFAULT_BASELINES


def _pass_on_warnings(scores: dict[str, list[ranking.Scored]], log: LoadLog) -> None:
    for name, folds in scores.items():
        if not all(fold.converged for fold in folds):
            log.note(f"A fit of {name!r} did not converge, so its score may be too low.")
        for note in (note for fold in folds for note in fold.notes):
            if _gist(note) not in map(_gist, log.notes):
                log.note(note)


def _gist(note: str) -> str:
    """A warning without its measured shares and correlations, which every fold would repeat a little differently."""
    return re.sub(r"\d+%|\d+\.\d+", "", note)
