"""A MkDocs hook that gives each notebook in tutorials/ a page, with the notebook beside it to download."""

from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

TUTORIALS = Path(__file__).parents[1] / "tutorials"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for notebook in sorted(TUTORIALS.glob("*.ipynb")):
        files.append(File.generated(config, f"tutorials/{notebook.name}", abs_src_path=str(notebook)))
        files.append(File.generated(config, f"tutorials/{notebook.stem}.md", content=page(notebook)))
    return files


def page(notebook: Path) -> str:
    opening, *rest = map(markdown, nbformat.read(notebook, as_version=4).cells)
    download = f"!!! tip\n    [Download this notebook]({notebook.name}) and run it in Jupyter to see its results."
    return "\n\n".join([opening, download, *rest])


def markdown(cell: nbformat.NotebookNode) -> str:
    if cell.cell_type == "code":
        return f"```python\n{cell.source}\n```"
    # A notebook's links are written for the repository.
    return cell.source.replace("](../docs/", "](../").replace(".ipynb)", ".md)")
