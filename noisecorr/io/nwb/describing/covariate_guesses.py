"""Guess which columns and series of a file measure the animal's state, and so could be covariates."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

from noisecorr.io.nwb.arguments import checked
from noisecorr.io.nwb.describing.column_roles import ColumnRoles
from noisecorr.io.nwb.published.presets import get_preset
from noisecorr.io.nwb.reading.contents import Contents, matching, short_name
from noisecorr.io.nwb.reading.series import Series
from noisecorr.io.selecting.columns import words_of

_STATE = re.compile(
    r"running|locomot\w*|wheel|treadmill|pupil\w*|arousal|whisk\w*|face|lick(s|ing)?|reward(s|ed)?|feedback|correct"
    r"|success\w*"
)
_MOVEMENT = re.compile("speed|velocity|motion")  # in a table of trials, these more often describe the stimulus
# Where something is or when it happened is no measure of state.
_NOT_A_STATE = re.compile(r"times?|timestamps?|onset|offset|position|location|rotation|angle|side|id|index")


def guess_covariates(file: Contents, tables: list[ColumnRoles], suggested: dict[str, Any]) -> list[str]:
    """Names to pass as `covariates=` beside the `suggested` arguments."""
    arguments = checked(get_preset(suggested.get("preset")).overridden(suggested))
    used = [] if "bin_size" in arguments else matching(arguments.get("table", "trials"), [r.table for r in tables])
    columns = [name for roles in tables if roles.table in used for name in _columns(roles)]
    behaviour = file.everything.behaviour
    series = [short_name(each, behaviour) for each in behaviour if _measures_state(each)]

    conditions = arguments["conditions"]
    taken = {*conditions, *(origin.rpartition("/")[2] for origin in conditions.values() if isinstance(origin, str))}
    by_name: dict[str, str] = {}
    for origin in [*columns, *series]:
        by_name.setdefault(origin.rpartition("/")[2], origin)
    return [origin for name, origin in by_name.items() if name not in taken]


def _columns(roles: ColumnRoles) -> list[str]:
    usable = [name for name, levels in roles.levels.items() if len(levels) == 2 or levels.dtype.kind in "iuf"]
    return [name for name in [*roles.continuous, *usable] if _names_state(words_of(name), _STATE)]


def _measures_state(series: Series) -> bool:
    try:
        is_one_signal = series.is_numeric and series.shape[1] == 1 and series.continuity != "instantaneous"
    except ValueError:  # the description says why
        return False
    container, name = ["", *series.path.split("/")][-2:]
    words = words_of(re.sub("TimeSeries", "", name) or container)
    is_state = _names_state(words, _STATE) or _names_state(words, _MOVEMENT) or "pupil" in container.lower()
    return is_one_signal and is_state and not series.is_compass and not series.is_index and not series.looks_blank


def _names_state(words: Collection[str], pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words)) and not any(map(_NOT_A_STATE.fullmatch, words))
