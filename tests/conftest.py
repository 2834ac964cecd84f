import os
import tempfile
from pathlib import Path

import pytest

from noisecorr import program_cache

os.environ["DANDI_NO_ET"] = "1"
CACHE = tempfile.TemporaryDirectory()  # so that no test reads or fills the user's own
os.environ["XDG_CACHE_HOME"] = CACHE.name
program_cache.MIN_COMPILE_SECONDS = 1e9  # this process would never read its own programs back


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings are not here")
    return folder
