"""Where each neuron was."""

import numpy as np
import pytest
from nwb_files import (
    SPEEDS,
    STARTS,
    TRAINS,
    Ragged,
    add_electrodes,
    add_intervals,
    count_slowly,
    in_time_order,
    new_file,
    overwrite,
    save,
    save_zarr,
    warns,
)
from pynwb.ecephys import ElectricalSeries

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::noisecorr.NoisecorrWarning")
COUNTS = count_slowly(TRAINS, STARTS, 1)


def units_on_electrodes(with_rows):
    nwb = add_intervals(new_file(), STARTS, STARTS + 1, speed=SPEEDS)
    groups = add_electrodes(nwb, ["M1", "PMd", "S1"], ["a", "b", "b"], ids=[2, 0, 1])
    for train, rows in zip(TRAINS, [[2, 2], [0], [1], [0]], strict=True):
        nwb.add_unit(spike_times=train, electrode_group=groups["a"], **({"electrodes": rows} if with_rows else {}))
    return nwb


@pytest.mark.parametrize(("with_rows", "areas"), [(True, ["S1", "M1", "PMd", "M1"]), (False, ["near a"] * 4)])
def test_area_comes_from_electrode_rows_before_groups(tmp_path, with_rows, areas):
    nwb = units_on_electrodes(with_rows)
    for source in (nwb, save(nwb, tmp_path / "a.nwb")):
        assert nc.load_nwb(source, "speed").area.values.tolist() == areas


def test_pickled_references_in_zarr_are_left_unread(tmp_path):
    nwb = units_on_electrodes(with_rows=False)
    nwb.add_trial_column("group", "-", data=[nwb.electrode_groups["a"]] * 12)
    store = save_zarr(nwb, tmp_path / "a.nwb.zarr")
    responses = nc.load_nwb(store, "speed")
    np.testing.assert_array_equal(in_time_order(responses), COUNTS)
    has_pickles = (store / ".zgroup").exists()  # format 3 has none
    assert ("area" in responses.coords) is not has_pickles


def test_an_electrode_row_out_of_range_gives_no_area(tmp_path):
    path = overwrite(save(units_on_electrodes(True), tmp_path / "a.nwb"), "units/electrodes", [2, 2, 9, 1, 0])
    with pytest.warns(nc.NoisecorrWarning, match="Units 1 point at no electrode"):
        assert nc.load_nwb(path, "speed").area.values.tolist() == ["S1", "", "PMd", "M1"]


def on_a_probe(listed, electrode_ids=range(4), groups="aaaa", **columns):
    nwb = add_intervals(new_file(), STARTS, STARTS + 1, speed=SPEEDS)
    add_electrodes(nwb, ["LGd", "LGd", "CA1", "VISp"], groups, ids=list(electrode_ids))
    for train in TRAINS[:2]:
        nwb.add_unit(spike_times=train, **({"electrodes": listed} if listed else {}))
    for name, values in columns.items():
        nwb.add_unit_column(name, "-", data=values)
    return nwb


@pytest.mark.parametrize(
    ("listed", "electrode_ids", "peaks"),
    [
        ([0, 1, 2, 3], range(4), {"max_channel": [3, 2]}),
        ([0, 1, 2, 3], range(10, 14), {"peak_channel": [3.0, 2.0]}),
        ([0, 1, 2, 3], range(10, 14), {"peak_channel": [13, 12]}),
        ([0, 1, 2, 3], [3, 2, 1, 0], {"peak_channel_id": [0, 1]}),
        ([2, 3], range(4), {"max_channel": [1, 0]}),
        (None, range(4), {"max_channel": [3, 2]}),
    ],
)
def test_area_is_that_of_the_peak_channel(listed, electrode_ids, peaks):
    assert nc.load_nwb(on_a_probe(listed, electrode_ids, **peaks), "speed").area.values.tolist() == ["VISp", "CA1"]


@pytest.mark.parametrize("peaks", [{}, {"max_channel": [3, 2]}])
def test_an_area_that_the_file_leaves_open_is_called_a_guess(peaks):
    with warns("Units 0, 1 list electrodes in several areas"):
        nc.load_nwb(on_a_probe([0, 1, 2, 3], range(1, 5), **peaks), "speed")


def test_electrodes_in_one_area_need_no_peak():
    assert nc.load_nwb(on_a_probe([0, 1]), "speed").area.values.tolist() == ["LGd", "LGd"]


def test_a_channel_number_alone_does_not_say_which_probe():
    assert "area" not in nc.load_nwb(on_a_probe(None, groups="aabb", max_channel=[1, 0]), "speed").coords


def test_invalid_times_on_a_probe_without_units_spoil_none():
    nwb = on_a_probe(None, groups="aabb", peak_channel_id=[0, 1])
    add_intervals(nwb, [0], [12], "invalid_times", tags=Ragged([["EcephysProbe", "7", "b"]]))
    np.testing.assert_array_equal(in_time_order(nc.load_nwb(nwb, "speed")), COUNTS[:, :2])


def test_electrodes_as_neurons_have_their_own_ids_areas_and_conversion(tmp_path):
    nwb = add_intervals(new_file(), STARTS, STARTS + 1, speed=SPEEDS)
    add_electrodes(nwb, ["CA1", "V1", "M1"], "aaa", ids=[10, 11, 12])
    scaling = {"conversion": 0.5, "channel_conversion": [2.0, 8.0], "offset": 1.0}
    electrodes = nwb.create_electrode_table_region([2, 0], "-")
    data = np.full((260, 2), 30000, np.int16)
    nwb.add_acquisition(ElectricalSeries(name="mua", data=data, electrodes=electrodes, rate=10.0, **scaling))
    for source in (nwb, save(nwb, tmp_path / "a.nwb")):
        responses = nc.load_nwb(source, "speed", series="mua")
        assert (responses.neuron.values.tolist(), responses.area.values.tolist()) == ([12, 10], ["M1", "CA1"])
        np.testing.assert_array_equal(in_time_order(responses), [[30001, 120001]] * 12)
        assert nc.load_nwb(source, "speed", series="mua", neurons={"area": "CA1"}).mean() == 120001
