"""The matrix-free solution against the information matrix written out, and draws against repeated experiments."""

from functools import partial

import jax
import numpy as np
import pytest
from simulated import in_time_order

import noisecorr as nc
from noisecorr.core.posterior import linear_response, replicates
from noisecorr.core.runtime import running_on
from noisecorr.fitting.saved_format import open_fit

pytestmark = pytest.mark.slow


def test_a_replicate_solves_the_system_written_out(monkeypatch):
    y, direction = in_time_order(nc.simulate(3, 4, 12)[0])
    speed = np.random.default_rng(0).normal(size=len(y))
    responses = nc.from_trials(y + speed[:, None], {"x": direction}, periods={"x": 360}, covariates={"speed": speed})
    fit = responses.wishart.fit(model="low-rank-diagonal", rank=1, scale="diagonal", progress=False)
    calls = []

    def recording(function, static):
        return lambda *arguments: calls.append(arguments) or arguments[2].mean

    monkeypatch.setattr(replicates, "program", recording)
    monkeypatch.setattr(linear_response, "ITERATIONS", 150)
    replicates.replicates(open_fit(fit).posterior)
    variant, by_neuron, *arrays = calls[0]

    with running_on(None, double=True):
        system, batches, noise = jax.tree.map(lambda array: np.asarray(array, float), arrays)
        found = jax.jit(partial(linear_response.replicate, variant, by_neuron))(system, batches, noise)
        batch = jax.tree.map(lambda array: array[0], batches)

        def dense(step):
            mean, effects, covariance = linear_response._equivalent_gaussian(variant, by_neuron, system, step, batch)
            return mean[:, None] + effects, covariance.matrix()

        both = jax.jit(lambda step: (dense(step), jax.jacfwd(dense)(step)))
        at_each = [jax.device_get(both(sign * noise.position)) for sign in (1, -1)]

    matrix, target = np.diag(system.tempering * system.prior_precision), system.tempering * noise.prior
    for turn, ((means, covariances), (mean_changes, changes)) in enumerate(at_each):
        for group in np.flatnonzero(batch.trials):
            precision = np.linalg.inv(covariances[group])
            relative = np.einsum("ij,jkw->wik", precision, changes[group])
            for row in np.flatnonzero(batch.ones[group]):
                slope, residual = mean_changes[group, row], batch.y[group, row] - means[group, row]
                matrix += slope.T @ precision @ slope * (row % 2 == turn)  # each position has every other trial
                matrix += np.einsum("aij,bji->ab", relative, relative) / 4
                quadratic = relative @ precision @ residual @ residual - np.einsum("wii->w", relative)
                target = target + noise.trials[0, group, row] * (residual @ precision @ slope + quadratic / 2) / 2
    with running_on(None, double=True):
        expected = system.errors(np.linalg.solve(matrix, target))
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-6)


@pytest.mark.parametrize("with_responses", [True, False])
def test_shared_noise_does_not_average_out_of_the_populations_mean(with_responses):
    """A factorised posterior would give a fifth of this s.d."""
    rng, trials = np.random.default_rng(0), 192
    y = rng.normal(size=(trials, 40)) + rng.normal(size=(trials, 1))
    fit = nc.from_trials(y, {"x": np.arange(trials) % 16}, periods={"x": 16}).wishart.fit(progress=False)
    fit = fit if with_responses else fit.drop_vars("responses")
    drawn = fit.wishart.predict(quantities="mean_response", draws=200).mean_response
    assert drawn.mean(["neuron", "x"]).std() == pytest.approx(y.mean(1).std() / np.sqrt(trials), rel=0.45)
