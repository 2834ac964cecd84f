"""Go on from one fit when it is given more columns."""

from __future__ import annotations

import jax
import numpy as np

from noisecorr.core.inference.guide import Layout, Parameters
from noisecorr.core.inference.problem import Assembly


def warm_start(built: Assembly, layout: Layout, earlier: Parameters) -> Parameters:
    """The `earlier` values, which had this `layout`, and the usual start for what they lack."""
    start = jax.tree.map(np.array, built.start._replace(scale=earlier.scale))
    for fresh, known in zip(_blocks(built.layout, start), _blocks(layout, earlier), strict=True):
        overlap: tuple = (*map(slice, known.shape), ...)
        fresh[overlap] = known
    return start


def _blocks(layout: Layout, parameters: Parameters) -> list[np.ndarray]:
    """Views of all the parameters, each in its own shape."""
    neuron = layout.neuron_parameters.unpack(parameters.neuron)
    population = layout.population_parameters.unpack(parameters.population)
    of_neurons, of_population = np.split(population["log_information"], [layout.neuron_weights.size])
    return [
        *layout.neuron_weights.unpack(neuron["estimate"]).values(),
        *layout.neuron_weights.unpack(of_neurons).values(),
        *layout.population_weights.unpack(population["estimate"]).values(),
        *layout.population_weights.unpack(of_population).values(),
        *layout.hyperparameters.unpack(population["hyperparameters"]).values(),
        neuron["log_information"],
        neuron["amplitude"],
        population["log_spread"],
    ]
