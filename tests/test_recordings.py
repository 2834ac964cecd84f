"""Real recordings, from file to picture."""

import numpy as np
import pytest
from real_recordings import LOAD_ARGUMENTS

import noisecorr as nc

pytestmark = pytest.mark.slow

SAID = {  # in the warnings or the choices
    "reach_chewie": "no variance",
    "v1_2p_park": "The responses drift",
    "hd_peyrache": "Noise persists",
    "human_mtl_zheng": "[]",
}


@pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")
@pytest.mark.parametrize("name", LOAD_ARGUMENTS)
def test_the_fit_reproduces_the_recordings_own_tuning(recordings, name):
    responses = nc.load_nwb(recordings / f"{name}.nwb", **LOAD_ARGUMENTS[name], layout="trials")
    fit, (axis,) = responses.wishart.fit(progress=False), LOAD_ARGUMENTS[name]["conditions"]
    assert fit.attrs["converged"]
    assert SAID[name] in fit.attrs["notes"] + fit.attrs["choices"]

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
