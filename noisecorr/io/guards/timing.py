"""Guards on how windows lie against each other, and against the ticks of the clock that they are cut from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from noisecorr.io.windowing.measurement import Measurement
from noisecorr.io.windowing.spike_trains import are_regular, merged
from noisecorr.io.windowing.windows import LENGTH_TOLERANCE, Windows
from noisecorr.messages import listing
from noisecorr.responses.guards.table import Factor

_MIN_STEPS = 20  # between times, to show the grid that they lie on
_ROUNDING = 5e-6  # seconds; below any sampling period
_MAX_FRAME_RATIO = 1.25  # as between five frames and four, and so between the variances of their means
_MIN_TICKS = 10  # in a window; with fewer, one tick more or less changes every count by over a tenth
_MAX_WINDOW_OF_NUMBERS = 3  # seconds; a longer window may well be in frames too
_MIN_FRAMES_APART = 5  # on average, for events
_PHASES = 5


@dataclass(frozen=True)
class Timing:
    """A measurement, with the times that it was taken from."""

    measurement: Measurement
    spikes: list[np.ndarray] = field(default_factory=list)  # the same excerpt of each chosen unit's train
    is_float32: bool = False  # of the spikes
    frames: np.ndarray | None = None
    is_declared: bool = False  # whether the user has given the frames' clock

    @cached_property
    def windows(self) -> Windows:
        """Those that were recorded, in order of time."""
        windows = self.measurement.windows[self.measurement.is_recorded]
        return windows[np.argsort(windows.start, kind="stable")]

    @property
    def length(self) -> float:
        return float(np.median(self.windows.lengths))

    @cached_property
    def pooled(self) -> tuple[np.ndarray, np.ndarray]:
        """Every spike's time, in order, and its unit."""
        return merged(self.spikes)

    @cached_property
    def spike_tick(self) -> float:
        """The spacing of the grid that the spikes lie on; 0 if there is none."""
        return tick_of(np.diff(self.pooled[0]))


def tick_of(steps: np.ndarray) -> float:
    """The smallest of the steps, if nearly all the others are whole multiples of it; else 0."""
    steps = steps[steps > _ROUNDING]
    if not len(steps):
        return 0.0
    ticks = steps[steps < 100 * steps.min()] / steps.min()
    return float(steps.min()) if np.mean(np.abs(ticks - ticks.round()) < 0.05) > 0.9 else 0.0


def overlapping_windows(timing: Timing) -> Iterator[str]:
    windows = timing.windows
    shared = np.maximum.accumulate(windows.stop)[:-1] - windows.start[1:]
    if (overlaps := shared > LENGTH_TOLERANCE * windows.lengths[1:]).any():
        yield (
            f"{overlaps.sum()} of {len(windows)} windows overlap an earlier one. Each is measured in full, so those "
            f"trials share data and are not independent: {listing(windows.ids[1:][overlaps], 6)}. Windows are in "
            "seconds; a shorter one may avoid this."
        )


def coarse_events(timing: Timing) -> Iterator[str]:
    """Rounded events move each window against the response, in every neuron at once.

    Rounding shows as intervals that differ by one tick. Evenly spaced events could be exact, and pass.
    """
    intervals = np.diff(timing.windows.time).round(6)
    values, counts = np.unique(intervals, return_counts=True)
    if len(intervals) < _MIN_STEPS or len(common := values[counts > len(intervals) / 10]) < 2:
        return
    tick = np.diff(common).min()
    if timing.frames is not None and np.isclose(tick, np.median(np.diff(timing.frames)), rtol=LENGTH_TOLERANCE):
        return  # the frames may have triggered the events
    ticks = timing.windows.time / tick
    if timing.length / 2 <= tick < common[common > 0].min() and np.allclose(ticks, ticks.round(), rtol=0, atol=1e-3):
        yield (
            f"Every event's time is a multiple of {tick:g} s, which is coarse for a window of {timing.length:.4g} s. "
            "If the times were rounded, or stored as float32, each window holds a different part of the response, "
            "which passes for shared noise. Use the exact times."
        )


def coarse_spikes(timing: Timing) -> Iterator[str]:
    """On a coarse grid, some windows hold one tick more than others, and every unit's count rises with it."""
    times, bins = timing.pooled[0], timing.measurement.bins
    if len(times) < _MIN_STEPS or are_regular(timing.spikes).any():
        return
    tick = timing.spike_tick
    if timing.is_float32:  # whose steps double as time goes on
        tick = max(tick, float(np.spacing(np.float32(np.abs(times).max()))))
    length = timing.length if bins is None else bins.step
    ticks = length / tick if tick else np.inf
    if np.isclose(tick, np.diff(timing.windows.time).min(initial=np.inf)) and timing.length < tick:
        return  # one tick to a trial, as when counts are stored as spikes
    if ticks < _MIN_TICKS and (abs(ticks - round(ticks)) > 0.02 or timing.length < 1.5 * tick):
        yield (
            f"The spike times are rounded to {tick:.4g} s, which is too coarse for windows or bins of {length:.4g} s. "
            "Every unit's count then errs in the same trials, which passes for shared noise. Use the exact times, as "
            "float64, or a length that is several whole steps."
        )


def regular_spikes(timing: Timing) -> Iterator[str]:
    if timing.spikes and (is_regular := are_regular(timing.spikes)).any():
        yield (
            f"The spikes of units {listing(timing.measurement.ids[is_regular])} are evenly spaced, like the frames of "
            "a trace or the pulses of a clock. Load traces with from_traces, and leave out pulses with neurons=."
        )


def frame_numbers(timing: Timing) -> Iterator[str]:
    """If the events are frame numbers too, the clocks agree, and only the window is in seconds."""
    if timing.frames is None or timing.is_declared or timing.length > _MAX_WINDOW_OF_NUMBERS:
        return
    events = timing.windows.time
    are_numbers = (np.diff(timing.frames) == 1).all() and not np.append(timing.frames % 1, events % 1).any()
    if are_numbers and np.ptp(events) > _MIN_FRAMES_APART * len(events):
        yield (
            f"The times of the traces and the events are whole numbers, like frame numbers, and a window of "
            f"{timing.length:g} s holds hardly a frame. Give the frame rate of both in clocks= (1 if they are seconds)."
        )


def unequal_frames(timing: Timing) -> Iterator[str]:
    """A mean of fewer frames is noisier, and covers another part of the response."""
    if timing.frames is None:
        return
    bins = timing.measurement.bins
    windows = timing.windows if bins is None else bins.within(timing.windows)
    if bins is not None:  # epochs may be meant to differ in length
        windows = windows[windows.lengths < bins.step * (1 + LENGTH_TOLERANCE)]
    first, last = np.searchsorted(timing.frames, windows.edges())
    if not (is_filled := last > first).any():
        return
    few, many = np.percentile((last - first)[is_filled], [5, 95], method="nearest")
    if many >= _MAX_FRAME_RATIO * few:
        yield (
            f"The {'windows' if bins is None else 'bins'} hold from {few} to {many} frames. Means of fewer frames vary "
            "more and cover another part of the response, in all neurons at once, which passes for shared noise. Use "
            f"one length that is a whole number of frames, which are {np.median(np.diff(timing.frames)):.6g} s apart."
        )


def frame_phase(frames: np.ndarray, windows: Windows) -> Factor:
    """Where the frames fall in each window. That matters only if the response is fast, which its noise shows."""
    step = np.median(np.diff(frames)) if len(frames) > 1 else 0
    delay = np.append(frames, np.inf)[np.searchsorted(frames, windows.edges()[0])] - windows.start
    phase = np.clip(_PHASES * delay / (step or np.inf) + LENGTH_TOLERANCE, 0, _PHASES - 1)
    remedy = "The frames are too slow for this response. Use a longer window that starts before it and ends after it."
    return Factor("Where the frames fall in each window", np.nan_to_num(phase).astype(int), remedy)
