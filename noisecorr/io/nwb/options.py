"""The arguments of `load_nwb`, checked as far as they can be before a file is opened."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from noisecorr.arguments import as_names, is_positive
from noisecorr.io.options import Options
from noisecorr.messages import listing

Conditions = str | Iterable[str] | Mapping[str, Any]


@dataclass
class NwbOptions(Options):
    """Those of every loader, and those that point at a part of a file."""

    align: str | Callable[[pd.DataFrame], Any] = "start_time"
    table: str | None = None
    series: str | None = None
    neuropil: float | None = None
    preset: str | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        conditions, covariates = by_name(arguments.get("conditions"), "conditions"), arguments.get("covariates")
        has_none = covariates is None or (isinstance(covariates, Sized) and not len(covariates))
        covariates = {} if has_none else by_name(covariates, "covariates")
        return super().of({**arguments, "conditions": conditions, "covariates": covariates})

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.align, str) and not callable(self.align):
            raise ValueError("align must be a column's name or a function of the table.")
        if self.neuropil is not None and not (is_positive(self.neuropil) or self.neuropil == 0):
            raise ValueError(f"neuropil must be the share to subtract, such as 0.7; got {self.neuropil!r}.")

    @property
    def needs_events(self) -> bool:
        return super().needs_events or self.table is not None or self.align != "start_time"

    @property
    def table_name(self) -> str:
        return "trials" if self.table is None else self.table

    @property
    def named_origins(self) -> list[str]:
        """The columns and series that conditions are taken from by name."""
        return [origin for origin in self.conditions.values() if isinstance(origin, str)]


def by_name(given: Conditions | None, argument: str) -> dict[str, Any]:
    """Where each of the "conditions" or "covariates" comes from, under its name."""
    if isinstance(given, Mapping) and given:
        return dict(given)
    names = as_names(given) if isinstance(given, Iterable) else []
    if not (names or isinstance(given, Sized)) or not all(isinstance(name, str) for name in names):
        example = "direction" if argument == "conditions" else "running_speed"
        raise ValueError(
            f"{argument} must be column names, such as [{example!r}], or a mapping from a new name to a column or a "
            "function of the table. describe(source) lists the candidates."
        )
    named = {name.rpartition("/")[2]: name for name in names}
    if len(named) < len(names):
        raise ValueError(f"Two of the {argument} {listing(names)} have one name. Name each with a mapping.")
    return named
