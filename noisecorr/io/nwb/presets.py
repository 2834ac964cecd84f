"""Presets: loader arguments for well-known recordings, with checks of what the file turns out to hold."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.io.calls import argument_text
from noisecorr.io.nwb import even_chen
from noisecorr.io.nwb.options import NwbOptions, by_name
from noisecorr.messages import listing
from noisecorr.responses.log import LoadLog

Masks = dict[str, np.ndarray]


def _no_flaws(*_: object) -> Masks:
    return {}


@dataclass(frozen=True, repr=False, eq=False)
class Preset(Mapping[str, Any]):
    """A read-only mapping of `load_nwb` arguments, with what is known about the recordings they are for."""

    summary: str
    arguments: dict[str, Any] = field(default_factory=dict)
    columns: tuple[str, ...] = ()  # of its table and its units, by which `describe` knows such a file
    levels: dict[str, int] = field(default_factory=dict)  # how many each condition should have
    units: dict[str, str] = field(default_factory=dict)
    flawed_trials: Callable[..., Masks] = _no_flaws  # of (file, frame, windows, align, log)
    flawed_neurons: Callable[..., Masks] = _no_flaws  # of (file, recording)

    def __getitem__(self, name: str) -> Any:
        return copy.deepcopy(self.arguments[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.arguments)

    def __len__(self) -> int:
        return len(self.arguments)

    def __repr__(self) -> str:
        return "\n".join([self.summary, *(f"    {name}={argument_text(value)}" for name, value in self.items())])

    def overridden(self, given: dict[str, Any]) -> dict[str, Any]:
        """The preset's arguments under the user's. Mappings other than `conditions` merge, and None removes a key."""
        arguments = {**self, **given}
        for name in ("neurons", "trials", "periods"):
            if name in self and isinstance(given.get(name), Mapping):
                merged = self[name] | dict(given[name])
                arguments[name] = {key: value for key, value in merged.items() if value is not None}
        if "conditions" in given and isinstance(arguments.get("periods"), Mapping):
            # The preset's names stay usable: ["direction"] keeps its column and its period.
            own = self.get("conditions", {})
            arguments["conditions"] = conditions = by_name(given["conditions"], "conditions")
            if not isinstance(given["conditions"], Mapping):
                conditions.update({name: own[name] for name in conditions if name in own})
            wanted = {*conditions, *given.get("periods", {})}
            arguments["periods"] = {name: period for name, period in arguments["periods"].items() if name in wanted}
        return arguments

    def units_of(self, conditions: Mapping[str, Any]) -> dict[str, str]:
        """The units of those conditions that still come from where the preset takes them."""
        own = self.get("conditions", {})
        named = {name: origin for name, origin in conditions.items() if isinstance(origin, str) or callable(origin)}
        return {name: self.units[name] for name in own if named.get(name) == own[name]}

    def check(self, responses: xr.DataArray, log: LoadLog) -> None:
        """Warn if the conditions are not those of the experiment that the preset is for."""
        for name, expected in self.levels.items():
            if name in responses.coords and len(found := np.unique(responses[name])) != expected:
                log.note(
                    f"This preset expects {expected} values of {name} and found {len(found)} ({listing(found, 16)}). "
                    f"Is this the right file? The preset is for: {self.summary}"
                )


def _blank_sweeps(file: object, frame: pd.DataFrame, *_: object) -> Masks:
    if "orientation" not in frame:
        return {}
    return {"blank sweep": pd.to_numeric(frame["orientation"], errors="coerce").isna().to_numpy()}


_ALLEN = {
    "window": (0, 0.2),
    "neurons": {
        "area": "VISp",
        "quality": "good",
        "valid_data": True,
        "isi_violations": slice(None, 0.5),
        "amplitude_cutoff": slice(None, 0.1),
        "presence_ratio": slice(0.95, None),
    },
}

presets: Mapping[str, Preset] = MappingProxyType(
    {
        "allen-drifting-gratings": Preset(
            "Allen Visual Coding Neuropixels (Dandiset 000021), drifting gratings in primary visual cortex.",
            {
                "table": "drifting_gratings_presentations",
                "conditions": {"direction": "orientation", "temporal_frequency": "temporal_frequency"},
                "periods": {"direction": 360},
                **_ALLEN,
            },
            columns=("orientation", "temporal_frequency", "peak_channel_id"),
            levels={"direction": 8, "temporal_frequency": 5},
            units={"direction": "degrees", "temporal_frequency": "Hz"},
            flawed_trials=_blank_sweeps,
        ),
        "allen-static-gratings": Preset(
            "Allen Visual Coding Neuropixels (Dandiset 000021), static gratings in primary visual cortex.",
            {
                "table": "static_gratings_presentations",
                "conditions": {name: name for name in ("orientation", "spatial_frequency", "phase")},
                "periods": {"orientation": 180, "phase": 1},
                **_ALLEN,
            },
            columns=("orientation", "spatial_frequency", "peak_channel_id"),
            levels={"orientation": 6, "spatial_frequency": 5, "phase": 4},
            units={"orientation": "degrees", "spatial_frequency": "cycles/degree", "phase": "cycles"},
            flawed_trials=_blank_sweeps,
        ),
        "even-chen-reaches": Preset(
            "Even-Chen et al. 2019 (Dandiset 000121), delayed reaches to 3 rings of 16 targets.",
            {
                "conditions": {"angle": even_chen.target_angle, "radius": even_chen.target_radius},
                "periods": {"angle": 360},
                "align": "go_cue_time",
                "window": (-0.2, 0),
                "trials": {"is_successful": 1, "target_pos": even_chen.off_centre},
            },
            columns=("target_pos", "is_successful", "go_cue_time", "target_shown_time"),
            levels={"angle": 16, "radius": 3},
            units={"angle": "degrees", "radius": "mm"},
            flawed_trials=even_chen.flawed_trials,
            flawed_neurons=even_chen.flawed_neurons,
        ),
    }
)


def get_preset(name: str | None) -> Preset:
    """The preset of this name; an empty one for None."""
    if name is None:
        return Preset("")
    if (key := str(name).lower().replace("_", "-")) not in presets:
        raise ValueError(f"There is no preset {name!r}. The presets are: {listing(presets)}.")
    return presets[key]


def with_preset(given: dict[str, Any]) -> NwbOptions:
    """The options of a call with these arguments, over those of the preset that it names."""
    return NwbOptions.of(get_preset(given.get("preset")).overridden(given))
