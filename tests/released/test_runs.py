"""Run folders that the release wrote open, count as finished, or resume."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch
from torch.optim.optimizer import register_optimizer_step_post_hook

import copula_vae as cv

HERE = Path(__file__).parent
FINISHED = ["finished_train", "finished_ddp", "finished_fit"]
HALF_FINISHED = ["half_train", "half_surrogate", "half_fit"]
RELEASED_PRIOR = {"type": "sparse", "lower": 0.5, "p_damaged": 0.2}


def read_json(*parts):
    return json.loads(Path(*parts).read_text())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("[!.]*") if path.is_file()}


@pytest.fixture
def steps_taken():
    """Grows with each step of any optimiser: starting afresh would reach the same ending."""
    steps = []
    with register_optimizer_step_post_hook(lambda *_: steps.append(None)):
        yield steps


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_is_left_as_it_is(shell, recipes, steps_taken, name):
    before = contents(name)
    assert shell(recipes["runs"][name]) == 0
    assert not steps_taken
    assert contents(name) == before


@pytest.mark.parametrize("name", ["finished_train", "half_fit"])
def test_other_settings_are_refused(shell, recipes, name):
    before = contents(name)
    assert shell(recipes["runs"][name] + " seed=1") == 2
    assert contents(name) == before


def test_a_changed_bridge_is_refused(shell, recipes):
    bridge = Path("bridge.yaml")
    bridge.write_text(bridge.read_text().replace("I: 0.9", "I: 0.8"))
    assert shell(recipes["runs"]["half_fit"]) == 2


def test_a_finished_run_is_reused(shell, recipes, steps_taken):
    line = recipes["runs"]["finished_train"].replace("dir=finished_train", "dir=copy")
    assert shell(f"{line} reuse=finished_train") == 0
    assert not steps_taken
    assert read_json("copy/metrics.json") == read_json("finished_train/metrics.json")


@pytest.mark.parametrize("name", HALF_FINISHED)
def test_a_half_finished_run_resumes_and_ends_as_it_did(shell, recipes, steps_taken, name):
    done = torch.load(f"{name}/checkpoints/last.ckpt", weights_only=True)["global_step"]
    expected = read_json(HERE, "endings", name, "metrics.json")
    assert 0 < done < expected["steps"]

    assert shell(recipes["runs"][name]) == 0

    assert len(steps_taken) == expected["steps"] - done
    assert read_json(name, "run.json")["status"] == "finished"
    history = pd.read_csv(HERE / "endings" / name / "history.csv")
    ours = pd.read_csv(f"{name}/history.csv").iloc[:, : history.shape[1]]
    pd.testing.assert_frame_equal(ours, history, rtol=1e-3, atol=1e-3)
    metrics = read_json(name, "metrics.json")
    assert metrics.keys() >= expected.keys()
    assert metrics["parameters"] == expected["parameters"]
    for key in ("mse", "mae", "all", "constant_mse"):
        assert metrics[key] == pytest.approx(expected[key], rel=0.02), key
    for run_id in (HERE / "runs" / name).glob("wandb/id"):
        assert list(Path(name).glob(f"wandb/*/run-{run_id.read_text()}.wandb"))


def test_a_resumed_fit_keeps_its_own_unknowns_though_its_file_moved(shell, recipes, steps_taken):
    shutil.move("bridge.yaml", "moved.yaml")
    line = recipes["runs"]["half_fit"].replace("bridge.yaml", "moved.yaml")
    assert shell(line) == 0
    bridge = cv.load("half_fit").bridge
    assert bridge == cv.load("finished_fit").bridge
    assert bridge.to_dict()["prior"].items() >= RELEASED_PRIOR.items()

    steps_taken.clear()
    assert shell(line) == 0
    assert not steps_taken


def test_compare_tables_the_runs(shell):
    assert shell(f"copula-vae compare {' '.join(FINISHED + HALF_FINISHED)} --out tables") == 0
    table = pd.read_csv("tables/compare.csv")
    assert (table["runs"].sum(), table["unfinished"].sum()) == (3, 3)
    stored = sorted(read_json(name, "metrics.json")["mse"] for name in FINISHED)
    assert sorted(table["mse_mean"].dropna()) == pytest.approx(stored, rel=1e-3)
    assert "mse_std" in table
    assert all(name in Path("tables/compare.md").read_text() for name in HALF_FINISHED)


@pytest.mark.parametrize("name", ["finished_train", "finished_fit"])
def test_figures_are_drawn_again(shell, name):
    assert shell(f"copula-vae figures {name} --scenarios 3 --points 256 --formats svg") == 0
    drawn = {path.stem for path in Path(name, "figures").glob("*.svg")}
    assert drawn >= {"loss", "calibration", "profile_3", "corner_3"}
