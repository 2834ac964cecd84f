"""How far a model's covariance is from a simulation's true one."""

from __future__ import annotations

from math import prod

import numpy as np
import xarray as xr

from noisecorr.core.quantities.density import as_matrix
from noisecorr.messages import listing
from noisecorr.responses.axes import axes_of, encode_trials
from noisecorr.responses.names import spelt_as
from noisecorr.results.predictor import Predictor


def true_covariances(truth: xr.Dataset, test: xr.DataArray) -> xr.DataArray:
    """The truth at each distinct condition of the test trials, with the first trial that has it."""
    axes = axes_of(test)
    variables = truth.variables if isinstance(truth, xr.Dataset) else {}
    if not all(spelt_as(name, variables) in variables for name in ("covariance", *(axis.name for axis in axes))):
        raise ValueError("truth must be a Dataset with a covariance at each condition, as noisecorr.simulate gives.")
    if len(lacking := test.indexes["neuron"].difference(truth.indexes["neuron"])):
        raise ValueError(f"truth has no neurons {listing(lacking)}.")
    covariance = truth["covariance"].transpose(..., "neuron", "neuron2")
    sizes = {dim: covariance.sizes[dim] for dim in covariance.dims[:-2]}
    rows = np.unique(encode_trials(axes, test)[1], return_index=True)[1]
    same = np.ones((len(rows), prod(sizes.values())), bool)
    for axis in axes:
        known = variables[spelt_as(axis.name, variables)].set_dims(sizes).values.ravel()
        wanted = test[axis.name].values[rows, None]
        known = known % axis.period if axis.period else known
        same &= known == wanted if wanted.dtype.kind == "U" else np.isclose(known, wanted, 1e-7, 0)
    if not same.any(1).all():
        raise ValueError("truth must hold every condition of the held-out trials. Simulate without truth_at.")
    values = covariance.values.reshape(-1, *covariance.shape[-2:])[same.argmax(1)]
    coords = {"row": rows, "neuron": covariance["neuron"].values, "neuron2": covariance["neuron2"].values}
    return xr.DataArray(values, coords, tuple(coords), attrs={"transform": truth.attrs.get("transform", "none")})


def operator_norm_error(predictor: Predictor, true: xr.DataArray, test: xr.DataArray) -> float:
    """The largest absolute eigenvalue of estimated minus true covariance, averaged over the conditions."""
    if true.attrs["transform"] != (predictor.transform or "none"):
        return np.nan
    (points, at), neurons = encode_trials(predictor.axes, test), predictor.neurons.values
    pairs = zip(
        predictor.moments(points[at[true["row"].values]]), true.sel(neuron=neurons, neuron2=neurons).values, strict=True
    )
    return float(np.mean([np.abs(np.linalg.eigvalsh(as_matrix(noise) - t)).max() for (_, noise), t in pairs]))
