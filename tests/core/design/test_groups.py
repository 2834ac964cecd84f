import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from noisecorr.core.design.groups import group_trials, padded_size


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([1, 5, 900]), st.sampled_from([0, 0.2]), st.booleans(), st.booleans())
def test_groups_keep_every_residuals_products(seed, conditions, unobserved, alone, compress):
    rng = np.random.default_rng(seed)
    at, y, mean = rng.integers(conditions, size=1000), rng.normal(size=(1000, 3)), rng.normal(size=(conditions, 3))
    y[rng.random(y.shape) < unobserved] = np.nan
    groups = group_trials(at, y, neurons=3, alone=alone, compress=compress and not alone, rng=rng)
    rows = (groups.y - groups.ones[..., None] * (mean[groups.condition] * groups.observed)[:, :, None]).reshape(-1, 3)
    residual = np.nan_to_num(y - mean[at])
    np.testing.assert_allclose(rows.T @ rows, residual.T @ residual, rtol=1e-4, atol=1e-2)
    np.testing.assert_allclose(
        (groups.trials[..., None] * groups.observed).sum((0, 1)), np.isfinite(y).sum(0), rtol=1e-5
    )


def test_padding_is_small_and_shared():
    assert all(size <= padded_size(size) <= max(size + 7, size * 1.125) for size in range(1, 6000))
    assert len({padded_size(size) for size in range(97, 105)}) == 1
