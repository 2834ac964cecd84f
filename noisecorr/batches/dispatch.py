"""Run jobs on Dask distributed, so that one that fails, or kills its worker, fails alone."""

from __future__ import annotations

import os
import time
from collections.abc import Generator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from noisecorr.batches.local_cluster import default_workers, gpus_in_use, local_client, visible_gpus
from noisecorr.batches.plan import Job
from noisecorr.batches.stalls import Stalled, Watchdog
from noisecorr.batches.worker import Outcome, failure, run_job

POLL_SECONDS = 0.5  # short beside a fit, and no load on the scheduler
_WORKER_DIED = "Its worker died each time. If it ran out of memory, use fewer workers, or fewer neurons."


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
