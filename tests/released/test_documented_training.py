"""Each training key, value and Make target that the release documented."""

import json
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import yaml

ROOT = Path(__file__).parents[2]
TRAIN = "python -m copula_vae.train"
TINY = """data.train=100 data.validation=20 data.test=4 data.batch_size=50 encoder.hidden=[8]
    trainer.max_steps=4 evaluation.refine=false figures.enabled=false wandb.mode=disabled"""
# These do not decide the result, so run.json leaves them out.
UNRECORDED = ("experiment", "wandb.", "checkpoint_", "reuse", "trainer.accel", "trainer.enable_")
SET_UPS = {
    "beam": """n_elements=4 n_modes=3 sensors=vertical noise.frequency=0.01 noise.shape=0.02
        prior=sparse objective=elbo posterior=independent encoder.style=paper solver=eigh
        gamma=0.25 mac_weight=5 samples=2 decoder=physics seed=1 bridge_file=null reuse=null""",
    "surrogate": """decoder=surrogate surrogate.hidden=[8,8] surrogate.steps=5 posterior=copula
        sensors=nodal prior=uniform solver=auto optimizer.schedule=one_cycle
        trainer.gradient_clip_val=2 trainer.accelerator=auto trainer.devices=1""",
    "schedule": """objective=calibrated posterior=flow encoder.style=smooth data.gaps=true
        optimizer.lr=0.001 optimizer.schedule=constant optimizer.l2=0.0001 trainer.max_steps=null
        trainer.max_epochs=3 trainer.gradient_clip_val=null trainer.check_val_every_n_epoch=2
        early_stopping.patience=5 early_stopping.start_epoch=1 trainer.accelerator=cpu
        trainer.enable_progress_bar=false checkpoint_seconds=5""",
    "paper": "experiment=paper",
    "field": "experiment=field bridge_file=bridge.yaml posterior=mixture",
    "outputs": """n_elements=2 n_modes=2 evaluation.refine=true figures.enabled=true
        figures.scenarios=[1] figures.reference_points=64 figures.formats=[png]
        wandb.mode=offline wandb.project=bridges wandb.entity=null wandb.group=trial""",
}
METRICS = {"mse", "mae", "coverage95", "mace", "all", "constant_mse", "parameters", "steps"}
METRICS |= {"epochs", "validation_loss", "train_seconds"}
FURTHER_METRICS = {
    "surrogate": {
        *("surrogate_frequency_error", "surrogate_frequency_error_max", "surrogate_mac"),
        *("surrogate_parameters", "total_parameters"),
    },
    "outputs": {"refined_mse", "refined_cases"},
}
EXPERIMENTS = ["gamma", "surrogate", "ten_elements", "noise", "independent", "posteriors", "paper"]
TARGETS = ["setup", "demo", "test", "test-cluster", "reproduce", "checks", "field", "bench", "sync"]


@pytest.mark.parametrize("name", SET_UPS)
def test_a_run_with_these_keys(shell, name):
    keys = dict(word.split("=") for word in f"{TINY} {SET_UPS[name]}".split())
    overrides = " ".join(f"{key}={value}" for key, value in keys.items())
    assert shell(f"{TRAIN} {overrides} hydra.run.dir=run") == 0

    record = json.loads(Path("run/run.json").read_text())
    assert (record["status"], record["error"]) == ("finished", None)
    recorded = {k: yaml.safe_load(v) for k, v in keys.items() if not k.startswith(UNRECORDED)}
    assert {key: record["config"][key] for key in recorded} == recorded
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert metrics.keys() >= METRICS | FURTHER_METRICS.get(name, set())
    assert {"train/loss", "val/loss"} <= set(pd.read_csv("run/history.csv"))
    written = ["model.pt", "evaluation.npz", "checkpoints"]
    written += ["figures/corner_1.png", "figures/profile_1.png", "wandb"] * (name == "outputs")
    assert [file for file in written if not Path("run", file).exists()] == []


def test_a_sweep_and_its_table(shell):
    launcher = "hydra/launcher=local hydra.launcher.n_jobs=1"
    assert shell(f"{TRAIN} {TINY} gamma=0.25,0.3 {launcher} hydra.sweep.dir=sweep -m") == 0
    assert shell("copula-vae compare sweep") == 0
    assert list(pd.read_csv("sweep/compare.csv")["gamma"]) == [0.25, 0.3]
    assert list(Path("sweep").glob("metrics_by_gamma.*"))


def test_a_key_that_would_be_ignored_has_status_2(shell):
    assert shell(f"{TRAIN} {TINY} objective=calibrated gamma=0.3") == 2


def test_keys_that_need_a_gpu_a_cluster_or_a_server_compose(shell, capsys):
    assert shell(f"{TRAIN} trainer.accelerator=cuda wandb.mode=online --cfg job") == 0
    config = yaml.safe_load(capsys.readouterr().out)
    assert (config["trainer"]["accelerator"], config["wandb"]["mode"]) == ("cuda", "online")

    slurm = {"partition": "gpu", "account": "bridges", "timeout_min": 5, "gpus_per_node": 2}
    slurm |= {"cpus_per_task": 2, "mem_gb": 4, "max_num_timeout": 3, "qos": "low"}
    overrides = " ".join(f"hydra.launcher.{key}={value}" for key, value in slurm.items())
    assert shell(f"{TRAIN} hydra/launcher=slurm {overrides} --cfg hydra") == 0
    assert yaml.safe_load(capsys.readouterr().out)["hydra"]["launcher"].items() >= slurm.items()


def test_the_make_targets_exist(needs):
    needs.program("make", install="make")
    command = ["make", "--dry-run", *TARGETS, *EXPERIMENTS, "RUNS=trial", "ARGS=seed=7"]
    recipes = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "trial/gamma" in recipes
    assert "seed=7" in recipes
