import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated import fitted, recording

import noisecorr as nc
from noisecorr.core.quantities.density import Factored, as_matrix
from noisecorr.core.quantities.shared_noise import dimensions_of, shared_loadings, shared_rate_variance


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 12), st.integers(1, 12))
def test_dimensions_count_the_eigenvalues_of_the_shared_covariance(columns, neurons):
    loadings = np.random.default_rng([columns, neurons]).normal(size=(columns, neurons))
    values = np.sort(np.linalg.eigvalsh(loadings.T @ loadings))[::-1]
    count = dimensions_of(loadings)
    assert values[: count - 1].sum() < 0.95 * values.sum() <= values[:count].sum()


def test_shared_variance_of_counts_is_the_covariance_with_a_twin():
    rng, gain, shared, private = np.random.default_rng(0), np.array([-1.0, 2]), np.array([1.0, 0.5]), np.array([0.5, 2])
    common = gain + np.sqrt(shared) * rng.normal(size=(400_000, 2))
    first, twin = rng.poisson(np.logaddexp(0, common + np.sqrt(private) * rng.normal(size=(2, *common.shape))))
    covariance = ((first - first.mean(0)) * twin).mean(0)
    np.testing.assert_allclose(shared_rate_variance(gain, shared, private), covariance, rtol=0.08)


def test_factoring_a_whole_matrix_finds_its_factor():
    noise = Factored(np.linspace(0.5, 2, 80), np.random.default_rng(0).uniform(0.5, 1, (1, 80)))
    found = shared_loadings(as_matrix(noise), np.arange(80), None)
    np.testing.assert_allclose((found**2).sum(0), noise.loadings[0] ** 2, rtol=0.1)
    assert dimensions_of(found) == 1


def test_a_coupling_is_shared_only_while_the_partner_is_there():
    noise = Factored(np.ones(3), np.array([[0.7, 0.7, 0]]))
    assert [dimensions_of(shared_loadings(noise, np.array(kept), None)) for kept in ([0, 1], [0, 2])] == [1, 0]


@pytest.mark.slow
def test_shared_variance_and_dimensions_recover_the_simulated_truth():
    truth, names = recording("varying")[2], ["shared_variance", "shared_dimensions"]
    result = fitted("varying").wishart.predict(quantities=names, interval=0.9)
    assert abs((result.shared_variance - truth.shared_variance).mean()) < 0.12
    assert np.corrcoef(result.shared_variance.values.ravel(), truth.shared_variance.values.ravel())[0, 1] > 0.6
    for name in names:
        assert ((result[f"{name}_lower"] <= truth[name]) & (truth[name] <= result[f"{name}_upper"])).mean() > 0.7


def test_the_truth_of_counts_has_a_fano_factor_and_a_shared_part():
    truth = nc.simulate(4, 2, 1, likelihood="poisson", rank=1, private_variance=1e-9)[1]
    # Without private noise in the gains, all the variance beyond a Poisson's is shared.
    np.testing.assert_allclose(truth.shared_variance, 1 - 1 / truth.fano_factor, atol=1e-5)
