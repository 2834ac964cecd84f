import jax.numpy as jnp
import pytest

from noisecorr.core import mappings, runtime

pytestmark = pytest.mark.skipif(not mappings.LIMIT.exists(), reason="only Linux limits memory mappings")


def test_programs_are_released_before_the_mappings_run_out(monkeypatch, tmp_path):
    monkeypatch.setattr(mappings, "SECONDS_BETWEEN_COUNTS", 0)
    monkeypatch.setattr(runtime, "_guard", mappings.MappingGuard(runtime._jitted.cache_clear))

    def most_mappings(sizes):
        counts = []
        for size in sizes:
            assert runtime.program(lambda size: jnp.sort(jnp.arange(size) % 3).sum())(3 * size) == 3 * size
            counts.append(mappings._count())
        return max(counts)

    before = most_mappings([1])
    limit = most_mappings(range(2, 12))  # which twenty more would pass
    assert limit > before
    monkeypatch.setattr(mappings, "LIMIT", tmp_path / "limit")
    mappings.LIMIT.write_text(str(limit))
    assert most_mappings(range(12, 32)) <= limit
