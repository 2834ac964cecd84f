"""Run jobs on Dask distributed, so that one that fails, or kills its worker, fails alone."""

from __future__ import annotations

import logging
import os
import signal
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from noisecorr.runs.compilation import keep_compiled_programs
from noisecorr.runs.plan import Job
from noisecorr.runs.recording import hearing_warnings, reason, save_analysis
from noisecorr.runs.sources import load_source

Outcome = dict[str, Any]
BYTES_PER_WORKER = 4 * 2**30
_LOCAL_SETTINGS = {
    "distributed.scheduler.allowed-failures": 1,
    # Workers hold no results to spill, so one that paused for memory would never resume.
    **{f"distributed.worker.memory.{stage}": False for stage in ("target", "spill", "pause")},
    **{f"distributed.{node}.http.routes": [] for node in ("scheduler", "worker")},
}
_ONE_AT_A_TIME = threading.Lock()  # warnings belong to a process, and a worker may have several threads


def failure(why: str, notes: Sequence[str] = ()) -> Outcome:
    return {"status": "failed", "error": why, "warnings": list(notes)}


def run_job(job: Job, caller: int) -> Outcome:
    """What a worker does. If it is a thread of the `caller`'s process, JAX's settings are not ours to change."""
    notes: list[str] = []
    with _ONE_AT_A_TIME, hearing_warnings(notes.append):
        try:
            if not job.folder.path.parent.is_dir():
                raise FileNotFoundError(f"The worker cannot see {job.folder.path.parent}. Use a shared file system.")
            responses = load_source(job.location, job.settings["load"], progress=False)
            if os.getpid() != caller:
                keep_compiled_programs()
            fit = responses.wishart.fit(progress=False, **job.settings["fit"])
            return save_analysis(fit, job.folder, notes) | {"status": "done", "warnings": notes}
        except Exception as error:
            return failure(reason(error), notes)


def run_jobs(jobs: Sequence[Job], scheduler: Any, workers: int | None) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as they finish."""
    from distributed import KilledWorker, as_completed

    with _connected(scheduler, workers, len(jobs)) as client:
        rounds = [list(jobs)]
        for together in rounds:
            futures = {client.submit(run_job, job, os.getpid(), pure=False): job for job in together}
            try:
                for future in as_completed(futures, loop=client.loop):
                    if future.cancelled():
                        raise ConnectionError("The scheduler was lost. Run the batch again to go on from here.")
                    try:
                        outcome = future.result()
                    except KilledWorker:
                        # Dask also blames the tasks that were waiting on that worker, so each gets a turn alone.
                        if len(together) > 1:
                            rounds.append([futures[future]])
                            continue
                        outcome = failure(
                            "Its worker died each time. If it ran out of memory, use fewer workers, or fewer neurons."
                        )
                    except Exception as error:
                        outcome = failure(f"The worker could not run it. Is noisecorr installed there? {error}")
                    yield futures[future], outcome
                    future.release()  # or Dask would run it again if its worker died
            finally:
                for future in futures:
                    future.release()


@contextmanager
def _connected(scheduler: Any, workers: int | None, jobs: int) -> Iterator[Any]:
    """A client. Only what is started here is closed afterwards."""
    from distributed import Client

    with ExitStack() as stack:
        if scheduler is None:
            scheduler = stack.enter_context(local_cluster(min(workers or _default_workers(), jobs)))
        if not isinstance(scheduler, Client):
            try:
                scheduler = stack.enter_context(Client(scheduler, set_as_default=False))
            except (OSError, ValueError, RuntimeError) as error:
                raise ConnectionError(
                    f"No Dask scheduler answers at {scheduler} ({error}). Check the address, such as tcp://host:8786."
                ) from None
        yield scheduler


def _default_workers() -> int:
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return max(1, min(CPU_COUNT, MEMORY_LIMIT // BYTES_PER_WORKER))


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Worker processes that only this machine can reach, with no dashboard."""
    import dask
    from distributed import LocalCluster

    with _environment_restored(), dask.config.set(_LOCAL_SETTINGS), ExitStack() as stack:
        with _interrupts_held():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its HTTP port opens even with no pages
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield cluster


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables, such as OMP_NUM_THREADS, in this process too."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Threads and processes started here stay deaf to Ctrl-C, which would otherwise make each print a traceback."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
