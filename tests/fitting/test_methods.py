"""The Methods paragraph says what this fit did, and no more."""

import json
from pathlib import Path

import pytest
import xarray as xr
from running_fit import running


def saved(kind):
    return xr.load_dataset(Path(__file__).parents[1] / "data" / f"format1-{kind}-fit.nc")


def test_it_names_the_data_the_model_and_the_paper():
    paragraph, reference = running().wishart.methods().split("\n\n")
    assert "6 neurons on 200 trials, as a function of image (5 values, as categories)" in paragraph
    assert "looked for, and none was found" in paragraph
    assert "All settings were the defaults" in paragraph
    assert reference.startswith("Nejatbakhsh A, Garon I, Williams AH (2023)")


def test_it_follows_the_fit_and_not_this_installation():
    versions = json.dumps({"noisecorr": "7.7", "jax": "1", "numpyro": "2"})
    changed = {"versions": versions, "converged": 0, "drift_time_scale": 123.0, "arguments": '{"drift": 123.0}'}
    text = running().assign_attrs(changed).wishart.methods()
    for part in "noisecorr 7.7", "did not converge", "about 120 trials", "except for drift=123.0":
        assert part in text


def test_it_says_what_was_left_out_and_allowed_for():
    changed = {"dropped_neurons": '{"no variance": [7, 8]}', "tempering": 2.0, "persistence_inflation": 3.0}
    usual, text = (fit.wishart.methods() for fit in (running(), running().assign_attrs(changed)))
    for part in "left out 2 neurons", "heavy tails", "noise that persisted":
        assert part in text
        assert part not in usual
    assert "exp(-sin²(πΔ/360)/λ)" in saved("default").wishart.methods()


@pytest.mark.parametrize(
    ("kind", "part"),
    [
        ("counts", "counts with correlated rates"),
        ("full", "full scale matrix"),
        ("inverse", "The precision was"),
        ("student", "Student-t"),
        ("wishart", "full rank"),
    ],
)
def test_each_variant_is_named_and_old_fits_claim_no_search_for_drift(kind, part):
    text = saved(kind).wishart.methods()
    assert part in text
    assert "Slow drift was not modelled" in text
