"""A fit that is ready for use: its posterior, and the labels that its results carry."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.core.posterior.posterior import Posterior
from noisecorr.messages import check_choice, listing
from noisecorr.responses.alignment import chosen_by_mask, is_mask
from noisecorr.responses.axes import Axis
from noisecorr.responses.log import dropped_in
from noisecorr.responses.trials import neuron_coords


@dataclass(frozen=True, eq=False)
class OpenFit:
    dataset: xr.Dataset
    posterior: Posterior
    axes: list[Axis]
    known: tuple[str, ...] = ()  # the names in `given=`

    @property
    def sources(self) -> tuple[str, ...]:
        """The names that `given=` takes."""
        return ("drift",)

    def given(self, names: str | Iterable[str] | None) -> OpenFit:
        """The same fit, describing the noise that is left once these are known."""
        known = () if names is None else tuple(dict.fromkeys(as_names(names)))
        for name in known:
            check_choice("Each name in given", name, self.sources)
        return replace(self, known=known)

    @property
    def transform(self) -> str | None:
        return None if self.dataset.attrs["transform"] == "none" else self.dataset.attrs["transform"]

    @property
    def response_coords(self) -> Mapping[Any, xr.DataArray]:
        """Those of the fitted responses. A fit still works without its responses, and then has none."""
        return self.dataset["responses"].coords if "responses" in self.dataset else {}

    @property
    def response_attrs(self) -> Mapping[str, Any]:
        return self.dataset["responses"].attrs if "responses" in self.dataset else {}

    @property
    def left_out(self) -> list:
        """The ids of neurons that were in the responses, but had no noise to fit."""
        return [neuron for ids in dropped_in(self.dataset.attrs, "dropped_neurons").values() for neuron in ids]

    def neuron_positions(self, chosen: Any) -> np.ndarray:
        """Where the neurons with these ids, or this mask, are in the fit."""
        index = self.dataset.indexes["neuron"]
        chosen = sorted(chosen) if isinstance(chosen, Set) else chosen
        ids = chosen_by_mask(chosen, index, self.left_out) if is_mask(chosen) else pd.Index(np.ravel(chosen))
        positions = index.get_indexer(ids)
        if len(absent := ids[positions < 0]):
            why = ", having left them out" if absent.isin(self.left_out).all() else ""
            raise ValueError(f"The fit has no neurons {listing(absent)}{why}. It has {listing(index)}.")
        if ids.empty or ids.has_duplicates:
            raise ValueError("Name at least one neuron, and none twice.")
        return positions

    def neuron_coords(self, positions: np.ndarray | None = None) -> dict:
        return {name: c if positions is None else c[positions] for name, c in neuron_coords(self.dataset).items()}
