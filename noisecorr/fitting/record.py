"""A finished fit as a Dataset: its posterior, its responses, and what was chosen and why."""

from __future__ import annotations

import json
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from noisecorr.core.inference.fitting import Fitted
from noisecorr.core.model.terms.covariance.spectrum import learned_bandwidths
from noisecorr.core.model.terms.likelihood_shape import degrees_of_freedom
from noisecorr.core.quantities.formulas import RESERVED
from noisecorr.fitting.saved_format import PROCESSES, posterior_variables
from noisecorr.responses.axes import Axis
from noisecorr.responses.storable import beside_responses, jsonable, storable

NOTABLE_TEMPERING = 1.05


def record(fitted: Fitted, responses: xr.DataArray, axes: list[Axis], changed: dict[str, Any]) -> xr.Dataset:
    """`changed` holds the arguments that were not left at their defaults."""
    variables, coords, attrs = posterior_variables(fitted.posterior, axes)
    coords |= {"fit_process": list(PROCESSES), "fit_step": fitted.outcome.steps}
    dataset = beside_responses(storable(responses, axes), xr.Dataset(variables | _learned(fitted), coords), RESERVED)
    dataset.attrs = attrs | {
        "transform": changed.get("transform", "none"),
        "rank": fitted.columns.rank,
        "shared_rank": fitted.columns.shared_rank,
        "tempering": fitted.heavy_tail_discount,
        "choices": _choices(fitted),
        "arguments": json.dumps(changed, default=jsonable),
        "source": str(responses.attrs.get("source", "an array")),
        "versions": json.dumps({name: version(name) for name in ("noisecorr", "jax", "numpyro")}),
    }
    return dataset


def _learned(fitted: Fitted) -> dict[str, Any]:
    """The objective's trace, and the kernels in the paper's terms."""
    posterior = fitted.posterior
    mean, covariance = posterior.bases
    unit, frame = posterior.settings["unit"] ** 2, posterior.settings.get("frame")
    variance = (posterior.marginals["tuning"].prior_sd[: mean.measured] ** 2).sum(0)
    variance /= mean.variance[: mean.measured].sum() or np.inf  # one condition has no tuning
    variance *= unit if frame is None else unit @ frame**2
    per_axis = ("fit_process", "fit_axis")
    return {
        "objective": (
            "fit_step",
            np.array(fitted.outcome.objective) / posterior.trials.sum(),
            {"long_name": "evidence lower bound, up to a constant", "units": "nats per trial"},
        ),
        "kernel_lambda": (
            per_axis,
            [[k.bandwidth for k in mean.kernel.axes], learned_bandwidths(fitted.setup, posterior.settings)],
        ),
        "kernel_gamma": (
            per_axis,
            [[k.white for k in basis.kernel.axes] for basis in (mean, covariance)],
            {"long_name": "gamma, as a share of beta"},
        ),
        "kernel_beta": (
            "fit_process",
            [np.median(variance), fitted.columns.variance],
            {"long_name": "beta of the median neuron's mean, and of the strongest column"},
        ),
    }


def _choices(fitted: Fitted) -> str:
    """What was chosen and why, as a JSON list of sentences."""
    setup = fitted.setup
    choices = [
        f"The scale is {'full' if setup.variant.full else 'diagonal'}: {setup.pilot.scale_reason}.",
        f"Factors whose pattern varies with the condition: the trials support {fitted.columns.rank} of {setup.rank}."
        + ("" if setup.variant.from_paper else f" Factors whose pattern stays the same: {fitted.columns.shared_rank}."),
    ]
    if fitted.heavy_tail_discount > NOTABLE_TEMPERING:
        choices.append(
            "The noise has heavy tails, so evidence about variances was discounted "
            f"{fitted.heavy_tail_discount:.1f}-fold."
        )
    if "coupled pairs" in fitted.posterior.variant.terms:
        pairs = int(fitted.posterior.settings["holds_coupling"].sum())
        choices.append(f"Pairs of neurons with a coupling of their own: {pairs}.")
    if setup.variant.likelihood == "student-t":
        choices.append(f"The Student-t has {degrees_of_freedom(fitted.posterior.settings):.1f} degrees of freedom.")
    return json.dumps(choices)
