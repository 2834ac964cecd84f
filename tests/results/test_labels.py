import numpy as np
import pandas as pd
import pytest
import xarray as xr
from simulated import NEURONS, fitted, recording

import noisecorr as nc

SIGNED = np.arange(-180, 180, 22.5)


def own(responses):
    """With signed directions, labels of every shape, and a neuron that a fit leaves out."""
    silent = xr.zeros_like(responses[:1]).assign_coords(neuron=[-1])
    return xr.concat([silent, responses], "neuron", coords="minimal", compat="override").assign_coords(
        direction=("direction", SIGNED, {"period": 360}),
        stimulus=("direction", list("abcdefghijklmnop")),
        pupil=responses.trial_id.variable * 0.5,
        area=("neuron", ["V1"] * 4 + ["LM"] * 13),
        mouse="m1",
    )


TRAIN, TEST = (own(part[..., :12]) for part in recording("varying")[:2])


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(nc.NoisecorrWarning, match="Left out of the fit"):
        return TRAIN.wishart.fit(progress=False)


def test_a_prediction_minus_a_baseline_loses_nothing(fit):
    difference = fit.wishart.predict().covariance - TRAIN[1:].wishart.baseline("grand").covariance
    assert difference.direction.values.tolist() == SIGNED.tolist()
    assert {"stimulus", "area", "mouse"} <= set(difference.coords)
    assert fit.wishart.predict(direction=[0, -180]).stimulus.values.tolist() == ["i", "a"]
    assert "stimulus" not in fit.wishart.predict(direction=[0, 1]).coords


def test_trials_keep_their_own_values_and_labels(fit):
    score, decoded = fit.wishart.score(TEST), fit.wishart.decode(TEST)
    for result in (score, decoded):
        assert (set(result.direction.values), result.mouse) == (set(SIGNED), "m1")
        np.testing.assert_array_equal(result.pupil, result.trial_id * 0.5)
    np.testing.assert_array_equal(decoded.correct, decoded.decoded_direction == decoded.direction)
    np.testing.assert_allclose(fit.wishart.score(TEST.sel(direction=-90)), score[score.direction == -90])
    assert fit.wishart.sample().direction.values.tolist() == SIGNED.tolist()


@pytest.mark.parametrize(
    "mask",
    [
        TRAIN.area == "V1",
        (TRAIN.area == "V1").rename(neuron="unit")[::-1],
        (TRAIN.area == "V1").to_series()[::-1],
        pd.Series([True, True, True, None], [2, 1, 0, 5], "boolean"),
        np.arange(NEURONS) < 3,
        {2, 0, 1},
    ],
)
def test_neurons_are_chosen_by_label(fit, mask):
    assert sorted(fit.wishart.predict(quantities="variance", neurons=mask).neuron.values) == [0, 1, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"neurons": (TRAIN.area == "V1").values}, "each of the 16 neurons"),
        ({"neurons": pd.Series(np.arange(16) < 3, range(1, 17))}, "no neurons 16"),
        ({"neurons": [-1, 0]}, "having left them out"),
        ({"direction": TRAIN.direction > 0}, "finite numbers"),
    ],
)
def test_masks_that_do_not_match_are_refused(fit, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit.wishart.predict(**arguments)


@pytest.mark.parametrize("use", ["predict", "score", "decode", "sample", "information_scaling"])
@pytest.mark.slow
def test_every_use_of_an_unconverged_fit_warns(use):
    method = getattr(fitted("varying").assign_attrs(converged=0).wishart, use)
    with pytest.warns(nc.NoisecorrWarning, match="did not converge"):
        method(recording("varying")[1][..., :1]) if use in ("score", "decode") else method()
