"""What becomes of a test that lacks a system package."""

import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(("required", "outcome"), [("", pytest.skip), ("1", pytest.fail)])
def test_it_skips_except_in_ci_and_names_the_package(
    needs, monkeypatch, tmp_path, required, outcome
):
    monkeypatch.setenv("REQUIRE_SYSTEM_PACKAGES", required)
    (tmp_path / "unloadable.py").write_text("raise RuntimeError('Failed to import on Linux.')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(outcome.Exception, match="apt-get install libfoo3"):
        needs.module("unloadable", install="libfoo3")
    with pytest.raises(outcome.Exception, match="apt-get install foo-tools"):
        needs.program("no-such-program", install="foo-tools")


def test_any_of_a_programs_names_will_do(needs):
    assert Path(needs.program("no-such-program", sys.executable, install="")).exists()
