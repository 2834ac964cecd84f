"""All that noisecorr does to the Python process or to XLA for speed or safety, each with its reason.

Nothing here takes effect on import. JAX is not imported, because the collector is paused before that import.
"""

from __future__ import annotations

import gc
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import Any

# On a CPU these halve the time to compile and do not slow the programs, which are many small steps.
QUICK_COMPILE: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_multi_thread_eigen": False,
    # The second pass would move each copy of a repeated step out of its loop, after which they cannot be merged.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,while-loop-invariant-code-motion",
    # By default sums go to this library too, where they are slower, and in jaxlib 0.10 can crash the process.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
# For the small programs that run on every draw: once compiled, intervals take about a quarter less time.
THOROUGH_COMPILE: dict[str, Any] = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}

MAPPINGS, MAPPING_LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
SECONDS_BETWEEN_COUNTS = 1.0  # one count can take 20 ms


@contextmanager
def collector_paused() -> Iterator[None]:
    """Importing JAX and tracing a model make millions of objects, and searching them is 5 to 10% of a first fit."""
    was_enabled, imports_jax = gc.isenabled(), "jax" not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if imports_jax and not gc.get_freeze_count():  # move JAX's objects to the oldest generation, unsearched
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


class MappingGuard:
    """Linux limits a process's memory mappings, a compiled program holds hundreds, and XLA aborts when they run out.

    This calls `release` once half of the mappings that were free after the last release are in use.
    """

    def __init__(self, release: Callable[[], None]) -> None:
        self.release, self.lock = release, Lock()
        self.next_count, self.after_release = 0.0, 0

    def make_room(self) -> None:
        with self.lock:
            if time.monotonic() < self.next_count:
                return
            with suppress(OSError):  # another system, with no such limit
                if 2 * count_mappings() > self.after_release + int(MAPPING_LIMIT.read_text()):
                    self.release()
                    gc.collect()
                    self.after_release = count_mappings()
            self.next_count = time.monotonic() + SECONDS_BETWEEN_COUNTS


def count_mappings() -> int:
    return MAPPINGS.read_bytes().count(b"\n")
