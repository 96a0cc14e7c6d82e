"""The bounds in pyproject.toml, and the pins in constraints.txt."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
ALLOWED = {
    canonicalize_name(requirement.name): requirement.specifier
    for requirement in map(Requirement, PROJECT["dependencies"])
}


def pins(text):
    pairs = (line.split("==") for line in text.splitlines() if not line.startswith("#"))
    return {canonicalize_name(name): version for name, version in pairs}


PINNED = pins((ROOT / "constraints.txt").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("name", "version"),
    [
        ("zuko", "1.5.0"),  # names a flow's weights otherwise
        ("pyuff", "2.5.5"),  # cannot read dataset 18
        ("pandas", "2.2.1"),  # refuses NumPy 2
        ("numba", "1.0"),  # may have any cache at all
    ],
)
def test_a_version_that_does_not_work_is_not_allowed(name, version):
    assert version not in ALLOWED[name]


def test_each_dependency_has_a_pin_within_its_bounds():
    assert [name for name, allowed in ALLOWED.items() if PINNED.get(name, "0") not in allowed] == []


def test_the_lowest_versions_are_the_bounds_except_those_kept():
    script = ROOT / "scripts" / "lowest_versions.py"
    lowest = pins(subprocess.check_output([sys.executable, script, "torch"], text=True))
    assert lowest.keys() == ALLOWED.keys()
    assert lowest.pop("torch") == PINNED["torch"]
    assert all(f">={version}" in str(ALLOWED[name]) for name, version in lowest.items())
