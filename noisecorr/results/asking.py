"""What the calls that question a fit share: telling options from axes, and working with a progress bar."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from noisecorr.core.posterior.draws import interval_draws
from noisecorr.core.posterior.posterior import Posterior
from noisecorr.core.quantities.evaluation import Progress
from noisecorr.core.runtime import running_on, with_current_settings
from noisecorr.fitting.saved_format import open_fit
from noisecorr.messages import progress_bar
from noisecorr.responses.axes import Axis

QUIET_SECONDS = 2.0  # before a bar appears
REFRESH_SECONDS = 0.25
# Programs from before these were options set an axis of the same name with them, even to a single value.
LATER_OPTIONS = ("average", "given", "groups", "progress")


def axes_and_options(fit: xr.Dataset, where: Any, axes: Mapping[str, Any], **options: Any) -> dict[str, Any]:
    """A call's keywords, with `axes` among them. One that has an axis's name and holds its values means the axis."""
    axes, may_clash = dict(axes), any(json.dumps(name) in fit.attrs.get("axes", "") for name in options)
    for axis in open_fit(fit).axes if may_clash else ():
        value = options.get(axis.name)
        if value is not None and not _is_in(axis.name, where) and _means_axis(axis, value):
            axes[axis.name] = options.pop(axis.name)
    # The default is None, since True could be an axis's value.
    return options | {"axes": axes, "progress": options.get("progress") is None or bool(options["progress"])}


def _is_in(name: str, where: Any) -> bool:
    return hasattr(where, "keys") and name in where


def _means_axis(axis: Axis, value: Any) -> bool:
    if axis.name not in LATER_OPTIONS:
        return np.ndim(value) > 0
    if np.asarray(value).dtype.kind in "iuf":  # none of these options takes numbers
        return True
    if isinstance(value, bool) and len(axis.levels) > 2:
        return False
    try:
        axis.encode(value)
    except ValueError:
        return False
    return True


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
def working(description: str, show: bool, device: Any, posterior: Posterior, draws: int = 0) -> Iterator[Progress]:
    """Set up for the core. Interval `draws` are begun at once, since estimates need not wait for them."""
    bar, finished = _Bar(), Event()
    # The work is already shared among the cores, where more threads would only spin.
    with running_on(device, double=True), threadpool_limits(1, "blas"), ThreadPoolExecutor(2) as background:
        if show:
            background.submit(bar.draw_until, finished, description)
        if draws:  # should this fail, it fails again where the draws are used
            background.submit(with_current_settings(interval_draws), posterior, draws, bar.report_replicates)
        try:
            yield bar
        finally:
            finished.set()
