"""The public names are typed, described, and listed in the manual."""

import inspect
from pathlib import Path

import pytest

import copula_vae as cv


@pytest.mark.parametrize("name", cv.__all__)
def test_a_name_is_in_the_manual_and_its_docstring_has_its_arguments(name):
    assert f"`{name}" in (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    public = getattr(cv, name)
    assert public.__doc__
    if inspect.isfunction(public):
        assert [
            each for each in inspect.signature(public).parameters if each not in public.__doc__
        ] == []
