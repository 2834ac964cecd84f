from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated import fitted

from noisecorr.core import runtime
from noisecorr.core.model.response_moments import response_moments
from noisecorr.core.posterior import draws
from noisecorr.core.posterior.given import Given
from noisecorr.core.quantities import formulas, summaries
from noisecorr.core.quantities.estimate import central_bounds
from noisecorr.core.quantities.evaluation import Formula, Query, evaluate
from noisecorr.fitting.saved_format import open_fit

pytestmark = pytest.mark.slow

quick = settings(max_examples=25, deadline=None, derandomize=True)


@pytest.fixture
def posterior():
    with runtime.running_on(None, double=True):
        yield open_fit(fitted("varying")).posterior


@quick
@given(st.integers(2, 250), st.floats(0.01, 0.99), st.integers(1, 1500))
def test_bounds_are_the_usual_quantiles(count, interval, width):
    drawn = np.random.default_rng(count).normal(size=(count, 2, width))
    expected = np.quantile(drawn, [(1 - interval) / 2, (1 + interval) / 2], 0, method="median_unbiased")
    np.testing.assert_allclose(central_bounds(drawn, interval), expected, atol=1e-12)


def test_bounds_keep_infinities_and_do_not_hide_a_nan():
    drawn = np.tile(np.arange(100.0)[:, None], 2)
    drawn[50:, 0], drawn[3, 1] = np.inf, np.nan
    np.testing.assert_array_equal(central_bounds(drawn, 0.8)[1], [np.inf, np.nan])


@quick
@given(st.integers(1, 40))
def test_a_folded_matrix_unfolds_to_itself(size):
    matrices = np.random.default_rng(size).normal(size=(3, size, size))
    matrices = matrices + matrices.mT
    assert formulas.folded(matrices)[0].size <= (size + 1) ** 2 / 2
    np.testing.assert_array_equal(summaries.unfolded("covariance", formulas.folded(matrices)), matrices)


def test_threads_keep_the_order_and_the_precision(monkeypatch):
    monkeypatch.setattr(runtime.os, "sched_getaffinity", lambda _: range(3), raising=False)
    with runtime.running_on(None, double=True):
        found = list(runtime.in_threads(lambda i: (i, runtime.jax.enable_x64.value), range(20)))
    assert found == [(i, True) for i in range(20)]


def shifted_mean(variant, w, features):
    return response_moments(variant, w, features, None)[0] + w.get("known_shift", 0.0)


def in_chunks(posterior, batches, **options):
    formula = Formula(shifted_mean, (posterior.variant,), **options)
    parts = evaluate(formula, posterior, batches, Query(posterior.points[:5]), 2)
    return np.concatenate([values for _, values in parts], -2)[..., :5, :]


@pytest.mark.parametrize("most_kept", [0, draws.MAX_STORED_BYTES])
def test_batches_and_chunks_match_one_draw_at_a_time(posterior, most_kept, monkeypatch):
    monkeypatch.setattr(draws, "MAX_STORED_BYTES", most_kept)
    monkeypatch.setattr(draws, "_intervals", draws._Last())
    features, one = posterior.bases.features(posterior.points[:5]), runtime.program(shifted_mean)
    expected = np.array([one(posterior.variant, w, features) for w in draws.sampler_of(posterior).draws(11)])
    batches = draws.interval_draws(posterior, 11)
    np.testing.assert_allclose(in_chunks(posterior, batches), expected, atol=1e-6)
    np.testing.assert_allclose(in_chunks(posterior, batches, averaged=True), expected.mean(0), atol=1e-6)


def test_what_is_given_reaches_every_draw_and_costs_no_more_solves(posterior, monkeypatch):
    plain = in_chunks(posterior, draws.interval_draws(posterior, 8))
    monkeypatch.setattr(draws, "replicates", lambda _: pytest.fail("solved again"))
    knowing = replace(posterior, given=Given((), 1.0))
    knowing.fixed["known_shift"] = np.array(3.0)  # stands for what `given` adds
    np.testing.assert_allclose(in_chunks(knowing, draws.interval_draws(knowing, 8)), plain + 3)
    assert next(draws.sampler_of(knowing).draws(1))["known_shift"] == 3
    assert "known_shift" in draws.estimate_draws(knowing).centre
    assert "known_shift" not in next(draws.sampler_of(posterior).draws(1)) | draws.estimate_draws(posterior).centre


def test_intervals_of_matrices_match_quantiles_of_draws_in_double_precision(posterior):
    query, names = Query(posterior.points[:2]), ("precision",)
    found = summaries.summarise(posterior, query, names, 0.8)
    drawn = summaries.sample(posterior, query, names, summaries.DRAWS)["precision"]
    upper = np.maximum(np.quantile(drawn, 0.9, 1, method="median_unbiased"), found["precision"])
    np.testing.assert_allclose(found["precision_upper"], upper, atol=1e-5)
