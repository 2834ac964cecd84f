"""No GPU is needed: the programs are lowered for one, and run on a second CPU device."""

import os
import re
import subprocess
import sys
from functools import partial

import jax
import pytest

import noisecorr as nc
from noisecorr.core import runtime
from noisecorr.core.inference import variational
from noisecorr.core.posterior import replicates
from noisecorr.core.quantities import evaluation, skew, summaries

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:With counts")
@pytest.mark.parametrize("settings", [{}, {"likelihood": "poisson", "scale": "full"}])
def test_every_program_lowers_for_cuda(settings, monkeypatch):
    modules = {}

    def lowering(function, static=1, **options):
        def call(*arguments):
            if function.__name__ not in modules:
                bound = jax.jit(partial(function, *arguments[:static]))
                modules[function.__name__] = jax.export.export(bound, platforms=["cuda"])(
                    *arguments[static:]
                ).mlir_module()
            return runtime.program(function, static, **options)(*arguments)

        return call

    for module in (variational, evaluation, summaries, replicates, skew):
        monkeypatch.setattr(module, "program", lowering)
    responses, _ = nc.simulate(12, 16, 12, likelihood=settings.get("likelihood", "gaussian"))
    responses.wishart.fit(progress=False, **settings).wishart.predict(interval=0.9)

    assert set(modules) >= {"advance", "moments_to_average", "from_averages", "drawn_information", "replicate"}
    assert "stablehlo.while" in modules["advance"]
    assert not any("callback" in module for module in modules.values())
    products = re.findall(r"stablehlo.dot_general.*", modules["advance"])
    assert products
    assert all("HIGHEST" in product for product in products)


USERS_SETTINGS = {  # none of which may break the work
    "JAX_NUMPY_RANK_PROMOTION": "raise",
    "JAX_NUMPY_DTYPE_PROMOTION": "strict",
    "JAX_TRANSFER_GUARD": "disallow",
    "JAX_DEBUG_NANS": "1",
    "JAX_DEBUG_INFS": "1",
    "JAX_DISABLE_JIT": "1",
    "JAX_DEBUG_KEY_REUSE": "1",
    "JAX_LEGACY_PRNG_KEY": "error",
    "JAX_DEFAULT_PRNG_IMPL": "rbg",
}
SECOND_DEVICE = """
import pathlib, sys, jax, noisecorr as nc
from noisecorr.batches import folder, outputs
from noisecorr.core.quantities import evaluation, summaries
from noisecorr.core import runtime
from noisecorr.core.inference import variational

used = set()
def watched(function, static=1, **options):
    def call(*arguments):
        result = runtime.program(function, static, **options)(*arguments)
        used.update(device.id for leaf in jax.tree.leaves(result) for device in leaf.devices())
        return result
    return call

variational.program = evaluation.program = summaries.program = watched
fit = nc.simulate(12, 16, 12)[0].wishart.fit(device="cpu:1", progress=False)
fit.wishart.predict(quantities="variance", device="cpu:1")
outputs._write_report = lambda *arguments: (used.add(runtime.find_device().id), arguments[-1].touch())
outputs.save_analysis(fit, folder.Folder(pathlib.Path(sys.argv[1]), "work"), device="cpu:1")
print(used, jax.config.jax_enable_x64, jax.config.jax_default_device)
"""


def test_a_second_device_does_all_the_work_and_settings_are_left_alone(tmp_path):
    environment = os.environ | USERS_SETTINGS | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    run = subprocess.run(
        [sys.executable, "-c", SECOND_DEVICE, tmp_path], env=environment, capture_output=True, text=True
    )
    assert run.stdout.strip() == "{1} False None", run.stderr


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is an accelerator")
@pytest.mark.parametrize(("device", "advice"), [("gpu", "`cuda` extra"), ("cpu:9", "cpu:0"), ("toaster", "cpu:0")])
def test_an_absent_device_is_a_clear_error(device, advice):
    with pytest.raises(ValueError, match=f"no device.*{advice}"):
        nc.simulate(12, 16, 12)[0].wishart.fit(device=device)
