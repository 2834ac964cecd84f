import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import noisecorr as nc

ANIMALS = dict(zip("abcde", "xxxyz", strict=True))


def result(value, units="spikes", abl=20, **attrs):
    return xr.Dataset({"r": ((), value, {"units": units})}, {"abl": abl}, {"contrast": "state: 1 minus 0"} | attrs)


RESULTS = {name: result(value) for name, value in zip("abcde", [1.0, 2, 6, 4, 8], strict=True)}


def test_it_is_the_t_test_of_the_animals_means():
    pooled, test = nc.pool(RESULTS, animals=ANIMALS), stats.ttest_1samp([3, 4, 8], 0)
    found = [pooled[f"r{end}"] for end in ("", "_lower", "_upper", "_p_value")]
    np.testing.assert_allclose(found, [5, *test.confidence_interval(0.9), test.pvalue])
    drawn = nc.plot.pooled(pooled).traverse(lambda dots: dots.array()[:, 1].tolist(), [hv.Scatter])
    assert drawn == [[1, 2, 6, 4, 8], [5]]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (result(1, units="dF/F"), "units of r"),
        (result(1, abl=40), "values of abl: 'a' has 20, and 'b' has 40"),
        (result(1, given="drift"), "given"),
        (result(1, contrast="state: 0 minus 1"), "contrast"),
        (result(1).rename(r="s"), "quantities"),
    ],
)
def test_a_difference_is_named(other, message):
    with pytest.raises(ValueError, match=message):
        nc.pool({"a": result(1), "b": other}, animals={"a": 1, "b": 2})


def test_animals_are_never_guessed_in_silence():
    with pytest.raises(ValueError, match=r"no animal for 'b'.*'a' \(x\)"):
        nc.pool({"a": result(1), "b": result(2)}, animals={"a": "x"})
    with pytest.warns(nc.NoisecorrWarning, match="name no animal"):
        nc.pool(RESULTS)
    with pytest.warns(nc.NoisecorrWarning, match="about x alone"):
        nc.pool(RESULTS, animals=dict.fromkeys(RESULTS, "x"))
    homes = {i: result(i, animal="m", dandiset=home) for i, home in enumerate("112")}
    assert nc.pool(homes)["r_by_animal"].values.tolist() == [0.5, 2]
