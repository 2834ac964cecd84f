"""Checking and cleaning conditions: their names, periods and missing values, and values that look like mistakes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from noisecorr.arguments import as_names, is_positive
from noisecorr.messages import listing
from noisecorr.responses.layout import NO_AXIS, NO_VALUE
from noisecorr.responses.log import LoadLog
from noisecorr.responses.names import RESERVED_NAMES, is_storable_name, storable_units
from noisecorr.responses.spacing import snap_and_wrap

MISSING_TEXT = ("", "n/a", "nan")
MISSING_NUMBER = (*MISSING_TEXT, "null", "none", "na", "<na>")  # among labels, "none" may be a control
_ANGLE_WORDS = re.compile(
    r"angle|angular|direction|orientation|heading|azimuth|bearing"
    r"|(?<![a-z])(dir|ori|hd|theta|phi|phase|yaw)(?![a-z])"
)
_RATE_WORDS = re.compile(r"velocity|speed|freq|power")
# Terminal colour codes, and the marks and blanks that Unicode does not class as control or format characters.
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\u034f\u2800\u3164\ufe00-\ufe0f]")
_UNITS_OF_PERIOD = {360: "degrees", 180: "degrees", 6.283: "radians", 3.142: "radians"}
_NEGATIVE_FILLERS = (-1, -99)
_UNEVEN = 10  # three levels whose two steps differ this many times over are not a regular series
_LARGE_FILLERS = (999, 9999, 99999)  # of either sign
_FILLER_DISTANCE = 2.5  # times the size of any other value; 999 is 2.8 times 360


@dataclass(frozen=True)
class ConditionValues:
    """Each trial's value on one condition axis, with the attrs of its coordinate."""

    values: np.ndarray
    missing: np.ndarray
    attrs: dict[str, float | int | str]


def looks_like_angle(name: str) -> bool:
    """Whether a name such as ``target_dir`` or ``headDirection`` suggests an angle."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return bool(_ANGLE_WORDS.search(words)) and not _RATE_WORDS.search(words)


def check_options(names: Iterable[str], periods: object, categorical: Iterable[str] | None) -> None:
    """Refuse periods that are not positive numbers, and periods and categories that name no condition."""
    names = list(names)
    if periods is not None and not isinstance(periods, Mapping):
        raise ValueError(
            f"periods must map a condition's name to its period, such as {{{[*names, 'direction'][0]!r}: 360}}."
        )
    for name, period in (periods or {}).items():
        if period is not None and not is_positive(period):
            raise ValueError(f"The period of {name!r} must be a positive number, such as 360; got {period!r}.")
    for option, given in (("periods", periods), ("categorical", categorical)):
        if unknown := [name for name in as_names(given) if name not in names]:
            raise ValueError(f"{option} names {listing(map(repr, unknown))}, but the conditions are {listing(names)}.")


def clean_conditions(
    conditions: Mapping[str, ArrayLike],
    n_trials: int,
    periods: Mapping[str, float] | None,
    categorical: Iterable[str] | None,
    log: LoadLog,
) -> dict[str, ConditionValues]:
    """Check and clean every condition."""
    if not isinstance(conditions, Mapping):
        raise ValueError("conditions must map each name to a value for each trial: {'direction': values}.")
    conditions = conditions or {NO_AXIS: np.full(n_trials, NO_VALUE)}
    categorical = as_names(categorical)
    check_options(conditions, periods, categorical)
    axes = {}
    for name, values in conditions.items():
        own = values.attrs if isinstance(values, xr.DataArray) else {}  # as on the coordinates of other responses
        stated = {"period": periods[name]} if periods and name in periods else {}
        stated |= {"categorical": 1} if name in categorical else {}
        axes[name] = clean_condition(name, values, own | stated, log)
        if (length := len(axes[name].values)) != n_trials:
            raise ValueError(
                f"Condition {name!r} has {length} values, but there are {n_trials} trials. "
                "Responses must be (trial, neuron): transpose them if they are (neuron, trial)."
            )
    return axes


def clean_condition(name: str, values: ArrayLike, stated: Mapping[Any, Any], log: LoadLog) -> ConditionValues:
    """Check and clean one condition's values, given what is `stated` of it as in the attrs of a coordinate."""
    period, units, categorical = stated.get("period"), stated.get("units"), bool(stated.get("categorical"))
    if not is_storable_name(name) or name in RESERVED_NAMES:
        why = "noisecorr uses that name itself" if name in RESERVED_NAMES else "a netCDF file cannot hold that name"
        raise ValueError(f"A condition cannot be called {name!r}: {why}. Rename it: conditions={{'new_name': ...}}.")
    data, missing = plain_values(f"Condition {name!r}", values)
    if data.dtype.kind == "U" and (period is not None or not categorical):
        data, missing = _numbers_among_text(name, data, missing, period, log)
    categorical = categorical or data.dtype.kind in "Ub"
    attrs: dict[str, float | int | str] = {"categorical": 1} if categorical else {}
    if period is not None:
        if data.dtype.kind in "Ub":
            words = listing(map(repr, sorted(set(data[~missing].tolist()), key=str, reverse=True)), 4)
            raise ValueError(f"{name!r} holds labels, not numbers, so it cannot have a period. It has {words}.")
        attrs["period"] = period = float(period)
        if units is None and looks_like_angle(name):
            units = _UNITS_OF_PERIOD.get(round(period, 3))
    if units:
        attrs["units"] = storable_units(units)
    if stated.get("within_trial"):
        attrs["within_trial"] = 1
    else:
        _warn_of_suspect_values(name, np.unique(data[~missing]), period, categorical, log)
    if data.dtype.kind == "f" or period is not None:
        data = snap_and_wrap(data, period)
    elif data.dtype.kind != "U":
        data = data.astype(np.int64)
    return ConditionValues(data, missing, attrs)


def _numbers_among_text(
    name: str, text: np.ndarray, missing: np.ndarray, period: float | None, log: LoadLog
) -> tuple[np.ndarray, np.ndarray]:
    """One "null" turns a column of numbers into text. Only a period shows that they are surely numbers."""
    if (numbers := text_as_numbers(np.where(missing, "", text))) is None:
        return text, missing
    if period is not None:
        return numbers, np.isnan(numbers)
    if len(words := np.unique(text[np.isnan(numbers) & ~missing])):
        log.note(
            f"{name!r} holds {listing(map(repr, words.tolist()))} among numbers, so all its values are taken as labels "
            "with no order. If that marks a blank, set it to NaN. If they are labels, name it in categorical=."
        )
    return text, missing


def text_as_numbers(values: np.ndarray) -> np.ndarray | None:
    """The numbers in a text column, if it holds nothing but numbers and missing values."""
    if values.dtype.kind not in "OU":
        return None
    text = pd.Series(values, dtype="str").fillna("").str.strip()
    missing = text.str.lower().isin(MISSING_NUMBER)
    numbers = pd.to_numeric(text.mask(missing), errors="coerce").to_numpy(dtype=float)
    return numbers if not missing.all() and np.isfinite(numbers[~missing]).all() else None


def plain_values(what: str, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Numbers or text, whatever container they came in, and which of them are missing. `what` names them."""
    # As objects, a list that mixes text with NaN or None does not turn them into text.
    data = np.array(values, dtype=object) if isinstance(values, list | tuple) else np.asarray(values)
    if data.ndim == 2 and data.shape[1] == 1:
        data = data[:, 0]
    if data.ndim != 1 or (data.dtype == object and not all(map(pd.api.types.is_scalar, data))):
        raise ValueError(f"{what} must have one number or label for each trial; its shape is {data.shape}.")
    missing = pd.isna(data) | np.ma.getmaskarray(values).ravel() if np.ma.isMA(values) else pd.isna(data)
    if data.dtype.kind in "OST":
        present = np.array([v.decode(errors="replace") if isinstance(v, bytes) else v for v in data[~missing]])
        present = present.astype(str) if present.dtype == object else present  # such as the bins of pandas.cut
        data = np.zeros(len(data), present.dtype)
        data[~missing] = present
    if data.dtype.kind == "U":
        data = np.strings.strip(data)
        return data, missing | np.isin(np.strings.lower(data), MISSING_TEXT)
    if data.dtype.kind not in "biuf":
        raise ValueError(f"{what} must hold real numbers or text, not {data.dtype}.")
    if np.isinf(data[~missing]).any():
        raise ValueError(f"{what} holds infinite values. Use NaN for a trial that has no value.")
    return (np.where(missing, np.nan, data) if data.dtype.kind == "f" else data), missing


def _warn_of_suspect_values(
    name: str, levels: np.ndarray, period: float | None, categorical: bool, log: LoadLog
) -> None:
    if levels.dtype.kind == "U":
        for finding in misspellings(name, levels, "conditions"):
            log.note(finding)
        return
    if period is not None:
        check_period(name, levels, period, log)
    elif not categorical and looks_like_angle(name):
        log.note(
            f"{name!r} is named like an angle but has no period, so its two ends are treated as far apart. If it "
            f"wraps, pass periods={{{name!r}: 360}} (180 for an orientation, 2 * np.pi for radians)."
        )
    for filler in [] if categorical and period is None else fillers(levels.astype(float), period):
        reading = "a real value" if period is None else f"{filler % period:g}"
        log.note(
            f"{name!r} has the value {filler:g}, which looks like a code for a blank or missing trial, but is read as "
            f"{reading}. If it is such a code, those trials will distort the fit at nearby conditions. Leave them out, "
            "or set the value to NaN."
        )


def misspellings(name: str, labels: np.ndarray, things: str) -> Iterator[str]:
    """A sentence, if some of the labels that stand for these `things` are probably one."""
    if labels.dtype.kind == "U" and (variants := spelling_variants(np.unique(labels[~is_missing_label(labels)]))):
        yield (
            f"{name!r} has labels that differ only in case, spacing or punctuation: "
            f"{listing((' and '.join(map(repr, group)) for group in variants), 4)}. They count as different {things}. "
            "If they are the same, spell them alike."
        )


def is_missing_label(labels: np.ndarray) -> np.ndarray:
    """Which neurons have no label, as of their area, in whichever way a file says so."""
    if labels.dtype.kind != "U":
        return pd.isna(labels)
    return np.isin(np.strings.lower(np.strings.strip(labels)), [*MISSING_NUMBER, "unknown"])


def spelling_variants(labels: np.ndarray) -> list[list[str]]:
    """The groups of labels that a reader would take for one."""
    groups: dict[str | float, list[str]] = {}
    for label in labels.tolist():
        groups.setdefault(_plain_spelling(label), []).append(label)
    return [group for group in groups.values() if len(group) > 1]


def _plain_spelling(label: str) -> str | float:
    """Signs and digits are kept, since CS+ is not CS-, nor 1.5 15."""
    text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", label)).casefold()
    text = "".join(letter for letter in text if letter.isspace() or unicodedata.category(letter) not in ("Cc", "Cf"))
    text = text.strip()
    if re.fullmatch(r"[+-]?[0-9]{1,9}(\.[0-9]*)?", text):
        return float(text)
    text = re.sub(r"(?<=[a-z])[\s_-]+(?=[a-z])|(?<=[a-z])[\s_]+(?=\d)", "", text)
    return " ".join(text.split()).rstrip(".,;") or text


def fillers(levels: np.ndarray, period: float | None) -> list[float]:
    """Those of the sorted levels that look like a code for "no stimulus": a stray -1 or -99, or a distant 999."""
    large = np.isin(np.abs(levels), _LARGE_FILLERS)
    others = levels[~large]
    if len(others) < 2:
        return []
    found = [level for level in levels[large] if abs(level) > _FILLER_DISTANCE * np.abs(others).max()]
    only_negative = others[0] in _NEGATIVE_FILLERS and others[1] >= 0
    steps = np.diff(others)
    if only_negative and (len(others) > (3 if period is None else 2) or steps.max() > _UNEVEN * steps.min()):
        continues_series = np.isclose(steps[0], steps[1:].min()) and np.ptp(others) < (period or np.inf)
        if not continues_series:
            found.append(float(others[0]))
    return found


def check_period(name: str, values: np.ndarray, period: float, log: LoadLog) -> None:
    """Warn when the period is in degrees and the values in radians, or the other way round."""
    reach, whole = np.abs(values).max(initial=0), np.allclose(values, values.round())
    if period in (180, 360) and reach <= 2 * np.pi + 1e-3 and not whole:
        log.note(
            f"{name!r} has period {period:g}, but no value beyond 6.29, so it may be in radians. The fit would then "
            "take the whole circle for a small arc. If it is in radians, give a period of 2 * np.pi (half that for an "
            "orientation)."
        )
    elif round(period, 2) in (3.14, 6.28) and 45 <= reach <= 360:
        log.note(
            f"{name!r} has period {period:.4g}, but values of 45 and more, so it may be in degrees. The fit would then "
            "take the wrong conditions for neighbours. If it is in degrees, give a period of 360 (180 for an "
            "orientation)."
        )
