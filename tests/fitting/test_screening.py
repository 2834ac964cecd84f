import numpy as np
import pytest

import noisecorr as nc
from noisecorr.core.design.conditions import Design
from noisecorr.fitting.history import history_of
from noisecorr.fitting.screening import judge_repeats
from noisecorr.responses.axes import axes_of, encode_trials
from noisecorr.responses.log import LoadLog
from noisecorr.responses.trials import as_trials

TRIAL = np.arange(60)
NOISE = np.random.default_rng(0).normal(size=(60, 4))


def said(y, conditions, **options):
    trials, log = as_trials(nc.from_trials(y, conditions, **options)), LoadLog(quiet=True)
    axes = axes_of(trials)
    judge_repeats(trials.values.T, Design((), *encode_trials(axes, trials), history_of(trials, [])), axes, log)
    return " ".join(log.notes)


@pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")
def test_categories_that_never_repeat_are_named():
    once = {"image": TRIAL.astype(str)}
    assert "100% of the trials are the only one with their 'image'" in said(NOISE, once)
    assert "100%" in said(NOISE.reshape(60, 2, 2), once, time=[0.1, 0.2])
    assert "100%" in said(NOISE, once | {"speed": TRIAL % 3})
    assert "'image' and 'cue'" in said(NOISE, {"image": (TRIAL // 2).astype(str), "cue": TRIAL % 2 == 0})
    assert "67%" in said(NOISE, {"image": np.minimum(TRIAL, 40).astype(str)})


def test_two_repeats_or_a_continuous_axis_show_the_noise():
    assert not said(NOISE, {"image": (TRIAL // 2).astype(str)})
    assert not said(NOISE, {"speed": TRIAL / 7, "cue": TRIAL % 2 == 0})


def test_a_condition_without_variance_is_named_unless_chance_explains_it():
    y = np.where(TRIAL[:, None] % 6 == 2, 1.0, NOISE)
    y[2, 0] = np.nan
    assert "no variance at size=2:" in said(y, {"size": TRIAL % 6})
    sparse = np.random.default_rng(0).poisson(0.1, (600, 3))
    assert not said(sparse, {"place": np.arange(600) % 200})


def test_a_fit_says_so_before_it_starts():
    responses = nc.from_trials(np.where(TRIAL[:, None] % 6, NOISE, 0), {"size": TRIAL % 6})
    with pytest.warns(nc.NoisecorrWarning, match="no variance at size=0"), pytest.raises(ValueError, match="no device"):
        responses.wishart.fit(device="none")
