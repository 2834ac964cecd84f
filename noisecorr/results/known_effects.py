"""New trials with their own times and covariates, for scoring and decoding them `given` those."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from noisecorr.core.model.design import History
from noisecorr.core.posterior.trial_effects import by_knowledge, expected_effects, noise_gains
from noisecorr.core.quantities import density
from noisecorr.core.runtime import running_on
from noisecorr.fitting.history import history_of
from noisecorr.fitting.opened import OpenFit
from noisecorr.messages import listing
from noisecorr.responses.covariates import covariates_of
from noisecorr.responses.trials import has_real_times, transformed


class TrialEffects(NamedTuple):
    """Each is (trial, neuron)."""

    shift: np.ndarray  # of the mean
    noise_gain: np.ndarray  # on the s.d.

    def log_density(
        self, y: np.ndarray, mean: np.ndarray, noise: density.Noise, freedom: float | None, patterns: Any = None
    ) -> np.ndarray:
        steady = density.log_density((y - mean - self.shift) / self.noise_gain, noise, freedom, patterns)
        return steady - (np.log(self.noise_gain) * np.isfinite(y)).sum(1)


class KnownTrials(NamedTuple):
    """Trials of which equally much is known."""

    rows: np.ndarray
    opened: OpenFit  # describes the noise that is left on them
    history: History
    device: Any

    def effects(self, points: np.ndarray) -> TrialEffects:
        """If each is at that (row, axis) point."""
        with running_on(self.device, double=True):
            shift = expected_effects(self.opened.posterior, self.history, points)
        return TrialEffects(shift, noise_gains(self.opened.posterior, shift))


def known_trials(opened: OpenFit, trials: xr.DataArray, device: Any) -> Iterator[KnownTrials]:
    covariates = opened.covariates["modelled"]
    if absent := [name for name in opened.known if name in covariates and name not in covariates_of(trials)]:
        raise ValueError(
            f"given= names {listing(map(repr, absent))}, and these responses have no such covariate. Load them with "
            "covariates=, as the fitted ones were."
        )
    history = history_of(trials, covariates)
    if np.isinf(history.covariates).any():
        raise ValueError("Some covariates are infinite. Set them to NaN, which means not measured.")
    if "drift" in opened.known and "drift" in opened.posterior.variant.terms:
        _check_same_clock(opened, trials)
    for rows, posterior in by_knowledge(opened.posterior, history):
        own = History(*(part[rows] for part in history))
        yield KnownTrials(rows, replace(opened, posterior=posterior), own, device)


def _check_same_clock(opened: OpenFit, trials: xr.DataArray) -> None:
    advice = "Load both with trial_times=, or load them together and use split."
    if trials["trial_time"].isnull().any():
        raise ValueError("given='drift' needs the time of every trial, and some of these have none. Leave those out.")
    if has_real_times(trials) != opened.in_seconds:
        which = "fitted" if opened.in_seconds else "new"
        raise ValueError(f"given='drift' needs one clock, and only the {which} trials have times in seconds. {advice}")
    if opened.in_seconds or (training := opened.posterior.training) is None:
        return
    # Order stands in for time, so a trial that has a fitted trial's place must be that trial.
    y, times = transformed(trials, opened.transform), trials["trial_time"].values
    for row in np.flatnonzero(np.isin(times, training.history.time)):
        fitted = training.y[training.history.time == times[row]]
        if not (np.isclose(fitted, y[row]) | np.isnan(fitted + y[row])).all(1).any():
            raise ValueError(
                f"given='drift' needs to know when these trials came, and they were numbered apart from the fitted "
                f"ones. {advice}"
            )
