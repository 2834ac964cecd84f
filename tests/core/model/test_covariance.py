"""Each structured form against NumPy on the matrix written out, in float64."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisecorr.core import linalg
from noisecorr.core.model.covariance import Dense, LowRank, Mixed
from noisecorr.core.model.pairs import Pairs
from noisecorr.core.quantities.density import as_matrix, noises_of

CONDITIONS, NEURONS, COLUMNS = 3, 7, 4
PARTNER = np.array([0, 4, 6, 5, 1, 3, 2])
seeds = given(st.integers(0, 2**32 - 1))
quick = settings(max_examples=15, deadline=None, derandomize=True)


@pytest.fixture(autouse=True, scope="module")
def double():
    with jax.enable_x64(True):
        yield


def random_low_rank(rng, *leading, paired=False):
    shape = (*leading, CONDITIONS, NEURONS)
    low_rank = LowRank(rng.normal(size=shape), rng.normal(size=(*leading, CONDITIONS, COLUMNS, NEURONS)))
    if not paired:
        return low_rank
    halves = rng.uniform(-0.45, 0.45, shape) * (np.arange(NEURONS) != PARTNER)
    partner = np.zeros((*leading, NEURONS)) if leading else PARTNER * 1.0
    return low_rank._replace(pairs=Pairs(partner, halves + halves[..., PARTNER]))


def written_out(low_rank):
    matrices = []
    for c, (log_sd, factor) in enumerate(zip(low_rank.log_sd, low_rank.factor, strict=True)):
        private = np.eye(NEURONS)
        if isinstance(low_rank.pairs, Pairs):
            private[np.arange(NEURONS), PARTNER] += low_rank.pairs.correlation[c]
        matrices.append(np.diag(np.exp(log_sd)) @ (factor.T @ factor + private) @ np.diag(np.exp(log_sd)))
    return np.array(matrices)


def in_form(form, rng):
    low_rank = random_low_rank(rng, paired=form == "paired")
    matrix = written_out(low_rank)
    if form == "mixed":
        scale = rng.normal(size=(NEURONS, NEURONS)) + 3 * np.eye(NEURONS)
        return Mixed(scale, np.linalg.inv(scale), np.linalg.slogdet(scale)[1], low_rank), scale @ matrix @ scale.T
    return (Dense(matrix) if form == "dense" else low_rank), matrix


@jax.jit
def common_methods(covariance, vectors, sd):
    return (
        covariance.matrix(),
        covariance.variance(),
        covariance.solve(vectors),
        *covariance.density_terms(vectors),
        covariance.scaled(sd).matrix(),
    )


@pytest.mark.parametrize("form", ["low-rank", "paired", "dense", "mixed"])
@quick
@seeds
def test_every_form_agrees_with_the_matrix(form, seed):
    rng = np.random.default_rng(seed)
    (covariance, matrix), vectors, sd = (
        in_form(form, rng),
        rng.normal(size=(CONDITIONS, 5, NEURONS)),
        rng.uniform(0.5, 2, NEURONS),
    )
    solved = np.linalg.solve(matrix, vectors.mT).mT
    expected = (
        matrix,
        np.einsum("cii->ci", matrix),
        solved,
        (solved * vectors).sum(-1),
        np.linalg.slogdet(matrix)[1] / 2,
        matrix * np.outer(sd, sd),
    )
    for value, reference in zip(common_methods(covariance, vectors, sd), expected, strict=True):
        np.testing.assert_allclose(value, reference, rtol=1e-5, atol=1e-7)


@jax.jit
def other_methods(covariance):
    root = covariance.colour(np.tile(np.eye(covariance.noise_size()), (CONDITIONS, 1, 1)))
    return (
        covariance.precision(),
        covariance.precision_diagonal(),
        covariance.total(),
        covariance.total_square(),
        root.mT @ root,
        covariance.subset(np.array([4, 2, 1])).matrix(),
    )


@pytest.mark.parametrize("form", ["low-rank", "paired", "dense"])
@quick
@seeds
def test_summaries_agree_with_the_matrix(form, seed):
    covariance, matrix = in_form(form, np.random.default_rng(seed))
    inverse = np.linalg.inv(matrix)
    expected = (
        inverse,
        np.einsum("cii->ci", inverse),
        matrix.sum((1, 2)),
        (matrix**2).sum((1, 2)),
        matrix,
        matrix[:, [4, 2, 1]][..., [4, 2, 1]],
    )
    for value, reference in zip(other_methods(covariance), expected, strict=True):
        np.testing.assert_allclose(value, reference, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("form", ["low-rank", "paired", "dense"])
def test_unobserved_neurons_are_marginalised(form):
    rng = np.random.default_rng(0)
    covariance, matrix = in_form(form, rng)
    observed, extra = rng.random((CONDITIONS, NEURONS)) < 0.6, rng.random((CONDITIONS, NEURONS))
    residual = rng.normal(size=(CONDITIONS, 1, NEURONS)) * observed[:, None]
    length, half_log_det = jax.jit(lambda c: c.marginal(observed * 1.0, extra).density_terms(residual))(covariance)
    for c, kept in enumerate(observed):
        marginal, r = (matrix[c] + np.diag(extra[c]))[np.ix_(kept, kept)], residual[c, 0, kept]
        assert length[c, 0] == pytest.approx(r @ np.linalg.solve(marginal, r))
        assert half_log_det[c] == pytest.approx(np.linalg.slogdet(marginal)[1] / 2)


@pytest.mark.parametrize("form", ["low-rank", "paired", "dense"])
def test_the_density_has_its_true_gradient(form):
    rng = np.random.default_rng(1)
    paired = form == "paired"
    point, step = ((random_low_rank(rng, paired=paired), rng.normal(size=(CONDITIONS, 5, NEURONS))) for _ in range(2))
    if paired:
        step[0].pairs.partner[:] = 0

    def objective(low_rank, residual):
        length, half_log_det = (Dense(low_rank.matrix()) if form == "dense" else low_rank).density_terms(residual)
        return jax.numpy.log1p(length).sum() + half_log_det.sum()

    value_and_gradient = jax.jit(jax.value_and_grad(lambda both: objective(*both)))
    slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, value_and_gradient(point)[1], step)))
    above, below = (
        value_and_gradient(jax.tree.map(lambda p, s, h=h: p + h * s, point, step))[0] for h in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(slope, (above - below) / 2e-6, rtol=1e-5)


@jax.jit
def traces_both_ways(low_rank, change):
    dense_change = jax.vmap(lambda one: jax.jvp(LowRank.matrix, (low_rank,), (one,))[1])(change)
    return low_rank.change_traces(change), Dense(low_rank.matrix()).change_traces(Dense(dense_change)), dense_change


@pytest.mark.parametrize("paired", [False, True])
@quick
@seeds
def test_traces_of_a_change(paired, seed):
    rng = np.random.default_rng(seed)
    low_rank = random_low_rank(rng, paired=paired)
    *results, change = traces_both_ways(low_rank, random_low_rank(rng, 2, paired=paired))
    relative = np.linalg.inv(written_out(low_rank)) @ np.asarray(change)
    square = [[np.trace(a @ b, axis1=1, axis2=2) for b in relative] for a in relative]
    for trace, trace_of_square in results:
        np.testing.assert_allclose(trace, np.trace(relative, axis1=2, axis2=3).T, rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(trace_of_square, np.moveaxis(square, 2, 0), rtol=1e-6, atol=1e-8)


@jax.jit
def information_between(low_rank, first, second):
    changes = [jax.jvp(LowRank.matrix, (low_rank,), (change,))[1] for change in (first, second)]
    trials = np.arange(1.0, CONDITIONS + 1)
    dense = Dense(low_rank.matrix()).information_times(Dense(changes[1]), trials)
    return low_rank.information_times(second, trials), dense, changes


@pytest.mark.parametrize("paired", [False, True])
@quick
@seeds
def test_products_with_the_information(paired, seed):
    rng = np.random.default_rng(seed)
    low_rank = random_low_rank(rng, paired=paired)
    first, second = (jax.tree.map(lambda array: array[0], random_low_rank(rng, 1, paired=paired)) for _ in range(2))
    weighed, dense, changes = jax.device_get(information_between(low_rank, first, second))
    a, b = np.linalg.inv(written_out(low_rank)) @ np.array(changes)
    expected = np.arange(1, CONDITIONS + 1) @ np.trace(a @ b, axis1=1, axis2=2) / 2
    assert sum(jax.tree.leaves(jax.tree.map(np.vdot, first, weighed))) == pytest.approx(expected, rel=1e-6)
    assert np.vdot(changes[0], dense.values) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("stack", [(), (3,), (2, 3)])
def test_sums_and_copies_made_as_products(stack):
    matrices = np.random.default_rng(0).normal(size=(*stack, 4, 5))
    row = matrices[..., 0, :]
    np.testing.assert_allclose(linalg.column_sums(matrices), matrices.sum(-2))
    np.testing.assert_allclose(linalg.scale_columns(matrices, row), matrices * row[..., None, :])


@pytest.mark.parametrize("size", [1, linalg.MAX_SWEPT, linalg.MAX_SWEPT + 1])
def test_stacks_of_either_size_are_inverted_and_solved(size):
    rng = np.random.default_rng(size)
    root, vectors = rng.normal(size=(3, size, 2 * size)), rng.normal(size=(3, 2, size))
    matrices = root @ root.mT
    (inverse, half_log_det), solved = jax.jit(lambda m: (linalg.invert(m), linalg.solve(m, vectors)))(matrices)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrices), atol=1e-10)
    np.testing.assert_allclose(half_log_det, np.linalg.slogdet(matrices)[1] / 2)
    np.testing.assert_allclose(solved, vectors @ np.linalg.inv(matrices), atol=1e-10)


def test_pairs_become_columns_on_the_host():
    covariance, matrix = in_form("paired", np.random.default_rng(0))
    np.testing.assert_allclose([as_matrix(noise) for noise in noises_of(covariance)], matrix)
