"""Simulated responses, with the truth that made them."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from noisecorr.arguments import check_count, check_number, check_ranges
from noisecorr.core.classical.sample_moments import moment_results
from noisecorr.messages import check_choice, listing
from noisecorr.responses.axes import Axis
from noisecorr.responses.building import build_responses
from noisecorr.responses.cleaning import check_options, clean_condition
from noisecorr.responses.conditions import Conditions, conditions_at
from noisecorr.responses.layout import check_size
from noisecorr.responses.log import LoadLog
from noisecorr.simulation.generative import AxisFunctions, Extent, Population, Process, decaying_scale

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

COUNT_OFFSET = 3.0  # gives about three spikes a trial


def simulate(
    neurons: int = 30,
    conditions: int | Mapping[str, ArrayLike] | pd.DataFrame = 24,
    trials: int = 10,
    *,
    periods: Mapping[str, float] | None = None,
    model: str = "low-rank-diagonal",
    likelihood: str = "gaussian",
    rank: int | None = None,
    scale: str = "diagonal",
    inverse: bool = False,
    mean_bandwidth: float | Mapping[str, float] | None = None,
    covariance_bandwidth: float | Mapping[str, float] | None = None,
    signal: float = 1.0,
    offset: float | None = None,
    private_variance: float | None = None,
    freedom: float = 5.0,
    dispersion: float = 0.2,
    truth_at: Any = None,
    seed: int = 0,
) -> tuple[xr.DataArray, xr.Dataset]:
    """Draw a population from one of the paper's generative models, and responses from that population.

    Parameters
    ----------
    neurons, trials : int
        How many neurons, and how many trials of each condition. One trial is allowed.
    conditions : int, mapping or DataFrame
        A number of evenly spaced values of ``direction``, in degrees; or each axis's values, which span a grid; or
        one row for each condition. Text axes are categories.
    periods : mapping, optional
        The period of each of your own axes that wraps.
    model : {"low-rank-diagonal", "wishart"}
        UUᵀ + Λ, or UUᵀ divided by its rank, so that variances are near 1.
    likelihood : {"gaussian", "student-t", "poisson", "negative-binomial"}
        The rate of a count is the softplus of a Gaussian gain.
    rank : int, optional
        Columns of U. The default is 2, or for ``"wishart"`` twice the number of neurons.
    scale : {"diagonal", "full"}
        ``"full"`` surrounds the covariance with an L whose LLᵀ has eigenvalues from 1 down to 1e-5.
    inverse : bool
        The model gives the precision instead of the covariance.
    mean_bandwidth, covariance_bandwidth : float or mapping, optional
        The paper's λ, for all axes or by axis; larger is smoother, and ``np.inf`` does not vary at all. The default is
        1, or on a line the square of half its range.
    signal : float
        The prior s.d. of the mean.
    offset : float, optional
        Added to the mean. The default is 0, or for counts 3.
    private_variance : float, optional
        Fixes Λ, as the paper's simulations do. By default it is the softplus of a Gaussian process.
    freedom, dispersion : float
        Of the Student-t, and of the negative binomial, whose variance is rate + dispersion·rate².
    truth_at : mapping or DataFrame, optional
        Conditions for the truth, as in ``predict``. The default is the simulated ones.
    seed : int
        The population depends on the seed, but not on ``trials`` or ``truth_at``.

    Returns
    -------
    responses : xarray.DataArray
    truth : xarray.Dataset
        Labelled like a prediction: ``mean_response``, ``variance``, ``covariance``, ``noise_correlation``,
        ``fisher_information`` and ``linear_fisher_information``. For counts these describe the counts, and there is
        a ``fano_factor``. With private noise and a diagonal scale, ``shared_variance`` and ``shared_dimensions`` too.

    Examples
    --------
    >>> responses, truth = simulate(neurons=5, conditions=8, trials=3)
    >>> dict(responses.sizes), truth.covariance.dims
    ({'neuron': 5, 'direction': 8, 'trial': 3}, ('direction', 'neuron', 'neuron2'))
    """
    check_choice("model", model, ("low-rank-diagonal", "wishart"))
    check_choice("likelihood", likelihood, ("gaussian", "student-t", "poisson", "negative-binomial"))
    check_choice("scale", scale, ("diagonal", "full"))
    check_choice("inverse", inverse, (False, True))
    check_count("neurons", neurons, 1)
    check_count("trials", trials, 1)
    check_count("seed", seed)
    plain, counts = model == "wishart", likelihood in ("poisson", "negative-binomial")
    rank = (2 * neurons if plain else 2) if rank is None else rank
    check_count(f"With model={model!r}, rank", rank, neurons if plain else 0)
    if offset is None:
        offset = COUNT_OFFSET if counts else 0.0
    check_number("signal", signal)
    check_number("offset", offset)
    check_number("freedom", freedom, above=2)
    check_number("dispersion", dispersion, above=0)
    if private_variance is not None:
        check_number("private_variance", private_variance, 0)
        if plain:
            raise ValueError("model='wishart' has no private variance. Use model='low-rank-diagonal'.")

    check_ranges({"conditions": range(conditions) if isinstance(conditions, int) else conditions})
    axes, points = _design(conditions, periods)
    wanted = conditions_at(axes, points, truth_at)
    check_size(len(points) * trials * neurons, "The responses", "Simulate fewer neurons, conditions or trials.")
    check_size(2 * len(wanted.points) * neurons**2, "The true matrices", "Name fewer conditions in truth_at.")
    tuning_rng, column_rng, scale_rng, rng = np.random.default_rng(seed).spawn(4)
    population = Population(
        _process("mean_bandwidth", mean_bandwidth, axes, (neurons,), tuning_rng),
        _process("covariance_bandwidth", covariance_bandwidth, axes, (neurons, rank + 1), column_rng),
        offset,
        signal,
        rank**-0.5 if plain else 1.0,
        0.0 if plain else private_variance,
        decaying_scale(neurons, scale_rng) if scale == "full" else None,
        inverse,
        likelihood,
        freedom,
        dispersion if likelihood == "negative-binomial" else 0.0,
    )
    units = "spikes" if counts else None
    responses = _responses(population, axes, points, trials, rng, units)
    attrs = {"source": "simulation", "model": model, "likelihood": likelihood, "transform": "none", "rank": rank}
    return responses, _truth(population, wanted, axes, responses["neuron"].variable, attrs, units)


def _responses(
    population: Population,
    axes: list[Axis],
    points: np.ndarray,
    trials: int,
    rng: np.random.Generator,
    units: str | None,
) -> xr.DataArray:
    """Each repeat runs through the conditions in its own random order."""
    y = np.stack([population.sample(point, trials, rng) for point in points], 1)
    at = np.concatenate([rng.permutation(len(points)) for _ in range(trials)])
    return build_responses(
        y[np.repeat(np.arange(trials), len(points)), at],
        {a.name: xr.DataArray(a.decode(column[at]), attrs=a.attrs) for a, column in zip(axes, points.T, strict=True)},
        attrs={"source": "simulation", "units": units},
        log=LoadLog(quiet=True),
    )


def _design(conditions: Any, periods: Mapping[str, float] | None) -> tuple[list[Axis], np.ndarray]:
    if not isinstance(conditions, Mapping | pd.DataFrame):
        check_count("Unless it names the axes, conditions", conditions, 1)
        check_options(["direction"], periods, None)
        periods = {"direction": 360, **(periods or {})}
        conditions = {"direction": np.arange(conditions) * periods["direction"] / conditions}
    if not list(conditions):
        raise ValueError("conditions must name at least one axis, such as {'speed': [1, 2, 3]}.")
    check_options(list(conditions), periods, None)
    axes, columns = [], []
    for name, values in conditions.items():
        made = clean_condition(name, values, {"period": (periods or {}).get(name)}, LoadLog())
        if made.missing.any() or not len(made.values):
            raise ValueError(f"{name!r} needs at least one value, and none may be missing.")
        axes.append(Axis(name, np.unique(made.values), made.attrs))
        columns.append(axes[-1].encode(made.values))
    if isinstance(conditions, Mapping):
        check_size(prod(map(len, columns)), "The grid of conditions", "Give the axes fewer values.")
        columns = [grid.ravel() for grid in np.meshgrid(*columns)]
    return axes, np.unique(np.column_stack(columns), axis=0)


def _process(what: str, given: Any, axes: list[Axis], shape: tuple[int, ...], rng: np.random.Generator) -> Process:
    names = [axis.name for axis in axes]
    bandwidths = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    if unknown := [name for name in bandwidths if name not in names]:
        raise ValueError(f"{what} names {listing(map(repr, unknown))}, but the conditions are {listing(names)}.")
    functions = []
    for axis in axes:
        low, high = axis.encode(axis.levels[[0, -1]])
        bandwidth = bandwidths.get(axis.name)
        if bandwidth is None:
            bandwidth = 1.0 if axis.categorical or axis.period else ((high - low) / 2) ** 2
        if bandwidth != np.inf:
            check_number(what, bandwidth, 0)
        functions.append(AxisFunctions(Extent(low, high, axis.period, axis.categorical), bandwidth))
    size = prod(shape) * prod(len(axis.knots) for axis in functions)
    check_size(size, "The population's weights", "Simulate fewer axes or neurons, or a lower rank.")
    return Process(functions, shape, rng)


def _truth(
    population: Population, wanted: Conditions, axes: list[Axis], neurons: xr.Variable, attrs: dict, units: str | None
) -> xr.Dataset:
    from noisecorr.results.labels import label_results

    mean, covariance = map(np.array, zip(*map(population.moments, wanted.points), strict=True))
    values = moment_results(mean, covariance)
    if continuous := [i for i, axis in enumerate(axes) if not axis.categorical]:
        information = np.array([[population.information(point, i) for i in continuous] for point in wanted.points])
        values |= {"fisher_information": information[..., 0], "linear_fisher_information": information[..., 1]}
    if population.counts:
        values["fano_factor"] = values["variance"] / mean
    if population.has_private_noise:
        shared, dimensions = map(np.array, zip(*map(population.shared_noise, wanted.points), strict=True))
        values |= {"shared_variance": shared / values["variance"], "shared_dimensions": dimensions.astype(float)}
    values = {name: value for name, value in values.items() if name not in wanted.coords}  # an axis keeps its name
    return label_results(values, wanted, axes, {"neuron": neurons}, attrs, units=units)
