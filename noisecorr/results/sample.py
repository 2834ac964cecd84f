"""New trials drawn from a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.arguments import check_count
from noisecorr.core.quantities import density
from noisecorr.fitting.opened import OpenFit
from noisecorr.responses.axes import with_own_values
from noisecorr.responses.building import arranged, build_responses
from noisecorr.responses.conditions import labels_at
from noisecorr.responses.layout import check_size, condition_names
from noisecorr.responses.log import LoadLog
from noisecorr.responses.within_trial import within_trial_axis
from noisecorr.results.conditions import conditions_for
from noisecorr.results.predictor import Predictor, predictor_of

INVERSES: dict[str, Callable] = {"sqrt": lambda y: np.maximum(y, 0) ** 2, "log1p": np.expm1}


def sample(opened: OpenFit, where: Any, axes: Mapping[str, Any], *, trials: int = 10, seed: int = 0) -> xr.DataArray:
    """See `fit.wishart.sample`."""
    check_count("trials", trials, 1)
    check_count("seed", seed)
    predictor, conditions = predictor_of(opened), conditions_for(opened, where, axes)
    points = conditions.points
    check_size(len(points) * trials * len(predictor.neurons), "The sample", "Ask for fewer conditions or trials.")
    y = _drawn(predictor, points, trials, np.random.default_rng(seed))

    values = {
        axis.name: xr.DataArray(np.tile(axis.own_values(column, {}), trials), attrs=axis.attrs)
        for axis, column in zip(opened.axes, points.T, strict=True)
    }
    labels = opened.neuron_coords() | labels_at(opened.response_coords, {})
    listed = build_responses(
        y.reshape(-1, y.shape[2]),
        values,
        layout="trials",
        neuron_ids=labels.pop("neuron").values,
        labels=labels,
        attrs={
            "source": f"sampled from a fit of {opened.attrs['source']}",
            "units": opened.response_attrs.get("units"),
        },
        log=LoadLog(quiet=True),
    )
    if (time := within_trial_axis(listed)) is not None:  # the bins of one setting of the other axes make a trial
        others = np.delete(points, [axis.name for axis in opened.axes].index(time), 1)
        setting = np.unique(others, axis=0, return_inverse=True)[1].ravel()
        number = (np.arange(trials)[:, None] * (setting.max() + 1) + setting).ravel()
        for name in ("trial_id", "trial_time"):
            listed[name].values[:] = number
    return arranged(with_own_values(listed, conditions.coords), condition_names(listed), None)


def _drawn(predictor: Predictor, points: np.ndarray, trials: int, rng: np.random.Generator) -> np.ndarray:
    """(trial, condition, neuron) responses in their original units."""
    y = np.empty((trials, len(points), len(predictor.neurons)))
    for i, (mean, noise) in enumerate((predictor.gains or predictor.moments)(points)):
        residual = density.draw_noise(noise, trials, rng)
        if predictor.freedom:
            residual *= np.sqrt((predictor.freedom - 2) / rng.chisquare(predictor.freedom, (trials, 1)))
        y[:, i] = mean + residual
    if not predictor.gains:
        return INVERSES[predictor.transform](y) if predictor.transform else y
    rate, dispersion = np.logaddexp(0, y), predictor.dispersion
    if dispersion is not None:
        rate *= rng.gamma(1 / dispersion, dispersion, y.shape)
    return rng.poisson(rate).astype(float)
