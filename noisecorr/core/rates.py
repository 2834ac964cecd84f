"""Small functions of counts, and of the softplus link between a gain and its rate."""

from __future__ import annotations

import numpy as np


def inverse_softplus(rate: np.ndarray) -> np.ndarray:
    return rate + np.log(-np.expm1(-rate))


def softplus_slope(rate: np.ndarray) -> np.ndarray:
    """How fast the rate rises with the gain, where it is `rate`."""
    return -np.expm1(-rate)


def mostly_silent(y: np.ndarray) -> np.ndarray:
    """Which neurons sit at their smallest response on most of their observed trials."""
    return 2 * (y == np.nanmin(y, 0)).sum(0) > np.isfinite(y).sum(0)
