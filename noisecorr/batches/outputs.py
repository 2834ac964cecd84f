"""The files of one analysis, and its row of the summary."""

from __future__ import annotations

import io
import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from noisecorr.batches.folder import Folder
from noisecorr.batches.problems import error_text
from noisecorr.batches.questions import Questions
from noisecorr.batches.summary import CORRELATION, estimates_in, label_text
from noisecorr.files import atomic_write, check_writable
from noisecorr.messages import progress_bar, warn
from noisecorr.responses.axes import axes_of, encode_trials
from noisecorr.responses.trials import as_trials
from noisecorr.responses.within_trial import count_trials, within_trial_axis

if TYPE_CHECKING:
    from noisecorr.fitting.opened import OpenFit

FIT, RESULTS, REPORT = FILES = ("fit.nc", "results.nc", "report.html")
ANSWER_FILES = ("answers.nc", "results_given.nc", "sources.nc", "contrast.nc", "trend.nc", "trend_contrast.nc")
ANSWERS, RESULTS_GIVEN, SOURCES, CONTRAST, TREND, TREND_CONTRAST = ANSWER_FILES
NO_QUESTIONS = Questions()


def files_for(questions: Questions) -> list[str]:
    names = [ANSWERS] if questions.asked() else []
    names += [RESULTS_GIVEN, SOURCES] if questions.given else []
    names += [CONTRAST] if questions.contrast else []
    names += [TREND] if questions.trend else []
    return names + ([TREND_CONTRAST] if questions.trend and questions.contrast else [])


def check_folder(folder: Folder, questions: Questions) -> None:
    """Raise if the analysis could not be saved there. The answers to earlier questions will have to go."""
    names = dict.fromkeys([*FILES, *files_for(questions), *folder.own(ANSWER_FILES)])
    folder.check(names)
    folder.check_closed(names)


def finished_summary(folder: Folder, questions: Questions) -> dict[str, Any] | None:
    """That of an analysis which is complete, and answered these very questions."""
    summary = folder.finished(FILES)
    if summary and summary.get("asked", {}) == questions.asked() and folder.holds(summary.get("answer_files", ())):
        return summary
    return None


def saved_fit(folder: Folder) -> xr.Dataset | None:
    """The folder's fit, if fitting again would give the same. An older version's may not have looked for drift."""
    from noisecorr.fitting.saved_format import FORMAT

    if folder.overwrite or not folder.holds([FIT]):
        return None
    fit = xr.load_dataset(folder.path / FIT, engine="h5netcdf")
    made_by = fit.attrs["noisecorr_format"], json.loads(fit.attrs["versions"])["noisecorr"]
    return fit if made_by == (FORMAT, version("noisecorr")) else None


def save_analysis(
    fit: xr.Dataset,
    folder: Folder,
    warnings: Sequence[str] = (),
    questions: Questions = NO_QUESTIONS,
    *,
    device: Any = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Write the fit first, since it took longest, then its results, answers and report. Returns its summary.

    The summary is stored with the last file, and includes whatever `warnings` holds once the answers are written.
    """
    from noisecorr.results.asking import open_for_use
    from noisecorr.results.overview import overview

    _save_fit(fit, folder)
    with _after_the_fit(RESULTS, folder, device, progress):
        opened = open_for_use(fit, device=device)
        _draw_while_importing(opened)
        results = overview(opened)
        if results.sizes["neuron"] < fit.sizes["neuron"]:
            warn(
                f"The results describe {results.sizes['neuron']:,} of the {fit.sizes['neuron']:,} neurons. "
                "The fit holds them all."
            )
        summary = _summary(fit) | opened.animal_attrs
        summary |= _mean_information(results) if folder.managed else {}  # only a batch has a table
        folder.write({RESULTS: partial(_write_netcdf, results)})
    with _after_the_fit(ANSWERS, folder, device, progress):
        possible, unanswered = questions.answerable(fit["responses"], json.loads(fit.attrs["arguments"]))
        if folder.managed or questions.asked():
            summary |= _save_answers(opened, folder, possible, unanswered, questions.asked())
    with _after_the_fit(REPORT, folder, device, progress=False):  # it has a bar of its own
        summary["warnings"] = list(warnings)
        folder.write({REPORT: partial(_write_report, opened, results, possible, progress)}, summary)
    return summary


def _draw_while_importing(opened: OpenFit) -> None:
    """Another thread makes the draws that all the files' intervals share, while this one imports the plots.

    Not the other way round: an import may silence warnings for a moment, and would silence the fit's too.
    """
    from noisecorr.core.quantities.estimate import DRAWS
    from noisecorr.results.overview import interval_of
    from noisecorr.results.progress import working

    drawing = working(opened, "Drawing", DRAWS if interval_of(opened) else 0)
    with drawing, suppress(Exception):  # it will fail again for the report, once the results are safe
        import_module("noisecorr.reports.page")


def _save_answers(
    opened: OpenFit, folder: Folder, possible: Questions, unanswered: list[str], asked: dict[str, Any]
) -> dict[str, Any]:
    """Returns their part of the summary. A question that this recording cannot answer costs it nothing else."""
    datasets = {}
    for name in files_for(possible) or [ANSWERS]:
        try:
            datasets[name] = _answer(name, opened, possible)
        except ValueError as error:  # such as a contrast that would need too much memory
            unanswered = [*unanswered, f"There is no {name}. {error}"]
    names = list(datasets) if asked else []
    if names:
        folder.write({name: partial(_write_netcdf, datasets[name]) for name in names})
    answers = datasets.get(ANSWERS, xr.Dataset())
    estimates = [
        estimate
        for name in (ANSWERS, TREND, CONTRAST, TREND_CONTRAST)
        for estimate in estimates_in(datasets.get(name, xr.Dataset()), contrast=name in (CONTRAST, TREND_CONTRAST))
    ]
    summary = {"asked": asked, "answer_files": names, "estimates": estimates, "unanswered": unanswered}
    if CORRELATION in answers:
        summary[CORRELATION] = answers[CORRELATION].sel(noise="all").item()
    if "group_size" in answers.coords:
        sizes = answers["group_size"].to_series()
        summary["group_sizes"] = ", ".join(f"{label_text(group)}: {size}" for group, size in sizes.items())
    return summary


def _answer(name: str, opened: OpenFit, questions: Questions) -> xr.Dataset:
    """What the file of this name holds."""
    from noisecorr.results.headlines import headline_contrasts, headline_trends, headlines, variance_sources
    from noisecorr.results.overview import overview

    if name == ANSWERS:
        return headlines(opened, groups=questions.groups, given=questions.given)
    if name == RESULTS_GIVEN:
        return overview(opened.given(questions.given))
    if name == SOURCES:
        return variance_sources(opened)
    axes = {axis: tuple(value) if isinstance(value, list) else value for axis, value in questions.contrast.items()}
    opened = opened.given(questions.given)
    if name == TREND:
        return headline_trends(opened, questions.trend, {}, questions.groups)
    if name == TREND_CONTRAST:
        contrasts = headline_trends(opened, questions.trend, axes, questions.groups)
    else:
        contrasts = headline_contrasts(opened, axes, questions.groups)
    return contrasts.assign_attrs(contrast=questions.contrast_text())


def _mean_information(results: xr.Dataset) -> dict[str, float]:
    axes = results["wrt"].values.tolist() if "fisher_information" in results else []
    return {f"fisher_information_{axis}": float(results["fisher_information"].sel(wrt=axis).mean()) for axis in axes}


def _save_fit(fit: xr.Dataset, folder: Folder) -> None:
    try:
        folder.write({FIT: partial(_write_netcdf, fit)}, outdated=(RESULTS, REPORT, *folder.own(ANSWER_FILES)))
    except OSError as error:  # the disk filled during the fit, or a file there was opened or added
        raise OSError(f"{_rescue(fit)} Its own folder failed: {error}") from error


def _rescue(fit: xr.Dataset) -> str:
    """Save the fit wherever there is room, and say where."""
    for place in (tempfile.gettempdir, Path.home, Path.cwd):
        with suppress(OSError, RuntimeError):  # the second where there is no home
            check_writable(Path(place()))
            rescued = Path(tempfile.mkdtemp(prefix="noisecorr-", dir=place())) / FIT
            try:
                with atomic_write(rescued) as partial:
                    _write_netcdf(fit, partial)
                return f"The fit is saved as {rescued} for now."
            except OSError:
                rescued.parent.rmdir()
    return "The fit could not be saved, even in the temporary, home or current folder."


@contextmanager
def _after_the_fit(name: str, folder: Folder, device: Any, progress: bool) -> Iterator[None]:
    from noisecorr.core.runtime import running_on

    try:
        with running_on(device, double=True), progress_bar(f"Working out {name}", progress, bar_format="{desc}..."):
            yield
    except Exception as error:
        raise OSError(f"The fit is saved as {folder.path / FIT}, but {name} failed: {error_text(error)}") from error


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """By way of memory: HDF5 crashes the process if a write of its own fails, as on a full disk."""
    import h5netcdf

    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        dataset.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))
    path.write_bytes(content.getbuffer())


def _write_report(opened: OpenFit, results: xr.Dataset, questions: Questions, progress: bool, path: Path) -> None:
    from noisecorr.reports.page import write_page

    write_page(opened, path, results, groups=questions.groups, given=questions.given or None, progress=progress)


def _counts(fit: xr.Dataset) -> dict[str, int]:
    """Bins of time multiply neither the trials nor the conditions."""
    if (time := within_trial_axis(fit["responses"])) is None:
        return {"trials": int(fit["fit_trials"].sum()), "conditions": fit["fit_trials"].size}
    trials = as_trials(fit["responses"])
    others = [axis for axis in axes_of(trials) if axis.name != time]
    return {
        "trials": count_trials(trials),
        "conditions": len(encode_trials(others, trials)[0]) if others else 1,
        "time_bins": len(set(trials[time].values)),
    }


def _summary(fit: xr.Dataset) -> dict[str, Any]:
    return {
        "neurons": fit.sizes["neuron"],
        **_counts(fit),
        "converged": bool(fit.attrs["converged"]),
        "likelihood": fit.attrs["likelihood"],
        "transform": fit.attrs["transform"],
        "version": version("noisecorr"),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
    }
