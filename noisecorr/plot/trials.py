"""Recorded trials, matched to a result so that they can be drawn under it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.messages import listing
from noisecorr.plot.frames import Conditions
from noisecorr.plot.inputs import neuron_positions
from noisecorr.plot.scales import Scale
from noisecorr.responses.axes import ROUNDING
from noisecorr.responses.layout import condition_names
from noisecorr.responses.spacing import signed_gap
from noisecorr.responses.trials import as_trials, tidy, transformed


class Trials:
    """The responses `y` of some neurons, transformed as the result's were, and each trial's condition."""

    def __init__(self, responses: xr.DataArray, result: xr.Dataset, conditions: Conditions, ids: Any) -> None:
        responses = tidy(responses)
        names = condition_names(responses)
        if missing := [name for name in conditions.scales if name not in (*names, "draw")]:
            raise ValueError(f"The responses have no axis {listing(missing)}. They have {listing(names)}.")
        axis_attrs = {name: result[name].attrs for name in names if name in result.coords}
        self._periods = {name: attrs["period"] for name, attrs in axis_attrs.items() if "period" in attrs}
        chosen = responses.isel(neuron=neuron_positions(responses, ids, "The responses have"))
        trials = as_trials(chosen, self._periods)
        transform = result.attrs.get("transform", "none")
        self.y = transformed(trials, None if transform == "none" else transform)
        self._conditions = {name: trials[name].values for name in names}

    def matching(self, setting: Mapping[str, Any]) -> np.ndarray:
        """Which trials were recorded at these values."""
        match = np.ones(len(self.y), bool)
        for name in setting.keys() & self._conditions.keys():
            recorded, wanted = self._conditions[name], setting[name]
            if recorded.dtype.kind not in "iuf":
                match &= recorded == wanted
            elif period := self._periods.get(name):
                match &= np.abs(signed_gap(recorded, wanted, period)) < ROUNDING * period
            else:
                match &= np.isclose(recorded, wanted, rtol=ROUNDING, atol=0)
        return match

    def in_frame(self, scale: Scale, setting: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """The place along `scale` and the responses of each trial at this setting that observed all the neurons."""
        places = scale.place(self._conditions[scale.name])
        shown = self.matching(setting) & np.isfinite(self.y).all(1) & np.isfinite(places)
        return places[shown], self.y[shown]
