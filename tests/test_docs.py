import ast
import json
import re
import traceback
from pathlib import Path

import pytest
from doc_examples import examples, run_examples

import noisecorr as nc
from noisecorr.accessor import FitAccessor, ResponsesAccessor

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_readme_example_runs():
    assert run_examples(ROOT / "README.md") > 0


def test_a_broken_example_fails_at_its_own_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Title\n\n```python\nzero = 0\n```\n\n```python\n1 / zero\n```\n")
    with pytest.raises(ZeroDivisionError) as failure:
        run_examples(page)
    assert traceback.extract_tb(failure.tb)[-1].line == "1 / zero"


def test_even_examples_that_cannot_run_here_are_python_and_use_public_names():
    used = {
        node.attr
        for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
        for example in examples(page)
        for node in ast.walk(ast.parse(example, page))
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "nc"
    }
    assert {"load_dandi"} <= used <= set(nc.__all__)


def test_the_api_reference_lists_exactly_the_public_names():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    functions = re.findall(r"^::: noisecorr\.(\w+)$", text, re.MULTILINE)
    assert {*functions, "presets"} == set(nc.__all__)

    methods = [set(names.split(", ")) for names in re.findall(r"members: \[(.*)\]", text)]
    assert methods == [
        # The other names are aliases of one method that says to use the other accessor.
        {name for name, method in vars(accessor).items() if name[0] != "_" and method.__name__ == name}
        for accessor in (ResponsesAccessor, FitAccessor)
    ]


@pytest.mark.parametrize("notebook", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_tutorials_hold_no_outputs(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") for cell in cells)


def test_every_page_and_tutorial_is_in_the_navigation():
    listed = re.findall(r"([\w/-]+\.md)$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"), re.MULTILINE)
    pages = [path.relative_to(ROOT / "docs").as_posix() for path in ROOT.glob("docs/**/*.md")]
    tutorials = [f"tutorials/{path.stem}.md" for path in ROOT.glob("tutorials/*.ipynb")]
    assert sorted(listed) == sorted(pages + tutorials)
