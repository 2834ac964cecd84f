"""What is too large or absurd is refused in the user's terms, before it is built."""

import pytest
from simulated import released_fit

import noisecorr as nc

ENDLESS = range(10**30)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.wishart.predict(neurons=ENDLESS),
        lambda fit: fit.wishart.sample({"direction": range(10**12)}),
        lambda fit: fit.wishart.discriminability("direction", direction=ENDLESS),
        lambda fit: fit["responses"].wishart.split({"direction": ENDLESS}),
        lambda fit: fit["responses"].wishart.compare("auto", ranks=ENDLESS),
        lambda fit: fit["responses"].wishart.compare("auto", ranks=range(200), bandwidths=range(1, 200)),
        lambda fit: nc.simulate(4, 10**12),
        lambda fit: nc.from_trials([[1.0]], {"x": range(10**12)}),
        lambda fit: nc.from_trials([[1.0]], {"x": [0]}, neurons=ENDLESS),
        lambda fit: nc.from_spikes({0: [0.1]}, range(10**12), {"x": [0]}, window=(0, 1)),
        lambda fit: nc.from_spikes({0: [0.1]}, None, {"x": (range(10**12), [0])}, bin_size=1),
        lambda fit: nc.load_table("absent.csv", "x", categorical=ENDLESS),
        lambda fit: nc.load_nwb("absent.nwb", "x", neurons={"depth": ENDLESS}),
    ],
)
def test_too_many_values_are_refused(call):
    with pytest.raises(ValueError, match="the limit"):
        call(released_fit("default"))


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"kernels": {"direction": {"covariance": {"lambda": 1e-12}}}}, "lambda"),
        ({"kernels": {"direction": {"mean": {"beta": 1e200}}}}, "beta"),
        ({"drift": 1e200}, "drift"),
    ],
)
def test_an_absurd_setting_is_named(settings, name):
    with pytest.raises(ValueError, match=f"{name}.* must be a finite number above"):
        released_fit("default")["responses"].wishart.fit(**settings)
