import numpy as np
import pytest

import noisecorr as nc


def compare(train, **options):
    return train.wishart.compare("grand", progress=False, **options)


def session(likelihood="gaussian", neurons=30, seed=0):
    return nc.simulate(neurons, 8, 12, likelihood=likelihood, seed=seed)[0]


def relabelled(responses):
    return responses.assign_coords(trial_id=responses.trial_id + 1000, trial_time=responses.trial_time + 1000)


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    "leak",
    [
        lambda train, test: train[:3],
        lambda train, test: train[::-1].astype(np.float32),
        lambda train, test: train.where(train.neuron != train.trial),
        lambda train, test: relabelled(train),
        lambda train, test: nc.concat([test, train[:, :1, :1]], "trial"),
    ],
)
def test_training_trials_are_never_scored(leak, likelihood):
    train, test = session(likelihood).wishart.split()
    train = train.dropna("trial")
    with pytest.raises(ValueError, match="also among these"):
        compare(train, test=leak(train, test))


def test_the_same_trials_in_another_window_are_never_scored():
    train, other_window = (session(seed=seed).assign_attrs(source="a.nwb", call="load") for seed in (0, 1))
    other_window = other_window.assign_coords(train.coords)
    with pytest.raises(ValueError, match="96 trials"):
        compare(train, test=other_window)
    assert np.isfinite(compare(train, test=other_window.assign_attrs(source="b.nwb")).log_likelihood)


def test_trials_that_are_there_twice_are_not_cross_validated():
    with pytest.raises(ValueError, match="some trials twice"):
        compare(nc.concat([session(), session()], "trial"))


def test_trials_on_which_nearly_all_neurons_fall_silent_are_no_copies():
    y = np.random.default_rng(0).poisson(1, (240, 60))
    y[[7, 200]] = np.arange(60) == 3
    train, test = (nc.from_trials(part, {"x": [0, 1] * 60}) for part in np.split(y, 2))
    assert np.isfinite(compare(train, test=test).log_likelihood)


@pytest.mark.parametrize(("neurons", "rate"), [(1, 3), (3, 3), (6, 1), (40, 0.03)])
def test_counts_that_match_by_chance_are_scored(neurons, rate):
    rng = np.random.default_rng(0)
    train, test = (
        nc.from_trials(rng.poisson(rate * rng.gamma(2, 0.5, (600, 1)), (600, neurons)), {"x": [0, 1, 2] * 200})
        for _ in range(2)
    )
    assert np.isfinite([compare(train, test=test).log_likelihood, compare(train).log_likelihood]).all()
