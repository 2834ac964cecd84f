"""Columns, selections, ids and areas."""

import warnings

import h5py
import numpy as np
import pytest
import xarray as xr
from nwb_files import (
    SPEEDS,
    STARTS,
    TRAINS,
    Ragged,
    add_intervals,
    count_slowly,
    dropped,
    in_time_order,
    make_table,
    module,
    new_file,
    overwrite,
    save,
    save_zarr,
    spiking_file,
)
from pynwb import NWBHDF5IO, TimeSeries
from pynwb.misc import Units

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
COUNTS = count_slowly(TRAINS, STARTS, 1)
TRIAL_IDS, UNIT_IDS = 100 + 3 * np.arange(12), [30, 2, 0, 11]
ODD = np.arange(12) % 2


def odd_file():
    return spiking_file(
        ids=TRIAL_IDS,
        units={
            "ids": UNIT_IDS,
            "snr": [1.0, 5.0, 2.0, np.nan],
            "quality": ["good", "mua", "good", "good"],
            "speed": [1, 2, 3, 4],
        },
        direction=np.tile([0, 44.999999, 359.9999999, 45], 3),
        go_time=np.where(np.arange(12) == 2, np.nan, STARTS + 0.25),
        relative_time=np.linspace(0.2, 0.3, 12),
        ms_time=1000 * STARTS,
        success=ODD.astype(np.uint8),
        side=["gauche é", "droite"] * 6,
        phase=["0.25", "0.5", "N/A"] * 4,
        position=np.column_stack([SPEEDS, ODD]),
        touches=Ragged([[], [1.0], [2.0, 3.0]] * 4),
        single=Ragged([[], [1.0], [2.0]] * 4),
        tags=Ragged([["a", "b"], ["b"]] * 6),
        size=SPEEDS,
    )


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return save(odd_file(), tmp_path_factory.mktemp("nwb") / "odd.nwb")


@pytest.fixture(scope="module", params=["path", "in memory", "read by pynwb", "zarr"])
def source(request, path):
    """The same recording by every route."""
    if request.param == "read by pynwb":
        with NWBHDF5IO(path) as io:
            yield io.read()
    elif request.param == "zarr":
        yield save_zarr(odd_file(), path.with_suffix(".nwb.zarr"))
    else:
        yield path if request.param == "path" else odd_file()


def test_every_route_gives_the_same_array(source, path, tmp_path):
    arguments = {
        "conditions": ["direction", "side", "position[0]"],
        "periods": {"direction": 360},
        "trials": {"tags": "b"},
    }
    responses = nc.load_nwb(source, **arguments)
    np.testing.assert_array_equal(in_time_order(responses), COUNTS)
    assert responses.direction.values.tolist() == [0, 45]
    assert responses.side.values.tolist() == ["droite", "gauche é"]
    assert responses.neuron.values.tolist() == UNIT_IDS
    assert responses.quality.sel(neuron=2) == "mua"
    xr.testing.assert_equal(responses, nc.load_nwb(path, **arguments))
    responses.to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "r.nc", engine="h5netcdf"), responses)


def test_the_recorded_call_reproduces_the_load(path):
    responses = nc.load_nwb(
        path, ("speed",), window=np.array([0, 0.5]), neurons={"snr": slice(2, None)}, trials=TRIAL_IDS[:6]
    )
    xr.testing.assert_equal(eval(responses.call), responses)
    assert (responses.source, responses.table, responses.attrs["align"], responses.window) == (
        str(path),
        "trials",
        "start_time",
        [0, 0.5],
    )
    assert responses.neuron_speed.values.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("origin", "expected"),
    [
        ("size", SPEEDS),
        ("position[1]", ODD),
        (lambda t: np.stack(t["position"]).sum(axis=1), SPEEDS + ODD),
        (lambda t: t["touches"].map(len), [0, 1, 2] * 4),
        (lambda t: t["success"] - 1, ODD - 1),
        (lambda t: t["speed"].sort_values(), SPEEDS),
        (list(range(12)), range(12)),
    ],
)
def test_conditions_from_columns_and_functions(path, origin, expected):
    np.testing.assert_array_equal(nc.load_nwb(path, {"x": origin}, layout="trials").x, expected)


@pytest.mark.parametrize(
    ("origin", "levels", "lost"), [("phase", [0.25, 0.5], 2), ("single", [1, 2], 0), ("touches[0]", [1, 2], 0)]
)
def test_rows_without_a_value_are_dropped(path, origin, levels, lost):
    with pytest.warns(nc.NoisecorrWarning, match="no value of x|stored as text"):
        responses = nc.load_nwb(path, {"x": origin})
    assert responses.x.values.tolist() == levels
    assert dropped(responses) == {"no value of x": TRIAL_IDS[lost::3].tolist()}


def test_numbers_in_text_stay_labels_if_categorical(path):
    responses = nc.load_nwb(path, "phase", categorical="phase", trials={"phase": [0.25, "0.5"]})
    assert responses.phase.values.tolist() == ["0.25", "0.5"]


def test_nan_events_are_dropped(path):
    with pytest.warns(nc.NoisecorrWarning, match="no time for go_time"):
        responses = nc.load_nwb(path, "speed", align="go_time", window=(-0.25, 0.75), layout="trials")
    np.testing.assert_array_equal(responses.T, np.delete(COUNTS, 2, axis=0))
    np.testing.assert_array_equal(responses.trial_time, np.delete(STARTS, 2) + 0.25)
    assert dropped(responses) == {"no time for go_time": [106]}


def test_align_by_a_function(path):
    responses = nc.load_nwb(path, "speed", align=lambda t: t["ms_time"] / 1000, window=(0, 1))
    np.testing.assert_array_equal(in_time_order(responses), COUNTS)


@pytest.mark.parametrize(
    ("neurons", "rows"),
    [
        ([0, 2], [1, 2]),
        (11, [3]),
        ({30, 0}, [0, 2]),
        ([True, False, False, True], [0, 3]),
        ({"quality": "good", "snr": slice(2, None)}, [2]),
        ({"snr": lambda snr: snr < 3}, [0, 2]),
        (lambda u: u.snr > 1, [1, 2]),
        (lambda u: u[u["n_spikes"] == len(TRAINS[1])], [1]),
    ],
)
def test_choosing_neurons(path, neurons, rows):
    responses = nc.load_nwb(path, "speed", neurons=neurons)
    np.testing.assert_array_equal(in_time_order(responses), COUNTS[:, rows])
    left_out = [unit for ids in dropped(responses, "neurons").values() for unit in ids]
    assert sorted(left_out) == sorted(np.delete(UNIT_IDS, rows))


@pytest.mark.parametrize(
    "trials",
    [
        TRIAL_IDS[1::2],
        ODD == 1,
        ODD,
        {"success": True},
        {"direction": 45},
        {"side": ["droite"]},
        lambda t: t["success"],
    ],
)
def test_choosing_trials(path, trials):
    responses = nc.load_nwb(path, "speed", trials=trials, layout="trials")
    np.testing.assert_array_equal(responses.T, COUNTS[1::2])
    np.testing.assert_array_equal(responses.trial_id, TRIAL_IDS[1::2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"conditions": None}, "describe"),
        ({"conditions": ["sped"]}, "no usable column 'sped'.*speed"),
        ({"conditions": ["position"]}, r"several values.*position\[0\]"),
        ({"conditions": {"x": lambda t: t["sped"]}}, "columns are.*speed"),
        ({"conditions": {"x": lambda t: 1}}, "has 12 rows"),
        ({"table": "stimuli"}, "no table 'stimuli'.*trials"),
        ({"series": "dff"}, "no series 'dff'.*units"),
        ({"window": (1, 0)}, "start first"),
        ({"window": 0.5}, "start first"),
        ({"window": (0, 500)}, "No trials are left.*off the recording"),
        ({"align": "go_time"}, "needs a window"),
        ({"align": "side", "window": (0, 1)}, "one time for each row"),
        ({"align": "relative_time", "window": (0, 1)}, "from the trial's start"),
        ({"align": "ms_time", "window": (0, 1)}, "milliseconds"),
        ({"neurons": [1]}, "not row numbers"),
        ({"neurons": [True]}, "has 4 rows"),
        ({"neurons": "good"}, "takes ids"),
        ({"neurons": {"quality": "great"}}, "No neurons are left.*quality"),
        ({"trials": {"speed": 11}}, "No trials are left.*speed"),
        ({"trials": {"side": slice(1, 2)}}, "holds text"),
        ({"bin_size": 0}, "positive number"),
        ({"bin_size": 1e-9, "table": "trials"}, "the limit is"),
        ({"bin_size": 200, "table": "trials"}, "in seconds"),
        ({"clocks": {"units": "ms"}}, "ticks per second"),
        ({"preset": "allen"}, "allen-drifting-gratings"),
    ],
)
def test_bad_arguments(path, change, message):
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=message):
        nc.load_nwb(path, **{"conditions": ["speed"]} | change)


def test_repeated_ids_become_row_numbers():
    with pytest.warns(nc.NoisecorrWarning, match="Ids repeat"):
        responses = nc.load_nwb(spiking_file(units={"ids": [7, 9, 7, 8]}), "speed", neurons=[7, 8])
    assert (responses.neuron.values.tolist(), responses.id_in_file.values.tolist()) == ([0, 2, 3], [7, 7, 8])
    np.testing.assert_array_equal(in_time_order(responses), COUNTS[:, [0, 2, 3]])


def test_tables_in_processing_modules_and_events(tmp_path):
    nwb = new_file()
    for name, trains in (("kilosort", TRAINS[:1]), ("curated", TRAINS[1:])):
        module(nwb, "ecephys").add(make_table(Units, name, spike_times=Ragged(trains)))
    events = pytest.importorskip("pynwb.event").EventsTable(name="flashes", description="-")
    events.add_column("speed", "-")
    for row in reversed(range(12)):
        events.add_row(timestamp=STARTS[row], speed=SPEEDS[row])
    nwb.add_events_table(events)
    for source in (nwb, save(nwb, tmp_path / "a.nwb")):
        with pytest.raises(ValueError, match=r"series=.*ecephys/curated"):
            nc.load_nwb(source, "speed")
        with pytest.raises(ValueError, match=r"no trials table.*events/flashes"):
            nc.load_nwb(source, "speed", series="curated")
        with pytest.raises(ValueError, match="Pass a window"):
            nc.load_nwb(source, "speed", series="curated", table="flashes")
        responses = nc.load_nwb(source, "speed", series="curated", table="flashes", window=(0, 1), layout="trials")
        np.testing.assert_array_equal(responses.T, COUNTS[::-1, 1:])


def test_reference_columns_are_skipped(tmp_path):
    nwb = spiking_file()
    nwb.add_acquisition(series := TimeSeries(name="eye", data=np.zeros(26), unit="px", rate=1.0))
    for start, speed in zip(STARTS, SPEEDS, strict=True):
        if nwb.epochs is None:
            nwb.add_epoch_column("speed", "-")
        nwb.add_epoch(start, start + 1, tags=["run"], timeseries=[series], speed=speed)
    path = save(nwb, tmp_path / "a.nwb")
    with NWBHDF5IO(path) as io:
        for source in (nwb, path, io.read()):
            np.testing.assert_array_equal(in_time_order(nc.load_nwb(source, "speed", table="epochs")), COUNTS)


def test_what_other_writers_leave(tmp_path):
    """Fixed-length bytes, a column missing from colnames, a malformed table and a link to a file that is not here."""
    path = save(add_intervals(spiking_file(side=["a"] * 12), [0], [1], "broken"), tmp_path / "a.nwb")
    overwrite(path, "intervals/trials/side", np.array(["é".encode(), "à".encode("latin-1")] * 6))
    with h5py.File(path, "r+") as file:
        file["intervals/trials"].attrs["colnames"] = ["start_time", "stop_time", "speed"]
        del file["intervals/broken/id"]
        file["acquisition/raw"] = h5py.ExternalLink("elsewhere.nwb", "/raw")
    assert nc.load_nwb(path, "side", layout="trials").side.values.tolist() == ["é", "à"] * 6


def test_damaged_and_empty_tables_do_not_block_the_rest(tmp_path):
    nwb = add_intervals(spiking_file(licks=Ragged([[1.0, 2.0]] * 12)), [0], [1], "broken")
    path = save(add_intervals(nwb, [], [], "invalid_times"), tmp_path / "a.nwb")
    overwrite(path, "intervals/trials/licks_index", [99] * 12)
    overwrite(path, "intervals/broken/start_time", np.empty(0))
    description = nc.describe(path)
    assert "no usable column 'start_time' in intervals/broken" in str(description)
    np.testing.assert_array_equal(in_time_order(eval(description.call)), COUNTS)
