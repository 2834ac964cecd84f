"""The manual's examples for other tools, run on files laid out as those tools write them."""

import re
from pathlib import Path

import numpy as np
import pytest
from doc_examples import examples
from nwb_files import count_slowly, in_time_order
from scipy.io import savemat

PAGE = Path(__file__).parents[3] / "docs" / "spikes-and-traces.md"
RATE = 30000


@pytest.fixture
def names(tmp_path, monkeypatch):
    """What the page's first example defines, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    defined = {}
    exec(examples(PAGE)[0], defined)
    return defined


def run(heading, names):
    exec(re.search(rf"# {heading}\n.*?```py\w*\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1], names)
    return in_time_order(names["responses"])


def counts(names):
    return count_slowly(names["spikes"].values(), names["onsets"], 1)


def means(names):
    return np.array(
        [names["traces"][(onset <= names["times"]) & (names["times"] < onset + 1)].mean(0) for onset in names["onsets"]]
    )


def test_kilosort(names):
    samples = (np.concatenate(list(names["spikes"].values())) * RATE).astype(np.uint64)
    order = np.argsort(samples)
    Path("kilosort").mkdir()
    np.save("kilosort/spike_times.npy", samples[order, None])
    np.save("kilosort/spike_clusters.npy", (order // 2000).astype(np.int32))
    Path("kilosort/cluster_group.tsv").write_text("cluster_id\tgroup\n0\tnoise\n3\tgood\n4\tmua\n11\tgood\n")
    np.testing.assert_array_equal(run("Kilosort and Phy", names), counts(names)[:, [3, 11]])


def test_suite2p(names):
    Path("suite2p/plane0").mkdir(parents=True)
    iscell = np.column_stack([np.arange(20) % 2, np.full(20, 0.5)])
    for name, array in {
        "F": names["traces"].T + 0.7,
        "Fneu": np.ones_like(names["traces"].T),
        "iscell": iscell,
    }.items():
        np.save(f"suite2p/plane0/{name}.npy", array.astype(np.float32))
    np.testing.assert_allclose(run("suite2p", names), means(names)[:, 1::2], atol=1e-6)


def test_matlab(names):
    trains = [*names["spikes"].values(), np.array([2.5]), np.array([])]  # a lone spike is read as a scalar
    savemat("session.mat", {"spikes": np.array(trains, object), "onsets": names["onsets"], **names["conditions"]})
    np.testing.assert_array_equal(run("A MATLAB file", names), count_slowly(trains, names["onsets"], 1))


def test_pynapple(names):
    pytest.importorskip("pynapple")
    np.testing.assert_allclose(run("pynapple", names), means(names))


def test_spikeinterface(names):
    si = pytest.importorskip("spikeinterface.core")
    expected = counts(names)
    samples = {f"u{unit}": (train * RATE).astype(np.int64) for unit, train in names["spikes"].items()}
    si.NumpySorting.from_unit_dict(samples, RATE).save(folder="sorting")
    np.testing.assert_array_equal(run("SpikeInterface", names), expected)


def test_rates(names):
    run("Trials that differ in length", names)
    trials = zip(names["onsets"], names["lengths"], strict=True)
    expected = [count_slowly(names["spikes"].values(), [start], length)[0] / length for start, length in trials]
    np.testing.assert_allclose(in_time_order(names["rates"]), expected)
