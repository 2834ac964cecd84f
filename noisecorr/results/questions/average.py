"""A prediction averaged over conditions, with the interval of that average."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.arguments import as_names
from noisecorr.core.quantities.formulas import dimensions
from noisecorr.core.quantities.summaries import DRAWS
from noisecorr.messages import check_choice
from noisecorr.responses.storable import spelt_as
from noisecorr.results.checks import check_uncertainty, conditions_for, open_for_use
from noisecorr.results.labels import quantity_of
from noisecorr.results.predict import predict, predictions


def averaged(
    fit: xr.Dataset,
    where: Any = None,
    axes: Mapping[str, Any] | None = None,
    *,
    average: bool | str | Iterable[str],
    interval: float | None = None,
    draws: int | None = None,
    also_over: Collection[str] = (),
    **options: Any,
) -> xr.Dataset:
    """See `average` in `fit.wishart.predict`. `also_over` are dimensions of the quantities themselves."""
    opened = open_for_use(fit)
    check_uncertainty(opened, interval, draws)
    names, grid = [axis.name for axis in opened.axes], list(conditions_for(opened, where, axes).sizes)
    over = grid if average is True else _checked_axes(average, names, grid)
    found = predictions(fit, where, axes, interval=interval, draws=DRAWS if interval else draws, **options)
    result, drawn = found[0], found[-1]
    if interval and draws:
        result = drawn if draws == DRAWS else predict(fit, where, axes, draws=draws, **options)

    means: dict[Hashable, xr.DataArray] = {}
    for name, values in result.data_vars.items():
        if name != quantity_of(str(name)):  # a bound
            continue
        # The conditions' dimensions come first, and may have been renamed.
        dims = [values.dims[grid.index(dim)] for dim in over]
        dims += [dim for dim in dimensions(str(name), False) if dim in also_over]
        means[name] = values.mean(dims, skipna=False, keep_attrs=True)
        if interval:
            means |= _bounds(drawn, str(name), dims, interval, None if draws else means[name])
    return xr.Dataset(means, attrs=drawn.attrs | {"averaged_over": ", ".join(names if average is True else over)})


def _checked_axes(average: Any, names: list[str], grid: list[str]) -> list[str]:
    over = [spelt_as(name, names) if isinstance(name, str) else name for name in as_names(average)]
    for name in over:
        check_choice("Each axis in average", name, names)
        if name not in grid:
            raise ValueError(
                f"To average over {name!r}, the conditions must be a grid with several values of it. Give a list of "
                "values for each axis, or use average=True."
            )
    return list(dict.fromkeys(over))


def _bounds(
    drawn: xr.Dataset, name: str, dims: list[Hashable], interval: float, estimate: xr.DataArray | None
) -> dict[Hashable, xr.DataArray]:
    bounds: dict[Hashable, xr.DataArray] = {}
    for end, sign, outer in (("lower", -1, np.minimum), ("upper", 1, np.maximum)):
        stated, share = drawn[f"{name}_{end}"], (1 + sign * interval) / 2
        # Bounds also allow for what the model leaves out. Draws lack that, and it does not average away.
        allowance = (stated - _quantile(drawn[name], share)).mean(dims, skipna=False)
        bound = _quantile(drawn[name].mean(dims, skipna=False), share) + allowance
        bound = bound if estimate is None else bound.copy(data=outer(bound, estimate))
        bounds[stated.name] = bound.drop_attrs(deep=False).assign_attrs(stated.attrs)
    return bounds


def _quantile(drawn: xr.DataArray, share: float) -> xr.DataArray:
    with np.errstate(invalid="ignore"):  # between infinities
        return drawn.reduce(np.quantile, "draw", q=share, method="median_unbiased")
