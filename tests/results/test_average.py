import numpy as np
import pandas as pd
import pytest
import xarray as xr
from simulated import fit_with_areas

pytestmark = pytest.mark.slow

R_SC = "mean_noise_correlation"


@pytest.mark.parametrize(("average", "dims"), [(True, ["direction", "state"]), ("direction", ["direction"])])
def test_an_average_has_the_mean_of_the_estimates_and_the_quantiles_of_averaged_draws(average, dims, tmp_path):
    predict, names = fit_with_areas().wishart.predict, ["variance", "linear_fisher_information"]
    result = predict(quantities=names, average=average, interval=0.8)
    estimate, drawn = (predict(quantities=names, draws=count).mean(dims) for count in (None, 200))
    xr.testing.assert_allclose(result[names], estimate)
    xr.testing.assert_allclose(predict(quantities=names, average=average, draws=200), drawn)
    for name in names:
        lower, upper = drawn[name].quantile([0.1, 0.9], "draw", method="median_unbiased").values
        np.testing.assert_allclose(result[f"{name}_lower"], np.minimum(lower, estimate[name]))
        np.testing.assert_allclose(result[f"{name}_upper"], np.maximum(upper, estimate[name]))
    assert (result.attrs["averaged_over"], result.attrs["interval"]) == (", ".join(dims), 0.8)
    result.to_netcdf(tmp_path / "average.nc", engine="h5netcdf")


def test_listed_conditions_are_averaged_all_together_or_refused():
    predict = fit_with_areas().wishart.predict
    where = pd.DataFrame({"direction": [0, 90], "state": ["resting", "attending"]})
    each, mean = (predict(where, quantities="variance", average=average).variance for average in (False, True))
    np.testing.assert_allclose(mean, each.mean("condition"))
    with pytest.raises(ValueError, match="must be a grid"):
        predict(where, quantities=R_SC, average="direction")
    with pytest.raises(ValueError, match="needs a quantity of single neurons"):
        predict(quantities=R_SC, average="neuron")
