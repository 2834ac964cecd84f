"""Sample the weights with NUTS, from the variational solution and under the priors that it learned."""

from __future__ import annotations

from functools import partial

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

from noisecorr.core.model import Layout, Parameters, Problem, Step, beliefs, model, point_settings

CHAINS, WARMUP, SAMPLES, TREE_DEPTH = 2, 100, 200, 6


def sample_weights(
    layout: Layout, parameters: Parameters, problem: Problem, seed: int, progress: bool
) -> tuple[dict[str, np.ndarray], int]:
    """Draws of the standardised weights with the chains interleaved, and the number of divergent transitions."""
    belief, batch = beliefs(layout, parameters, problem.prior), jax.tree.map(lambda array: array[0], problem.batches)
    step = Step(belief, point_settings(layout, parameters, problem), dict.fromkeys(belief, 1.0), batch, 1)
    random = np.random.default_rng(seed)
    start = {
        name: b.loc + np.sqrt(b.left) * random.standard_normal((CHAINS, *b.loc.shape), np.float32)
        for name, b in belief.items()
    }
    inverse_mass = {(name,): b.left.ravel() for name, b in belief.items()}
    if layout.variant.counts:
        neurons = batch.y.shape[-1]
        dense = layout.variant.full or layout.variant.inverse or layout.variant.model == "wishart"
        size = neurons + (0 if dense else layout.columns + layout.slopes * (not layout.variant.as_printed))
        start["gains"] = np.zeros((CHAINS, len(batch.y), 1, size), np.float32)
        inverse_mass[("gains",)] = np.full(len(batch.y) * size, 0.5, np.float32)
    kernel = NUTS(
        partial(model, layout, jax.device_put(step)),
        step_size=0.1,
        inverse_mass_matrix=inverse_mass,
        adapt_mass_matrix=False,
        max_tree_depth=TREE_DEPTH,
    )
    chains = MCMC(
        kernel,
        num_warmup=WARMUP,
        num_samples=SAMPLES,
        num_chains=CHAINS,
        chain_method="sequential",
        progress_bar=progress,
    )
    chains.run(jax.random.key(seed), init_params=start)
    drawn = chains.get_samples(group_by_chain=True)
    z = {name: np.asarray(drawn[name]).swapaxes(0, 1).reshape(-1, *b.loc.shape) for name, b in belief.items()}
    return z, int(np.asarray(chains.get_extra_fields()["diverging"]).sum())
