"""Print constraints for pip that hold each of a user's dependencies at its lower bound, for `make test-lowest`."""

import re
import sys
import tomllib
from pathlib import Path

EXTRAS = ("dask", "geopandas")
"""The extras for users. The others are for working on pgsnakes itself."""

if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    project = settings["project"]
    extras = [requirement for extra in EXTRAS for requirement in project["optional-dependencies"][extra]]
    for requirement in [*settings["build-system"]["requires"], *project["dependencies"], *extras]:
        bound = re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
        if not bound:
            sys.exit(f"{requirement} in pyproject.toml needs a lower bound.")
        print(f"{bound[1]}=={bound[2]}")
