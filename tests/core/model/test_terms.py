"""A term that is only declared and listed gets fitted, saved and given intervals."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import noisecorr as nc
from noisecorr.core.model.term import Term, Weights
from noisecorr.core.model.terms import TERMS

MANUAL = Path(__file__).parents[3] / "docs" / "architecture.md"


def responses_with_a_common_sine():
    direction = np.tile(np.arange(16) * 22.5, 12)
    common = 0.3 * np.sin(np.radians(direction))
    y = common[:, None] + np.random.default_rng(0).normal(size=(192, 16))
    return nc.from_trials(y, {"direction": direction}, periods={"direction": 360})


@pytest.fixture
def listed_first():
    """Adds a term of the mean, for one test."""
    usual = dict(TERMS)

    def add(name, term):
        TERMS.clear()
        TERMS.update({name: term} | usual)

    yield add
    TERMS.clear()
    TERMS.update(usual)


@pytest.mark.slow
def test_the_manuals_example_term_works(listed_first, tmp_path):
    example = {}
    exec(re.search(r"```python\n([^`]*class CommonTuning.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1], example)
    listed_first("common tuning", example["CommonTuning"]())
    responses_with_a_common_sine().wishart.fit(progress=False).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")

    assert np.linalg.norm(fit.posterior_common_tuning.sel(fit_statistic="mean")) > 0.1
    drawn = fit.wishart.predict(direction=[90, 270], quantities="mean_response", draws=100).mean_response
    swing = -drawn.mean("neuron").diff("direction")
    assert swing.mean() == pytest.approx(0.6, abs=0.25)
    assert 0.02 < swing.std() < 0.15

    del TERMS["common tuning"]
    with pytest.raises(ValueError, match="lacks: common tuning"):
        fit.wishart.predict()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (Weights("offset", ("neuron",), np.zeros(16)), "Two terms declare 'offset'"),
        (Weights("extra", ("neuron",), np.zeros((2, 16))), "name each dimension"),
        (Weights("extra", ("neuron", "pair"), np.zeros((16, 2))), "'neuron' last"),
        (Weights("extra", ("neuron",), np.zeros(16)), "no prior for 'extra'"),
    ],
)
def test_a_faulty_declaration_is_named(weights, message, listed_first):
    listed_first("faulty", type("Faulty", (Term,), {"declare": lambda self, setup: [weights]})())
    with pytest.raises(TypeError, match=message):
        responses_with_a_common_sine().wishart.fit(progress=False)
