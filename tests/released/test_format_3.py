"""What release 0.1.0 wrote opens, resumes and is compared with new runs."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml

import copula_vae as cv
from copula_vae.physics.observation.noise import Observation

FROZEN = Path(__file__).parent / "format_3"
RECIPES = yaml.safe_load((FROZEN / "recipes.yaml").read_text())


def test_a_mixture_of_copulas_gives_the_densities_that_it_gave():
    model = cv.load(FROZEN / "endings" / "half_as_built")
    stored = torch.load(FROZEN / "densities.pt", weights_only=True)
    log_q = model.encoder(Observation(*stored["observation"])).log_prob(stored["z"])
    torch.testing.assert_close(log_q, stored["log_q"], rtol=1e-4, atol=1e-2)
    assert len(model.baseline) == 6


@pytest.mark.parametrize("name", RECIPES)
def test_a_half_finished_run_resumes(shell, capsys, name):
    shutil.copytree(FROZEN / "runs" / name, name)
    step = torch.load(f"{name}/checkpoints/last.ckpt", weights_only=True)["global_step"]
    assert shell(RECIPES[name]) == 0
    assert f"resuming from step {step}" in capsys.readouterr().out
    ours, theirs = (
        pd.read_csv(path / name / "history.csv") for path in (Path(), FROZEN / "endings")
    )
    if name == "half_as_built":  # the model's error that it trains with is no longer the same
        assert ours["step"].equals(theirs["step"])
        assert ours["train/loss"].iloc[-1] < ours.query("step > @step")["train/loss"].iloc[0]
        ours, theirs = (history[history["step"] <= step] for history in (ours, theirs))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3, atol=1e-3)


def test_a_stored_run_and_a_new_one_are_seeds_of_one_setting(shell):
    shutil.copytree(FROZEN / "endings" / "half_sweep_job", "stored")
    assert shell(f"{RECIPES['half_sweep_job']} seed=1") == 0
    assert shell("copula-vae compare stored half_sweep_job") == 0
    assert list(pd.read_csv("stored/compare.csv")["runs"]) == [2]
