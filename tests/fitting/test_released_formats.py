"""Fits saved by earlier releases, of simulated responses, with what they predicted then. Never write these again."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from simulated import released_fit

from noisecorr.core.model.terms import TERMS
from noisecorr.fitting.saved_format import open_fit

pytestmark = pytest.mark.filterwarnings("ignore::noisecorr.NoisecorrWarning")
DATA = Path(__file__).parents[1] / "data"
FITS = sorted(path.name.removesuffix("-fit.nc") for path in DATA.glob("*-fit.nc"))


def released(name):
    return (xr.load_dataset(DATA / f"{name}-{kind}.nc") for kind in ("fit", "result"))


@pytest.mark.parametrize("name", FITS)
def test_a_released_fit_predicts_the_same_to_within_the_error_of_its_draws(name):
    fit, then = released(name)
    untouched, names = fit.copy(deep=True), [name for name in then if f"{name}_lower" in then]
    now = fit.wishart.predict(direction=then.direction.values, quantities=names)
    for quantity in names:
        # An interval is 3.3 posterior s.d. wide, and an average of 48 draws errs by up to a fifth of one, then as now.
        width = then[f"{quantity}_upper"] - then[f"{quantity}_lower"]
        assert (abs(now[quantity] - then[quantity]) <= 0.25 * width).all(), quantity
    # A count's mean depends on the draws too, and so does one that is bent.
    if fit.attrs["likelihood"] != "negative-binomial" and "setting_peakedness" not in fit:
        np.testing.assert_allclose(now.mean_response, then.mean_response, atol=1e-6)
    xr.testing.assert_identical(fit, untouched)


def test_the_released_fits_hold_every_term_that_was_released():
    held = {term for name in FITS for term in open_fit(next(released(name))).posterior.variant.terms}
    assert TERMS.keys() - held == {"positive link", "variance law", "gain column", "drive column", "pooled variance"}


def test_a_released_fit_gives_intervals_and_scores_however_it_is_arranged():
    fit, then = released("format1-larger")
    fit = fit.transpose(*reversed(list(fit.dims))).isel(neuron=slice(None, None, -1))
    now = fit.wishart.predict(direction=then.direction.values, quantities="mean_response", interval=0.9)
    widths = [result.mean_response_upper - result.mean_response_lower for result in (now, then)]
    assert (widths[0] / widths[1]).median() == pytest.approx(1.1, abs=0.25)
    assert np.isfinite(fit.wishart.score(fit["responses"])).all()


def test_a_released_fit_whose_axis_is_in_seconds_still_scores():
    fit = released_fit("default")
    axes = [axis | {"attrs": axis["attrs"] | {"units": "seconds"}} for axis in json.loads(fit.attrs["axes"])]
    responses = fit["responses"].copy(deep=True)
    for axis in axes:
        responses[axis["name"]].attrs["units"] = "seconds"
    scores = fit.assign_attrs(axes=json.dumps(axes)).wishart.score(responses)
    np.testing.assert_allclose(scores, fit.wishart.score(fit["responses"]))
