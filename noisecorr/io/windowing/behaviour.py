"""A behavioural signal's value in each window: its mean, its mean on the circle, its label, or its number of events."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from noisecorr.io.windowing.clocks import Clock
from noisecorr.io.windowing.sample_means import step_means, window_means
from noisecorr.io.windowing.windows import Windows
from noisecorr.messages import listing, plural
from noisecorr.responses.cleaning import check_period
from noisecorr.responses.guards.outliers import wild_values
from noisecorr.responses.log import LoadLog
from noisecorr.responses.spacing import signed_gap

_FILLERS = (-1, -99, -999, -9999)  # what software writes for "none" where it cannot write NaN
_MIN_VALUES = 10  # among fewer, such as -1, 0 and 1, a negative value may be a level like the others
_ROUNDING = 1e-6
_NEAR_EVENT = 0.25  # of the time between events; a value that is stamped so close to one belongs to it
_MIN_STAMPED = 0.9  # of the events
_NO_DIRECTION = 1e-9  # the length of the mean of angles that cancel


@dataclass(frozen=True)
class Behaviour:
    """One number for each time. With an `end`, each lasts until the next, and the final one until then."""

    values: np.ndarray
    times: np.ndarray
    clock: Clock
    end: float | None = None
    is_instantaneous: bool = False  # whether the times are moments, such as licks, with nothing between them

    @property
    def is_sampled(self) -> bool:
        """Whether it is samples of something continuous, and neither steps nor moments."""
        return self.end is None and not self.is_instantaneous

    def without_filler(self, name: str, log: LoadLog, remedy: str = "") -> Behaviour:
        """The same signal with NaN for any filler, and a warning. Glitches are kept, with a warning."""
        if (filler := _filler_of(self.values)) is None:
            if (is_wild := wild_values(name, self.values)).any():
                log.note(
                    f"{name} is far from all its other values in {plural(is_wild.sum(), 'sample')}, as at "
                    f"{listing((f'{time:g}' for time in self.times[is_wild]), 3)} s. If those are glitches or lost "
                    "tracking, they distort its means. Set them to NaN."
                )
            return self
        is_filler = self.values == filler
        log.note(
            f"{name} is {filler:g} in {plural(is_filler.sum(), 'sample')} and otherwise never negative, so those "
            f"were taken as missing.{remedy}"
        )
        return replace(self, values=np.where(is_filler, np.nan, self.values))

    def in_windows(
        self,
        name: str,
        windows: Windows,
        events: list[np.ndarray],
        period: float | None,
        log: LoadLog,
        *,
        categorical: bool,
    ) -> np.ndarray:
        """Its value in each window, averaged as suits its kind; NaN where it has none.

        `events` are the columns of times, in the windows' whole table, on which values may have been stamped.
        """
        if self.is_instantaneous and len(np.unique(self.values[~np.isnan(self.values)])) == 1:
            log.note(f"{name!r} marks moments and has no values of its own, so they were counted in each window.")
            first, last = np.searchsorted(self.times[np.isfinite(self.times + self.values)], windows.edges())
            return (last - first).astype(float)
        averaged = self._averaged(name, windows, period, log, categorical=categorical)
        stamped = next((each[windows.row] for each in map(self._stamped_on, events) if each is not None), None)
        if stamped is None:
            if self.is_instantaneous and np.isnan(averaged).any():
                log.note(
                    f"{name!r} marks moments, so a window has the mean of the values within it, and NaN if there are "
                    "none. If you want their number or sum, give that for each trial."
                )
            return averaged
        if not (np.abs(signed_gap(averaged, stamped, period)) < _ROUNDING)[~np.isnan(stamped)].all():
            log.note(f"{name!r} has one value at each event, so each trial has its own, and not its window's mean.")
        return stamped

    def _stamped_on(self, events: np.ndarray) -> np.ndarray | None:
        """The value at each event, if it has none between them. A window that starts late would get the next one."""
        is_timed = np.isfinite(self.times)
        times, values = self.times[is_timed], self.values[is_timed]
        intervals = np.diff(np.unique(events[np.isfinite(events)]))
        if self.end is not None or len(times) < 2 or not len(intervals):
            return None
        spacing = np.percentile(intervals, 10)
        if np.median(np.diff(times)) < (1 - _NEAR_EVENT) * spacing:
            return None
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, np.nan_to_num(events))
        is_near = np.abs(times[nearest] - events) < _NEAR_EVENT * spacing
        # A stamp at the end of each trial is near the next event, but the first event has none and the last is spare.
        are_ends = not is_near[np.nanargmin(events)] and times[-1] > np.nanmax(events) + _NEAR_EVENT * spacing
        if are_ends or is_near.sum() <= _MIN_STAMPED * len(intervals):
            return None
        return np.where(is_near, values[nearest], np.nan)

    def _averaged(
        self, name: str, windows: Windows, period: float | None, log: LoadLog, *, categorical: bool
    ) -> np.ndarray:
        if categorical:
            return self._labels(windows)
        if period is None:
            return self._mean_of(windows, self.values)[0]
        check_period(name, self.values[~np.isnan(self.values)], period, log)
        radians = self.values * (2 * np.pi / period)
        cosine, sine = self._mean_of(windows, np.cos(radians), np.sin(radians))
        angles = np.arctan2(sine, cosine) * (period / (2 * np.pi))
        return np.where(np.hypot(cosine, sine) > _NO_DIRECTION, angles, np.nan)

    def _labels(self, windows: Windows) -> np.ndarray:
        """The one value in each window. The mean of two labels is no label, so a window that holds both has NaN."""
        labels, codes = np.unique(self.values, return_inverse=True)
        codes = np.where(np.isnan(self.values), np.nan, codes)
        mean, mean_square = self._mean_of(windows, codes, codes**2)
        return np.where(mean_square == mean**2, labels[np.nan_to_num(mean).astype(int)], np.nan)

    def _mean_of(self, windows: Windows, *columns: np.ndarray) -> np.ndarray:
        samples = np.column_stack(columns)
        if self.end is not None:
            return step_means(self.times, self.end, samples, windows).T
        return window_means(self.times, lambda first, last: samples[first:last], len(columns), windows)[0].T


def _filler_of(values: np.ndarray) -> float | None:
    """The filler in a signal that is otherwise never negative, as a tracker writes when it loses the animal."""
    negative = np.unique(values[values < 0])
    if len(negative) == 1 and negative[0] in _FILLERS and len(np.unique(values[values >= 0])) >= _MIN_VALUES:
        return float(negative[0])
    return None


def interval_states(markers: np.ndarray, times: np.ndarray, clock: Clock) -> Behaviour:
    """From markers, where k begins an interval of kind k and -k ends it, to the kind that is running.

    The state is 0 between intervals, and NaN where two kinds overlap. If there is only one kind, it is 1.
    """
    kinds = np.unique(np.abs(markers[markers != 0]))
    state = np.zeros(len(markers) + 1)  # before any marker, and after each
    for kind in kinds:
        is_own = np.abs(markers) == kind
        begins = markers[is_own] > 0
        is_running = np.append(not begins[0], begins)[np.append(0, np.cumsum(is_own))]
        state[is_running] = np.where(state[is_running] == 0, kind if len(kinds) > 1 else 1, np.nan)
    return Behaviour(state, np.append(min(0, np.nanmin(times)), times), clock, end=np.inf)
