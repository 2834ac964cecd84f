"""A MkDocs hook that runs each notebook in tutorials/, and gives it a page with its results.

A notebook that fails stops the build. With SKIP_TUTORIALS=1 none is run, and the pages hold only text and code.
"""

import html
import json
import logging
import os
import tempfile
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient

from noisecorr.reports.embedding import library

TUTORIALS = Path(__file__).parents[1] / "tutorials"
CELL_SECONDS = 300
PLOT = "application/json"

# Runs before a notebook's own cells. Plots also come out as in the report, whose sliders need no Python and no network.
# Warnings are printed without their file and line, so that the error stream, with its progress bars, can be left out.
PREAMBLE = f"""
import warnings

def _document(plot):
    from noisecorr.reports.embedding import document
    return document(plot)

get_ipython().display_formatter.formatters["{PLOT}"].for_type("holoviews.core.dimension.Dimensioned", _document)
warnings.filterwarnings("ignore", "IProgress not found")  # a page has no use for progress widgets
warnings.showwarning = lambda message, category, *_: print(f"{{category.__name__}}: {{message}}")
"""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "tutorials/bokeh.js", content=library()))
    for path in sorted(TUTORIALS.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        if os.environ.get("SKIP_TUTORIALS") != "1":
            logging.getLogger("mkdocs.hooks").info("Running %s", path.name)
            execute(notebook)
        files.append(File.generated(config, f"tutorials/{path.name}", abs_src_path=str(path)))
        files.append(File.generated(config, f"tutorials/{path.stem}.md", content=page(notebook, path.name)))
    return files


def execute(notebook: nbformat.NotebookNode) -> None:
    """Fill in the notebook's outputs. It runs in an empty folder, since it may write files."""
    notebook.cells.insert(0, nbformat.v4.new_code_cell(PREAMBLE))
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=CELL_SECONDS).execute(cwd=folder)
    del notebook.cells[0]


def page(notebook: nbformat.NotebookNode, name: str) -> str:
    opening, *rest = map(markdown, notebook.cells)
    download = f"!!! tip\n    [Download this notebook]({name}) to run it yourself in Jupyter."
    scripts = '<script src="bokeh.js"></script>\n<script src="../plots.js"></script>'
    wide = "---\nhide: [toc]\n---"  # makes room for three plots side by side
    return "\n\n".join([wide, opening, download, *rest, scripts])


def markdown(cell: nbformat.NotebookNode) -> str:
    if cell.cell_type == "code":
        return "\n\n".join([f"```python\n{cell.source}\n```", *map(result, cell.outputs)])
    # A notebook's links are written for the repository.
    return cell.source.replace("](../docs/", "](../").replace(".ipynb)", ".md)")


def result(output: nbformat.NotebookNode) -> str:
    """One output of a cell, as HTML. The scripts that HoloViews loads into a notebook are left out."""
    if output.output_type == "error":  # a result that cannot be drawn does not fail its cell
        raise PluginError("\n".join(output.traceback))
    if output.output_type == "stream":
        return printed(output.text) if output.name == "stdout" else ""
    if PLOT in output.data:
        document = json.dumps(output.data[PLOT]).replace("<", r"\u003c")
        return f'<div class="plot"><script type="application/json">{document}</script></div>'
    if "image/png" in output.data:
        return f'<div><img alt="The picture drawn above" src="data:image/png;base64,{output.data["image/png"]}"></div>'
    if 'class="dataframe"' in (table := output.data.get("text/html", "")):
        return table.replace(' border="1" class="dataframe"', "")  # the theme styles only tables with no class
    return printed(output.data.get("text/plain", ""))


def printed(text: str) -> str:
    return f'<pre class="printed">{html.escape(text.rstrip())}</pre>' if text.strip() else ""
