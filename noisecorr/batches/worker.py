"""What a Dask worker does with one job."""

from __future__ import annotations

import ctypes
import gc
import os
import platform
import sys
import threading
from collections.abc import Sequence
from typing import Any

from noisecorr.batches.outputs import save_analysis, saved_fit
from noisecorr.batches.plan import Job
from noisecorr.batches.problems import error_text, redirect_warnings
from noisecorr.batches.sources import load_source
from noisecorr.files import reserved
from noisecorr.responses.log import notes_in

Outcome = dict[str, Any]  # the part of a summary's row that running a job decides
_ONE_AT_A_TIME = threading.Lock()  # warnings belong to a process, and a worker may have several threads


def failure(why: str, warnings: Sequence[str] = ()) -> Outcome:
    return {"status": "failed", "error": why, "warnings": list(warnings)}


def run_job(job: Job, client_pid: int) -> Outcome:
    """Load, fit and save. A failure is returned like any other outcome."""
    # Dask's profiler records the stacks of the task's own thread, and JAX's are so deep that it would keep about 10 MB
    # for each recording. An executor's thread would delay the worker's exit, and a daemon does not.
    outcomes: list[Outcome] = []
    thread = threading.Thread(target=lambda: outcomes.append(_outcome(job, client_pid)), daemon=True)
    thread.start()
    thread.join()
    return outcomes.pop()


def _outcome(job: Job, client_pid: int) -> Outcome:
    warnings: list[str] = []
    with _ONE_AT_A_TIME, redirect_warnings(warnings.append):
        try:
            outcome = _analyse(job, client_pid, warnings) | {"status": "done", "warnings": warnings}
        except Exception as error:
            outcome = failure(error_text(error), warnings)
        release_memory()
    return outcome


def _analyse(job: Job, client_pid: int, warnings: list[str]) -> dict[str, Any]:
    if not job.folder.path.parent.is_dir():
        raise FileNotFoundError(f"The worker cannot see {job.folder.path.parent}. Use a shared file system.")
    if os.getpid() != client_pid:  # in the user's own process, JAX's settings are not ours to change
        # Workers may share one GPU, and the first would otherwise take most of its memory.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    with reserved(job.folder.path):
        if (fit := saved_fit(job.folder)) is None:
            responses = load_source(job.location, job.settings["load"], progress=False)
            fit = responses.wishart.fit(progress=False, **job.settings["fit"])
        else:
            warnings += [*notes_in(fit["responses"].attrs), *notes_in(fit.attrs)]
        return save_analysis(fit, job.folder, warnings, job.questions, device=job.settings["fit"].get("device"))


def release_memory() -> None:
    """JAX keeps every program that it compiles, and each size of recording needs its own."""
    if "jax" in sys.modules:
        sys.modules["jax"].clear_caches()
    gc.collect()
    if platform.libc_ver()[0] == "glibc":  # it keeps freed memory, which Dask would count against the worker
        ctypes.CDLL(None).malloc_trim(0)
