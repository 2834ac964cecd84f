"""Print pip constraints that hold each dependency at its lower bound in pyproject.toml."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]

for requirement in map(Requirement, [*project["dependencies"], *extras["posce"], *extras["zarr"]]):
    if requirement.marker is None or requirement.marker.evaluate():
        for bound in requirement.specifier:
            if bound.operator == ">=":
                print(f"{requirement.name}=={bound.version}")
