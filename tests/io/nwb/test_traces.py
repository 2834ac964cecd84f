"""Neuropil and baselines, and what `describe` says of a plane's several series."""

import numpy as np
import pytest
from nwb_files import (
    SPEEDS,
    STARTS,
    add_intervals,
    add_rois,
    add_traces,
    dropped,
    in_time_order,
    new_file,
    save,
    spiking_file,
    warns,
)

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
TIMES = np.arange(260) / 10
RAW, NEUROPIL = np.random.default_rng(0).normal(size=(2, 260, 3))


def plane(**series):
    nwb = add_intervals(new_file(), STARTS, STARTS + 1, speed=SPEEDS)
    rois = add_rois(nwb, [4, 5, 6])
    for container, data in ({"Fluorescence": RAW, "Neuropil": NEUROPIL} | series).items():
        add_traces(nwb, rois, range(3), data, container, "plane0", rate=10.0)
    return nwb


def means(samples, begin, end):
    return np.array([samples[round(10 * (start + begin)) : round(10 * (start + end))].mean(0) for start in STARTS])


@pytest.mark.parametrize("on_disk", [False, True])
def test_neuropil_is_named_until_it_is_subtracted_or_declined(tmp_path, on_disk):
    source = save(plane(), tmp_path / "a.nwb") if on_disk else plane()
    with warns("Pass neuropil=0.7"):
        nc.load_nwb(source, "speed", series="Fluorescence")
    for share in (0, 0.6):
        responses = nc.load_nwb(source, "speed", series="Fluorescence", neuropil=share, neurons=[4, 6])
        np.testing.assert_allclose(in_time_order(responses), means(RAW - share * NEUROPIL, 0, 1)[:, [0, 2]])
        assert responses.neuropil == share


def test_a_baseline_is_subtracted_from_every_bin():
    options = {"window": (0, 1), "baseline": (-0.5, 0), "time_step": 0.5, "layout": "trials"}
    expected = np.stack([means(RAW, 0, 0.5), means(RAW, 0.5, 1)], axis=1) - means(RAW, -0.5, 0)[:, None]
    from_file = nc.load_nwb(plane(), "speed", series="Fluorescence", neuropil=0, **options)
    for responses in (from_file, nc.from_traces(RAW, TIMES, STARTS, {"speed": SPEEDS}, **options)):
        np.testing.assert_allclose(responses.T, expected.reshape(24, 3))


def test_a_trial_whose_baseline_was_not_recorded_is_dropped():
    nwb = add_intervals(plane(), [6.2], [6.4], "invalid_times")
    with warns("baseline not recorded"):
        responses = nc.load_nwb(nwb, "speed", series="Fluorescence", neuropil=0, baseline=(-1.5, -0.5))
    assert dropped(responses) == {"baseline not recorded": [0, 3]}


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (spiking_file, {"baseline": (-1, 0)}, "baseline= is for traces"),
        (spiking_file, {"neuropil": 0.7}, "neuropil= is for traces"),
        (plane, {"neuropil": -1}, "such as 0.7"),
        (plane, {"baseline": (0, -1)}, "baseline must be"),
        (plane, {"baseline": (-1, 0), "bin_size": 0.2}, "have none"),
        (lambda: plane(DfOverF=RAW), {"series": "DfOverF", "neuropil": 0.7}, r"raw fluorescence.*\(neuropil\)"),
        (lambda: plane(Neuropil=RAW[1:]), {"series": "Fluorescence", "neuropil": 0.7}, "has 0"),
    ],
)
def test_what_cannot_be_subtracted_is_refused(build, options, message):
    with pytest.raises(ValueError, match=message):
        nc.load_nwb(build(), "speed", **options)


def test_describe_passes_over_a_blank_series_and_says_why():
    found = nc.describe(plane(Deconvolved=np.zeros((260, 3))))
    assert found.arguments == {"conditions": ["speed"], "series": "Fluorescence/plane0", "neuropil": 0.7}
    assert "'Deconvolved/plane0' (deconvolved, blank)" in str(found)
    assert nc.describe(plane(Deconvolved=abs(RAW))).arguments["series"] == "Deconvolved/plane0"
