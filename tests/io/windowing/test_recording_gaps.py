"""When the whole recording was not running, whichever units are chosen."""

import numpy as np
import pytest
import xarray as xr
from nwb_files import (
    BLOCKED,
    LONG_STARTS,
    Ragged,
    add_behaviour,
    add_intervals,
    add_units,
    count_slowly,
    dropped,
    in_time_order,
    long_file,
    new_file,
    poisson_trains,
    silenced,
    warns,
)

import noisecorr as nc
from noisecorr.io.windowing import recording_gaps

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
DENSE = poisson_trains(5, 402)
SPARSE = np.array([30.3, 210.5, 333.5])
DEAD_TRIALS = list(range(3, 200, 7))


def everyone_silent(*intervals):
    return long_file([silenced(train, *intervals) for train in [*DENSE, SPARSE]])


@pytest.mark.parametrize("neurons", [None, [0], [5]])
@pytest.mark.parametrize(
    ("intervals", "reason", "lost"),
    [
        ([(0, 20.5)], "window runs off the recording", range(10)),
        ([(381.5, 999)], "window runs off the recording", range(190, 200)),
        ([(101.5, 110.5)], "every unit falls silent", range(50, 55)),
        ([(start, start + 1) for start in LONG_STARTS[DEAD_TRIALS]], "every unit falls silent", DEAD_TRIALS),
    ],
)
def test_trials_that_no_unit_covers_are_dropped(intervals, reason, lost, neurons):
    nwb = everyone_silent(*intervals)
    with warns(f"(?i){reason}"):
        responses = nc.load_nwb(nwb, "size", neurons=neurons)
    assert dropped(responses) == {reason: list(lost)}
    expected = count_slowly([*DENSE, SPARSE], np.delete(LONG_STARTS, lost), 1)
    np.testing.assert_array_equal(in_time_order(responses), expected[:, neurons or slice(None)])


def test_keep_silence_keeps_every_trial():
    assert dropped(nc.load_nwb(everyone_silent((0, 20), (100, 110)), "size", keep_silence=True)) == {}


@pytest.mark.parametrize("budgets", [(1, 20_000), recording_gaps.REFERENCE_SPIKES])
def test_a_unit_chosen_alone_has_the_responses_that_it_has_among_all(monkeypatch, budgets):
    """One unit starts late, one is lost, one is stated to be unobserved, and one is on a probe with invalid times."""
    monkeypatch.setattr(recording_gaps, "REFERENCE_SPIKES", budgets)
    trains = [silenced(DENSE[0], (0, 100)), silenced(DENSE[1], (300, 999)), *DENSE[2:], SPARSE]
    observed = Ragged([[[0.0, 390.0]]] * 2 + [[[50.0, 390.0]]] + [[[0.0, 390.0]]] * 3)
    nwb = long_file(trains, units={"obs_intervals": observed, "group_name": list("aaabaa")})
    add_intervals(nwb, [200], [220], "invalid_times", tags=Ragged([["EcephysProbe", "1", "b"]]))
    with warns(""):
        together = nc.load_nwb(nwb, "size")
        for unit in range(6):
            xr.testing.assert_equal(nc.load_nwb(nwb, "size", neurons=[unit]), together.sel(neuron=[unit]))
    assert together.count(["size", "trial"]).values.tolist() == [145, 150, 170, 185, 195, 195]


def test_a_block_that_no_unit_prefers_was_still_recorded():
    trains = [silenced(train, (100.5, 200.5)) for train in DENSE]
    responses = nc.load_nwb(long_file(trains, BLOCKED), "size")
    np.testing.assert_array_equal(in_time_order(responses), count_slowly(trains, LONG_STARTS, 1))


@pytest.mark.parametrize("begins", [[100], range(3, 380, 5)])
def test_bins_in_pauses_that_nothing_else_marks_are_dropped(begins):
    trains = [silenced(train, *((begin + 0.1, begin + 1.9) for begin in begins)) for train in poisson_trains(20, 402)]
    nwb = add_behaviour(add_units(new_file(), trains), "wheel", np.sin(np.arange(3900) / 70), rate=10.0)
    with warns("(?i)every unit falls silent"):
        responses = nc.load_nwb(nwb, "wheel", bin_size=0.5)
    assert dropped(responses) == {"every unit falls silent": [2 * begin + k for begin in begins for k in range(4)]}


def test_down_states_are_not_gaps():
    switches = np.cumsum(np.random.default_rng(0).exponential(0.6, 1000))
    trains = [train[np.searchsorted(switches, train) % 2 == 0] for train in poisson_trains(20, 402)]
    nwb = add_behaviour(add_units(new_file(), trains), "wheel", np.sin(np.arange(3900) / 7), rate=10.0)
    assert dropped(nc.load_nwb(nwb, "wheel", bin_size=0.2)) == {}


@pytest.mark.parametrize("neurons", [None, [5]])
@pytest.mark.parametrize("witness", ["trials", "runs", "behaviour"])
def test_bins_that_span_gaps_between_trials_are_dropped(witness, neurons):
    """Spikes were kept for 0.9 s in every 1.1 s, as a table or the gaps in the behaviour show."""
    ticks = np.arange(110_000)
    kept = ticks[ticks % 1100 < 900]
    trains = [train[(train % 1.1 < 0.9) & (train < 110)] for train in [*poisson_trains(5, 110, rate=60), SPARSE]]
    nwb, sampled = add_units(new_file(), trains), kept if witness == "behaviour" else ticks
    add_behaviour(nwb, "hand", np.sin(sampled / 3000), timestamps=sampled / 1000)
    if witness != "behaviour":
        add_intervals(nwb, kept[::900] / 1000, kept[899::900] / 1000, witness)
    with warns("spikes only inside|Dropped"):
        responses = nc.load_nwb(nwb, "hand", bin_size=0.25, neurons=neurons, layout="trials")
    whole = [k for k in range(440) if 250 * k % 1100 + 250 <= 900]
    np.testing.assert_array_equal(responses.trial_id, whole)
