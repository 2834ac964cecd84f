"""Real recordings, from file to picture."""

import numpy as np
import pytest

import noisecorr as nc

CALLS = {
    "reach_chewie": {
        "conditions": ["target_dir"],
        "periods": {"target_dir": 360},
        "align": "move_onset_time",
        "window": (0, 0.5),
    },
    "v1_2p_park": {"conditions": ["direction"], "periods": {"direction": 360}},
    "hd_peyrache": {"conditions": ["head_direction"], "bin_size": 0.2},
    "human_mtl_zheng": {
        "table": "encoding_table",
        "conditions": ["stimCategory"],
        "categorical": ["stimCategory"],
        "window": (0, 1),
    },
}
WARNINGS = {
    "reach_chewie": "no variance",
    "v1_2p_park": "drift",
    "hd_peyrache": "autocorrelated",
    "human_mtl_zheng": "[]",
}


@pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")
@pytest.mark.parametrize("name", CALLS)
def test_the_fit_reproduces_the_recordings_own_tuning(recordings, name):
    responses = nc.load_nwb(recordings / f"{name}.nwb", **CALLS[name], layout="trials")
    fit, (axis,) = responses.wishart.fit(progress=False), CALLS[name]["conditions"]
    assert fit.attrs["converged"]
    assert WARNINGS[name] in fit.attrs["notes"]

    step = np.pi / 18 if name == "hd_peyrache" else 1
    means = (
        responses.sel(neuron=fit.neuron)
        .assign_coords({axis: (responses[axis] / step).round() * step})
        .groupby(axis)
        .mean()
    )
    result = fit.wishart.predict({axis: means[axis].values}, quantities=["mean_response", "noise_correlation"])
    slopes = (result.mean_response * means).sum(axis) / (result.mean_response**2).sum(axis)
    assert slopes.median() == pytest.approx(1, abs=0.05)  # shrunk means predict the raw ones without bias
    assert nc.plot.correlation(result).kdims[0].name == axis
