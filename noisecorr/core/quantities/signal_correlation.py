"""The correlation of two tuning curves, without the noise that their errors share. Call inside `runtime.running_on`."""

from __future__ import annotations

import numpy as np

from noisecorr.core.posterior.posterior import Arrays, Posterior
from noisecorr.core.quantities import summaries
from noisecorr.core.quantities.estimate import DRAWS, Estimate
from noisecorr.core.quantities.evaluation import Query
from noisecorr.core.quantities.formulas import SIGNAL

MIN_CONDITIONS = 3  # over two, every signal correlation is 1 or -1


def signal_correlations(posterior: Posterior, query: Query, interval: float | None, draws: int | None) -> Arrays:
    """As `summaries.summarise`. Each side's curves run over the conditions that it would otherwise average."""
    results: Arrays = {}
    count = max(DRAWS if interval else 0, draws or 0)
    for number, answer in enumerate(query.points.reshape(query.answers, query.sides, query.averaged, -1)):
        sides = [_of_curves(posterior, query.each_of(points), count) for points in answer]
        estimate = Estimate(*(query.combined(*each) for each in zip(*sides, strict=True)))
        parts = {"": estimate.draws[:draws] if draws else estimate.value}
        if interval:
            parts |= estimate._replace(draws=estimate.draws[:DRAWS]).stated(interval, signed=query.sides == 2)
        place = slice(number, number + 1)
        summaries.gather(results, query.answers, place, {SIGNAL + end: part[None] for end, part in parts.items()})
    return results


def _of_curves(posterior: Posterior, query: Query, count: int) -> Estimate:
    names = ("mean_response",)
    curves = summaries.summarise(posterior, query, names)[names[0]]
    drawn = curves[:, None]
    if posterior.inference != "map":
        drawn = summaries.sample(posterior, query, names, max(count, DRAWS))[names[0]]
    return corrected(curves, drawn.swapaxes(0, 1), posterior.mean_is_apart, count)


def corrected(curves: np.ndarray, drawn: np.ndarray, fitted_apart: bool, count: int) -> Estimate:
    """From (condition, neuron) curves and their draws, of which the first `count` give draws of the result.

    Curves that were `fitted_apart` each follow their own trials, so their covariance holds that of their errors, which
    the draws measure and then add once more. Curves that were fitted jointly have allowed for it.
    """
    curves, drawn = curves - curves.mean(0), drawn - drawn.mean(1, keepdims=True)
    errors = (drawn[:DRAWS] - drawn[:DRAWS].mean(0)).reshape(-1, curves.shape[1])
    error = errors.T @ errors / len(drawn[:DRAWS])
    shared = 2 * fitted_apart * (error - np.diag(np.diag(error)))

    def correlation(covariance: np.ndarray) -> np.ndarray:
        sd = np.sqrt(np.diag(covariance))
        with np.errstate(invalid="ignore", divide="ignore"):  # a flat tuning curve correlates with nothing
            return ((covariance - shared) / np.outer(sd, sd)).clip(-1, 1)

    draws = np.empty((count, *error.shape))
    for row, each in zip(draws, drawn, strict=False):
        row[:] = correlation(each.T @ each)
    return Estimate(correlation(curves.T @ curves + error), draws)
