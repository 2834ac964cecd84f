"""`batch`: many recordings, on one machine or a cluster."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any

import pandas as pd

from noisecorr.batches.cluster import run_jobs
from noisecorr.batches.config import Config, check_fit_settings, read_config
from noisecorr.batches.folder import Folder
from noisecorr.batches.outputs import check_folder, finished_summary
from noisecorr.batches.page import Page
from noisecorr.batches.plan import Job, plan
from noisecorr.batches.problems import one_line
from noisecorr.batches.summary import PAGE, SUMMARY_FILES, Row, cells, columns, tally, with_animals, write_summary
from noisecorr.batches.worker import Outcome, failure
from noisecorr.files import reserved
from noisecorr.messages import listing, plural, warn

PathLike = str | os.PathLike[str]


def batch(
    config: PathLike | None = None,
    *,
    sources: PathLike | Iterable[PathLike] | None = None,
    out: PathLike | None = None,
    load: Mapping[str, Any] | None = None,
    fit: Mapping[str, Any] | None = None,
    per_source: Mapping[str, Mapping[str, Any]] | None = None,
    given: str | Iterable[str] | None = None,
    groups: str | None = None,
    contrast: Mapping[str, Any] | None = None,
    trend: str | Iterable[Any] | None = None,
    animals: Mapping[str, str] | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit many recordings in parallel, and write a fit, results and a report for each.

    A recording that fails does so alone. Running again skips what is finished, unless its source or settings changed.

    Parameters
    ----------
    config : path, optional
        A TOML file with the next ten keys. Those given here replace the file's. Relative paths start from the
        file's folder, or with no file from the current one.
    sources : list of str
        Files, globs, URLs and ``"DANDI:000021/*.nwb"`` patterns. A ``.nc`` file holds saved responses.
    out : path
        Gets a folder for each source, ``summary.csv`` and ``index.html``.
    load, fit : mapping, optional
        Arguments of the loader (`load_nwb`, `load_dandi` or `load_table`, as each source needs) and of the fit.
    per_source : mapping, optional
        From a pattern to arguments that replace the shared ones: ``{"data/m2_*.nwb": {"load": {"window": (0, 1)}}}``.
    given : str or list of str, optional
        ``"drift"`` and names of covariates. Each answer is then also given for the noise that these leave.
    groups : str, optional
        A label of the neurons, such as ``"area"``, for answers within and between its groups.
    contrast : mapping, optional
        Two values of one axis, as in ``{"state": ("attended", "unattended")}``, for the first minus the second. Other
        axes may be fixed at one value each.
    trend : list, optional
        What to take trends against, as in ``["signal_correlation", "depth", ["x", "y"]]``.
    animals : mapping, optional
        From a pattern to its animal's name, in place of any that DANDI, the NWB subject or saved responses give.
    scheduler : address, Dask cluster or Client, optional
        Where to run; it is left running. The default is a local cluster that lasts for this call.
    workers : int, optional
        The size of the local cluster. The default is one for each core, and for each 4 GiB of memory. They are
        spread over the machine's NVIDIA GPUs, and by default are then at most two for each.
    overwrite : bool
        Redo finished work, and replace any file that is in the way.
    progress : bool
        Print a line as each recording finishes.

    Returns
    -------
    pandas.DataFrame
        The summary, with a row for each source. ``status`` is "done" or "failed", and ``error`` says why. Where a
        recording cannot answer a question, those cells are NaN and ``unanswered`` says why.

    Examples
    --------
    >>> summary = batch(sources="data/*.nwb", out="results", load={"conditions": ["speed"]})  # doctest: +SKIP
    """
    keys = {"sources": sources, "out": out, "load": load, "fit": fit, "per_source": per_source}
    keys |= {"given": given, "groups": groups, "contrast": contrast, "trend": trend, "animals": animals}
    rows = run_batch(read_config(config, keys), scheduler, workers, overwrite=overwrite, progress=progress)
    if failed := [row["source"] for row in rows if row["status"] == "failed"]:
        warn(f"{len(failed)} of {len(rows)} sources failed: {listing(failed, 6)}. The error column says why.")
    return pd.DataFrame(list(map(cells, with_animals(rows))), columns=columns(rows))


def run_batch(config: Config, scheduler: Any, workers: int | None, *, overwrite: bool, progress: bool) -> list[Row]:
    """The summary's rows. Its files are rewritten after each recording, so they are true whenever the run stops."""
    if workers is not None and (scheduler is not None or not isinstance(workers, int) or workers < 1):
        raise ValueError("workers is the size of the local cluster: a whole number from 1, given with no scheduler.")
    root = Folder(config.out, "batch", overwrite, managed=True)
    root.check(SUMMARY_FILES)
    with reserved(root.path):
        rows = _run_in(root, config, scheduler, workers, progress)
    _warn_of_weak_rows(rows)
    return rows


def _run_in(root: Folder, config: Config, scheduler: Any, workers: int | None, progress: bool) -> list[Row]:
    jobs, missing = plan(config, overwrite=root.overwrite)
    by_folder = {job.folder.path: _row(job, _known_outcome(job)) for job in jobs}
    rows = [*by_folder.values(), *({"source": name, "skipped": False, **failure(why)} for name, why in missing.items())]
    pending = [job for job in jobs if by_folder[job.folder.path]["status"] == "pending"]
    for job in pending:
        check_fit_settings(job.settings["fit"])

    page = Page(config.questions)

    def say(line: str) -> None:
        if progress:
            print(one_line(line), flush=True)

    write_summary(rows, root, page.html(rows))
    for row in rows:
        if row["status"] == "failed":
            say(_progress_line(row))
    if pending:
        say(f"Fitting {len(pending)} of {len(rows)} sources on {scheduler or 'this machine'}.")
        with closing(run_jobs(pending, scheduler, workers)) as outcomes:
            for number, (job, outcome) in enumerate(outcomes, 1):
                by_folder[job.folder.path] |= _row(job, outcome)
                write_summary(rows, root, page.html(rows))
                say(f"[{number}/{len(pending)}] {_progress_line(by_folder[job.folder.path])}")
    if problem := write_summary(rows, root, page.html(rows)):
        warn(f"{problem} Running the batch again brings the summary up to date, and skips what is finished.")
    say(f"{tally(rows)}. See {config.out / PAGE}")
    return rows


def _warn_of_weak_rows(rows: list[Row]) -> None:
    if unconverged := [row["source"] for row in rows if row.get("converged") is False]:
        warn(f"These fits have not converged, so do not rely on them: {listing(unconverged, 6)}.")
    if lacking := [row for row in rows if row.get("unanswered")]:
        warn(
            f"{len(lacking)} of {len(rows)} sources could not answer all that was asked, and the unanswered column "
            f"says why. For {lacking[0]['source']}: {one_line(lacking[0]['unanswered'])}"
        )


def _known_outcome(job: Job) -> Outcome:
    """What can be told without running the job: it is finished, it cannot be saved, or it is pending."""
    if not job.folder.overwrite and (summary := finished_summary(job.folder, job.questions)):
        return summary | {"status": "done", "skipped": True}
    try:
        check_folder(job.folder, job.questions)
    except OSError as error:
        return failure(str(error))
    return {"status": "pending"}


def _row(job: Job, outcome: Outcome) -> Row:
    folder = job.folder.path.name if outcome["status"] == "done" else None
    named = {"animal": job.animal, "dandiset": None} if job.animal else {}
    return {"source": job.name, "folder": folder, "skipped": False} | outcome | named


def _progress_line(row: Row) -> str:
    if row["status"] == "failed":
        return f"{row['source']} failed: {row['error']}"
    if not row["converged"]:
        return f"{row['source']} done, but not converged."
    if row.get("unanswered"):
        return f"{row['source']} done, but not all is answered: {one_line(row['unanswered'])}"
    if row["warnings"]:
        return f"{row['source']} done, with {plural(len(row['warnings']), 'warning')}."
    return f"{row['source']} done."
