"""Responses as they are measured, with a record of which were not observed, and why."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from noisecorr.io.windowing.time_bins import TrialBins
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing
from noisecorr.responses.guards.table import condition_groups
from noisecorr.responses.log import LoadLog

_MIN_REPEATS = 4  # with fewer, on average, a condition says too little of how a neuron fires in it

OFF_THE_RECORDING = "window runs off the recording"
Missed = Callable[[np.ndarray, Windows], np.ndarray]  # from rows of neurons and windows, to a (window, neuron) mask


@dataclass(frozen=True)
class Design:
    """Windows, each with the number of its condition."""

    windows: Windows
    group: np.ndarray
    is_coarse: bool  # whether a group is a range of an axis's values, within which tuning can still change

    def __getitem__(self, chosen: np.ndarray) -> Design:
        return replace(self, windows=self.windows[chosen], group=self.group[chosen])

    @classmethod
    def of(cls, windows: Windows, axes: Collection[xr.Variable]) -> Design:
        """Group the windows by their clean values on the axes."""
        return cls(windows, *condition_groups(axes, windows.start, _MIN_REPEATS))


def outside(intervals_of: Callable[[int], np.ndarray | None]) -> Missed:
    """The windows that leave the (n, 2) intervals in which each row was observed. None stands for all time."""

    def missed_by(rows: np.ndarray, windows: Windows) -> np.ndarray:
        missed = np.zeros((len(windows), len(rows)), dtype=bool)
        for column, row in enumerate(rows.tolist()):
            if (intervals := intervals_of(row)) is not None:
                missed[:, column] = ~windows.inside(intervals)
        return missed

    return missed_by


@dataclass
class Measurement:
    """The chosen neurons' responses by (window, neuron), with NaN where they were not observed.

    A window is dropped only if the whole recording missed it, and never because the chosen neurons did. So the trials
    are the same whichever neurons are chosen. Where windows are cut into bins, the checks still apply to whole
    windows: `binned` is used only where `y` was observed.
    """

    design: Design
    rows: np.ndarray  # of the chosen neurons, among all those recorded
    ids: np.ndarray  # of the chosen neurons
    n_recorded: int
    bins: TrialBins | None = None
    y: np.ndarray = field(init=False)
    binned: np.ndarray = field(init=False)  # (neuron, window, bin)
    _dropped: dict[str, np.ndarray] = field(default_factory=dict)
    _blanked: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.y = np.zeros((len(self.windows), len(self.rows)), order="F")  # it is filled a neuron at a time
        self.binned = np.zeros((len(self.rows), len(self.windows), 0 if self.bins is None else self.bins.count))

    @property
    def windows(self) -> Windows:
        return self.design.windows

    @property
    def is_recorded(self) -> np.ndarray:
        """Which windows have not been dropped."""
        return ~np.any([np.zeros(len(self.windows), dtype=bool), *self._dropped.values()], axis=0)

    def drop(self, reason: str, windows: np.ndarray) -> None:
        """Leave out windows, given as a mask, that the whole recording missed."""
        self._dropped[reason] = self._dropped.get(reason, False) | windows
        self.y[windows] = np.nan

    def blank(self, reason: str, missed: np.ndarray, missed_by: Missed) -> None:
        """Mark a (window, neuron) mask of responses as unobserved.

        `missed_by(rows, windows)` gives the same mask for other neurons, in case some window has none left.
        """
        self._blanked[reason] = missed
        self.y[missed] = np.nan
        empty = np.asarray(missed.all(axis=1))
        if empty.any() and len(self.rows) < self.n_recorded:
            empty[empty] = missed_by(np.arange(self.n_recorded), self.windows[empty]).all(axis=1)
        self.drop(reason, empty)

    def observed(self, log: LoadLog) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the trials and the neurons to keep. The rest are logged, and so is what is NaN in those kept."""
        trials = log.keep_trials(self.windows.ids, self._dropped)
        neurons = np.asarray(~np.isnan(self.y).all(axis=0))
        log.drop_neurons("not observed in any trial", self.ids[~neurons])
        if not neurons.any():
            raise log.no_neurons_left("")
        for reason, missed in self._blanked.items():
            if (partly := missed[trials] & neurons).any():
                affected = listing(self.ids[partly.any(axis=0)], 6)
                log.note(
                    f"{partly.sum()} responses are NaN ({reason}), in neurons {affected}. They count as unobserved, "
                    "and a fit still uses the rest of those trials."
                )
        return trials, neurons

    def responses(self, trials: np.ndarray, neurons: np.ndarray) -> np.ndarray:
        """(trial, neuron) or, with bins, (trial, neuron, time), for masks of the first two."""
        chosen = np.ix_(neurons, trials)
        if self.bins is None:
            return self.y.T[chosen].T
        binned = self.binned[chosen]
        binned[np.isnan(self.y.T[chosen])] = np.nan
        return binned.swapaxes(0, 1)
