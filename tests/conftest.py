import gc
import os
import sys
import tempfile
from pathlib import Path

import pytest

from noisecorr import program_cache

os.environ["DANDI_NO_ET"] = "1"
CACHE = tempfile.TemporaryDirectory()  # so that no test reads or fills the user's own
os.environ["XDG_CACHE_HOME"] = CACHE.name
program_cache.LEAST_COMPILE_SECONDS = 1e9  # this process would never read its own programs back
MAPPINGS = Path("/proc/self/maps")
MOST_MAPPINGS = 35_000


@pytest.fixture(autouse=True)
def room_for_programs():
    """A compiled program holds hundreds of memory mappings, and Linux allows a process 65,530."""
    if "jax" in sys.modules and MAPPINGS.exists() and MAPPINGS.read_bytes().count(b"\n") > MOST_MAPPINGS:
        sys.modules["jax"].clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings are not here")
    return folder
