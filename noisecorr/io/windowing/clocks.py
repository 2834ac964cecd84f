"""Catch times in milliseconds, frames or samples, which NWB does not allow and files hold all the same."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from noisecorr.responses.log import LoadLog

# The usual step between times, in supposed seconds, beyond which a clock may really be counting faster ticks.
SLOW_SAMPLES, SLOW_SPIKES, SLOW_TRIALS = 0.999, 5.0, 50.0
_MISMATCH = 100  # no two parts of one session differ this much in length, and milliseconds give ten times more
# Frames, or ticks declared at the wrong rate, give a smaller mismatch. Real sessions can too, so it is only doubted,
# and only if the longer clock's steps are this long as well.
_DOUBTFUL_MISMATCH = {SLOW_SAMPLES: 2, SLOW_SPIKES: 10, SLOW_TRIALS: 4}
_DOUBTFUL_STEP = {SLOW_SAMPLES: 0.999, SLOW_SPIKES: 0.3, SLOW_TRIALS: 10}


@dataclass(frozen=True)
class Clock:
    """How late the times of a table or series run, and how far they usually are from each other."""

    name: str
    latest: float  # the 95th percentile, which a stray time does not move
    step: float
    is_slow: bool
    max_ratio: float  # to the `latest` of another clock, beyond which this one is in doubt

    @classmethod
    def of(cls, name: str, runs: list[np.ndarray], slow: float, ticks_per_second: float | None) -> Clock:
        """Measure sorted runs of times. A clock that the user has declared is never slow."""
        times = np.concatenate([[], *runs])
        steps = np.concatenate([[], *map(np.diff, runs)])
        times, steps = times[np.isfinite(times)], steps[steps > 0]
        latest = float(np.percentile(times, 95)) if len(times) else np.nan
        step = float(np.median(steps)) if len(steps) > 1 else np.nan
        max_ratio = _DOUBTFUL_MISMATCH[slow] if ticks_per_second != 1 and step >= _DOUBTFUL_STEP[slow] else np.inf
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
