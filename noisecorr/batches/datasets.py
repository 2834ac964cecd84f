"""The files that answer the questions."""

from __future__ import annotations

from typing import Any

import xarray as xr

from noisecorr.batches.questions import Questions

ANSWERS, RESULTS_GIVEN, SOURCES, CONTRAST = ANSWER_FILES = (
    "answers.nc",
    "results_given.nc",
    "sources.nc",
    "contrast.nc",
)
RELATIVE = "relative_information"  # its difference, as a share of that at the second value


def files_for(questions: Questions) -> list[str]:
    names = [ANSWERS] if questions.asked() else []
    names += [RESULTS_GIVEN, SOURCES] if questions.given else []
    return names + ([CONTRAST] if questions.contrast else [])


def answer(name: str, fit: xr.Dataset, results: xr.Dataset, questions: Questions) -> xr.Dataset:
    """What the file of this name holds, for questions that the fit can answer."""
    from noisecorr.results.headlines import headlines
    from noisecorr.results.overview import interval_of
    from noisecorr.results.sources import sources

    if name == ANSWERS:
        return headlines(fit, groups=questions.groups, given=questions.given)
    if name == RESULTS_GIVEN:
        return _results_given(fit, results, questions.given)
    if name == SOURCES:
        return sources(fit, interval=interval_of(fit))
    return _contrasts(fit, questions)


def _results_given(fit: xr.Dataset, results: xr.Dataset, given: list[str]) -> xr.Dataset:
    """The quantities of `results` at its conditions, with intervals where it has them."""
    from noisecorr.fitting.saved_format import open_fit
    from noisecorr.results.labels import quantity_of
    from noisecorr.results.overview import population
    from noisecorr.results.predict import predict

    where = {axis.name: results[axis.name].reset_coords(drop=True) for axis in open_fit(fit).axes}
    by_interval: dict[float | None, list[str]] = {}
    for name in dict.fromkeys(quantity_of(str(key)) for key in results.data_vars):
        by_interval.setdefault(results.attrs["interval"] if f"{name}_lower" in results else None, []).append(name)
    first, *rest = (
        predict(fit, where, quantities=names, interval=interval, neurons=population(fit), given=given)
        for interval, names in by_interval.items()
    )
    for part in rest:
        first.update(part)
    return first.assign_attrs(left_out=results.attrs["left_out"])


def _contrasts(fit: xr.Dataset, questions: Questions) -> xr.Dataset:
    """Differences in correlation and information, named and laid out as the headlines are."""
    from noisecorr.fitting.saved_format import open_fit
    from noisecorr.results.contrast import contrast
    from noisecorr.results.headlines import CORRELATION, INFORMATION, OF_GROUPS
    from noisecorr.results.overview import information_names, interval_of

    names = [CORRELATION, INFORMATION] if information_names(open_fit(fit)) else [CORRELATION]
    axes = {name: tuple(value) if isinstance(value, list) else value for name, value in questions.contrast.items()}

    def differences(names: list[str], **options: Any) -> xr.Dataset:
        result = contrast(fit, names, axes, interval=interval_of(fit), **options)
        return result.drop_vars([name for name, label in result.coords.items() if not label.dims])

    def of_noise(given: list[str]) -> xr.Dataset:
        whole = differences(names, given=given)
        if INFORMATION in names:
            share = differences([INFORMATION], given=given, relative=True)
            whole = whole.assign({str(key).replace(INFORMATION, RELATIVE): share[key] for key in share})
        if questions.groups is None:
            return whole
        grouped = differences(names, given=given, groups=questions.groups)
        new = {key: str(key).replace(name, OF_GROUPS[name]) for name in names for key in grouped if name in str(key)}
        return whole.merge(grouped.rename(new), compat="override", join="exact").assign_attrs(grouped.attrs)

    kinds = {"all": of_noise([])} | ({"left": of_noise(questions.given)} if questions.given else {})
    joined = xr.concat(list(kinds.values()), "noise", combine_attrs="no_conflicts").assign_coords(noise=list(kinds))
    return joined.assign_attrs(contrast=questions.contrast_text())
