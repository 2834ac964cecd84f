"""A fit that is ready for use: its posterior, and the labels that its results carry."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import as_names, check_ranges
from noisecorr.core.posterior.given import Given
from noisecorr.core.posterior.posterior import Posterior
from noisecorr.messages import check_choice, listing, warn
from noisecorr.responses.alignment import chosen_by_mask, is_mask
from noisecorr.responses.axes import Axis
from noisecorr.responses.log import dropped_in, notes_in
from noisecorr.responses.names import spelt_as
from noisecorr.responses.storable import renamed_in_fit
from noisecorr.responses.trials import neuron_coords


def covariates_in(fit: xr.Dataset) -> dict[str, list[str]]:
    """Their names, by what the fit did with them: see `history.sort_covariates`."""
    return {"modelled": [], "constant": [], "mostly_missing": []} | json.loads(fit.attrs.get("covariates", "{}"))


def modelled_names(fit: xr.Dataset) -> list[str]:
    """Those of its condition axes, and of the covariates that it models."""
    return [*(axis["name"] for axis in json.loads(fit.attrs["axes"])), *covariates_in(fit)["modelled"]]


def responses_in(fit: xr.Dataset) -> xr.DataArray:
    """Its responses, with the first names of any conditions and covariates that clashed with its own variables."""
    return fit["responses"].rename(renamed_in_fit(fit["responses"], modelled_names(fit)))


def warned_of_drift(notes: Iterable[str]) -> bool:
    """Whether a fit's warnings, in this release or the first, say that it left drift in the noise."""
    return any(note.startswith("Responses drift") for note in notes)


@dataclass(frozen=True, eq=False)
class OpenFit:
    """It is made once for each public call, and lasts only as long as that call."""

    dataset: xr.Dataset
    posterior: Posterior
    axes: list[Axis]
    known: tuple[str, ...] = ()  # the names in `given=`
    device: Any = None
    progress: bool = False  # whether long work shows a bar
    answered: dict = field(default_factory=dict)  # see `results.headlines.once`

    @property
    def attrs(self) -> Mapping[str, Any]:
        return self.dataset.attrs

    @property
    def covariates(self) -> dict[str, list[str]]:
        return covariates_in(self.dataset)

    @property
    def in_seconds(self) -> bool:
        """Whether the trials had real times. Otherwise their order stood in."""
        return self.attrs.get("time_unit") == "seconds"

    @property
    def sources(self) -> tuple[str, ...]:
        """The names that `given=` takes."""
        return ("drift", *self.covariates["modelled"], *self.covariates["constant"])

    def given(self, names: str | Iterable[str] | None) -> OpenFit:
        """The same fit, describing the noise that is left once these are known."""
        if not isinstance(names, Iterable | None):
            raise ValueError(f"given takes one or a list of {listing(map(repr, self.sources))}; got {names!r}.")
        every = [name for kind in self.covariates.values() for name in kind]
        known = [spelt_as(name, every) if isinstance(name, str) else name for name in as_names(names)]
        for name in known:
            if isinstance(name, str) and name in self.covariates["mostly_missing"]:
                raise ValueError(f"The fit left covariate {name!r} out, because most trials lack it.")
            check_choice("Each name in given", name, self.sources)
        if "drift" in known and warned_of_drift(notes_in(self.attrs)):
            warn(
                "The responses have drift that this fit did not model, and given='drift' leaves it in. Fit again with "
                "drift= at its default."
            )
        given = Given(tuple(float(name in known) for name in self.covariates["modelled"]), float("drift" in known))
        posterior = replace(self.posterior, given=given if known else None)
        return replace(self, posterior=posterior, known=tuple(dict.fromkeys(known)))

    @property
    def given_attrs(self) -> dict[str, str]:
        return {"given": ", ".join(self.known)} if self.known else {}

    @property
    def animal_attrs(self) -> dict[str, str]:
        """The recording's animal, if its responses name one, and the Dandiset in which that is its name."""
        attrs, coords = self.response_attrs, self.response_coords
        animal = coords["animal"].item() if "animal" in coords and not coords["animal"].dims else attrs.get("animal")
        if animal is None:
            return {}
        archive = f"{attrs.get('dandi_instance', 'dandi')}:{attrs['dandiset']}" if "dandiset" in attrs else None
        return {"animal": str(animal)} | ({"dandiset": archive} if archive else {})

    @property
    def transform(self) -> str | None:
        return None if self.attrs["transform"] == "none" else self.attrs["transform"]

    @property
    def response_coords(self) -> Mapping[Any, xr.DataArray]:
        """Those of the fitted responses. A fit still works without its responses, and then has none."""
        return responses_in(self.dataset).coords if "responses" in self.dataset else {}

    @property
    def response_attrs(self) -> Mapping[str, Any]:
        return self.dataset["responses"].attrs if "responses" in self.dataset else {}

    @property
    def left_out(self) -> list:
        """The ids of neurons that were in the responses, but had no noise to fit."""
        return [neuron for ids in dropped_in(self.attrs, "dropped_neurons").values() for neuron in ids]

    def neuron_positions(self, chosen: Any) -> np.ndarray:
        """Where the neurons with these ids, or this mask, are in the fit."""
        check_ranges({"neurons": chosen})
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
