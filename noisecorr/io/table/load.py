"""Responses from a CSV, TSV or xlsx file with one row for each trial."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import as_names, check_ranges
from noisecorr.io.calls import call_text
from noisecorr.io.pipeline import from_rows
from noisecorr.io.table.formats import readings
from noisecorr.io.table.neuron_columns import chosen_neurons, likely_neurons, other_columns, trial_column
from noisecorr.io.table.numbers import MISSING_LABELS
from noisecorr.io.table.trial_rows import CellTable, find_table, label
from noisecorr.messages import check_choice
from noisecorr.responses.cleaning import check_options
from noisecorr.responses.covariates import check_covariate_names
from noisecorr.responses.layout import check_layout
from noisecorr.responses.log import LoadLog

_TIMES = "trial_time"  # a name that no condition or covariate may have


def load_table(
    path: str | os.PathLike[str],
    conditions: str | Iterable[str] | Mapping[str, str],
    *,
    periods: Mapping[str, float] | None = None,
    categorical: Iterable[str] | None = None,
    neurons: str | Iterable[str | int] | None = None,
    layout: str | None = None,
    units: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    keep_silence: bool = False,
    covariates: str | Iterable[str] | Mapping[str, str] | None = None,
    trial_times: str | None = None,
) -> xr.DataArray:
    """Load responses from a CSV, TSV or xlsx file with a row for each trial and a column for each neuron.

    The encoding, separator, decimal mark and header row are found from the file. Blank and ``NA`` cells are NaN.

    Parameters
    ----------
    path : str or Path
    conditions : list of str, or mapping
        The columns that hold conditions, or a mapping from a new name to a column. Letter case is ignored.
    periods : mapping, optional
        The period of each axis that wraps, such as ``{"direction": 360}``.
    categorical : list of str, optional
        Axes whose numbers are only labels. Text axes always are.
    neurons : list or str, optional
        The columns that hold neurons, as names or patterns like ``"unit_*"``. The default is the other columns of
        numbers, less trial numbers, dates and the like; a warning names what was left out or is uncertain.
    layout : {"grid", "trials"}, optional
        As in `from_trials`.
    units : str, optional
        What the responses measure, such as ``"spikes"``.
    sheet : str, optional
        The name of the sheet, where several hold the conditions.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open, as in ``1,234``.
    encoding : str, optional
        The text encoding, where it is not UTF-8, UTF-16 or Windows-1252.
    keep_silence : bool, default False
        Take every zero at face value. By default, a neuron that falls silent beyond any chance is taken as lost for
        those rows, and given NaN.
    covariates : list of str, or mapping, optional
        The columns of things that are not conditions, such as running speed, named as `conditions` are. They hold
        numbers or two labels, and a blank costs no trial.
    trial_times : str, optional
        The column that says when each trial took place, in seconds. Without it, the order of the rows stands in.

    Returns
    -------
    xarray.DataArray
        Neuron ids are the column names in lower case, or as they are spelled in `neurons`.
    """
    check_ranges(locals())
    path, categorical, log = Path(path).expanduser(), as_names(categorical), LoadLog()
    columns, covariate_columns = _named(conditions), _named(covariates)
    _check_column_names(columns, covariate_columns, trial_times)
    check_options(columns, periods, categorical)
    check_layout(layout)
    check_choice("keep_silence", keep_silence, (True, False))
    try:
        table = find_table(readings(path, sheet, encoding), list(columns.values()), log)
        named = columns | covariate_columns | ({} if trial_times is None else {_TIMES: trial_times})
        positions = {name: table.column(column) for name, column in named.items()}
        chosen, trial_ids = _neurons_and_trial_ids(table, neurons, list(positions.values()), log)
        labels = _label_columns(table, positions, columns, categorical)
        y, values = _read(table, list(chosen), positions, labels, decimal, log)
    except ValueError as error:
        raise ValueError(f"Cannot load {path}. {error}") from None

    names = list(chosen.values())
    ids = np.array(names, dtype=np.int64 if all(map(_is_plain_integer, names)) else str)
    others = other_columns(table, positions.values(), chosen)
    unused = pd.DataFrame({table.names[column]: table.cells[:, column] for column in others}, trial_ids)
    call = call_text(
        "load_table",
        path,
        columns if isinstance(conditions, Mapping) else list(columns),
        neurons=neurons if neurons is None or isinstance(neurons, str) else names,
        periods=periods,
        categorical=categorical or None,
        layout=layout,
        units=units,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        keep_silence=keep_silence or None,
        covariates=covariate_columns if isinstance(covariates, Mapping) else list(covariate_columns) or None,
        trial_times=trial_times,
    )
    return from_rows(
        y,
        {name: values[name] for name in columns},
        log,
        lost_neurons="keep" if keep_silence else "blank",
        columns=unused,
        periods=periods,
        categorical=categorical,
        layout=layout,
        neuron_ids=ids,
        trial_ids=trial_ids,
        trial_times=values.get(_TIMES),
        covariates={name: values[name] for name in covariate_columns},
        attrs={
            "source": str(path),
            "units": units,
            "table": table.reading.sheet,
            "call": call,
            "keep_silence": keep_silence or None,
        },
    )


def _check_column_names(columns: dict[str, str], covariate_columns: dict[str, str], trial_times: str | None) -> None:
    if not columns or not all(map(_is_name, columns.values())):
        raise ValueError(
            "conditions must name at least one column, such as ['direction'] or {'angle': 'Dir (deg)'}. If nothing was "
            "varied, name a column that holds one value."
        )
    if not all(map(_is_name, covariate_columns.values())):
        raise ValueError("covariates must name columns, such as ['speed'] or {'speed': 'Speed (cm/s)'}.")
    if trial_times is not None and not _is_name(trial_times):
        raise ValueError("trial_times must name the column that holds each trial's time in seconds.")
    check_covariate_names(covariate_columns, columns)


def _named(given: str | Iterable[str] | Mapping[str, str] | None) -> dict[str, str]:
    """The column of each name."""
    return dict(given) if isinstance(given, Mapping) else {name: name for name in as_names(given)}


def _is_name(column: object) -> bool:
    return isinstance(column, str) and bool(column.strip())


def _neurons_and_trial_ids(
    table: CellTable, neurons: object, taken: list[int], log: LoadLog
) -> tuple[dict[int, str], np.ndarray]:
    """The neurons' columns with their names, and each row's id."""
    if neurons is None:
        trials = trial_column(table, taken)
        chosen = likely_neurons(table, taken if trials is None else [*taken, trials], log)
    else:
        chosen = chosen_neurons(table, neurons, taken)
        trials = trial_column(table, [*taken, *chosen])
    return chosen, np.arange(len(table.cells)) if trials is None else table.numbers.rough(trials).astype(np.int64)


def _is_plain_integer(name: str) -> bool:
    """Whether nothing is lost by storing the name as a number, as it would be from "007"."""
    return name.isdecimal() and name == str(int(name)) and int(name) <= np.iinfo(np.int64).max


def _label_columns(
    table: CellTable, columns: dict[str, int], conditions: Collection[str], categorical: list[str]
) -> list[str]:
    """The names whose columns hold labels. Text that is more likely a mistake among numbers is refused."""
    labels = []
    for name, column in columns.items():
        if not (stray := table.first_stray(column)):
            continue
        numbers, filled = table.numbers.valid[:, column].sum(), (~table.numbers.missing[:, column]).sum()
        if name in conditions:
            if name not in categorical and 2 * numbers >= filled:
                raise ValueError(
                    f"{stray} Correct it, leave it blank to drop the trial, or pass categorical=[{name!r}]."
                )
        elif name == _TIMES:
            raise ValueError(f"{stray} The trials' times must be seconds.")
        elif numbers:
            raise ValueError(f"{stray} Correct it, or leave it blank if it is missing.")
        labels.append(name)
    return labels


def _read(
    table: CellTable, neurons: list[int], columns: dict[str, int], labels: list[str], decimal: str | None, log: LoadLog
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The (trial, neuron) responses, and the values under each name."""
    for column in neurons:
        if stray := table.first_stray(column):
            raise ValueError(f"{stray} Correct it, leave it blank if it is missing, or choose columns with neurons=.")
    values = {}
    for name in labels:
        texts = map(label, table.cells[:, columns[name]])
        values[name] = np.array(["" if text.lower() in MISSING_LABELS else text for text in texts])
    numeric = [name for name in columns if name not in labels]
    exact = table.numbers.exact([columns[name] for name in numeric] + neurons, decimal, table.reading.separator, log)
    return exact[:, len(numeric) :], values | dict(zip(numeric, exact.T, strict=False))
