"""Sample the weights with NUTS, from the variational solution and under the priors that it learned."""

from __future__ import annotations

import jax
import numpy as np
from jax import Array
from numpyro.handlers import seed, trace
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import potential_energy

from noisecorr.core.inference.guide import SITES, Layout, Parameters, Problem, guides_of, settings_of
from noisecorr.core.inference.numpyro_model import HANDLERS, Step, model
from noisecorr.core.runtime import Report, program

CHAINS, WARMUP, SAMPLES, TREE_DEPTH = 2, 80, 200, 7
# Most weights keep nearly all their prior variance. Made heavy, they do not turn a trajectory back before the slow,
# collective modes have moved.
IDLE_VARIANCE, IDLE_MASS = 0.9, 50

Latents = dict[str, Array]


def run_chain(layout: Layout, step: Step, start: Latents, inverse_mass: Array, key: Array) -> tuple[Latents, Array]:
    """One whole chain as one program. NumPyro's own driver would run the model uncompiled first, which takes longer."""

    def potential(z: Latents) -> Array:
        with HANDLERS:
            return potential_energy(model, (layout, step), {}, z)

    kernel = NUTS(
        potential_fn=potential,
        step_size=0.1,
        inverse_mass_matrix=inverse_mass,
        adapt_mass_matrix=False,
        max_tree_depth=TREE_DEPTH,
    )

    def transition(state: HMCState, _: None) -> tuple:
        state = kernel.sample(state, (), {})
        return state, ({name: state.z[name] for name in SITES}, state.diverging)

    first = kernel.init(key, WARMUP, start)
    path: tuple[Latents, Array] = jax.lax.scan(transition, first, length=WARMUP + SAMPLES)[1]
    return {name: values[WARMUP:] for name, values in path[0].items()}, path[1][WARMUP:].sum()


def sample_weights(
    layout: Layout,
    parameters: Parameters,
    problem: Problem,
    rng: np.random.Generator,
    report: Report,
) -> tuple[dict[str, np.ndarray], int]:
    """Draws of the standardised weights with the chains interleaved, and the number of divergent transitions."""
    settings, batch = settings_of(layout, parameters, problem), jax.tree.map(lambda array: array[0], problem.batches)
    guides = guides_of(layout, parameters, problem, settings)
    step = Step(guides, settings, dict.fromkeys(SITES, 1.0), batch, 1)
    step = jax.tree.map(lambda array: np.asarray(array, np.float32), step)
    loc, variance = {site: guides[site].loc for site in SITES}, {site: guides[site].variance for site in SITES}
    if layout.variant.counts:
        with HANDLERS:
            gains = jax.eval_shape(lambda s: trace(seed(model, 0)).get_trace(layout, s)["gains"]["value"], step)
        loc["gains"], variance["gains"] = np.zeros(gains.shape, np.float32), np.full(gains.shape, 0.5, np.float32)
    inverse_mass = np.concatenate([values.ravel() for values in jax.tree.leaves(variance)])
    inverse_mass[inverse_mass > IDLE_VARIANCE] /= IDLE_MASS

    chains = []
    for chain in range(CHAINS):
        report(chain, CHAINS)
        start = {
            name: loc[name] + np.sqrt(v) * rng.standard_normal(v.shape, np.float32) for name, v in variance.items()
        }
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        chains.append(jax.device_get(program(run_chain)(layout, step, start, inverse_mass, key)))
    z = {
        name: np.stack([drawn[name] for drawn, _ in chains], 1).reshape(CHAINS * SAMPLES, *loc[name].shape)
        for name in SITES
    }
    return z, int(sum(divergences for _, divergences in chains))
