"""Columns in which a lab or a sorter marked neurons or trials as bad.

No schema names them, so they are known by their words. An outcome, such as `correct`, is no flag: a trial that the
animal got wrong was still recorded well. Nor is multi-unit activity bad.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from noisecorr.io.calls import argument_text
from noisecorr.io.selecting.columns import holds_arrays, words_of
from noisecorr.messages import listing, plural
from noisecorr.responses.log import LoadLog

_GOOD = {"good", "valid", "accept", "accepted", "include", "included", "keep", "usable", "ok", "pass", "passed", "qc"}
_GOOD |= {"use", "passes"}
_BAD = {"bad", "invalid", "reject", "rejected", "exclude", "excluded", "discard", "discarded", "ignore", "unusable"}
_BAD |= {"artifact", "artefact", "artifacts", "artefacts", "poor"}
_FAILED = {"fail", "failed", "fails"}  # bad if said of a check, but an outcome if said of a trial
_STIMULUS_WORDS = {"cue", "target", "stim", "stimulus", "image", "sound", "offer"}  # an invalid cue is a condition
_VERDICT_COLUMNS = {"quality", "qc", "status", "validity", "curation"}
# Among trials these could describe a stimulus.
_NEURON_WORDS = {
    "good": {"cell", "iscell"},
    "bad": {"noise", "noisy", "garbage", "duplicate"},
    "verdict": {"label", "labels", "kslabel", "group", "class", "classification", "annotation", "annotations", "type"},
}
_FILLER_WORDS = {"is", "has", "flag", "default", "data", "manual", "trial", "trials", "unit", "units", "roi", "channel"}
_FILLER_WORDS |= {"cluster", "in", "for", "from", "analysis", "motion", "movement"}
_TRUTH = {"1": True, "1.0": True, "true": True, "yes": True, "0": False, "0.0": False, "false": False, "no": False}


@dataclass(frozen=True)
class Flag:
    """A column that marks some rows as bad."""

    column: str
    is_bad: np.ndarray
    keep: Any  # the column's other values, as `neurons=` or `trials=` takes them


def quality_flags(frame: pd.DataFrame, option: str) -> list[Flag]:
    """The flags of a table of "neurons" or "trials" that mark any row."""
    flags = []
    for name, column in frame.items():
        if holds_arrays(column):
            continue
        is_bad = _marked_bad(words_of(str(name)), column, of_neurons=option == "neurons")
        if is_bad is not None and is_bad.any():
            others = [value.strip() if isinstance(value, str) else value for value in column[~is_bad].unique().tolist()]
            flags.append(Flag(str(name), is_bad, others[0] if len(others) == 1 else others))
    return flags


def _marked_bad(words: list[str], column: pd.Series, *, of_neurons: bool) -> np.ndarray | None:
    good, bad, verdict = _GOOD, _BAD, _VERDICT_COLUMNS
    if of_neurons:
        good, bad, verdict = (
            good | _NEURON_WORDS["good"],
            bad | _NEURON_WORDS["bad"],
            verdict | _NEURON_WORDS["verdict"],
        )
    telling = set(words) - _FILLER_WORDS
    if of_neurons or telling & {"qc", "quality"}:
        bad = bad | _FAILED
    if not telling & (good | bad | verdict) or telling & _STIMULUS_WORDS:
        return None
    text = column.astype(str).str.strip().str.lower()
    truth = text.map(_TRUTH)
    if truth[column.notna() & (text != "")].notna().all():
        if telling <= good | {"quality"} and (telling != {"quality"} or column.dtype == bool):
            return truth.eq(False).to_numpy()
        return truth.eq(True).to_numpy() if telling & bad and telling <= bad | {"cell", "qc", "quality"} else None
    text = text.str.replace(r"[ _-](unit|cluster|roi|trial)$", "", regex=True)
    return text.isin(bad).to_numpy() if telling & verdict or telling <= good else None


def note_flagged(
    frame: pd.DataFrame, is_chosen: np.ndarray, option: str, selection: Any, known: Collection[str], log: LoadLog
) -> None:
    """Warn of chosen rows that are flagged as bad, unless the user selects by that column or has it among `known`."""
    for flag in quality_flags(frame, option):
        is_known = flag.column in known or (isinstance(selection, Mapping) and flag.column in selection)
        flagged = frame.index[is_chosen & flag.is_bad]
        if len(flagged) and not is_known:
            remedy = f" To leave them out, pass {option}={argument_text({flag.column: flag.keep})}."
            log.note(
                f"The file's column {flag.column!r} marks as bad {plural(len(flagged), option.removesuffix('s'))} "
                f"that you are keeping: {listing(flagged, 6)}.{'' if flag.is_bad.all() else remedy}"
            )
