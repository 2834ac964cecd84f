"""One small fit with categories, areas and a covariate, which several test modules share."""

from functools import cache

import numpy as np

import noisecorr as nc


@cache
def running():
    """Five images. Running adds as much variance as the noise has, to every neuron alike."""
    rng, image = np.random.default_rng(0), np.tile(list("abcde"), 40)
    speed = rng.normal(size=len(image))
    y = np.tile(rng.normal(size=(5, 6)), (40, 1)) + speed[:, None] + rng.normal(size=(len(image), 6))
    responses = nc.from_trials(y, {"image": image}, covariates={"speed": speed})
    return responses.assign_coords(area=("neuron", list("xxxyyz"))).wishart.fit(progress=False)
