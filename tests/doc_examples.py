"""Run the Python blocks of Markdown pages: ``python tests/doc_examples.py docs/*.md``. Too slow for the test suite."""

import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import noisecorr as nc

BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NEEDS_A_RECORDING = re.compile(r"\b(load_dandi|load_nwb|nc\.describe|nc\.batch)\(")


def examples(page):
    """Each block, after enough blank lines that a traceback gives the page's own line numbers."""
    text = page.read_text(encoding="utf-8")
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in BLOCK.finditer(text)]


def run_examples(page):
    """Run the blocks that need no recording in order, in an empty folder, and return how many there were."""
    runnable = [example for example in examples(page) if not NEEDS_A_RECORDING.search(example)]
    names = {"nc": nc}  # a block that was left out may have held the import
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for example in runnable:
            exec(compile(example, page, "exec"), names)
    return len(runnable)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]):
        print(f"{page}: ran {run_examples(page.resolve())} of {len(examples(page))} examples", flush=True)
