import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from copula_vae.experiment.job import run_job
from copula_vae.experiment.settings import compose

pytestmark = pytest.mark.cluster
SCRIPT = Path(__file__).parents[2] / "scripts" / "train.sbatch"

# Long enough for Slurm to act in mid-training.
SETTINGS = [
    "objective=calibrated",
    "encoder.hidden=[16]",
    "data.train=1000",
    "data.validation=50",
    "data.test=20",
    "data.batch_size=20",
    "trainer.max_steps=1500",
    "trainer.accelerator=cpu",
    "evaluation.refine=false",
    "figures.enabled=false",
]


def metrics(folder):
    assert json.loads((folder / "run.json").read_text())["status"] == "finished"
    values = json.loads((folder / "metrics.json").read_text())
    del values["train_seconds"]
    return values


def assert_resumed_midway(log):
    assert "interrupted" in log
    step = int(log.partition("resuming from step ")[2].split()[0])
    assert 0 < step < 1500


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    run_job(compose([*SETTINGS, "wandb.mode=disabled"]), folder)
    return metrics(folder)


def test_a_sweep_survives_a_requeue_and_a_time_out(slurm, tmp_path, undisturbed):
    """Job 0 is requeued, as on pre-emption. Job 1 gets the signal that precedes the time limit.

    Job 2 gets SIGTERM before that signal, which is how some clusters pre-empt.
    """
    launcher = ["hydra/launcher=slurm", "hydra.launcher.partition=test", "hydra.sweep.dir=sweep"]
    command = [sys.executable, "-m", "copula_vae.train", *SETTINGS, *launcher, "seed=0,1,2", "-m"]
    jobs = [tmp_path / "sweep" / name for name in "012"]
    with (tmp_path / "log").open("w") as log:
        sweep = subprocess.Popen([*command, "checkpoint_seconds=0"], cwd=tmp_path, stderr=log)
    try:
        slurm.wait(lambda: slurm("squeue", "--noheader") or sweep.poll() is not None)
        assert sweep.poll() is None, (tmp_path / "log").read_text()
        array = slurm("squeue", "--noheader", "--format=%F").split()[0]
        assert "gpu:1" in slurm("scontrol", "show", "job", f"{array}_0")
        stops = {
            0: ["scontrol requeue"],
            1: ["scancel --signal=USR2"],
            2: ["scancel --signal=TERM", "scancel --signal=USR2"],
        }

        def stop_each_in_mid_training():
            for task in [n for n in stops if (jobs[n] / "checkpoints" / "last.ckpt").exists()]:
                for stop in stops.pop(task):
                    slurm(*stop.split(), f"{array}_{task}")
            return not stops

        slurm.wait(stop_each_in_mid_training)
        for task in range(3):
            slurm.restart_now(f"{array}_{task}")
        assert sweep.wait(600) == 0, (tmp_path / "log").read_text()
    finally:
        sweep.kill()

    assert metrics(jobs[0]) == undisturbed
    assert [metrics(job)["steps"] for job in jobs[1:]] == [1500, 1500]
    for task, job in enumerate(jobs):
        (log,) = tmp_path.glob(f"sweep/.submitit/{array}_{task}/*.out")
        assert_resumed_midway(log.read_text())
        attempts = [path.name for path in job.glob("wandb/offline-run-*/*.wandb")]
        assert len(attempts) == 2
        assert len(set(attempts)) == 1


def test_the_sbatch_script_requeues_itself_before_its_time_limit(slurm, tmp_path, undisturbed):
    job = slurm(
        *("sbatch", "--parsable", "--cpus-per-task=1", SCRIPT, "my run", *SETTINGS),
        *("checkpoint_seconds=0", "wandb.mode=disabled"),
        cwd=tmp_path,
        env=os.environ | {"PYTHON": sys.executable},
    )
    slurm.wait((tmp_path / "my run" / "checkpoints" / "last.ckpt").exists)
    slurm("scancel", "--batch", "--signal=USR1", job)
    slurm.restart_now(job)
    slurm.wait(lambda: slurm.state(job) in ("COMPLETED", "FAILED"))
    log = (tmp_path / f"slurm-{job}.out").read_text()
    assert slurm.state(job) == "COMPLETED", log
    assert_resumed_midway(log)
    assert metrics(tmp_path / "my run") == undisturbed


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no CUDA")
@pytest.mark.parametrize("way", ["sbatch", "sweep"])
def test_a_job_that_cannot_use_its_gpu_stops_at_once(slurm, tmp_path, way):
    settings = [setting for setting in SETTINGS if "accelerator" not in setting]
    if way == "sbatch":
        command = ["sbatch", "--wait", "--cpus-per-task=1", "--output=log", SCRIPT, "run"]
    else:
        command = [sys.executable, "-m", "copula_vae.train", "-m", "hydra/launcher=slurm"]
    job = subprocess.run(
        [*command, *settings],
        cwd=tmp_path,
        env=os.environ | {"PYTHON": sys.executable},
        capture_output=True,
        text=True,
        timeout=300,
    )
    log = (tmp_path / "log").read_text() if way == "sbatch" else job.stderr
    assert job.returncode == 2, log
    assert "Slurm gave this job a GPU, but" in log
    assert "Traceback" not in log
    assert not list(tmp_path.rglob("run.json"))
