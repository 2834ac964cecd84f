"""Simulations and fits that several test modules share. All have one shape, so that they share compiled programs."""

from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import noisecorr as nc
from noisecorr.fitting.edits import with_checksums

NEURONS, CONDITIONS, TRAIN, TEST = 16, 16, 12, 40
KINDS = {
    "varying": ({}, {}),
    "constant": ({"covariance_bandwidth": np.inf}, {}),
    "tailed": ({"likelihood": "student-t", "offset": 60.0}, {"likelihood": "student-t", "transform": "sqrt"}),
    "counts": ({"likelihood": "negative-binomial", "signal": 2.0}, {"likelihood": "negative-binomial"}),
}


@cache
def recording(kind):
    """Training responses, test responses and the truth."""
    responses, truth = nc.simulate(NEURONS, CONDITIONS, TRAIN + TEST, **KINDS[kind][0])
    return responses[..., :TRAIN], responses[..., TRAIN:], truth


@cache
def fitted(kind):
    return recording(kind)[0].wishart.fit(progress=False, **KINDS[kind][1])


AREAS = np.repeat(["V1", "LM", "AL", "PM"], [20, 12, 7, 1])
WITHIN, BETWEEN = 0.2, 0.03


@cache
def fit_with_areas():
    """Correlations are WITHIN and BETWEEN areas, but when "attending" those within LM are as low as between."""
    rng, direction = np.random.default_rng(0), np.tile(np.arange(8) * 45.0, 120)
    attending = rng.permutation(len(direction)) % 2 == 1
    own = np.where(attending[:, None] & (AREAS == "LM"), 0, WITHIN - BETWEEN)
    factors = rng.normal(size=(len(direction), 5))
    noise = np.sqrt(own) * factors[:, np.unique(AREAS, return_inverse=True)[1]] + np.sqrt(BETWEEN) * factors[:, 4:]
    noise += np.sqrt(1 - own - BETWEEN) * rng.normal(size=noise.shape)
    y = 5 + np.cos(np.radians(direction)[:, None] - rng.uniform(0, 2 * np.pi, len(AREAS))) + noise
    conditions = {"direction": direction, "state": np.where(attending, "attending", "resting")}
    responses = nc.from_trials(y, conditions, periods={"direction": 360})
    return responses.assign_coords(area=("neuron", AREAS)).wishart.fit(progress=False)


@cache
def images():
    """(trial, neuron) responses to 8 images, and each trial's image. The first three have the same mean."""
    rng = np.random.default_rng(0)
    image, mean = rng.permutation(np.repeat(np.arange(8), 150)), 0.4 * rng.normal(size=(8, 40))
    mean[:3] = mean[0]
    return 5 + mean[image] + rng.normal(size=(len(image), 40)) + 0.5 * rng.normal(size=(len(image), 1)), image


@cache
def fit_with_images(name="image", shuffled=False):
    y, image = images()
    image = np.random.default_rng(1).permutation(image) if shuffled else image
    return nc.from_trials(y, {name: image}, categorical=[name]).wishart.fit(progress=False)


def released_fit(name):
    """A small saved fit of one variant, which costs no fitting."""
    return xr.load_dataset(Path(__file__).parent / "data" / f"format1-{name}-fit.nc")


def altered(fit, **variables):
    """The fit with other values in these variables, as if it had been made with them."""
    return with_checksums(fit.assign(variables))


def in_time_order(responses):
    """The (trial, neuron) numbers of a full grid over direction, and each trial's direction."""
    flat = responses.stack(row=("direction", "trial")).sortby("trial_time")
    return flat.values.T, flat["direction"].values


def time_bins():
    rng = np.random.default_rng(0)
    return nc.from_trials(rng.normal(size=(800, 2)), {"x": rng.random(800)}).assign_attrs(bin_size=0.1)


def binned(bins, own_noise=1.0):
    """Sixty trials whose bins share their noise. The covariate counts the trials."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(60, 5, 1)) + own_noise * rng.normal(size=(60, 5, bins))
    return nc.from_trials(y, {"x": np.arange(60) % 3}, time=np.arange(bins), covariates={"pupil": np.arange(60)})
