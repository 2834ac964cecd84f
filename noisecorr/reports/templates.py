"""Fill a page's template. Whatever a user wrote stays text, unless the template marks it as safe."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

import jinja2


def render(package: str, name: str, /, **values: Any) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"sort_keys": False}  # Bokeh defines a model before referring to it
    return environment.from_string(files(package).joinpath(name).read_text(encoding="utf-8")).render(values)
