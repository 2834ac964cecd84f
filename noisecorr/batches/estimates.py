"""The answers of one recording as a list of numbers, each with its interval and its column in the summary."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypedDict

import numpy as np
import xarray as xr

CORRELATION = "mean_noise_correlation"
ENDINGS = ("_lower", "_upper", "_probability")
# Each variable of the answers: how its columns begin, and its title.
QUANTITIES = {
    "mean_noise_correlation": ("mean_noise_correlation", "Mean noise correlation"),
    "shared_variance": ("shared_variance", "Shared variance"),
    "linear_fisher_information": ("linear_fisher_information_{wrt}", "Linear information about {wrt}"),
    "relative_information": ("relative_information_{wrt}", "Relative change in information about {wrt}"),
    "discriminability": ("discriminability_{between}", "Discriminability of {between}, d′²"),
    "group_noise_correlation": ("mean_noise_correlation[{group} & {group2}]", "Correlation {pair}"),
    "group_information": ("linear_fisher_information_{wrt}[{group}]", "Information about {wrt} in {group}"),
}


class Estimate(TypedDict):
    """Folders keep these as JSON."""

    name: str
    title: str
    groups: list[str]  # none for the whole population, or the one or two that it describes
    given: bool
    contrast: bool
    numbers: dict[str, float]  # by the ending of their columns, which for the estimate itself is ""


def estimates_in(answers: xr.Dataset, *, contrast: bool = False) -> Iterator[Estimate]:
    """One that does not exist, such as the correlation within a group of one neuron, is left out."""
    for key, (name, title) in QUANTITIES.items():
        if key not in answers:
            continue
        arrays = {
            end: answers[key + end].transpose(*answers[key].dims).values
            for end in ("", *ENDINGS)
            if key + end in answers
        }
        dims = [str(dim) for dim in answers[key].dims]
        labels = [list(map(label_text, answers[dim].values.tolist())) for dim in dims]
        for index in np.ndindex(arrays[""].shape):
            place = dict(zip(dims, index, strict=True))
            if np.isnan(arrays[""][index]) or place.get("group2", np.inf) < place.get("group", 0):
                continue
            at = {dim: texts[i] for dim, texts, i in zip(dims, labels, index, strict=True)}
            groups = list(dict.fromkeys(at[dim] for dim in ("group", "group2") if dim in at))
            pair = f"{'within' if len(groups) == 1 else 'between'} {' and '.join(groups)}"
            yield Estimate(
                name=name.format(**at),
                title=title.format(pair=pair, **at),
                groups=groups,
                given=at["noise"] == "left",
                contrast=contrast,
                numbers={end: float(array[index]) for end, array in arrays.items()},
            )


def label_text(label: Any) -> str:
    """Layer 4 is one group, whether a file holds 4 or 4.0."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def column_of(estimate: Estimate) -> str:
    return f"{'contrast_' if estimate['contrast'] else ''}{'given_' if estimate['given'] else ''}{estimate['name']}"


def cells_of(row: Mapping[str, Any]) -> dict[str, float]:
    """The numbers of a summary's row, by column."""
    return {
        column_of(each) + end: number for each in row.get("estimates", ()) for end, number in each["numbers"].items()
    }


def numbers_text(estimate: Estimate) -> str:
    """Such as "0.12 (0.1 to 0.15)"."""
    numbers = estimate["numbers"]
    bounds = f" ({numbers['_lower']:.3g} to {numbers['_upper']:.3g})" if "_lower" in numbers else ""
    return f"{numbers['']:.3g}{bounds}"
