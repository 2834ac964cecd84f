"""The first estimate of the gains between states."""

from itertools import product

import numpy as np
import pytest

from noisecorr.core.design.basis import build_basis
from noisecorr.core.design.conditions import Design
from noisecorr.core.design.kernels import AxisKernel, Kernel
from noisecorr.core.pilot.regression import summarise
from noisecorr.core.pilot.state_gains import state_axes, state_gains

NEURONS, REPEATS = 40, 20


def categories(count):
    return AxisKernel("categorical", np.arange(float(count)))


def directions(count):
    return AxisKernel("periodic", np.arange(float(count)), period=count)


def design_of(*axes):
    points = np.array(list(product(*(axis.levels for axis in axes))))
    return Design(axes, points, np.tile(np.arange(len(points)), REPEATS), None)


@pytest.mark.parametrize(
    ("axes", "states"),
    [
        ((directions(8), categories(2)), [1]),
        ((categories(3), categories(30), categories(2)), [0, 2]),
        ((categories(2),), []),
        ((directions(1), categories(2)), []),
        ((directions(8), categories(1)), []),
    ],
)
def test_states_are_few_categories_beside_another_axis(axes, states):
    assert state_axes(design_of(*axes)) == states


@pytest.mark.parametrize("stimuli", [directions(8), categories(8), categories(12)])
@pytest.mark.parametrize("gain", [0.7, 1.0, 1.3])
def test_a_gain_on_the_tuning_is_found_whatever_the_stimuli(stimuli, gain):
    rng, design = np.random.default_rng(0), design_of(stimuli, categories(2))
    stimulus, state = design.points.T
    phase = 2 * np.pi * stimulus[:, None] / len(stimuli.levels) - rng.uniform(0, 7, NEURONS)
    mean = (5 + 2 * np.cos(phase)) * gain ** state[:, None]
    y = mean[design.at] + rng.normal(size=(len(design.at), NEURONS))
    basis = build_basis(Kernel(design.axes), design.points, design.share, 32, 8)
    found = state_gains(design, basis, summarise(design.points, design.at, y), y.mean(0))

    log_gain = basis(design.points)[:, : basis.fitted] @ found.functions @ found.of_tuning
    assert log_gain[state == 1].mean() - log_gain[state == 0].mean() == pytest.approx(np.log(gain), abs=0.05)
    left = mean - found.added
    assert np.abs(left[state == 1] - left[state == 0]).mean() < 0.1
