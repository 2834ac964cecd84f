"""How the values of one axis are laid out: on a circle or an arc, in steps or in ratios, and with what float noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

# A gap breaks a circle only if it is wide in itself and beside the others. Then neither one direction missing from
# eight nor three directions evenly spaced count as an arc.
MAX_GAP = 0.25  # of a turn
MAX_GAP_RATIO = 1.5  # to the next widest

MIN_GEOMETRIC_RANGE = 4  # largest over smallest; over less, steps and ratios look alike
MAX_RATIO_SCATTER = 0.35  # s.d. over mean of the log ratios, which lets in rounded series such as 1, 2, 5, 10

NOISE_SHARE, MAX_NOISE = 1e-5, 1e-3  # float noise is below this share of the largest value, and below this size
NOISE_SEPARATION = 1e3  # and this many times smaller than every real gap


def recorded_arc(values: ArrayLike, period: float) -> tuple[float, float] | None:
    """The two ends of the arc that the values cover, or None if they go all the way round.

    The start is negative if the arc crosses zero.
    """
    levels = np.unique(np.asarray(values, float) % period)
    gaps = np.diff(levels, append=levels[0] + period)
    next_widest = np.sort(gaps)[:-1].max(initial=0)
    allowed = max(MAX_GAP * period, MAX_GAP_RATIO * next_widest)
    if gaps.max() <= allowed * (1 + 1e-6):
        return None
    last = gaps.argmax()
    if last == len(levels) - 1:
        return levels[0], levels[last]
    return levels[last + 1] - period, levels[last]


def is_closed_circle(values: ArrayLike, period: float | None) -> bool:
    """Whether the axis wraps and the values go all the way round it."""
    return period is not None and recorded_arc(values, period) is None


def is_geometric(levels: np.ndarray) -> bool:
    """Whether sorted levels such as 1, 2, 4, 8, 15 were laid out in ratios rather than in steps. A 0 may come first."""
    if len(levels) > 4 and levels[0] == 0:
        levels = levels[1:]
    if len(levels) < 3 or levels[0] <= 0 or levels[-1] < MIN_GEOMETRIC_RANGE * levels[0]:
        return False
    steps, ratios = np.diff(levels), np.diff(np.log(levels))
    step_scatter, ratio_scatter = steps.std() / steps.mean(), ratios.std() / ratios.mean()
    return bool(ratio_scatter < min(MAX_RATIO_SCATTER, step_scatter / 2))


def signed_gap(values: np.ndarray, origin: np.ndarray | float, period: float | None) -> np.ndarray:
    """`values - origin`, the short way round if there is a period."""
    if period is None:
        return values - origin
    return (values - origin + period / 2) % period - period / 2


def snap_and_wrap(values: ArrayLike, period: float | None = None) -> np.ndarray:
    """Wrap an axis to [0, period) and give values that differ only by float noise one value.

    44.999999 joins 45, and with a period of 360, 359.9999999 joins 0. Values are merged only where their spread is
    tiny and a thousand times smaller than every other gap, so a continuous axis passes unchanged.

    Parameters
    ----------
    values : array of numbers, of any shape; NaN stays NaN
    period : float, optional

    Returns
    -------
    float64 array of the same shape
    """
    given = np.asarray(values)
    result = given.astype(np.float64)
    finite = np.isfinite(result)
    if not finite.any():
        return result
    levels, inverse = np.unique(given[finite], return_inverse=True)
    # Through text, a float32 0.1 becomes 0.1 and not 0.10000000149.
    levels = (levels.astype(str) if given.dtype == np.float32 else levels).astype(np.float64)
    if period is not None:
        levels = levels % period
    magnitude = period or np.abs(levels).max() or 1.0
    noise = min(NOISE_SHARE * magnitude, MAX_NOISE)
    if period is not None:
        levels = np.where(levels > period - noise, levels - period, levels)  # so that 0 has neighbours on both sides
    snapped = _snap(levels[inverse], noise, magnitude)
    result[finite] = snapped + 0.0 if period is None else snapped % period  # adding 0 turns -0.0 into 0.0
    return result


def _snap(values: np.ndarray, noise: float, magnitude: float) -> np.ndarray:
    """Give each cluster of values its median, if the clusters are no wider than noise and far from one another."""
    ordered = np.sort(values)
    steps = np.diff(ordered)
    gaps = np.concatenate([[0.0], np.unique(steps[steps > 0]), [np.inf]])
    gap, next_wider = gaps[:-1], gaps[1:]
    widest_noise = gap[(gap <= noise) & (next_wider >= NOISE_SEPARATION * gap)].max()
    first = np.flatnonzero(np.concatenate([[True], steps > widest_noise]))
    last = np.append(first[1:], len(ordered)) - 1
    spread = (ordered[last] - ordered[first]).max()
    if spread > 2 * noise:
        return values
    levels = ordered[(first + last) // 2]
    levels[np.abs(levels) <= spread] = 0.0
    # Where every level is all but a short decimal, that decimal is what the experimenter meant.
    decimals = max(0, 4 - int(np.floor(np.log10(magnitude) + 0.5)))
    rounded = levels.round(decimals)
    if np.abs(rounded - levels).max() <= max(spread, min(noise, 0.02 * 10.0**-decimals)) and np.diff(rounded).all():
        levels = rounded
    return levels[np.searchsorted(ordered[first], values, side="right") - 1]
