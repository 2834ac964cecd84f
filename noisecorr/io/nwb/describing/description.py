"""`describe`: what a file holds, a call to start from, and the choices that the call leaves open."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisecorr.io.calls import argument_text
from noisecorr.io.nwb.describing.column_roles import ColumnRoles, column_roles, guess_covariates
from noisecorr.io.nwb.describing.suggestion import EVENT_WINDOW, TRACE_KINDS, could_be_condition, suggest
from noisecorr.io.nwb.neurons import neuron_frame
from noisecorr.io.nwb.options import NwbOptions
from noisecorr.io.nwb.presets import with_preset
from noisecorr.io.nwb.reading.contents import Contents, matching, short_name
from noisecorr.io.nwb.reading.opening import load_call, open_nwb
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.nwb.reading.tables import Table
from noisecorr.io.nwb.traces import kind_of
from noisecorr.io.selecting.columns import split_component
from noisecorr.io.selecting.quality_flags import Flag, quality_flags
from noisecorr.messages import listing, plural
from noisecorr.responses.log import LoadLog

_GUESS = "A call to start from (a guess: check the condition and its period, and make these choices yourself)"

_MANIPULATION = re.compile(r"^stimulus/|opto|laser|photostim|drug|inject", re.IGNORECASE)


@dataclass(frozen=True, repr=False)
class Description:
    """What an NWB file holds. Print it, or leave it at the end of a notebook cell.

    Attributes
    ----------
    call : str or None
        Python that loads the file, with noisecorr imported as ``nc``; ``source`` stands for an object that has no
        path. None if no call can be found that would run; the text then says why.
    arguments : dict or None
        That call's keyword arguments, for ``load_nwb(source, **arguments)``.
    covariates : list of str
        Columns and series that look like measures of the animal's state, to add to that call as ``covariates=``.
    """

    _text: str
    call: str | None
    arguments: dict[str, Any] | None
    covariates: list[str]

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self._text)}</pre>'


def describe(source: Any, *, api_url: str | None = None) -> Description:
    """Show what an NWB file holds, and suggest a call to load it.

    It lists neurons and their areas, tables with their events and candidate conditions, what is marked as bad,
    series and likely covariates. It reads only a few samples and spikes, so it is quick on large and remote files.
    The call is a guess from names and values, and comes with the choices that it leaves open.

    Parameters
    ----------
    source : path, URL, ``"DANDI:000021/path"``, open binary file or ``pynwb.NWBFile``
    api_url : str, optional
        The DANDI server, if it is not the public archive.

    Returns
    -------
    Description
        Prints in a terminal or notebook. Its ``call`` is the suggestion as text, and its ``arguments`` as a dict.
    """
    with open_nwb(source, api_url=api_url) as file:
        tables, unreadable = [], list(file.everything.unreadable.values())
        for table in file.everything.intervals:
            try:
                tables.append(column_roles(table))
            except ValueError as error:
                unreadable.append(str(error))
        sections = {
            "Neurons": [line for item in file.everything.recordings for line in _neuron_lines(file, item)],
            "Spikes in other forms": file.everything.unsupported,
            "Tables": [line for roles in tables for line in _table_lines(roles)],
            "Other series": [_series_line(series) for series in file.everything.behaviour],
            "What cannot be read": unreadable,
        }
        arguments, call, covariates = None, None, []
        try:
            arguments = suggest(file, tables)
            call, options = load_call(file, arguments), with_preset(arguments)
            if covariates := guess_covariates(file, tables, options):
                sections["Covariates, to tell behaviour from noise (add those that you want)"] = [
                    f"covariates={argument_text(covariates)}"
                ]
            sections[_GUESS] = [*(f"- {choice}" for choice in _open_choices(file, tables, options)), call]
        except ValueError as error:
            sections["No call to suggest"] = [str(error)]
    blocks = ["\n  ".join([title, *map(_printable, lines)]) for title, lines in sections.items() if lines]
    return Description("\n\n".join([_printable(file.attrs["source"]), *blocks]), call, arguments, covariates)


def _printable(line: str) -> str:
    """A file's text must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in line)


def _neuron_lines(file: Contents, recording: Table | Series) -> list[str]:
    log = LoadLog(quiet=True)
    try:
        frame = neuron_frame(file, recording, log)
        if isinstance(recording, Table):
            observed = ", with obs_intervals" if "obs_intervals" in recording.names else ""
            size = f"{plural(len(frame), 'unit')}, {plural(frame['n_spikes'].sum(), 'spike')}{observed}"
        else:
            size = f"{plural(len(frame), 'ROI')}, {_sampling(recording)}"
    except ValueError as error:
        return [f"{recording.path}: {error}"]
    lines = []
    if "area" in frame:
        counts = frame["area"].value_counts()
        lines.append(f"areas: {listing((f'{area or repr(area)} ({n})' for area, n in counts.items()), 30)}")
    lines += [*log.notes, *(_flag_line(flag, "neurons") for flag in quality_flags(frame, "neurons"))]
    lines.append(f"columns: {listing(frame.columns, 40)}")
    return [f"{recording.path}: {size}", *(f"  {line}" for line in lines)]


def _flag_line(flag: Flag, option: str) -> str:
    marked = f"{flag.column}: {flag.is_bad.sum():,} of {len(flag.is_bad):,} marked as bad"
    return marked if flag.is_bad.all() else f"{marked}; {option}={argument_text({flag.column: flag.keep})} has the rest"


def _table_lines(roles: ColumnRoles) -> list[str]:
    lines = [f"events: {listing(roles.events, 30)}"] if roles.events else []
    for column, levels in roles.levels.items():
        shown = (f"{level:g}" if levels.dtype.kind == "f" else str(level)[:30] for level in levels)
        lines.append(f"condition {column}, {len(levels)} levels: {listing(shown, 10)}")
    if roles.continuous:
        ranges = (f"{column} ({_range(values)})" for column, values in roles.continuous.items())
        lines.append(f"continuous: {listing(ranges, 30)}")
    lines += [_flag_line(flag, "trials") for flag in roles.flags]
    if roles.others:
        lines.append(f"other columns: {listing(roles.others, 30)}")
    length = f" of {_range(roles.lengths)} s" if len(roles.lengths) else ""
    title = f"{roles.table.path.removeprefix('intervals/')}: {plural(len(roles.table.ids), 'row')}{length}"
    return [title, *(f"  {line}" for line in lines)]


def _range(values: np.ndarray) -> str:
    low, high = f"{values.min():.4g}", f"{values.max():.4g}"
    return low if low == high else f"{low} to {high}"


def _series_line(series: Series) -> str:
    try:
        if not series.is_numeric:
            return f"{series.path}: not numbers by time"
        facts = [f"{series.shape[1]} columns"] if series.shape[1] > 1 else []
        facts.append(_sampling(series))
    except ValueError as error:
        return f"{series.path}: {error}"
    if series.period:
        facts.append(f"period {series.period:.4g}")
    if series.continuity == "instantaneous":
        facts.append("moments")
    if series.continuity == "step":
        facts.append("image numbers" if series.is_index else "in steps")
    return f"{series.path}: {', '.join(facts)}"


def _sampling(series: Series) -> str:
    clock = f"at {series.rate:.4g} Hz" if 0 < series.rate < np.inf else "with no usable rate or timestamps"
    return f"{series.shape[0]:,} samples {clock}, unit {series.unit!r}"


def _open_choices(file: Contents, tables: list[ColumnRoles], options: NwbOptions) -> list[str]:
    """A sentence for each choice that can change the answer."""
    recording = file.recording(options.series)
    used = {split_component(origin)[0] for origin in options.named_origins}
    behaviour = {short_name(series, file.everything.behaviour): series for series in file.everything.behaviour}
    unused = {name: series for name, series in behaviour.items() if name not in used}
    if options.bin_size:
        table, choices = None, list(_of_bins(options, unused))
    else:
        table = matching(options.table_name, file.everything.intervals)[0]
        choices = [line for roles in tables if roles.table is table for line in _of_trials(roles, options, used)]
    others = [roles.table for roles in tables if roles.table is not table and "invalid_times" not in roles.table.path]
    if others:
        names = (repr(short_name(other, file.everything.intervals)) for other in others)
        choices.append(
            f"It ignores the states or stimuli in other tables, which table= can name: {listing(names, 20)}."
        )
    if stimuli := [name for name, series in unused.items() if _MANIPULATION.search(series.path)]:
        choices.append(f"Any effect of {listing(stimuli)} that the conditions miss counts as shared noise.")
    return [*choices, *_of_neurons(file, recording, options)]


def _of_trials(roles: ColumnRoles, options: NwbOptions, used: set[str]) -> Iterator[str]:
    window = f"{options.window[0]:g} to {options.window[1]:g} s" if options.window else "whole trials"
    events = [f"align={name!r}" for name in roles.events if name != options.align]
    if events:
        yield (
            f"It measures {window} from {options.align}. To measure from another event, pass a window such as "
            f"window=(0, {EVENT_WINDOW}), with one of: {listing(events, 30)}."
        )
    else:
        yield f"It measures {window} from {options.align}. Correlations depend on that length: see window=."
    settled = {*used, *_columns_of(options.trials)}
    if pooled := [name for name in [*roles.levels, *roles.continuous] if name not in settled]:
        yield (
            f"It pools trials that differ in {listing(pooled, 30)}. Their effects count as shared noise, unless you "
            "name them in conditions= or covariates=, or keep one value with trials=."
        )


def _of_bins(options: NwbOptions, unused: dict[str, Series]) -> Iterator[str]:
    yield f"It cuts the whole recording into bins of {options.bin_size:g} s. Correlations depend on bin_size=."
    if others := [name for name, series in unused.items() if could_be_condition(series)]:
        yield f"Tuning to {listing(others)} counts as shared noise, unless you name it in conditions= or covariates=."


def _of_neurons(file: Contents, recording: Table | Series, options: NwbOptions) -> Iterator[str]:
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
        if options.neuropil is not None:
            yield f"It subtracts {options.neuropil:g} of the neuropil. If that has been done, pass neuropil=0."
        yield "It subtracts no baseline, so slow changes and the last trial's decay count as noise: see baseline=."
    frame = neuron_frame(file, recording, LoadLog(quiet=True))
    if "area" in frame and frame["area"].nunique() > 1 and "area" not in _columns_of(options.neurons):
        yield "It pools neurons of several areas. Choose one with neurons=, or ask for results with groups='area'."


def _with_kind(recording: Table | Series, recordings: list[Table | Series]) -> str:
    kind = "spikes" if isinstance(recording, Table) else kind_of(recording) + ", blank" * recording.looks_blank
    return f"{short_name(recording, recordings)!r} ({kind})"


def _columns_of(selection: object) -> list[str]:
    return list(selection) if isinstance(selection, Mapping) else []
