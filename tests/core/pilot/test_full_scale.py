import numpy as np
import pytest

from noisecorr.core.pilot.full_scale import contrasts, full_scale, needs_full_scale


def test_contrasts_hold_exactly_the_least_squares_residual():
    rng = np.random.default_rng(0)
    y, design = rng.normal(size=(30, 4)), np.column_stack([np.ones(30), rng.normal(size=(30, 3))])
    residual, rows = y - design @ np.linalg.lstsq(design, y)[0], contrasts(y, design[:, 1:])
    assert len(rows) == 26
    np.testing.assert_allclose(rows.T @ rows, residual.T @ residual)


@pytest.mark.parametrize("noise", ["one factor", "heavy tails", "decaying spectrum"])
def test_only_a_decaying_spectrum_needs_a_full_scale(noise):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(200, 40)) + rng.normal(size=(200, 1))
    if noise == "heavy tails":
        rows = np.exp(rows) - np.exp(rows).mean(0)
    if noise == "decaying spectrum":
        rows = rows * np.logspace(0, -2.5, 40) @ np.linalg.qr(rng.normal(size=(40, 40)))[0]
    assert needs_full_scale(rows / rows.std(0), 16)[0] == (noise == "decaying spectrum")


def test_a_full_scale_of_more_neurons_than_trials_is_shrunk_to_the_truth():
    scale = full_scale(np.random.default_rng(0).normal(size=(20, 60)))
    np.testing.assert_allclose(scale.sd**2 * scale.freedom / (scale.freedom - 61), 1, atol=0.5)


@pytest.mark.parametrize("tails", [0, 10])
def test_a_full_scale_keeps_the_total_variance_and_near_copies(tails):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(60, 20)) + (rng.random((60, 20)) < 0.05) * tails * rng.normal(size=(60, 20))
    rows[:, 1:10:2] = rows[:, 0:10:2] + 0.2 * rng.normal(size=(60, 5))
    scale = full_scale(rows := rows / np.sqrt((rows**2).mean(0)))
    mean = scale.axes * scale.sd**2 @ scale.axes.T * scale.freedom / (scale.freedom - 21)
    assert np.trace(mean) == pytest.approx(20, rel=1e-3)
    assert (np.diag(mean, 1)[:10:2] / np.diag(mean)[:10:2] > 0.85).all()
    assert np.min(scale.prior_scatter) > -1e-9
