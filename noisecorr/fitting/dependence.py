"""What the fit made of drift, covariates and persistent noise, and what it could not absorb."""

from __future__ import annotations

import json

import numpy as np
import xarray as xr

from noisecorr.core.inference.fitting import Fitted
from noisecorr.core.pilot.confounding import share_in_conditions
from noisecorr.core.pilot.drift import MIN_TRIALS
from noisecorr.core.posterior.posterior import MIN_BLOCKS
from noisecorr.core.posterior.trial_effects import drift_time_scale
from noisecorr.core.quantities import checks
from noisecorr.core.residuals import trial_means
from noisecorr.fitting.opened import covariates_in, warned_of_drift
from noisecorr.messages import listing
from noisecorr.responses.axes import Axis
from noisecorr.responses.log import LoadLog

NO_DRIFT = "No drift was found."
NOTABLE_DRIFT = 0.02  # of the noise variance
MAX_BLOCK_SHORTFALL = 4  # blocks this many times shorter than they should be lose a fifth of a mean's variance
NOTABLE_CONFOUNDING = 0.75  # of the slowest wave's variance, that lies between conditions
MIN_COVARIATE_SHARE = 0.05  # of its variance, that lies within conditions


def judge_dependence(dataset: xr.Dataset, fitted: Fitted, axes: list[Axis], log: LoadLog) -> None:
    """Write the measures and choices into the fit, and warn of what is left."""
    pilot, history = fitted.setup.pilot, fitted.setup.design.history
    before = trial_means(pilot.by_neuron(pilot.residual + pilot.effects.total), history.trial)
    dataset.attrs |= {"autocorrelation": checks.autocorrelation(before).size, "drift": checks.drift(before).size}
    choices = [*_judge_drift(dataset, fitted, log), *_judge_persistence(dataset, fitted, log)]
    _judge_confounding(dataset, fitted, axes, log)
    dataset.attrs["choices"] = json.dumps(json.loads(dataset.attrs["choices"]) + choices)
    for name, share in zip(covariates_in(dataset)["modelled"], pilot.effects.covariates.departure.var(0), strict=True):
        if share < MIN_COVARIATE_SHARE:
            log.note(
                f"Covariate {name!r} is all but fixed by the condition, so its effect counts as tuning, and given= "
                "will remove little of it."
            )


def _judge_drift(dataset: xr.Dataset, fitted: Fitted, log: LoadLog) -> list[str]:
    asked = _asked_drift(dataset)
    left = checks.drift(trial_means(fitted.residual, fitted.setup.design.history.trial))
    if asked is not True and left.significant and left.size > NOTABLE_DRIFT:
        log.note(
            f"Responses drift: slow changes that drift={asked!r} leaves out make up {left.size:.0%} of the noise "
            "variance. They count as noise, and given='drift' cannot remove them. Leave drift= at its default."
        )
    if "drift" not in fitted.posterior.variant.terms:
        looked = asked and len(np.unique(fitted.setup.design.history.time)) >= MIN_TRIALS
        return [NO_DRIFT if looked else "Drift was not looked for."]
    dataset.attrs["drift_time_scale"] = scale = drift_time_scale(fitted.posterior)
    return [f"The responses drift, with a time scale of about {float(f'{scale:.2g}'):g} {dataset.attrs['time_unit']}."]


def _judge_persistence(dataset: xr.Dataset, fitted: Fitted, log: LoadLog) -> list[str]:
    persistence = fitted.setup.pilot.effects.persistence
    trials, block = len(np.unique(persistence.trial)), fitted.posterior.settings["block_trials"]
    if block * MIN_BLOCKS > MAX_BLOCK_SHORTFALL * trials and not warned_of_drift(log.notes):
        log.note(
            "Trials are autocorrelated: successive trials share their noise for too long to allow for it fully. Read "
            "the intervals as somewhat too narrow."
        )
    if not persistence.exists:
        return []
    if fitted.posterior.samples:
        log.note(
            "Trials are autocorrelated, and inference='nuts' takes them as independent, so its intervals are too "
            "narrow. Use the default inference."
        )
        return []
    dataset.attrs["persistence_inflation"] = float(persistence.inflation_of_mean)
    rows, worth = len(persistence.trial), len(persistence.trial) / persistence.inflation_of_mean
    return [
        f"Noise persists from one {'trial' if rows == trials else 'bin'} to the next, so for a mean these {rows:,} are "
        f"worth about {worth:,.0f} independent ones. The fit and its intervals allow for that."
    ]


def _judge_confounding(dataset: xr.Dataset, fitted: Fitted, axes: list[Axis], log: LoadLog) -> None:
    design = fitted.setup.design
    names = [axis.name for i, axis in enumerate(axes) if share_in_conditions(design, i) > NOTABLE_CONFOUNDING]
    if names and _asked_drift(dataset):
        only_sorted = " If the trials were only sorted so, give their trial_times."
        log.note(
            f"Drift cannot be told apart from tuning to {listing(map(repr, names))}, because its values ran in blocks, "
            "one after another. Any slow change between blocks counts as tuning, and inflates information and "
            f"differences.{only_sorted * (dataset.attrs['time_unit'] != 'seconds')}"
        )


def _asked_drift(dataset: xr.Dataset) -> bool | float:
    return json.loads(dataset.attrs["arguments"]).get("drift", True)
