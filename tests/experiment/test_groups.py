"""Swapping parts from the command line."""

import json
import logging
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml

import copula_vae as cv
from copula_vae.cli import main
from copula_vae.experiment import launch
from copula_vae.experiment.settings import compose
from copula_vae.experiment.trainer import Training

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def command(monkeypatch, tmp_path, tiny):
    """Runs tiny jobs of the Hydra program, in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    monkeypatch.setattr(logging.root, "handlers", [])  # Hydra installs its own

    def run(line, *flags):
        monkeypatch.setattr(sys, "argv", ["train", *flags, *tiny(*line.split())])
        assert launch.main() == 0

    return run


def read(*parts):
    return yaml.safe_load(Path(*parts).read_text())


def test_the_plugin_example_sweeps_draws_and_diagnoses(command, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "plugin")
    own = "marginal=logit_normal objective=anchored callbacks=spread objective.weight=1,2"
    flags = "-m", "--config-dir", str(EXAMPLES / "plugin/conf")
    command(f"{own} evaluation.refine=true data.test=2 hydra.sweep.dir=runs", *flags)
    assert {"val/distance", "val/sd"} <= set(pd.read_csv("runs/1/history.csv"))
    assert read("runs/1/run.json")["config"]["marginal._target_"] == "my_parts.LogitNormal"
    assert main(["compare", "runs"]) == 0
    assert list(pd.read_csv("runs/compare.csv")["objective.weight"]) == [1, 2]
    assert main(["diagnose", "runs/1/model.pt", str(EXAMPLES / "modes.csv"), "--out", "out"]) == 0
    assert "LogitNormal" in Path("out/report.html").read_text("utf-8")


def test_any_optimiser_callback_logger_and_trainer_argument(command):
    line = """optimizer._target_=torch.optim.AdamW +optimizer.weight_decay=0.1 logger=csv
        +callbacks.lr._target_=lightning.pytorch.callbacks.LearningRateMonitor callbacks=best
        +trainer.limit_val_batches=1 +trainer.accumulate_grad_batches=2 +trainer.log_every_n_steps=1
        hydra.run.dir=run"""
    command(line)
    checkpoint = torch.load("run/checkpoints/last.ckpt", weights_only=True)
    groups = checkpoint["optimizer_states"][0]["param_groups"]
    assert [group["weight_decay"] for group in groups] == [0.1, 0.1]
    assert (checkpoint["global_step"], read("run/metrics.json")["epochs"]) == (10, 5)
    assert pd.read_csv("run/csv/version_0/metrics.csv")["lr-AdamW/pg1"].max() == 0.01
    assert cv.CopulaVAE.load_from_checkpoint("run/checkpoints/best.ckpt").bridge == cv.paper_beam()
    command(line)  # it is known as the same run


@pytest.mark.parametrize(
    "line",
    [
        "+trainer.limit_val_batches=0",
        "+trainer.enable_checkpointing=false +trainer.val_check_interval=0.5",
        "+trainer.fast_dev_run=true",
        "+trainer.precision=64-true",
        "+trainer.max_time=00:01:00:00",
        "+callbacks.stop={_target_:lightning.pytorch.callbacks.EarlyStopping,monitor:val/loss}",
        "scheduler._target_=torch.optim.lr_scheduler.StepLR +scheduler.step_size=2",
    ],
)
def test_a_job_finishes_however_its_trainer_is_set(command, line):
    command(f"{line} hydra.run.dir=run")
    steps = read("run/metrics.json")["steps"]
    assert steps == (1 if "fast_dev" in line else 10)


def test_optuna_gets_each_jobs_metric(command):
    pytest.importorskip("optuna")
    search = "hydra/sweeper=optuna hydra.sweeper.n_trials=3 gamma=interval(0.1,0.5)"
    command(f"{search} optimized_metric=mae hydra.sweep.dir=runs", "-m")
    errors = [json.loads(path.read_text())["mae"] for path in Path().glob("runs/*/metrics.json")]
    assert (len(errors), read("runs/optimization_results.yaml")["best_value"]) == (3, min(errors))


def test_a_search_is_checked_at_the_ends_of_its_ranges(command, capsys):
    pytest.importorskip("optuna")
    with pytest.raises(SystemExit, match="2"):
        command("hydra/sweeper=optuna noise.shape=interval(0.1,5)", "-m")
    assert "noise.shape=5" in capsys.readouterr().err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("named", "chosen"),
    [
        ("optimizer.name=soap", "optimizer=soap"),
        ("optimizer.schedule=constant", "scheduler=constant"),
        ("encoder.style=gated", "encoder=gated"),
    ],
)
def test_a_name_and_a_group_are_one_setting(named, chosen):
    first, second = compose([named]), compose([chosen])
    assert (first.config, first.nodes) == (second.config, second.nodes)
    assert first.nodes != compose().nodes


def test_a_users_experiment_may_name_a_posterior_and_the_command_line_wins(command, tmp_path):
    (tmp_path / "conf/experiment").mkdir(parents=True)
    (tmp_path / "conf/experiment/mine.yaml").write_text("# @package _global_\nposterior: mixture")
    for more, name in (("", "mixture"), ("posterior=independent", "independent")):
        command(f"experiment=mine {more} hydra.run.dir={name}", "--config-dir", "conf")
        assert cv.load(name).encoder.settings.posterior == name


def test_the_data_seed_fixes_the_scenarios_and_not_the_weights(tiny):
    first, second = (Training(compose(tiny("data.seed=3", f"seed={seed}"))) for seed in (0, 1))
    alone = Training(compose(tiny("seed=3")))
    tests = [each.data.test_dataloader().scenarios.z for each in (first, second, alone)]
    assert all(torch.equal(z, tests[0]) for z in tests)
    assert torch.equal(first.data.z, second.data.z)
    assert not torch.equal(first.module.encoder.head.weight, second.module.encoder.head.weight)


def test_soap_leaves_a_wide_side_without_a_preconditioner(tiny):
    training = Training(compose(tiny("optimizer=soap", "encoder.hidden=[1100]")))
    training.run()
    states = training.module.trainer.optimizers[0].state.values()
    assert max(len(side) for state in states for side in state["GG"]) == 55  # the features


def test_a_run_records_its_label_its_prior_and_its_commit(command, needs, tmp_path):
    git = [needs.program("git", install="git"), "-c", "user.name=a", "-c", "user.email=a@b.c"]
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", "Start"], check=True)
    command("label=deep prior_lower=0.2 hydra.run.dir=runs/a")
    command("label=usual hydra.run.dir=runs/b")
    head = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    assert read("runs/a/run.json")["commit"] == head
    assert cv.load("runs/a").bridge.joint_prior.lower.tolist() == [0.2] * 5
    assert main(["compare", "runs"]) == 0
    assert "| label | Runs |" in Path("runs/compare.md").read_text("utf-8")
