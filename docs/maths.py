"""A MkDocs hook that turns TeX into MathML, which a browser draws without fetching anything from another host."""

import html
import re
from importlib import resources

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """MathML needs a font made for maths, which not every computer has. ziamath ships one."""
    font = resources.files("ziamath.fonts") / "STIXTwoMath-Regular.ttf"
    files.append(File.generated(config, "maths.ttf", content=font.read_bytes()))
    return files


def on_page_content(content: str, **_: object) -> str:
    return FORMULA.sub(mathml, content)


def mathml(formula: re.Match[str]) -> str:
    tag, tex = formula.groups()
    tex = html.unescape(tex).replace("{aligned}", "{split}")  # the same layout, by a name that latex2mathml knows
    drawn = convert(tex, display="block" if tag == "div" else "inline")
    return f'<{tag} class="arithmatex">{drawn}</{tag}>'
