"""These tests use nothing internal, so that they also run against the release itself."""

import logging
import os
import runpy
import shlex
import shutil
import sys
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import pytest
import yaml

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def recipes():
    return yaml.safe_load((HERE / "recipes.yaml").read_text())


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    """Each test works in its own copy of the inputs and the runs."""
    for folder in ("inputs", "runs"):
        shutil.copytree(HERE / folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "wandb-home"))


@pytest.fixture(scope="session")
def shell():
    """Runs a command line through its real entry point, and gives its exit status.

    It stays in this process, since a new one spends seconds on imports.
    """

    def run(line):
        program, *arguments = shlex.split(line)
        with (
            mock.patch.dict(os.environ),
            mock.patch.object(logging.root, "handlers", []),  # Hydra installs its own
        ):
            try:
                return (
                    _run_module(*arguments[1:]) if program == "python" else _run(program, arguments)
                )
            except SystemExit as stop:
                return stop.code or 0

    return run


def _run_module(module, *arguments):
    with mock.patch.object(sys, "argv", [module, *arguments]):
        runpy.run_path(find_spec(module).origin, run_name="__main__")
    return 0


def _run(script, arguments):
    with mock.patch.object(sys, "argv", [script, *arguments]):
        return entry_points(group="console_scripts")[script].load()() or 0
