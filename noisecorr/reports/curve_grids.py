"""Where the report predicts its curves and maps: in fine steps over the range that was recorded."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from noisecorr.fitting.opened import OpenFit
from noisecorr.responses.axes import Axis
from noisecorr.responses.spacing import recorded_arc
from noisecorr.results.conditions import thinned

FINE_STEPS = 72  # every 5 degrees of a circle
COARSE_STEPS = 24  # the fewest in which a curve still looks smooth
STEPS_PER_LEVEL = 4  # a fitted curve has little detail between the recorded values
MAX_FRAMES = 4  # HoloViews takes time in proportion to their square
MAX_DESIGNED_LEVELS = 100  # an axis with more was measured, not set


def curve_conditions(opened: OpenFit, along: Sequence[str], limit: int) -> dict[str, np.ndarray]:
    """About `limit` conditions: fine steps on the axes that curves run `along`, at a few settings of the others."""
    trials = float(opened.dataset["fit_trials"].sum())
    curves, settings = {}, {}
    for axis, kernel in zip(opened.axes, opened.dataset["kernel_kind"].values, strict=True):
        designed = len(axis.levels) <= min(MAX_DESIGNED_LEVELS, trials / 2)
        if axis.name in along:
            steps = int(np.clip(STEPS_PER_LEVEL * len(axis.levels), COARSE_STEPS, FINE_STEPS))
            curves[axis.name] = axis.levels if axis.categorical else regular_steps(axis, kernel, steps)
        elif axis.categorical or designed:
            settings[axis.name] = axis.levels
        else:
            settings[axis.name] = regular_steps(axis, kernel, COARSE_STEPS)
    settings = thinned(settings, MAX_FRAMES)
    frames = prod(map(len, settings.values()))
    return thinned(curves, max(limit // frames, COARSE_STEPS)) | settings


def regular_steps(axis: Axis, kernel: str, steps: int) -> np.ndarray:
    """Steps over what was recorded: a range, a whole circle, or the arc of it that was visited."""
    levels = axis.levels.astype(float)
    if kernel == "log":
        positive = levels[levels > 0]
        return np.append(levels[levels == 0], np.geomspace(positive[0], positive[-1], steps))
    if axis.period is None:
        return np.linspace(levels[0], levels[-1], steps)
    if (arc := recorded_arc(levels, axis.period)) is None:
        return np.arange(steps) * axis.period / steps
    return np.linspace(*arc, steps)
