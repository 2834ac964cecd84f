"""Griffe extensions that make the API reference show each argument's real default, and every plot."""

import inspect
import re

import griffe

CHOICES = re.compile(r"^(\w+ : )\{(.+)\}", re.MULTILINE)


class RealDefaults(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprSubscript):  # such as DEFAULTS["model"]
                signature = inspect.signature(griffe.dynamic_import(func.path))
                parameter.default = repr(signature.parameters[parameter.name].default)
        if func.docstring:  # Griffe would take the first choice in braces for the default, even where it is None
            func.docstring.value = CHOICES.sub(lambda m: m[1] + m[2].replace(", ", " | "), func.docstring.value)


class PlotsOverTheirModules(griffe.Extension):
    """In Python `plot.contrast` is the function, and Griffe would take it for the module of that name."""

    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        plots = pkg["plot"]
        for name in plots.exports:
            if not plots[name].is_alias:
                plots.set_member(name, plots[name][name])
