"""Catch times that are not what they seem: milliseconds or frames given as seconds, and codes for a missing time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from noisecorr.responses.log import LoadLog

# The usual step between times, in supposed seconds, beyond which a clock may really be counting faster ticks.
SLOW_SAMPLES, SLOW_SPIKES, SLOW_TRIALS = 0.999, 5.0, 50.0
_MISMATCH = 100  # a ratio of lengths that no two parts of one session have; milliseconds give 1000
# Frames, or ticks declared at the wrong rate, give a smaller mismatch. Real sessions can too, so it only gives a
# warning, and only if the longer clock's steps are this long as well.
_SUSPECT_MISMATCH = {SLOW_SAMPLES: 2, SLOW_SPIKES: 10, SLOW_TRIALS: 4}
_SUSPECT_STEP = {SLOW_SAMPLES: 0.999, SLOW_SPIKES: 0.3, SLOW_TRIALS: 10}

_MIN_EVENTS = 3  # from which to tell what is usual
_JITTER_SECONDS = 0.05  # a few screen refreshes, by which even a fixed delay varies
_FAR_TRIALS, _FAR_SECONDS = 3, 10  # an event further than both of these from its trial does not belong to it
_RELATIVE_SPREAD = 0.1  # times that cover less than this share of the session are not on its clock


@dataclass(frozen=True)
class Clock:
    """How late the times of a table or series run, and how far they usually are from each other."""

    name: str
    latest: float  # the 95th percentile, which a stray time does not move
    step: float
    is_slow: bool
    max_ratio: float  # to the `latest` of another clock, beyond which this one gets a warning

    @classmethod
    def of(cls, name: str, runs: list[np.ndarray], slow: float, ticks_per_second: float | None) -> Clock:
        """Measure sorted runs of times. A clock that the user has declared is never slow."""
        times = np.concatenate([[], *runs])
        steps = np.concatenate([[], *map(np.diff, runs)])
        times, steps = times[np.isfinite(times)], steps[steps > 0]
        latest = float(np.percentile(times, 95)) if len(times) else np.nan
        step = float(np.median(steps)) if len(steps) > 1 else np.nan
        max_ratio = _SUSPECT_MISMATCH[slow] if ticks_per_second != 1 and step >= _SUSPECT_STEP[slow] else np.inf
        return cls(name, latest, step, ticks_per_second is None and step >= slow, max_ratio)

    def outruns(self, other: Clock) -> bool:
        """Whether this cannot be in seconds if the other is."""
        return self.is_slow and self.latest > _MISMATCH * other.latest > 0


def compare_clocks(one: Clock, other: Clock, log: LoadLog) -> None:
    """Refuse two clocks that cannot both be in seconds, and warn of two that may not be."""
    for fast, plain in ((one, other), (other, one)):
        if fast.outruns(plain):
            raise ValueError(
                f"The times of {fast.name} reach {fast.latest:,.0f}, and those of {plain.name} only "
                f"{plain.latest:,.4g}. The first look like milliseconds or samples, not seconds. Give that clock's "
                f"ticks per second, as in clocks={{{fast.name!r}: 1000}} (1 if it is in seconds)."
            )
        if plain.latest > 0 and fast.latest / plain.latest > fast.max_ratio:
            log.note(
                f"Taken as seconds, the times of {fast.name} are {fast.step:.3g} apart and reach {fast.latest:,.0f}, "
                f"while those of {plain.name} reach only {plain.latest:,.4g}. If the first count frames or samples, "
                f"give their true rate, as in clocks={{{fast.name!r}: 30}} (1 if they are seconds)."
            )
    if one.is_slow and other.is_slow and one.name != other.name:
        log.note(
            f"The times of both {one.name} and {other.name} are so far apart that they may be milliseconds or samples, "
            f"not seconds. If so, pass clocks={{{one.name!r}: 1000, {other.name!r}: 1000}}."
        )


def filler_events(times: np.ndarray, start: np.ndarray, ticks_per_second: float = 1) -> np.ndarray:
    """Which times stand for "never happened": a 0, -1 or 9999 whose delay from `start` is unlike the other trials'."""
    _, which, repeats = np.unique(times, return_inverse=True, return_counts=True)
    ticks = times * ticks_per_second
    suspect = np.isclose(ticks, ticks.round(), rtol=0, atol=1e-6) & ((times <= 0) | (repeats[which] > 1))
    delays = times - start
    usual = delays[~suspect & np.isfinite(delays)]
    if len(usual) < _MIN_EVENTS:
        return np.zeros(len(times), dtype=bool)
    margin = np.ptp(usual) + _JITTER_SECONDS
    earliest, latest = usual.min() - margin, usual.max() + margin
    if usual.min() >= 0:  # this event never comes before its trial
        earliest = max(earliest, -_JITTER_SECONDS)
    return suspect & ((delays < earliest) | (delays > latest))


def filler_starts(start: np.ndarray) -> np.ndarray:
    """Which trials start at 0 or -1 although earlier rows start later, in a table that is otherwise in order."""
    suspect = start <= 0
    others = start[~suspect & np.isfinite(start)]
    if len(others) < _MIN_EVENTS or (np.diff(others) < 0).any():
        return np.zeros(len(start), dtype=bool)
    return suspect & (np.fmax.accumulate(start) > 0)


def check_events(name: str, times: np.ndarray, start: np.ndarray, stop: np.ndarray) -> None:
    """Refuse a column that is not on the trials' clock, as one timed from each trial's start is not."""
    known = np.isfinite(times) & np.isfinite(start)
    if known.sum() < _MIN_EVENTS:
        return
    times, start, stop = times[known], start[known], np.fmax(start, stop)[known]
    distance = np.median(np.maximum(start - times, times - stop))
    spacing = np.median(np.diff(np.sort(start)))
    from_trial_start = np.ptp(times) < _RELATIVE_SPREAD * np.ptp(start) and np.mean(times < start) > 0.5
    if from_trial_start or distance > max(_FAR_TRIALS * spacing, _FAR_SECONDS):
        raise ValueError(
            f"The times in {name!r} ({times.min():g} to {times.max():g}) lie far from their own trials "
            f"({start.min():g} to {stop.max():g}). Are they in milliseconds, or measured from the trial's start? "
            f"Convert them with a function, such as align=lambda t: t['start_time'] + t[{name!r}]."
        )
