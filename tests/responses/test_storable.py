import numpy as np
import pandas as pd
import pytest
import xarray as xr
from simulated import recording

import noisecorr as nc

pytestmark = pytest.mark.filterwarnings("error::xarray.SerializationWarning", "ignore:DatetimeIndex.values")
ENGINES = ["h5netcdf", "netcdf4"]
NEURON_LABELS = {
    "cell type": pd.Categorical(["pyr", None] * 8),
    "depth/µm": np.arange(16, dtype=np.float16),
    "% isolated": np.arange(16, dtype=">f8"),
    "good": pd.array([True, None] * 8),
    "channel": pd.array([3, None] * 8),
    "probe": np.array([b"A", b"\xff"] * 8),
    "blank": [""] * 16,
    "sorted on": pd.date_range("2020-01-01", periods=16, tz="UTC"),
    "born": pd.date_range("2020-01-01", periods=16),
    "variance": np.ones(16, np.longdouble),
    "objective": np.arange(16, dtype=np.uint8),
}
ATTRS = {
    "units": "spikes since cue",
    "notes": "the mouse was sleepy",
    "scale_factor": 2.0,
    "coordinates": "bregma",
    "gain/offset": np.float16(2),
    "rig": {"room": np.int64(3), (1, 2): None},
    "flags": [True, False],
    "nothing": None,
    "empty": [],
    "ragged": [[1], [2, 3]],
    "huge": 10**30,
    "name": np.str_("m1"),
    "sizes": np.ones(2, np.float16),
    7: "seven",
}


def awkward(responses):
    delay = ("direction", responses.direction.values, {"units": "seconds since reward", "period": 360})
    labels = {name: ("neuron", values) for name, values in NEURON_LABELS.items()}
    labels |= {"direction": delay, "correct": responses.trial_id.variable > 9, "mouse id": "m1"}
    return responses.astype(np.float16).assign_coords(labels).assign_attrs(ATTRS).rename(direction="wait time")


@pytest.fixture(scope="module")
def saveable():
    train, test = (awkward(part[..., :12]) for part in recording("varying")[:2])
    fit = train.wishart.fit(progress=False)
    return {
        "fit": fit,
        "prediction": fit.wishart.predict(quantities=["variance", "linear_fisher_information"]),
        "score": fit.wishart.score(test),
        "decoding": fit.wishart.decode(test),
        "sample": fit.wishart.sample({"wait time": [1, 2]}, trials=1),
        "split": train.wishart.split()[0],
        "joined": nc.concat([train, test], "trial"),
        "baseline": train.wishart.baseline("weighted-average"),
        "direct": train[:4].wishart.direct_information(),
        "comparison": train.wishart.compare("grand", test=test, progress=False),
    }


def reopened(value, path, engine):
    if engine == "netcdf4":
        pytest.importorskip("netCDF4")
    value.to_netcdf(path, engine=engine)
    return (xr.load_dataset if isinstance(value, xr.Dataset) else xr.load_dataarray)(path, engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_whatever_is_returned_comes_back_from_a_file_unchanged(saveable, tmp_path, engine):
    for name, value in saveable.items():
        xr.testing.assert_identical(reopened(value, tmp_path / f"{name}.nc", engine), value)
    fit = xr.load_dataset(tmp_path / "fit.nc", engine=engine)
    xr.testing.assert_equal(
        fit.wishart.predict(quantities=["variance", "linear_fisher_information"]), saveable["prediction"]
    )


def test_awkward_labels_keep_their_values(saveable):
    result, stored = saveable["prediction"], saveable["fit"]["responses"]
    assert result.cell_type.values[:2].tolist() == ["pyr", ""]
    np.testing.assert_array_equal(result.channel[:2], [3, np.nan])
    assert (result["depth_µm"][5], result.neuron_objective[5], result.neuron_variance[5]) == (5, 5, 1)
    assert (result["wait time"].units, stored.notes) == ("seconds after reward", "the mouse was sleepy")
    decoded = saveable["decoding"]
    np.testing.assert_array_equal(decoded.trial_correct, decoded.trial_id > 9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("layout", "name"), [("grid", "wait time"), ("trials", "wait_time")])
def test_a_condition_with_a_space_is_saved_and_found_by_either_spelling(tmp_path, engine, layout, name):
    y = np.random.default_rng(0).normal(size=(40, 2))
    responses = nc.from_trials(y, {"wait time": [1, 2, 3, 4] * 10}, layout=layout, units="mV since onset")
    xr.testing.assert_identical(reopened(responses, tmp_path / "responses.nc", engine), responses)
    for spelling in ("wait time", "wait_time"):
        assert set(responses.wishart.split({spelling: 2})[1][name].values) == {2}
        assert len(set(responses.wishart.split(by=spelling)[1][name].values)) == 1
        assert responses.wishart.direct_information(spelling, periods={spelling: 4}).sizes[name] == 4


@pytest.mark.parametrize(("word", "symbol"), [("seconds", "s"), ("milliseconds", "ms"), ("days", "d")])
def test_times_come_back_as_numbers_where_xarray_decodes_timedeltas(tmp_path, word, symbol):
    y = np.random.default_rng(0).normal(size=(8, 2, 3))
    delay = xr.DataArray([1.5, 3.0] * 4, dims="trial", attrs={"units": word})
    responses = nc.from_trials(y, {"delay": delay}, time=[0.1, 0.2, 0.3], trial_times=np.arange(8))
    responses.to_netcdf(tmp_path / "responses.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "responses.nc", decode_timedelta=True), responses)
    assert responses.delay.units == symbol
