"""Linux limits a process's memory mappings, a compiled program holds hundreds, and XLA aborts when they run out."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable
from pathlib import Path
from threading import Lock

MAPPINGS, LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
SECONDS_BETWEEN_COUNTS = 1.0  # counting can take a fiftieth of that


class MappingGuard:
    """Calls `release` when half of the mappings that were free after the last release are in use."""

    def __init__(self, release: Callable[[], None]) -> None:
        self.release, self.lock = release, Lock()
        self.next_count, self.kept = 0.0, 0

    def make_room(self) -> None:
        with self.lock:
            if time.monotonic() < self.next_count:
                return
            try:
                if 2 * _count() > self.kept + int(LIMIT.read_text()):
                    self.release()
                    gc.collect()
                    self.kept = _count()
            except OSError:  # another system, with no such limit
                pass
            self.next_count = time.monotonic() + SECONDS_BETWEEN_COUNTS


def _count() -> int:
    return MAPPINGS.read_bytes().count(b"\n")
