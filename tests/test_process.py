import gc

import jax.numpy as jnp
import pytest

from noisecorr import process
from noisecorr.core import runtime
from noisecorr.process import collector_paused


@pytest.mark.parametrize("enabled", [True, False])
def test_the_collector_is_left_as_it_was_found_even_after_an_error(enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(ZeroDivisionError), collector_paused():
            assert not gc.isenabled()
            raise ZeroDivisionError
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


@pytest.mark.skipif(not process.MAPPING_LIMIT.exists(), reason="only Linux limits memory mappings")
def test_programs_are_released_before_the_mappings_run_out(monkeypatch, tmp_path):
    monkeypatch.setattr(process, "SECONDS_BETWEEN_COUNTS", 0)
    monkeypatch.setattr(runtime, "_guard", process.MappingGuard(runtime._jitted.cache_clear))

    def most_mappings(sizes):
        counts = []
        for size in sizes:
            assert runtime.program(lambda size: jnp.sort(jnp.arange(size) % 3).sum())(3 * size) == 3 * size
            counts.append(process.count_mappings())
        return max(counts)

    before = most_mappings([1])
    limit = most_mappings(range(2, 12))  # which twenty more would pass
    assert limit > before
    monkeypatch.setattr(process, "MAPPING_LIMIT", tmp_path / "limit")
    process.MAPPING_LIMIT.write_text(str(limit))
    assert most_mappings(range(12, 32)) <= limit
