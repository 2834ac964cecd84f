"""The arguments of `load_nwb`, checked as far as they can be before a file is opened."""

from __future__ import annotations

from typing import Any

import pandas as pd

from noisecorr.arguments import check_ranges, is_positive
from noisecorr.io.nwb.conditions import named_conditions, named_covariates
from noisecorr.io.windowing.options import checked_options


def repeatable(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that were given, in forms that can be used and then written into the record of the call."""
    check_ranges(given)
    given = {name: list(value) if hasattr(value, "__next__") else value for name, value in given.items()}
    for name in ("conditions", "covariates"):
        if isinstance(given.get(name), pd.DataFrame):
            given[name] = dict(given[name].items())
    return {name: value for name, value in given.items() if value is not None}


def checked(arguments: dict[str, Any]) -> dict[str, Any]:
    """Refuse what is wrong whatever the file holds, and fill in the defaults."""
    arguments = {"align": "start_time"} | arguments
    arguments["conditions"] = named_conditions(arguments.get("conditions"))
    arguments["covariates"] = named_covariates(arguments.get("covariates"))
    arguments = checked_options(arguments)
    if not isinstance(arguments["align"], str) and not callable(arguments["align"]):
        raise ValueError("align must be a column's name or a function of the table.")
    if "neuropil" in arguments and not (is_positive(arguments["neuropil"]) or arguments["neuropil"] == 0):
        raise ValueError(f"neuropil must be the share to subtract, such as 0.7; got {arguments['neuropil']!r}.")
    return arguments
