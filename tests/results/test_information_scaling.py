import numpy as np
import pytest
from simulated import NEURONS, fitted

import noisecorr as nc
from noisecorr.core.quantities import information_scaling as scaling
from noisecorr.core.quantities.density import Factored, as_matrix

pytestmark = pytest.mark.slow


def test_nested_information_matches_a_solve_for_each_subset():
    rng = np.random.default_rng(0)
    noise, slope = Factored(rng.uniform(0.5, 2, 9), rng.normal(size=(3, 9))), rng.normal(size=(2, 9))
    order, sizes = rng.permutation(9), np.array([1, 4, 9])
    expected = [
        [s[order[:n]] @ np.linalg.solve(as_matrix(noise)[np.ix_(order[:n], order[:n])], s[order[:n]]) for n in sizes]
        for s in slope
    ]
    for form in (noise, as_matrix(noise)):
        np.testing.assert_allclose(scaling.nested_information(slope, form, order, sizes), expected)


def test_the_saturating_fit_recovers_a_limit_and_invents_none():
    sizes = scaling.population_sizes(400)
    found = scaling.fit_saturation(np.array([1 / (1 / (0.2 * sizes) + 1 / 20), 0.2 * sizes, sizes**1.1]), sizes)
    np.testing.assert_allclose(found.per_neuron[:2], 0.2)
    np.testing.assert_allclose(found.limit, [20, np.inf, np.inf])
    np.testing.assert_allclose(found.n95, [1900, np.inf, np.inf])


def test_the_curve_runs_from_one_neuron_to_the_predicted_information():
    fit = fitted("varying")
    curve = fit.wishart.information_scaling().isel(wrt=0)
    drawn = fit.wishart.predict(quantities=["linear_fisher_information", "shuffled_fisher_information"], draws=100)
    whole, shuffled = (values.mean("direction").median().item() for values in drawn.data_vars.values())
    assert curve.linear_fisher_information[-1].item() == pytest.approx(whole, rel=0.01)
    assert curve.linear_fisher_information[0].item() == pytest.approx(shuffled / NEURONS, rel=0.01)
    assert (curve.linear_fisher_information_lower < curve.linear_fisher_information_upper).all()


def test_independent_neurons_show_no_limit():
    responses, _ = nc.simulate(NEURONS, 16, 12, rank=0, covariance_bandwidth=np.inf)
    curve = responses.wishart.fit(progress=False).wishart.information_scaling()
    assert curve.probability_limited.item() < 0.6  # up to 0.4 over seeds, and 1 where there is a limit
    assert curve.n95_lower.item() > 10 * NEURONS  # from 50 over seeds


def test_noise_that_imitates_the_stimulus_sets_the_limit():
    rng, jitter = np.random.default_rng(0), 8.0
    direction = np.tile(np.arange(16) * 22.5, 12)
    perceived = np.radians(direction + jitter * rng.normal(size=len(direction)))
    y = 8 * np.cos(perceived[:, None] - np.arange(NEURONS) * 2 * np.pi / NEURONS) + rng.normal(
        size=(len(perceived), NEURONS)
    )
    fit = nc.from_trials(y, {"direction": direction}, periods={"direction": 360}).wishart.fit(progress=False)
    curve = fit.wishart.information_scaling()
    assert curve.information_limit.item() == pytest.approx(jitter**-2, rel=0.45)  # up to 24% high over seeds
    assert curve.probability_limited.item() == 1
    np.testing.assert_allclose(curve.saturating_fit[:, 2:], curve.linear_fisher_information[:, 2:], rtol=0.15)
