"""Print each requirement of pyproject.toml pinned to its lower bound, for `make oldest`."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in (*project["dependencies"], *project["optional-dependencies"]["dask"]):
        print(requirement.replace(">=", "=="))
