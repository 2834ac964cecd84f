"""Fingerprints, which decide what is fitted again, and the choice of a DANDI server."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisecorr.batches.sources import Source
from noisecorr.io.remote.sources import dandi_server

SOURCE = Source("a.nwb", ["a.nwb", (10, 20)])
SETTINGS = st.fixed_dictionaries(
    {},
    optional={"periods": st.dictionaries(st.sampled_from("ab"), st.sampled_from([180, 360]), min_size=1)},
)


def test_work_that_the_first_release_finished_stays_finished():
    load = {
        "conditions": {"b": "x", "a": "y"},
        "periods": {"a": 360.0},
        "window": (0, 0.5),
        "neurons": {"snr": slice(2, None), "area": ["V1"]},
        "cache": "c",
    }
    from_that_release = "da540061fcaf1a229d0719d892453970c1871e79a182f20ebff908a9e9fe292b"
    assert SOURCE.fingerprint(load, {"transform": "sqrt", "seed": 1, "device": "cpu"}) == from_that_release


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.tuples(SETTINGS, SETTINGS), st.tuples(SETTINGS, SETTINGS))
def test_a_key_that_loading_and_fitting_share_counts_in_both(first, second):
    assert (SOURCE.fingerprint(*first) == SOURCE.fingerprint(*second)) == (first == second)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pd.Series([True, False], [3, 4]), pd.Series([True, False], [4, 3])),
        (range(3), range(2, -1, -1)),
        (np.array([True, False]), np.array([1, 0])),
    ],
)
def test_selections_that_differ_only_in_labels_order_or_type_are_told_apart(first, second):
    fingerprints = [SOURCE.fingerprint({"neurons": each}, {}) for each in (first, first, second)]
    assert fingerprints[0] == fingerprints[1] != fingerprints[2]


def test_the_public_archive_is_named_so_that_no_worker_chooses_another(monkeypatch):
    monkeypatch.delenv("DANDI_INSTANCE", raising=False)
    assert dandi_server(None) == "dandi"
