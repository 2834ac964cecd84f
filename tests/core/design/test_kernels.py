import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisecorr.core.design.basis import bandwidth_steps, bandwidth_table, build_basis
from noisecorr.core.design.kernels import AxisKernel, Kernel
from noisecorr.core.pilot.regression import learn_kernel, smooth, summarise

LEVELS = np.array([1.0, 2, 4, 8, 15])
DIRECTIONS = np.arange(0.0, 360, 45)
FORMULAS = {
    "periodic": lambda a, b, width: np.exp(-(np.sin(np.pi * (a - b) / 20) ** 2) / width),
    "linear": lambda a, b, width: np.exp(-((a - b) ** 2) / width),
    "log": lambda a, b, width: np.exp(-(np.log(a / b) ** 2) / width),
    "categorical": lambda a, b, width: np.exp(-1.0 * (a != b) / width),
}


@pytest.mark.parametrize("kind", FORMULAS)
@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.3, 30), st.sampled_from([0, 0.2]))
def test_terms_multiply_out_to_the_papers_kernel(kind, bandwidth, white):
    terms = AxisKernel(kind, LEVELS, 20, bandwidth, white).terms(LEVELS)
    expected = FORMULAS[kind](LEVELS[:, None], LEVELS, bandwidth) + white * np.eye(len(LEVELS))
    np.testing.assert_allclose(terms @ terms.T, expected, atol=1e-6)


def two_axes(kind="log"):
    kernel = Kernel((AxisKernel("periodic", DIRECTIONS, 360, 0.7), AxisKernel(kind, LEVELS, bandwidth=9.0)))
    points = np.array([(direction, level) for direction in DIRECTIONS for level in LEVELS])[3:]
    share = np.random.default_rng(0).dirichlet(np.full(len(points), 5))
    return kernel, points, share


@pytest.mark.parametrize("kind", ["linear", "log"])
@pytest.mark.parametrize("wrt", [(0,), (1,), (0, 1), (1, 1), (0, 0)])
def test_derivatives_match_finite_differences(kind, wrt):
    basis = build_basis(*two_axes(kind), fitted=16, unmeasured=8)
    points, step = np.array([[10.0, 1.5], [45, 4], [350, 14]]), 1e-4 * np.eye(2)[wrt[0]]
    expected = (basis(points + step, wrt[1:]) - basis(points - step, wrt[1:])) / 2e-4
    np.testing.assert_allclose(basis(points, wrt), expected, rtol=1e-5, atol=1e-7)


def test_measured_functions_are_orthonormal_over_trials_and_unmeasured_ones_vanish_there():
    kernel, points, share = two_axes()
    basis = build_basis(kernel, points, share, fitted=40, unmeasured=8)
    measured, unmeasured = basis(points)[:, : basis.measured], basis(points)[:, basis.fitted :]
    assert basis.measured == len(points) - 1
    np.testing.assert_allclose(measured.T * share @ measured, np.eye(basis.measured), atol=1e-6)
    np.testing.assert_allclose(share @ measured, 0, atol=1e-8)
    assert np.abs(unmeasured).max() < 1e-4 < np.abs(basis(points + np.array([20, 0]))[:, basis.fitted :]).max()


def test_the_basis_keeps_the_kernel_between_conditions():
    kernel = Kernel((AxisKernel("periodic", DIRECTIONS, 360, 0.1),))
    basis = build_basis(kernel, DIRECTIONS[:, None], np.full(8, 1 / 8), fitted=8, unmeasured=24)
    difference = basis(np.array([[20.0]])) - basis(np.array([[30.0]]))
    assert difference**2 @ basis.variance == pytest.approx(2 - 2 * np.exp(-(np.sin(np.pi / 36) ** 2) / 0.1), rel=1e-4)


def test_the_bandwidth_table_holds_each_bandwidths_own_spectrum():
    share, points = np.full(8, 1 / 8), DIRECTIONS[:, None]
    basis = build_basis(Kernel((AxisKernel("periodic", DIRECTIONS, 360),)), points, share, 8, 0)
    rebuilt = build_basis(basis.kernel.changed(0, bandwidth=np.exp(bandwidth_steps(basis, 0)[2])), points, share, 8, 0)
    np.testing.assert_allclose(bandwidth_table(basis, points, share, 0)[2, 1:], rebuilt.variance[:7], rtol=1e-6)


@pytest.mark.parametrize(("bandwidth", "white"), [(0.1, 0), (2, 0), (0.3, 0.1)])
def test_the_means_kernel_is_recovered(bandwidth, white):
    rng, levels = np.random.default_rng(0), np.arange(0.0, 20, 0.5)
    truth = FORMULAS["periodic"](levels[:, None], levels, bandwidth) + (white + 1e-9) * np.eye(40)
    at = np.tile(np.arange(40), 10)
    sums = summarise(
        levels[:, None], at, (np.linalg.cholesky(truth) @ rng.normal(size=(40, 60)))[at] + rng.normal(size=(400, 60))
    )
    learned = learn_kernel(Kernel((AxisKernel("periodic", levels, 20),)), sums, [0], [0])
    assert np.log(learned.axes[0].bandwidth / bandwidth) == pytest.approx(0, abs=0.4)
    assert learned.axes[0].white == white
    assert np.median(smooth(learned, sums).noise) == pytest.approx(1, abs=0.03)


def test_rounding_does_not_choose_the_phase_of_the_functions():
    """On an even design sines and cosines tie, and each kind of CPU would break the tie its own way."""
    kernel, points = Kernel((AxisKernel("periodic", DIRECTIONS, 360),)), DIRECTIONS[:, None]
    rounding = 1e-15 * np.random.default_rng(0).normal(size=(4, 8))
    first, *others = (build_basis(kernel, points, 1 / 8 + error, 8, 0)(points) for error in rounding)
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-4)
