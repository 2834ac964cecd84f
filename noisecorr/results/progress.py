"""Running the core on the call's device, with a progress bar if it takes long."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from threadpoolctl import threadpool_limits

from noisecorr.core.posterior.draws import interval_draws
from noisecorr.core.quantities.evaluation import Progress
from noisecorr.core.runtime import running_on, with_current_settings
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import progress_bar

QUIET_SECONDS = 2.0  # before a bar appears
REFRESH_SECONDS = 0.25


class _Bar(Progress):
    """Only counts. Another thread draws it, so that it also appears while a program compiles."""

    def __init__(self) -> None:
        self.stage = self.done = self.steps = 0
        self.solved = (0, 0)  # of the replicates, which every stage with an interval waits for

    def report_replicates(self, done: int, planned: int) -> None:
        self.solved = done, planned

    def begin(self, steps: int) -> None:
        self.stage, self.done, self.steps = self.stage + 1, 0, steps

    def advance(self) -> None:
        self.done += 1

    def draw_until(self, finished: Event, description: str) -> None:
        if finished.wait(QUIET_SECONDS):
            return
        with progress_bar(description, True, bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}") as bar:
            while True:
                # Between stages, the wait is for the next one's draws.
                stage, done = (self.stage, self.done) if self.done < self.steps else (self.stage + 1, 0)
                solving = self.solved[0] < self.solved[1]
                bar.n, bar.total = self.solved if solving else (done, max(self.steps, done, 1))
                doing = "working out the uncertainty" if solving else f"stage {stage}"
                bar.set_description_str(f"{description}, {doing}")
                if finished.wait(REFRESH_SECONDS):
                    return


@contextmanager
def working(opened: OpenFit, description: str, draws: int = 0) -> Iterator[Progress]:
    """Any `draws` for intervals start at once in the background, while the estimates are worked out."""
    bar, finished = _Bar(), Event()
    # The work is already shared among the cores, where more threads would only spin.
    with running_on(opened.device, double=True), threadpool_limits(1, "blas"), ThreadPoolExecutor(2) as background:
        if opened.progress:
            background.submit(bar.draw_until, finished, description)
        if draws:  # should this fail, it fails again where the draws are used
            background.submit(with_current_settings(interval_draws), opened.posterior, draws, bar.report_replicates)
        try:
            yield bar
        finally:
            finished.set()
