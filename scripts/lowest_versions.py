"""Print pip constraints that hold each dependency at the lowest version pyproject.toml allows.

A package that is named as an argument keeps its version from constraints.txt instead.
"""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def main(kept: list[str]) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lowest = {}
    for requirement in project["dependencies"]:
        if not (bound := re.match(r"([\w.-]+)>=([\w.]+)", requirement)):
            raise SystemExit(f"{requirement}: give it a lower bound in pyproject.toml.")
        lowest[_plain(bound[1])] = bound[2]
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pinned = {_plain(name): pin for name, _, pin in (line.partition("==") for line in lines) if pin}
    for name in map(_plain, kept):
        if name not in lowest:
            raise SystemExit(f"{name} is not one of the dependencies in pyproject.toml.")
        lowest[name] = pinned[name]
    print("\n".join(f"{name}=={version}" for name, version in lowest.items()))


def _plain(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


if __name__ == "__main__":
    main(sys.argv[1:])
