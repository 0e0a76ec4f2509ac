"""Print, as constraints for pip, the lowest version that pyproject.toml allows of each requirement."""

import re
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
project = settings["project"]
groups = (
    settings["build-system"]["requires"],
    project["dependencies"],
    *project["optional-dependencies"].values(),
)
for requirement in (text for group in groups for text in group):
    if bounded := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{bounded[1]}=={bounded[2]}")
