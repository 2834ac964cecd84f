"""Imports point one way, and importing the package costs little and changes nothing."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import noisecorr

PACKAGE = Path(noisecorr.__file__).parent
# Each place, the others that it may import, and the libraries that it must not reach even through those.
PLACES = {
    "core.design": ([], ["xarray", "pandas"]),
    "core.pilot": (["core.design"], ["xarray", "pandas"]),
    "core.model": (["core.design", "core.pilot"], ["xarray", "pandas"]),
    "core.posterior": (["core.design", "core.model"], ["xarray", "pandas"]),
    "core.inference": (["core.design", "core.model", "core.pilot", "core.posterior"], ["xarray", "pandas"]),
    "core.quantities": (["core.design", "core.model", "core.posterior"], ["xarray", "pandas"]),
    "core.classical": (["core.quantities"], ["xarray"]),
    "responses": ([], ["jax", "holoviews", "pynwb"]),
    "io": (["responses"], ["jax", "holoviews"]),
    "plot": (["responses"], ["jax", "pynwb"]),
    "fitting": (["core", "responses"], ["holoviews", "pynwb"]),
    "results": (["core", "responses", "fitting"], ["holoviews", "pynwb"]),
    "simulation": (["core.classical", "responses", "results"], ["holoviews", "pynwb"]),
    "comparison": (["core", "responses", "fitting", "results"], ["holoviews", "pynwb"]),
    "reports": (["responses", "fitting", "results", "plot", "io"], []),
    "batches": (["responses", "io", "fitting", "results", "plot", "reports", "accessor", "core.quantities"], []),
}
HELPERS = [
    "arguments",
    "files",
    "messages",
    "process",
    "program_cache",
    "core.linalg",
    "core.persistence",
    "core.rates",
    "core.residuals",
    "core.runtime",
]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imported_by(node, annotations=False):
    """Every import that can run, in a function or not. With `annotations`, those only for type checkers too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        names = (f"{node.module}.{alias.name}" for alias in node.names)
        yield from (name if name in MODULES else node.module for name in names)
    elif annotations or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported_by(child, annotations)


TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}
IMPORTS = {name: set(imported_by(tree)) for name, tree in TREES.items()}


def within(name, places):
    return any(f"{name}.".startswith(f"{place}.") for place in places)


def modules_of(place):
    modules = [name for name in MODULES if within(name, [f"noisecorr.{place}"])]
    assert modules
    return modules


@pytest.mark.parametrize("place", PLACES)
def test_imports_point_one_way(place):
    allowed = [f"noisecorr.{other}" for other in (place, *PLACES[place][0], *HELPERS)]
    own = [(module, name) for module in modules_of(place) for name in IMPORTS[module] if name in MODULES]
    assert [(module, name) for module, name in own if not within(name, allowed)] == []


@pytest.mark.parametrize("place", PLACES)
def test_heavy_libraries_are_not_reached_even_indirectly(place):
    reached, new = set(), set(modules_of(place))
    while new:
        reached |= new
        new = {name for module in new for name in IMPORTS.get(module, ())} - reached
    assert [name for name in reached if within(name, PLACES[place][1])] == []


def test_no_imports_go_in_a_circle_even_for_annotations():
    graph = {name: set(imported_by(tree, annotations=True)) for name, tree in TREES.items()}
    assert set(TopologicalSorter(graph).static_order()) >= MODULES.keys()  # or its error names a circle's modules


def test_every_folder_says_what_belongs_there():
    for folder in {path.parent for path in MODULES.values()}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8"))), folder


def test_the_map_names_every_folder_and_only_real_files():
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = [path.relative_to(PACKAGE).as_posix() for path in MODULES.values()]
    for folder in {path.parent.name for path in MODULES.values()} - {"noisecorr"}:
        assert f"{folder}/" in page
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert any(f"/{path}".endswith(f"/{name}") for path in paths) or "tests/" in name or "common_tuning" in name


IMPORT = """
import logging, os, sys, warnings
import xarray

def state():
    return list(warnings.filters), dict(os.environ), list(logging.root.handlers), dict(xarray.get_options())

before = state()
import noisecorr
assert state() == before
assert hasattr(xarray.DataArray, "wishart") and hasattr(xarray.Dataset, "wishart")
print(*{"jax", "numpyro", "holoviews", "pynwb", "dandi", "sklearn", "distributed"} & set(sys.modules))
"""


def test_importing_registers_the_accessors_and_nothing_else():
    run = subprocess.run([sys.executable, "-c", IMPORT], capture_output=True, text=True)
    assert (run.returncode, run.stdout.strip()) == (0, ""), run.stderr


def test_the_public_names():
    assert set(noisecorr.__all__) >= {
        *("load_nwb", "load_dandi", "load_table", "from_trials", "describe", "presets"),
        *("simulate", "plot", "report", "batch", "NoisecorrWarning"),
    }
    assert all(hasattr(noisecorr, name) for name in noisecorr.__all__)
