"""Every ```python block of README.md and docs/ runs.

A page's blocks run in order and share their names. They start in a scratch folder with:

- a copy of examples/;
- a briefly fitted runs/NAME, if they mention it, for each bridge file examples/NAME.yaml;
- any names that the page leaves to its reader, from `GIVEN`.
"""

import re
import shutil
import textwrap
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.signal import cont2discrete, lfilter

import copula_vae as cv
from copula_vae.cli import main

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
BLOCK = re.compile(r"^ *```python\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
BRIEFLY = """encoder.hidden=[32] data.train=2000 data.validation=50 data.test=2
    trainer.max_steps=40 evaluation.refine=false figures.enabled=false wandb.mode=disabled"""


def blocks(page):
    """The page's examples, padded so that a traceback gives the page's own line."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, block.start(1)) + textwrap.dedent(block[1])
        for block in BLOCK.finditer(text)
    ]


def two_surveys_and_a_record(_):
    bridge = cv.Bridge.from_file(EXAMPLES / "two_span.yaml")
    frequencies, shapes = bridge.modes(torch.ones(2, bridge.n_zones))
    rng = np.random.default_rng(0)
    accelerations = 0.01 * rng.normal(size=(6000, 10))  # a minute at 100 Hz
    for omega, shape in zip(2 * np.pi * np.array([4.1, 16.9, 38.5]), shapes[0], strict=False):
        numerator, denominator, _ = cont2discrete(([omega**2], [1, 0.02 * omega, omega**2]), 0.01)
        response = lfilter(numerator.ravel(), denominator, rng.normal(size=len(accelerations)))
        accelerations += np.outer(response / response.std(), shape / shape.norm())
    return {
        "frequencies": frequencies.numpy(),
        "shapes": shapes.numpy(),
        "accelerations": accelerations,
    }


def a_diagnosis(fitted):
    model = cv.load(fitted("two_span"))
    measurements = cv.read_measurements(EXAMPLES / "two_span_today.csv", model.bridge)
    return {"cv": cv, "diagnosis": model.diagnose(measurements, refine=False)}


GIVEN = {"measurements.md": two_surveys_and_a_record, "report.md": a_diagnosis}
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Gives the folder of a run fitted to examples/NAME.yaml."""

    @cache
    def fit(name):
        folder = tmp_path_factory.mktemp(name)
        bridge = EXAMPLES / f"{name}.yaml"
        assert main(["fit", str(bridge), "--out", str(folder), *BRIEFLY.split()]) == 0
        return folder

    return fit


def test_the_examples_are_found():
    assert ROOT / "docs" / "api.md" in PAGES


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    for name in set(re.findall(r"runs/([\w-]+)", "".join(blocks(page)))):
        if (EXAMPLES / f"{name}.yaml").exists():
            shutil.copytree(fitted(name), Path("runs", name))
    names = {"__name__": "__main__"}
    if page.name in GIVEN:
        names |= GIVEN[page.name](fitted)
    for block in blocks(page):
        exec(compile(block, page, "exec"), names)
