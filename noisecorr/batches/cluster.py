"""Run jobs on Dask distributed, so that one that fails, or kills its worker, fails alone.

A cluster that is started here leaves the calling process as it found it.
"""

from __future__ import annotations

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from importlib.util import find_spec
from typing import Any

from noisecorr.batches.plan import Job
from noisecorr.batches.stalls import Stalled, Watchdog
from noisecorr.batches.worker import Outcome, failure, run_job

POLL_SECONDS = 0.5  # short beside a fit, and no load on the scheduler
_WORKER_DIED = "Its worker died each time. If it ran out of memory, use fewer workers, or fewer neurons."
BYTES_PER_WORKER = 4 * 2**30  # a generous share, since a worker that outgrows its own is killed
WORKERS_PER_GPU = 2  # one compiles while the other runs; more would only divide its memory
_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": 1,  # a job whose worker died gets one more try
    # Dask's default hands freed memory straight back to the system, which slows a fit's many temporary arrays.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # Workers hold no results to spill, so one that paused for memory would never resume.
    **{f"distributed.worker.memory.{stage}": False for stage in ("target", "spill", "pause")},
    **{f"distributed.{node}.http.routes": [] for node in ("scheduler", "worker")},
}


def run_jobs(jobs: Sequence[Job], scheduler: Any, workers: int | None) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome, as they finish."""
    with _connect(scheduler, workers, jobs) as client:
        suspects = yield from _run_together(client, jobs)
        # When a worker dies Dask also blames the jobs that were waiting on it, so each gets a turn alone.
        for job in suspects:
            if len(jobs) == 1 or (yield from _run_together(client, [job])):
                yield job, failure(_WORKER_DIED)


def _run_together(client: Any, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome], None, list[Job]]:
    """Yield each job with its outcome, and return those that Dask gave up on because their workers died."""
    from distributed import KilledWorker

    unfinished = {client.submit(run_job, job, os.getpid(), pure=False): job for job in jobs}
    watchdog, suspects = Watchdog(client), []
    try:
        while unfinished:
            future = _next_finished(list(unfinished), watchdog)
            if future.cancelled():
                raise ConnectionError("The scheduler was lost. Run the batch again to go on from here.")
            job = unfinished.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                suspects.append(job)
                continue
            except Exception as error:
                outcome = failure(f"The worker could not run it. Is noisecorr installed there? {error}")
            finally:
                future.release()  # or Dask would run it again if its worker died
            yield job, outcome
    except Stalled as stall:
        for job in unfinished.values():
            yield job, failure(str(stall))
    finally:
        for future in unfinished:
            future.release()
    return suspects


def _next_finished(futures: list[Any], watchdog: Watchdog) -> Any:
    while True:
        for future in futures:
            if future.done():
                return future
        watchdog.check({future.key for future in futures})
        time.sleep(POLL_SECONDS)


def _connect(scheduler: Any, workers: int | None, jobs: Sequence[Job]) -> AbstractContextManager[Any]:
    """A client. Only what is started here is closed afterwards."""
    from distributed import Client
    from distributed.comm import resolve_address

    if scheduler is None:
        devices, gpus = [job.settings["fit"].get("device") for job in jobs], visible_gpus()
        workers = workers or default_workers(gpus_in_use(devices, len(gpus)))
        # A device such as "gpu:1" counts among all the GPUs, so every worker must then see them all.
        numbered = any(":" in str(device) for device in devices)
        return local_client(min(workers, len(jobs)), [] if numbered else gpus)
    if isinstance(scheduler, Client):
        return nullcontext(scheduler)
    try:
        if isinstance(scheduler, str):
            resolve_address(scheduler)  # a Client that was given a malformed one takes a minute to close
        return Client(scheduler, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, such as tcp://host:8786."
        ) from None


def default_workers(gpus: int) -> int:
    """`gpus` is how many the jobs will run on, or 0."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return max(1, min(CPU_COUNT, MEMORY_LIMIT // BYTES_PER_WORKER, WORKERS_PER_GPU * gpus or CPU_COUNT))


def gpus_in_use(devices: Iterable[Any], visible: int) -> int:
    """How many of the `visible` GPUs these `device` settings put to work."""
    takes_gpu = find_spec("jax_plugins") is not None and not os.environ.get("JAX_PLATFORMS", "").startswith("cpu")
    names = {str(device).lower() for device in devices if device is not None or takes_gpu}
    names = {name for name in names if not name.startswith("cpu")}
    return min(len(names), visible) if all(":" in name for name in names) else visible


def visible_gpus() -> list[str]:
    """The NVIDIA GPUs that this process may use, as CUDA_VISIBLE_DEVICES names them. Asking JAX would occupy them."""
    names = os.environ.get("CUDA_VISIBLE_DEVICES")
    if names is not None:
        return [name for name in map(str.strip, names.split(",")) if name not in ("", "-1")]
    query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
    try:
        return subprocess.run(query, capture_output=True, text=True, check=True, timeout=30).stdout.split()
    except (OSError, subprocess.SubprocessError):
        return []


def _nanny_class(gpus: Sequence[str]) -> type:
    """JAX takes the first GPU that it sees, so each worker is shown just one. A restarted worker keeps its own."""
    from distributed import Nanny

    class NannyOfOneGpu(Nanny):
        def __init__(self, scheduler: str, *, name: int, **options: Any) -> None:
            super().__init__(scheduler, name=name, env={"CUDA_VISIBLE_DEVICES": gpus[name % len(gpus)]}, **options)

    return NannyOfOneGpu if len(gpus) > 1 else Nanny


@contextmanager
def local_client(workers: int, gpus: Sequence[str] = ()) -> Iterator[Any]:
    """A client of worker processes that only this machine can reach, with no dashboard. They take `gpus` in turn."""
    import dask
    from distributed import Client, LocalCluster

    with _environment_restored(), _script_hidden(), dask.config.set(_SETTINGS), ExitStack() as stack:
        # Python frees the semaphores of a worker that was stopped mid-fit, and need not warn that it did.
        filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]
        os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
        with _interrupts_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                worker_class=_nanny_class(gpus),
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its HTTP port opens even with no pages
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client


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
def _script_hidden() -> Iterator[None]:
    """A new worker would run the user's script again, batch and all. It need not: Dask sends functions by value."""
    script = vars(sys.modules["__main__"])
    origin: dict[str, Any] = {name: script[name] for name in ("__file__", "__spec__") if name in script}
    script.update(dict.fromkeys(origin))
    try:
        yield
    finally:
        script.update(origin)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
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
