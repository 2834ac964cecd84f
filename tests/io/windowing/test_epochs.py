import numpy as np
import pytest

import noisecorr as nc

EPOCHS = {"fixation": (-0.6, -0.1), "cue": (0, 0.5)}
SPIKES = dict(enumerate(np.sort(np.random.default_rng(0).uniform(0, 80, (3, 800)))))


def load(window, **options):
    return nc.from_spikes(SPIKES, np.arange(1, 79, 2.0), {}, window=window, layout="trials", **options)


def test_each_epoch_is_its_own_window_of_the_same_trial():
    both = load(EPOCHS)
    for name, window in EPOCHS.items():
        part, alone = both[:, both["epoch"] == name], load(window)
        np.testing.assert_array_equal(part, alone)
        np.testing.assert_array_equal(part["trial_id"], alone["trial_id"])
    named = nc.from_trials(both.values.reshape(3, -1, 2).swapaxes(0, 1), {}, time=list(EPOCHS))
    np.testing.assert_array_equal(named.sel(time="cue").squeeze(), load(EPOCHS["cue"]))


def test_unlike_epochs_warn_and_bad_ones_are_refused():
    with pytest.warns(nc.NoisecorrWarning, match="equally long"):
        load({"a": (0, 0.1), "b": (0.1, 0.5)})
    with pytest.raises(ValueError, match="The window 'a'"):
        load({"a": (1, 0)})
    with pytest.raises(ValueError, match="no time_step"):
        load(EPOCHS, time_step=0.1)
