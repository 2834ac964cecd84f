import numpy as np
import pytest

from noisecorr.core.pilot.turning import turning_mode

ANGLE = np.arange(600) % 12 * np.pi / 6
WAVES = [np.sqrt(2) * wave(order * ANGLE) for order in (1, 2, 3) for wave in (np.cos, np.sin)]
FUNCTIONS = np.column_stack([np.ones(600), *WAVES])


def scores_with(loadings, rng):
    return rng.normal(size=(600, 6)) * [3, 1, 1, 1, 1, 1] + rng.normal(size=(600, 1)) * loadings


def test_a_mode_that_turns_is_found_beside_a_larger_constant_one():
    true = np.zeros((7, 6))
    true[1, 1] = true[2, 2] = 2
    found = turning_mode(scores_with(FUNCTIONS @ true, np.random.default_rng(0)), FUNCTIONS)
    assert min(np.linalg.norm(found - sign * true) for sign in (1, -1)) < 0.4 * np.linalg.norm(true)


@pytest.mark.parametrize("loadings", [np.zeros(6), np.outer(3 + np.cos(ANGLE), np.eye(6)[1])])
def test_steady_noise_and_a_mode_that_only_grows_are_left_to_the_fit(loadings):
    rng = np.random.default_rng(0)
    assert all(turning_mode(scores_with(loadings, rng), FUNCTIONS) is None for _ in range(3))
