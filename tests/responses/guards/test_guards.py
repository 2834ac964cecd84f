"""Each guard on responses finds its fault and names where, and says nothing of a clean recording like it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nwb_files import add_intervals, add_units, new_file, warns

import noisecorr as nc
from noisecorr.responses.guards.table import TrialTable
from noisecorr.responses.log import notes_in
from noisecorr.responses.trials import as_trials

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
RNG = np.random.default_rng
SIZE, TIMES = RNG(0).permutation(np.arange(120) % 6), np.cumsum(RNG(1).uniform(2, 3, 120))
Y = 10 + 2 * RNG(2).normal(size=(6, 16))[SIZE] + RNG(3).normal(size=(120, 16))
PUPIL = RNG(4).normal(40, 5, 120)


def loaded(y=Y, size=SIZE, **options):
    return nc.from_trials(y, {"size": size}, layout="trials", **options)


def changed(values, where, to):
    values = values.copy()
    values[where] = to
    return values


def joined(y, size=SIZE, n_runs=2):
    return nc.concat([loaded(*run) for run in zip(np.split(y, n_runs), np.split(size, n_runs), strict=True)], "trial")


def test_every_door_runs_the_same_guards(tmp_path):
    counts = changed(RNG(0).poisson(4, (120, 8)), [30, 90], RNG(1).poisson(60, (2, 8)))
    trains = [np.sort(TIMES.repeat(column) + RNG(unit).random(column.sum())) for unit, column in enumerate(counts.T)]
    pd.DataFrame(counts).assign(size=SIZE).to_csv(tmp_path / "a.csv", index=False)
    frames = (TIMES[:, None] + np.arange(-0.45, 1.5, 0.1)).ravel()
    doors = [
        lambda: loaded(counts),
        lambda: nc.load_table(tmp_path / "a.csv", "size"),
        lambda: nc.from_spikes(dict(enumerate(trains)), TIMES, {"size": SIZE}, window=(0, 1)),
        lambda: nc.from_traces(counts.repeat(20, axis=0), frames, TIMES, {"size": SIZE}, window=(0, 1)),
        lambda: nc.load_nwb(add_units(add_intervals(new_file(), TIMES, TIMES + 1, size=SIZE), trains), "size"),
    ]
    with warns("Extreme trials .* neurons 0, 1, .* trial_id 30, 90[.]"):
        notes = [notes_in(door().attrs) for door in doors]
    assert notes[0] and all(each == notes[0] for each in notes)


def test_residuals_agree_with_a_loop():
    y, order = changed(Y, (slice(0, 120, 7), 2), np.nan), RNG(0).permutation(120)
    table = TrialTable.of(loaded(y[order], SIZE[order], trial_times=TIMES[order]))
    slow = np.nan_to_num([row - np.nanmean(y[size == SIZE], 0) for row, size in zip(y, SIZE, strict=True)])
    np.testing.assert_allclose(table.z, slow / np.linalg.norm(slow, axis=0), atol=1e-12)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.append(TIMES[:50], TIMES[50:] - TIMES[50]), "go backwards at trial_id 50,"),
        (np.tile(TIMES[:40], 3), "go backwards at trial_id 40, 80,|same time as another"),
        (RNG(0).uniform(1, 3, 120), "count from each trial's start"),
        (TIMES // 60 * 60, "were rounded"),
        (TIMES * 1000, "milliseconds"),
    ],
)
def test_times_that_are_not_the_sessions(times, message):
    with warns(message):
        loaded(trial_times=times)


@pytest.mark.parametrize(
    "order", [np.argsort(SIZE, kind="stable"), RNG(5).permutation(120), np.roll(np.arange(120), 40)]
)
def test_true_times_may_come_in_any_order(order):
    assert not notes_in(loaded(Y[order], SIZE[order], trial_times=TIMES[order]).attrs)


def test_repeated_trials_and_runs_are_named_and_chance_matches_are_not():
    rows = np.append(np.arange(120), [5, 6, 7, 8])
    with warns("4 trials are identical.* 120, 121, 122, 123[.]"):
        loaded(Y.round()[rows], SIZE[rows])
    with warns("120 trials are identical"):
        nc.concat([loaded(), loaded()], "trial")
    loaded(RNG(0).poisson(0.4, (120, 4)))


def test_columns_that_are_not_neurons():
    frame = pd.DataFrame(Y).add_prefix("cell").assign(clock=TIMES, pupil=PUPIL)
    with warns("Neurons clock, pupil rise"):
        loaded(frame, covariates={"pupil": PUPIL})


@pytest.mark.parametrize("pattern", [np.ones(16), np.arange(16) < 5, (-1) ** np.arange(16)])
@pytest.mark.parametrize("trials", [[17], list(range(3, 120, 6))])
def test_artefacts_in_all_neurons_or_some_and_of_either_sign(pattern, trials):
    y = Y + 20 * np.outer(np.isin(np.arange(120), trials), pattern)
    with warns(f"Extreme trials .* trial_id {', '.join(map(str, trials))}[.]"):
        loaded(y)


def test_single_spikes_and_noisy_conditions_are_not_artefacts():
    counts = np.column_stack([RNG(0).poisson(5, (120, 30)), np.isin(np.arange(120), [4, 50])[:, None].repeat(5, 1)])
    loaded(counts)
    loaded(Y + 15 * (SIZE == 0)[:, None] * RNG(6).normal(size=(120, 1)))


def test_one_extreme_response_names_its_neuron_and_trial():
    with warns(r"neurons 3 \(trial_id 44\)"):
        loaded(changed(Y, (44, 3), 500))


@pytest.mark.parametrize(
    ("where", "to"), [([9], 900), ([9, 60], -300), (list(range(9, 29)), 0), (list(range(9, 29)), 41)]
)
def test_glitches_and_lost_tracking_in_a_covariate(where, to):
    with warns(f"'pupil' is {to} on {len(where)} trials?, .* trial_id 9"):
        loaded(covariates={"pupil": changed(PUPIL, where, to)})


def test_rest_rare_events_and_ceilings_are_not_glitches():
    rare = np.arange(120) % 40 == 0
    loaded(covariates={"speed": changed(PUPIL, slice(30), 0), "rare": rare, "pupil": np.minimum(PUPIL, 45)})


@pytest.mark.parametrize("filler", [0, 7.5])
def test_neurons_that_one_run_lacks(filler):
    y = changed(Y, (slice(60, None), [2, 9]), filler)
    with warns("constant throughout one run, .*: 2, 9 in run 1[.]|The run explains") as caught:
        joined(y)
    assert "2, 9 in run 1" in str(caught[0].message)
    runs = [loaded(y[:60], SIZE[:60]), loaded(y[60:], SIZE[60:]).drop_sel(neuron=[2, 9])]
    assert nc.concat(runs, "trial").isnull().sum() == 120


def test_neurons_that_are_lost_together_in_one_array():
    with warns(r"2 \(trials 80 to 119\), 9 \(trials 80 to 119\)"):
        assert loaded(changed(Y, (slice(80, None), [2, 9]), 0)).notnull().all()


def test_swapped_ids_are_named_and_a_change_of_gain_is_not():
    centred = Y - Y.mean(0)
    with warns("tuned quite differently.*: 4, 5 in run 1[.]"):
        joined(changed(centred, (slice(60, None), [4, 5]), -centred[60:, [4, 5]]))
    assert not notes_in(joined(changed(centred, slice(60, None), 1.5 * centred[60:])).attrs)


def test_offsets_between_runs_even_if_xarray_joined_them():
    y = Y + np.repeat(RNG(7).normal(size=(3, 16)), 40, axis=0)
    with warns("The run explains [345].% .* given='drift'"):
        joined(y, n_runs=3)
    runs = [loaded(y[rows], SIZE[rows]) for rows in np.split(np.arange(120), 3)]
    table = TrialTable.of(as_trials(xr.concat(runs, "trial", coords="different", compat="equals")))
    np.testing.assert_array_equal(table.run, np.arange(120) // 40)


def test_conditions_that_never_share_a_run():
    size = SIZE % 3 + 3 * (np.arange(120) // 30 % 2)
    with warns("values 0, 1, 2 of 'size' never share a run with 3, 4, 5"):
        joined(RNG(0).normal(size=(120, 8)), size, n_runs=4)
    joined(RNG(0).normal(size=(120, 8)), changed(size, 31, 0), n_runs=4)


def test_a_column_that_was_left_out_is_named_if_it_matters(tmp_path):
    drug, path = RNG(8).choice(["saline", "muscimol"], 120), tmp_path / "a.csv"
    frame = pd.DataFrame(Y - 2 * (drug == "muscimol")[:, None]).add_prefix("unit_")
    frame.assign(size=SIZE, drug=drug, side=RNG(9).choice(["left", "right"], 120)).to_csv(path, index=False)
    with warns("Column 'drug' explains [45].% "):
        nc.load_table(path, "size", neurons="unit_*")
    nc.load_table(path, ["size", "drug"], neurons="unit_*")
    nc.load_table(path, "size", neurons="unit_*", covariates="drug")


def test_neurons_that_were_not_chosen_are_no_such_columns(tmp_path):
    counts = RNG(0).poisson(RNG(1).choice([0.2, 4], (120, 1)), (120, 4))
    for names in (["unit_1", "unit_2", "unit_3", "unit_4"], ["AVAL", "AVAR", "RIML", "RIMR"]):
        pd.DataFrame(counts, columns=names).assign(size=SIZE).to_csv(tmp_path / "a.csv", index=False)
        assert not notes_in(nc.load_table(tmp_path / "a.csv", "size", neurons=names[:3]).attrs)


def test_a_laser_that_has_only_an_onset_time():
    is_lit = RNG(0).random(120) < 0.5
    counts = RNG(1).poisson(np.where(is_lit, 4, 12)[:, None], (120, 6))
    trains = [np.sort(TIMES.repeat(column) + RNG(unit).random(column.sum())) for unit, column in enumerate(counts.T)]
    nwb = add_intervals(new_file(), TIMES, TIMES + 1, size=SIZE, light_onset=np.where(is_lit, TIMES, np.nan))
    with warns("Column 'light_onset' explains"):
        nc.load_nwb(add_units(nwb, trains), "size")
    nc.load_nwb(nwb, "size", trials=~is_lit)


def test_parts_that_were_cut_differently():
    spikes = [{unit: np.sort(RNG(unit).uniform(0, 310, 2000))} for unit in range(2)]
    first = nc.from_spikes(spikes[0], TIMES, {"size": SIZE}, window=(0, 1))
    with warns(r"differ in window: \[0.0, 1.0\], \[0.0, 0.5\]"):
        nc.concat([first, nc.from_spikes(spikes[1], np.column_stack([TIMES, TIMES + 0.5]), {"size": SIZE})], "neuron")
    with warns("events differ by over half a window"):
        nc.concat([first, nc.from_spikes(spikes[1], TIMES + 0.7, {"size": SIZE}, window=(0, 1))], "neuron")
    nc.concat([first, nc.from_spikes(spikes[1], np.column_stack([TIMES, TIMES + 1]), {"size": SIZE})], "neuron")


def test_null_among_numbers():
    angles = changed((SIZE * 60).astype(object), [3, 8], "null")
    with warns("Dropped 2 trials"):
        responses = nc.from_trials(Y, {"angle": angles}, periods={"angle": 360}, covariates={"other": angles})
    assert responses.angle.values.tolist() == list(range(0, 360, 60))
    with warns("holds 'null' among numbers"):
        loaded(size=angles)
    with pytest.raises(ValueError, match="It has 'blank'"):
        nc.from_trials(Y, {"angle": changed(angles, [3, 8], "blank")}, periods={"angle": 360})


def test_areas_that_are_missing_or_spelt_two_ways():
    area = np.array(["V1"] * 8 + ["v1"] * 4 + [None, np.nan, "LM", "LM"], object)
    traces = xr.DataArray(
        RNG(0).normal(size=(3200, 16)), {"time": np.arange(3200) / 10, "area": ("cell", area)}, ("time", "cell")
    )
    with warns("'V1' and 'v1'"):
        responses = nc.from_traces(traces, None, TIMES, {"size": SIZE}, window=(0, 1))
    assert responses.area.values.tolist()[-4:] == ["", "", "LM", "LM"]
    with warns("only some were selected"):
        nc.from_traces(traces, None, TIMES, {"size": SIZE}, window=(0, 1), neurons={"area": "V1"})
