"""Series that say what their values mean: moments, and features with units of their own."""

import numpy as np
import pytest
from nwb_files import SPEEDS, STARTS, spiking_file, warns
from pynwb import TimeSeries
from pynwb.misc import AbstractFeatureSeries

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")


def with_moments(times, values):
    nwb = spiking_file(go_time=STARTS + 0.9)
    nwb.add_acquisition(TimeSeries(name="marks", data=values, unit="n/a", timestamps=times, continuity="instantaneous"))
    return nwb


def test_moments_without_values_are_counted():
    number = np.arange(12) % 4
    times = np.sort(STARTS.repeat(number) + np.random.default_rng(0).random(number.sum()))
    with warns("were counted"):
        responses = nc.load_nwb(with_moments(times, np.ones(len(times))), "speed", covariates="marks", layout="trials")
    np.testing.assert_array_equal(responses.marks, number)


def test_moments_with_values_are_averaged_with_a_word():
    with warns("NaN if there are none"):
        nc.load_nwb(with_moments(STARTS[::3] + 0.7, np.arange(4.0)), "speed", covariates="marks")


def test_a_value_stamped_at_each_trials_start_is_that_trials_whatever_the_window():
    with warns("one value at each event"):
        responses = nc.load_nwb(
            with_moments(STARTS, SPEEDS), "marks", align="go_time", window=(0, 1.5), layout="trials"
        )
    np.testing.assert_array_equal(responses.marks, SPEEDS)


def test_each_feature_has_its_own_unit():
    nwb, data = spiking_file(), np.column_stack([SPEEDS, SPEEDS[::-1]])
    nwb.add_stimulus(
        AbstractFeatureSeries(name="bar", feature_units=["cm", "Hz"], features=["a", "b"], data=data, timestamps=STARTS)
    )
    responses = nc.load_nwb(nwb, {"a": "bar[0]", "b": "bar[-1]"})
    assert (responses.a.units, responses.b.units) == ("cm", "Hz")
