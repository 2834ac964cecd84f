"""A MAP fit, and chains that never leave its point, must give the same answers."""

import numpy as np
import pytest
import xarray as xr
from simulated import released_fit

import noisecorr as nc
from noisecorr.fitting.migrations import upgraded

NAMES = ["shared_variance", "fano_factor"]


@pytest.fixture(scope="module")
def point():
    return upgraded(released_fit("default")).assign_attrs(inference="map")


@pytest.fixture(scope="module")
def chains(point):
    means = {name: point[name].sel(fit_statistic="mean", drop=True) for name in point if name.startswith("posterior_")}
    samples = {name.replace("posterior_", "samples_"): mean.expand_dims(fit_draw=10) for name, mean in means.items()}
    return point.assign(samples).assign_attrs(inference="nuts")


@pytest.mark.parametrize(
    ("call", "arguments"),
    [
        ("contrast", {"quantities": NAMES, "direction": (0, 90), "interval": None}),
        ("modes", {"direction": [0, 10], "count": 2}),
        ("discriminability", {"axis": "direction"}),
    ],
)
def test_one_point_and_many_copies_of_it_agree(point, chains, call, arguments):
    expected, found = (getattr(fit.wishart, call)(**arguments) for fit in (point, chains))
    xr.testing.assert_allclose(found, expected)
    assert any(np.any(values > 0) for values in expected.values())


def test_a_map_fit_has_no_intervals(point):
    with pytest.warns(nc.NoisecorrWarning, match="no intervals"):
        assert list(point.wishart.contrast(NAMES, direction=(0, 90))) == NAMES
    with pytest.raises(ValueError, match="no intervals"):
        point.wishart.modes(interval=0.9)
