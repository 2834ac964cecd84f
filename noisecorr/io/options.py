"""The arguments that every loader of spikes and traces takes."""

from __future__ import annotations

from typing import Any

import numpy as np

from noisecorr.arguments import as_names, is_positive
from noisecorr.io.seconds import in_seconds
from noisecorr.io.windowing.time_bins import TrialBins
from noisecorr.io.windowing.windows import (
    LENGTH_TOLERANCE,
    Windows,
)
from noisecorr.messages import check_choice
from noisecorr.responses.cleaning import check_options
from noisecorr.responses.covariates import check_covariate_names
from noisecorr.responses.layout import check_layout, check_size
from noisecorr.responses.log import LoadLog
from noisecorr.responses.within_trial import TIME, check_time_is_free

_DEFAULTS: dict[str, Any] = {"keep_silence": False, "periods": {}, "clocks": {}}


def checked_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Refuse what is wrong whatever was recorded, and fill in the defaults. Conditions and covariates are by name."""
    arguments = _DEFAULTS | arguments | {"categorical": as_names(arguments.get("categorical"))}
    axes = list(arguments["conditions"])
    if not axes:
        raise ValueError("conditions must map at least one name to a value for each trial: {'direction': values}.")
    check_options(axes, arguments["periods"], arguments["categorical"])
    check_layout(arguments.get("layout"))
    check_choice("keep_silence", arguments["keep_silence"], (True, False))
    for name in arguments.keys() & {"window", "baseline"}:
        arguments[name] = checked_window(arguments[name], name)
    if {"baseline", "bin_size"} <= set(arguments):
        raise ValueError("A baseline is measured from each trial's event, and the bins of bin_size= have none.")
    for name in ("bin_size", "time_step"):
        if name in arguments and not is_positive(arguments[name]):
            raise ValueError(f"{name} must be a positive number of seconds, such as 0.2; got {arguments[name]!r}.")
    if "time_step" in arguments:
        if "bin_size" in arguments:
            raise ValueError("Pass bin_size= to make each bin a trial, or time_step= to cut trials up, but not both.")
        check_time_is_free(axes)
        axes.append(TIME)
    check_covariate_names(arguments["covariates"], axes)
    return arguments


def trial_bins(windows: Windows, n_neurons: int, arguments: dict[str, Any], log: LoadLog) -> TrialBins | None:
    """The bins that `time_step` asks for, if any. Responses that would be too large are refused."""
    bins, size, what = None, len(windows) * n_neurons, f"{len(windows)} trials of {n_neurons} neurons"
    if "time_step" in arguments:
        bins = TrialBins.of(windows, arguments.get("window"), float(arguments["time_step"]), log)
        size, what = size * bins.count, f"{what} in {bins.count} bins"
    check_size(size, what, "Choose fewer with neurons= or trials=, or use longer bins.")
    return bins


def time_attrs(arguments: dict[str, Any], windows: Windows) -> dict[str, Any]:
    """How the recording was cut; None for what does not apply."""
    attrs: dict[str, Any] = {name: list(arguments[name]) for name in ("window", "baseline") if name in arguments}
    attrs |= {name: float(arguments[name]) for name in ("bin_size", "time_step") if name in arguments}
    attrs["keep_silence"] = arguments["keep_silence"] or None
    lengths = windows.stop - windows.start
    if not {"window", "bin_size"} & set(attrs) and np.ptp(lengths) <= LENGTH_TOLERANCE * lengths.min():
        attrs["trial_length"] = float(f"{np.median(lengths):.3g}")
    return attrs


def checked_window(window: Any, name: str) -> tuple[float, float]:
    """Two finite numbers in order."""
    try:
        begin, end = np.asarray(in_seconds(window, name), dtype=float).tolist()
        if -np.inf < begin < end < np.inf:
            return begin, end
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be (start, stop) in seconds, start first, such as (0, 0.5); got {window!r}.")
