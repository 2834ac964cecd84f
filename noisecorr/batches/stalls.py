"""Notice when a cluster can run none of the jobs that are left, and mend that or say why.

Dask pauses a worker that is near its memory limit until it has spilled results to disk. A batch leaves no results on
its workers, so one that is paused and idle stays so for ever.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from noisecorr.messages import plural, warn

PAUSED_SECONDS = 10  # many heartbeats, and time for a worker to free what it can by itself
NO_WORKERS_SECONDS = 30  # longer than a worker takes to start, or to restart

Workers = dict[str, dict[str, Any]]  # by address, as in Client.scheduler_info


class Stalled(Exception):
    """The jobs that are left will never start."""


class _Timer:
    """How long something has been true without a break."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._since: float | None = None

    def seconds(self, true_now: bool) -> float:
        if not true_now:
            self._since = None
            return 0
        if self._since is None:
            self._since = self._clock()
        return self._clock() - self._since


class Watchdog:
    def __init__(self, client: Any, clock: Callable[[], float] = time.monotonic) -> None:
        self._client = client
        self._empty, self._blocked = _Timer(clock), _Timer(clock)
        self._warned_of_no_workers = False
        self._unfinished_at_restart: set[str] | None = None

    def check(self, unfinished: set[str]) -> None:
        """Call this often, with the keys of the unfinished tasks. It raises `Stalled` if waiting cannot help."""
        with suppress(OSError):  # a lost scheduler shows itself by cancelling the tasks
            workers = self._client.scheduler_info(n_workers=-1)["workers"]  # some releases list only five
            self._check_for_workers(workers)
            blocking = self._blocking(workers, unfinished)
            if self._blocked.seconds(bool(blocking)) > PAUSED_SECONDS:
                self._restart(blocking, unfinished)

    def _check_for_workers(self, workers: Workers) -> None:
        if workers:
            self._warned_of_no_workers = False
        if self._empty.seconds(not workers) > NO_WORKERS_SECONDS and not self._warned_of_no_workers:
            self._warned_of_no_workers = True
            warn(
                "The cluster has no workers, so the batch is waiting. They may be queued, or have failed to start or "
                "run out of time. If you stop the batch, running it again goes on from here."
            )

    def _blocking(self, workers: Workers, unfinished: set[str]) -> Workers:
        """The workers that are paused and idle, if there is no other or they were given all the tasks that are left."""
        stuck = {
            address: worker
            for address, worker in workers.items()
            if worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")
        }
        if not stuck or len(stuck) == len(workers):
            return stuck
        assigned = {key for keys in self._client.processing(list(stuck)).values() for key in keys}
        return stuck if unfinished <= assigned else {}

    def _restart(self, blocking: Workers, unfinished: set[str]) -> None:
        cause = _cause(blocking)
        if unfinished == self._unfinished_at_restart:
            raise Stalled(f"{cause}, and a restart did not help. Give each worker more memory.")
        # A restart needs a nanny process, and would lose any data of the user's own.
        data = self._client.has_what(list(blocking))
        restartable = [address for address, worker in blocking.items() if worker["nanny"] and not data.get(address)]
        if not restartable:
            raise Stalled(
                f"{cause}. A worker with other data or no nanny cannot be restarted safely. Free its memory or give "
                "it more, then run the batch again."
            )
        warn(f"{cause}, so the batch is restarting {len(restartable)}. More memory for each would avoid this.")
        self._client.restart_workers(restartable, raise_for_error=False)
        self._unfinished_at_restart = unfinished
        self._blocked.seconds(False)


def _cause(paused: Workers) -> str:
    limit = min(worker["memory_limit"] or 0 for worker in paused.values())
    return f"Dask paused {plural(len(paused), 'worker')} near the memory limit of {limit / 2**20:,.0f} MiB"
