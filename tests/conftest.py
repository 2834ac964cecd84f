import os
import shutil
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


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if executable is None:
        pytest.skip("there is no Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
        chromium = playwright.chromium.launch(executable_path=executable, args=quiet)
        yield chromium
        chromium.close()
