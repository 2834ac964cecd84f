from unittest import mock

import numpy as np
import pytest
from simulated import fit_with_images, fitted

from noisecorr.core.posterior.draws import interval_draws
from noisecorr.core.posterior.replicates import REPLICATES
from noisecorr.core.runtime import running_on
from noisecorr.fitting.saved_format import open_fit
from noisecorr.results import asking, progress

pytestmark = pytest.mark.slow

CALLS = {
    "predict": {"quantities": "variance"},
    "contrast": {"quantities": "variance", "direction": (0, 90), "interval": None},
    "modes": {},
    "discriminability": {"axis": "direction"},
    "information_scaling": {"direction": 0},
}


@pytest.mark.parametrize("call", CALLS)
def test_every_question_takes_given_and_shows_progress_unless_told_not_to(call, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    method = getattr(fitted("varying").wishart, call)
    assert "given" not in method(**CALLS[call]).attrs
    assert "stage" in capsys.readouterr().err
    assert method(**CALLS[call], given=["drift"], progress=False).attrs["given"] == "drift"
    assert capsys.readouterr().err == ""


def test_the_bar_hears_of_every_replicate():
    heard, fit = [], fitted("varying").assign_attrs(seed=17)  # whose draws no other test has made
    with running_on(None, double=True):
        interval_draws(open_fit(fit).posterior, 8, lambda *counts: heard.append(counts))
    assert heard == [(done + 1, REPLICATES) for done in range(REPLICATES)]


@pytest.mark.parametrize(
    "name", ["average", "relative", "groups", "given", "progress", "count", "mode", "group", "fano_factor"]
)
def test_an_axis_may_have_the_name_of_an_option_or_a_result(name):
    fit = fit_with_images(name=name).assign_coords(area=("neuron", np.arange(fit_with_images().sizes["neuron"]) % 2))
    expected = fit_with_images().wishart.predict(image=[1, 2], quantities="variance").variance
    found = fit.wishart.predict(quantities="variance", **{name: [1, 2]}).variance
    assert found.dims == (name, "neuron")
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    np.testing.assert_allclose(fit.wishart.predict(quantities="variance", **{name: 1}).variance, found[0])
    change = fit.wishart.contrast("variance", interval=None, **{name: (1, 2)}).variance
    np.testing.assert_allclose(change, found[0] - found[1], atol=1e-12)

    own = f"own_{name}"
    assert fit.wishart.modes(**{name: [1, 2]}).mode_variance.dims == (own if name == "mode" else name, "mode")
    result = fit.wishart.predict(quantities=["fano_factor", "participation_ratio"], groups="area", progress=False)
    assert result.participation_ratio.dims == (own if name in ("group", "fano_factor") else name, "group")


@pytest.mark.parametrize("call", CALLS)
def test_a_call_opens_the_fit_once_and_keeps_nothing_on_it(call):
    fit = fitted("varying").copy()
    with mock.patch.object(asking, "open_fit", wraps=open_fit) as opening:
        getattr(fit.wishart, call)(**CALLS[call], progress=False)
    assert opening.call_count == 1
    assert list(vars(fit.wishart)) == ["_fit"]
