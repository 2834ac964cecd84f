"""New trials that a fit should not be judged on."""

import numpy as np
import pytest
from simulated import fitted, in_time_order, recording

import noisecorr as nc

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")]


def changed(change, kind="varying"):
    y, direction = in_time_order(recording(kind)[1])
    return nc.from_trials(change(y[:240]), {"direction": direction[:240]}, periods={"direction": 360})


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("varying", lambda y: 3 * y, r"spread is (2\.\d|3)"),
        ("varying", lambda y: y / 4, "spread is 0.2"),
        ("varying", lambda y: y + 3 * y.std(0), "typical neuron's mean"),
        ("varying", lambda y: np.roll(y, 1, 1), "previous neuron"),
        ("varying", lambda y: y[:, ::-1], "more like other neurons"),
        ("varying", lambda y: np.where(np.arange(16) < 7, 2 * y.mean(0) - y, y), "do not follow their fitted tuning"),
        ("tailed", lambda y: y / y.max() * 1e4, "not on the scale"),
    ],
)
def test_what_differs_is_named(kind, change, message):
    with pytest.warns(nc.NoisecorrWarning, match=message):
        fitted(kind).wishart.score(changed(change, kind))


@pytest.mark.parametrize(("change", "message"), [(np.sqrt, "whole numbers"), (lambda y: y - 2, "are negative")])
def test_transformed_counts_are_named(change, message):
    fit = fitted("counts").assign_attrs(likelihood="gaussian")  # which takes any number
    with pytest.warns(nc.NoisecorrWarning, match=message):
        fit.wishart.decode(changed(change, "counts"))


def test_a_narrower_array_is_named_and_chosen_neurons_are_not():
    with pytest.warns(nc.NoisecorrWarning, match="15 columns, and the fitted ones had 16"):
        fitted("varying").wishart.decode(changed(lambda y: y[:, :-1]))
    fitted("varying").wishart.decode(changed(lambda y: y)[:-1])


def test_training_trials_are_counted_whatever_their_labels():
    fit, (train, test, _) = fitted("varying"), recording("varying")
    with pytest.warns(nc.NoisecorrWarning, match="trained on 32 of these 80 trials"):
        fit.wishart.score(nc.concat([train[..., :2], test[..., :3]], "trial"))
    y, direction = in_time_order(train)
    with pytest.warns(nc.NoisecorrWarning, match="trained on 20 of these 20 trials"):
        fit.wishart.decode(nc.from_trials(y[:-21:-1], {"direction": direction[:-21:-1]}, periods={"direction": 360}))


@pytest.mark.parametrize("kind", ["varying", "tailed", "counts"])
def test_held_out_and_sampled_trials_raise_nothing(kind):
    fit, test = fitted(kind), recording(kind)[1]
    gaps = test.where(np.random.default_rng(0).random(test.shape) < 0.7)
    for responses in (test, gaps[..., :4], test[:2], test.sel(direction=90), test[:, :1, :1], fit.wishart.sample()):
        assert fit.wishart.decode(responses).sizes["trial"]
