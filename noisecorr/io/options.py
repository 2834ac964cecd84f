"""The arguments that every loader of spikes and traces takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from noisecorr.arguments import as_names, is_positive
from noisecorr.io.seconds import in_seconds
from noisecorr.io.selecting.selection import Selection
from noisecorr.messages import check_choice
from noisecorr.responses.cleaning import check_options
from noisecorr.responses.covariates import check_covariate_names
from noisecorr.responses.layout import check_layout
from noisecorr.responses.within_trial import EPOCH, TIME, check_time_is_free


@dataclass
class Options:
    """`load_nwb` describes each. Whatever would be wrong for any recording is refused here, before one is read."""

    conditions: dict[str, Any]  # where each comes from, by name
    covariates: dict[str, Any]
    periods: Mapping[str, float] = field(default_factory=dict)
    categorical: list[str] = field(default_factory=list)
    clocks: Mapping[str, float] = field(default_factory=dict)
    window: tuple[float, float] | None = None
    baseline: tuple[float, float] | None = None
    bin_size: float | None = None
    time_step: float | None = None
    neurons: Selection | None = None
    trials: Selection | None = None
    layout: str | None = None
    keep_silence: bool = False
    epochs: dict[str, Any] = field(default_factory=dict, init=False)  # named windows, all of which `window` then spans

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """From the arguments of a call, in which None stands for the default."""
        return cls(
            **{
                each.name: arguments[each.name]
                for each in fields(cls)
                if each.init and arguments.get(each.name) is not None
            }
        )

    def __post_init__(self) -> None:
        axes, self.categorical = list(self.conditions), as_names(self.categorical)
        check_options(axes, self.periods, self.categorical)
        check_layout(self.layout)
        check_choice("keep_silence", self.keep_silence, (True, False))
        if isinstance(self.window, Mapping):
            self._take_epochs(self.window)
            check_time_is_free(axes, EPOCH)
            axes.append(EPOCH)
        self.window, self.baseline = _checked_window(self.window, "window"), _checked_window(self.baseline, "baseline")
        if self.baseline is not None and self.bin_size is not None:
            raise ValueError("A baseline is measured from each trial's event, and the bins of bin_size= have none.")
        for name, seconds in (("bin_size", self.bin_size), ("time_step", self.time_step)):
            if seconds is not None and not is_positive(seconds):
                raise ValueError(f"{name} must be a positive number of seconds, such as 0.2; got {seconds!r}.")
        if self.time_step and self.bin_size:
            raise ValueError("Pass bin_size= to make each bin a trial, or time_step= to cut trials up, but not both.")
        if self.time_step:
            check_time_is_free(axes)
            axes.append(TIME)
        check_covariate_names(self.covariates, axes)

    def _take_epochs(self, named: Mapping[Any, Any]) -> None:
        if not named or not all(isinstance(name, str) and span is not None for name, span in named.items()):
            raise ValueError(
                f"window must name each epoch, as in {{'fixation': (-0.5, 0), 'cue': (0, 0.5)}}; got {named!r}."
            )
        if self.time_step or self.bin_size:
            raise ValueError("Named epochs are the parts of a trial, so they take no time_step= or bin_size=.")
        spans: dict[str, Any] = {name: _checked_window(span, f"The window {name!r}") for name, span in named.items()}
        self.epochs = dict(sorted(spans.items(), key=lambda epoch: epoch[1]))
        self.window = min(span[0] for span in spans.values()), max(span[1] for span in spans.values())

    @property
    def needs_events(self) -> bool:
        """Whether it asks for anything but time bins over the whole recording."""
        return self.bin_size is None or self.window is not None or self.trials is not None


def _checked_window(window: Any, name: str) -> tuple[float, float] | None:
    if window is None:
        return None
    try:
        begin, end = np.asarray(in_seconds(window, name), dtype=float).tolist()
        if -np.inf < begin < end < np.inf:
            return begin, end
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be (start, stop) in seconds, start first, such as (0, 0.5); got {window!r}.")
