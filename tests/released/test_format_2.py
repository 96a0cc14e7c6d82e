"""What commit edc1f4d wrote in format version 2 opens, resumes and answers as it did."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import copula_vae as cv

FROZEN = Path(__file__).parent / "format_2"
FIT = """copula-vae fit bridge.yaml --out half_fit encoder.hidden=[8] data.train=400
    data.validation=50 data.test=10 data.batch_size=50 trainer.max_steps=96
    evaluation.refine=false figures.enabled=false wandb.mode=disabled checkpoint_seconds=0"""


def test_the_model_answers_as_it_did():
    diagnosis = cv.load(FROZEN).diagnose("as_built.csv", baseline="baseline.csv")
    stored = pd.read_csv(FROZEN / "zones.csv")
    assert diagnosis.status == ("ok",) * 3
    # The likelihood is no longer the one that gave those.
    assert diagnosis.mean.ravel() == pytest.approx(stored["mean"], abs=0.03)
    assert ((diagnosis.p_damaged.ravel() > 0.5) == (stored["p_damaged"] > 0.5)).all()


def test_the_half_finished_run_resumes(shell, capsys):
    shutil.rmtree("half_fit")
    shutil.copytree(FROZEN, ".", dirs_exist_ok=True)
    assert shell(FIT) == 0
    assert "resuming from step 48" in capsys.readouterr().out
    ours, theirs = pd.read_csv("half_fit/history.csv"), pd.read_csv("history.csv")
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3, atol=1e-3)
    assert cv.load("half_fit").bridge == cv.load(FROZEN).bridge
