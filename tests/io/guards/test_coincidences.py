"""Spikes counted twice, and synchrony that is no such thing."""

import numpy as np
import pytest
from nwb_files import LONG_STARTS, count_slowly, in_time_order, long_file, poisson_trains, warns

import noisecorr as nc
from noisecorr.io.windowing.spike_trains import EXCERPT_SPIKES

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
RNG = np.random.default_rng(0)
CLEAN = poisson_trains(6, 402, rate=10)


def counted(trains):
    return nc.from_spikes(dict(enumerate(trains)), 1.0 + np.arange(16), {"size": np.arange(16) % 2}, window=(0, 1))


def with_copies(train, source, share, lag):
    return np.sort(np.append(train, source[: None : round(1 / share)] + lag))


@pytest.mark.parametrize("excerpt", [6000, EXCERPT_SPIKES])
@pytest.mark.parametrize("lag", [0, 1 / 30000, -4e-4])
def test_duplicates_are_named(monkeypatch, lag, excerpt):
    monkeypatch.setattr("noisecorr.io.windowing.spike_trains.EXCERPT_SPIKES", excerpt)
    trains = [*CLEAN[:4], with_copies(CLEAN[4], CLEAN[1], 0.5, lag), with_copies(CLEAN[5], CLEAN[5], 0.25, lag)]
    nwb = long_file(trains, units={"ids": range(10, 16)})
    with warns(r"share spikes.*: 11 and 14 \((49|5[012])%\)\."), warns(r"earlier one.*: 15 \((19|2[01])%\)\."):
        responses = nc.load_nwb(nwb, "size")
    np.testing.assert_array_equal(in_time_order(responses), count_slowly(trains, LONG_STARTS, 1))
    nc.load_nwb(nwb, "size", neurons=[10, 11, 12])


def test_shares_agree_with_a_table_of_all_lags():
    trains = poisson_trains(3, 20, rate=30)
    trains[2] = with_copies(trains[2], trains[0], 0.2, 1e-4)
    lags = np.abs(np.subtract.outer(trains[0], trains[2]))
    excess = np.sum(lags <= 0.5e-3) - np.sum((lags > 0.5e-3) & (lags <= 2.5e-3)) / 4
    with warns(rf"share spikes.*: 0 and 2 \({excess / len(trains[0]):.0%}\)\."):
        counted(trains)


@pytest.mark.parametrize(
    "trains",
    [
        pytest.param(poisson_trains(6, 20, rate=400), id="fast"),
        pytest.param([np.sort(CLEAN[0] + RNG.normal(0, 1e-3, len(CLEAN[0]))) for _ in range(6)], id="shared input"),
        pytest.param([CLEAN[0], with_copies(CLEAN[1], CLEAN[0], 0.25, 1.5e-3)], id="a synapse"),
        pytest.param([np.sort(np.add.outer(CLEAN[0][::9], [0, 2e-3, 4e-3]).ravel())], id="bursts"),
        pytest.param([train.round(3) for train in poisson_trains(6, 60, rate=100)], id="a clock of 1 kHz"),
        pytest.param([np.floor(train * 30) / 30 for train in CLEAN], id="imaging frames"),
    ],
)
def test_coincidences_that_are_not_duplicates(trains):
    assert counted(trains).attrs["notes"] == "[]"


@pytest.mark.parametrize("tick", [1 / 30000, 1e-3])
def test_artefacts_in_many_units_name_their_trials(tick):
    moments = (LONG_STARTS[[20, 70], None] + np.linspace(0.1, 0.9, 15)).ravel()
    trains = [np.append(train, moments) for train in poisson_trains(9, 402, rate=5)]
    with warns(r"Units 0, 1, .* fire at once, .* 1\.\d% of their spikes, as in trials 20, 70\.|Extreme") as caught:
        nc.load_nwb(long_file([np.unique((train / tick).round()) * tick for train in trains]), "size")
    assert "fire at once" in str(caught[0].message)
