"""The guards that need the times of windows, spikes or frames, which responses no longer hold.

Each is a function of a `Timing` that yields a sentence for each thing that it finds. Every loader of spikes or traces
runs the whole list, before those of `responses.guards`. It may import `io.windowing`, and no file reader.
"""

from __future__ import annotations

from noisecorr.io.guards import coincidences, timing
from noisecorr.responses.log import LoadLog

GUARDS = (
    timing.overlapping_windows,
    timing.coarse_events,
    timing.coarse_spikes,
    timing.regular_spikes,
    timing.frame_numbers,
    timing.unequal_frames,
    coincidences.duplicated_spikes,
    coincidences.artefact_spikes,
)


def run_timing_guards(measured: timing.Timing, log: LoadLog) -> None:
    """Warn of all that the guards find."""
    for guard in GUARDS if measured.measurement.is_recorded.any() else ():
        for finding in guard(measured):
            log.note(finding)
