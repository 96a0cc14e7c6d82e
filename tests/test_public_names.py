"""The public names are typed, described, and listed in the manual."""

import ast
import inspect
from pathlib import Path

import pytest

import copula_vae as cv


def test_type_checkers_see_the_same_names_and_no_others():
    (branch,) = (node for node in ast.parse(inspect.getsource(cv)).body if isinstance(node, ast.If))
    typed = {name.asname: node.module for node in branch.body for name in node.names}
    assert typed == {name: getattr(cv, name).__module__ for name in cv.__all__}
    assert "__getattr__" in {getattr(node, "name", None) for node in branch.orelse}


@pytest.mark.parametrize("name", cv.__all__)
def test_a_name_is_in_the_manual_and_its_docstring_has_its_arguments(name):
    assert f"`{name}" in (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    public = getattr(cv, name)
    assert public.__doc__
    if inspect.isfunction(public):
        assert [
            each for each in inspect.signature(public).parameters if each not in public.__doc__
        ] == []
