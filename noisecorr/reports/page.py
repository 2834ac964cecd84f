"""The report: one HTML file that says what was loaded, fitted and found."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import xarray as xr

from noisecorr.files import atomic_write, check_writable
from noisecorr.fitting.methods import methods
from noisecorr.fitting.opened import OpenFit
from noisecorr.fitting.saved_format import open_fit
from noisecorr.messages import warn
from noisecorr.plot.inputs import areas_of
from noisecorr.process import collector_paused
from noisecorr.reports import embedding
from noisecorr.reports.answers import answers_of
from noisecorr.reports.figures import answer_figures, model_figures, shown_moments
from noisecorr.reports.given_result import check_result
from noisecorr.reports.provenance import provenance_of
from noisecorr.reports.templates import render
from noisecorr.responses.log import notes_in
from noisecorr.results.checks import warn_if_unconverged, warnings_added_to
from noisecorr.results.groups import MAX_GROUPS
from noisecorr.results.headlines import headlines
from noisecorr.results.progress import working


def report(
    fit: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    result: xr.Dataset | None = None,
    groups: str | None = None,
    given: str | Iterable[str] | None = None,
    progress: bool = True,
) -> Path:
    """Write one HTML page that opens offline: the answers, warnings, choices, plots and a Methods paragraph.

    Parameters
    ----------
    fit : xarray.Dataset
        From ``responses.wishart.fit()``.
    path : str or path
        The file to write, ending in ``.html``. One that is there is replaced, once the new page is complete.
    result : xarray.Dataset, optional
        A prediction from this fit. Its matrices are used if they cover the conditions shown, which saves time.
        One whose values this fit does not give is refused.
    groups : str, optional
        A coordinate on ``neuron`` for the table of groups. The default is ``"area"``, if there are several.
    given : str or list of str, optional
        What the answers are also given, as in ``predict``. The default is the drift and every covariate that the fit
        modelled, and ``[]`` is nothing.
    progress : {True, False}
        False hides the bar that appears after two seconds.

    Returns
    -------
    pathlib.Path
        The file.
    """
    if not isinstance(fit, xr.Dataset) or "fit_points" not in fit:
        raise ValueError("A report needs a whole fit: fit = responses.wishart.fit().")
    opened, path = open_fit(fit), Path(path).expanduser()
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise ValueError(f"A report is one HTML file, so give a name such as 'report.html'; got {str(path)!r}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to write the report in. Make it first.")
    given = None if given is None else opened.given(given).known
    if result is not None:
        check_result(opened, result)
    if not fit.attrs["converged"]:
        warn(f"This report describes a fit that did not converge. {fit.attrs['verdict']}")

    try:
        check_writable(path.parent)
        with atomic_write(path) as partial:
            write_page(opened, partial, result, groups=groups, given=given, progress=progress)
    except OSError as error:
        raise type(error)(f"Cannot write the report to {path} ({error.strerror}).") from None
    return path


def write_page(
    opened: OpenFit,
    path: Path,
    result: xr.Dataset | None,
    *,
    groups: str | None = None,
    given: Iterable[str] | None = None,
    progress: bool = False,
) -> None:
    """The caller has checked the arguments."""
    fit = opened.dataset
    notes = [*notes_in(opened.response_attrs), *notes_in(fit.attrs)]
    with working(replace(opened, progress=progress), "Reporting") as bar, warnings_added_to(notes):
        warn_if_unconverged(opened)
        bar.begin(3)
        answers = headlines(opened, groups=_usual_groups(opened) if groups is None else groups, given=given)
        bar.advance()
        moments = shown_moments(opened, result)
        leading = answer_figures(opened, answers, moments)
        bar.advance()
        figures = model_figures(opened, moments)
        bar.begin(len(leading) + len(figures))
        documents = {}
        for figure in (*leading, *figures):
            with collector_paused():
                documents[figure.name] = embedding.document(figure.plot)
            bar.advance()

    page = render(
        "noisecorr.reports",
        "report.html",
        **answers_of(opened, answers),
        **provenance_of(opened, {"groups": groups, "given": None if given is None else list(given)}),
        warnings=list(dict.fromkeys(notes)),
        leading=leading,
        figures=figures,
        methods=methods(opened).split("\n\n"),
        documents=documents,
        library=embedding.library(),
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _usual_groups(opened: OpenFit) -> str | None:
    areas = areas_of(opened.dataset)
    return "area" if areas is not None and 1 < len(set(areas)) <= MAX_GROUPS else None
