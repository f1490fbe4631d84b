"""Prints pip constraints that hold each dependency at the lowest version allowed.

All other packages keep their usual pins, since pip would search for many minutes without them.
"""

import re
import tomllib
from itertools import chain
from pathlib import Path

repository = Path(__file__).parents[2]
project = tomllib.loads((repository / "pyproject.toml").read_text())["project"]
pinned = (repository / "requirements/extras.txt").read_text().lower()
versions = dict(line.split("==") for line in pinned.split())
for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
    if floor := re.match(r"([\w-]+)>=([\d.]+)", requirement):
        versions[floor[1]] = floor[2]
versions["adbc-driver-manager"] = versions["adbc-driver-postgresql"]  # released together
print("\n".join(map("==".join, versions.items())))
