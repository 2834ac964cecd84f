"""What a suggested call leaves open, and the argument that settles each choice."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from noisecorr.io.nwb.arguments import checked
from noisecorr.io.nwb.describing.column_roles import ColumnRoles
from noisecorr.io.nwb.describing.suggestion import EVENT_WINDOW, TRACE_KINDS, could_be_condition
from noisecorr.io.nwb.neurons import neuron_frame
from noisecorr.io.nwb.published.presets import get_preset
from noisecorr.io.nwb.reading.contents import Contents, matching, short_name
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.io.nwb.traces import kind_of
from noisecorr.io.selecting.columns import split_component
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

_MANIPULATION = re.compile(r"^stimulus/|opto|laser|photostim|drug|inject", re.IGNORECASE)


def open_choices(file: Contents, tables: list[ColumnRoles], suggested: dict[str, Any]) -> list[str]:
    """A sentence for each choice that can change the answer."""
    arguments = checked(get_preset(suggested.get("preset")).overridden(suggested))
    recording = file.recording(arguments.get("series"))
    used = {split_component(origin)[0] for origin in arguments["conditions"].values() if isinstance(origin, str)}
    behaviour = {short_name(series, file.everything.behaviour): series for series in file.everything.behaviour}
    unused = {name: series for name, series in behaviour.items() if name not in used}
    if "bin_size" in arguments:
        table, choices = None, list(_of_bins(arguments, unused))
    else:
        table = matching(arguments.get("table", "trials"), file.everything.intervals)[0]
        choices = [line for roles in tables if roles.table is table for line in _of_trials(roles, arguments, used)]
    others = [roles.table for roles in tables if roles.table is not table and "invalid_times" not in roles.table.path]
    if others:
        names = (repr(short_name(other, file.everything.intervals)) for other in others)
        choices.append(
            f"It ignores the states or stimuli in other tables, which table= can name: {listing(names, 20)}."
        )
    if stimuli := [name for name, series in unused.items() if _MANIPULATION.search(series.path)]:
        choices.append(f"Any effect of {listing(stimuli)} that the conditions miss counts as shared noise.")
    return [*choices, *_of_neurons(file, recording, arguments)]


def _of_trials(roles: ColumnRoles, arguments: dict[str, Any], used: set[str]) -> Iterator[str]:
    window = f"{arguments['window'][0]:g} to {arguments['window'][1]:g} s" if "window" in arguments else "whole trials"
    events = [f"align={name!r}" for name in roles.events if name != arguments["align"]]
    if events:
        yield (
            f"It measures {window} from {arguments['align']}. To measure from another event, pass a window such as "
            f"window=(0, {EVENT_WINDOW}), with one of: {listing(events, 30)}."
        )
    else:
        yield f"It measures {window} from {arguments['align']}. Correlations depend on that length: see window=."
    settled = {*used, *arguments.get("trials", {})}
    if pooled := [name for name in [*roles.levels, *roles.continuous] if name not in settled]:
        yield (
            f"It pools trials that differ in {listing(pooled, 30)}. Their effects count as shared noise, unless you "
            "name them in conditions= or covariates=, or keep one value with trials=."
        )


def _of_bins(arguments: dict[str, Any], unused: dict[str, Series]) -> Iterator[str]:
    yield f"It cuts the whole recording into bins of {arguments['bin_size']:g} s. Correlations depend on bin_size=."
    if others := [name for name, series in unused.items() if could_be_condition(series)]:
        yield f"Tuning to {listing(others)} counts as shared noise, unless you name it in conditions= or covariates=."


def _of_neurons(file: Contents, recording: Table | Series, arguments: dict[str, Any]) -> Iterator[str]:
    recordings = file.everything.recordings
    if others := [each for each in recordings if each is not recording]:
        yield (
            f"It takes {_with_kind(recording, recordings)}: the first that is not blank, in the order spikes, "
            f"{', '.join(TRACE_KINDS)}. Correlations can differ severalfold between these. For another, pass series=: "
            f"{listing((_with_kind(each, recordings) for each in others), 20)}."
        )
    if isinstance(recording, Series):
        if recording.looks_blank:
            yield f"The samples that were read of {recording.path} are all constant or NaN, so it may hold no activity."
        if "neuropil" in arguments:
            yield f"It subtracts {arguments['neuropil']:g} of the neuropil. If that has been done, pass neuropil=0."
        yield "It subtracts no baseline, so slow changes and the last trial's decay count as noise: see baseline=."
    frame = neuron_frame(file, recording, LoadLog(quiet=True))
    if "area" in frame and frame["area"].nunique() > 1 and "area" not in arguments.get("neurons", {}):
        yield "It pools neurons of several areas. Choose one with neurons=, or ask for results with groups='area'."


def _with_kind(recording: Table | Series, recordings: list[Table | Series]) -> str:
    kind = "spikes" if isinstance(recording, Table) else kind_of(recording) + ", blank" * recording.looks_blank
    return f"{short_name(recording, recordings)!r} ({kind})"
