"""The real command, in processes of its own."""

import csv
import json
import signal
import subprocess
import sys
import time
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest
import torch

from copula_vae.experiment.evaluation.test_set import Evaluation
from copula_vae.experiment.job import run_job
from copula_vae.experiment.settings import compose

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def ended(process):
    try:
        output = process.communicate(timeout=600)[0]
    finally:
        process.kill()
    return process.returncode, output


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def history(folder):
    with (folder / "history.csv").open(encoding="utf-8-sig") as file:
        return [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def logged_losses(records):
    rows = [values(row.item) for row in records["history"]]
    return [(row["_step"], row["val/loss"]) for row in rows if "val/loss" in row]


@pytest.fixture(scope="module")
def sweep(tmp_path_factory, train, tiny):
    """Three jobs from a built wheel, far from the checkout. The second diverges."""
    folder = tmp_path_factory.mktemp("sweep")
    build = [sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT]
    if find_spec("hatchling"):
        build.append("--no-isolation")  # spares a download
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    overrides = tiny(
        "optimizer.lr=0.01,1e30,0.02",
        "wandb.mode=auto",
        "figures.enabled=true",
        "figures.scenarios=[]",
        "figures.formats=[png]",
        "solver=eigh",  # a fresh copy would compile the kernel again
    )
    process = train(
        folder, *overrides, "hydra.sweep.dir=runs/rates", "-m", PYTHONPATH=str(folder / "site")
    )
    status, output = ended(process)
    assert (folder / "site" / "copula_vae" / "conf" / "config.yaml").exists(), output
    return folder / "runs" / "rates", status, output


def test_a_sweep_goes_on_past_a_failed_job_and_records_each_in_wandb(sweep, results, wandb_records):
    folder, status, output = sweep
    assert status == 1, output
    assert "no longer finite" in output
    assert "Traceback" not in output
    jobs = [folder / str(number) for number in range(3)]
    assert [results(job)[0] for job in jobs] == ["finished", "failed", "finished"]
    runs = [wandb_records(job) for job in jobs]
    assert len({records["run"][0].run_id for records in runs}) == 3
    assert [records["exit"][0].exit_code for records in runs] == [0, 1, 0]

    for job, records, rate in zip(jobs[::2], runs[::2], (0.01, 0.02), strict=True):
        run = records["run"][0]
        assert run.run_group == "runs/rates"
        assert f"optimizer.lr={rate}" in run.display_name
        config = json.loads((job / "run.json").read_text())["config"]
        assert config["optimizer.lr"] == rate
        assert config.items() <= values(run.config.update).items()

        assert logged_losses(records) == [(row["step"], row["val/loss"]) for row in history(job)]
        assert {"train/frequency", "val/mac"} <= values(records["history"][0].item).keys()
        summary = values(item for update in records["summary"] for item in update.update)
        assert results(job)[1].items() <= summary.items()

        files = job / "wandb" / "latest-run" / "files"
        media = values(item for row in records["history"] for item in row.item)
        for name in ("loss", "calibration"):
            picture = (files / media[f"figures/{name}.path"]).read_bytes()
            assert picture == (job / "figures" / f"{name}.png").read_bytes()
        assert len(json.loads((files / media["scenarios.path"]).read_text())["data"]) == 20
        (model,) = [artifact for artifact in records["artifact"] if artifact.type == "model"]
        (entry,) = model.manifest.contents
        assert Path(entry.local_path).read_bytes() == (job / "model.pt").read_bytes()


def saved_step(folder):
    last = folder / "checkpoints" / "last.ckpt"
    return torch.load(last, weights_only=True)["global_step"] if last.exists() else 0


def signal_midway(process, folder, number):
    """Signal once this attempt has saved some progress of its own."""
    start, deadline = saved_step(folder), time.monotonic() + 300
    while saved_step(folder) == start and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.02)
    process.send_signal(number)
    return ended(process)


def test_a_terminated_then_killed_run_ends_as_an_undisturbed_one(
    train, tiny, tmp_path, results, wandb_records, capsys
):
    overrides = tiny("objective=calibrated", "trainer.max_steps=160", "solver=eigh")
    run_job(compose(overrides), tmp_path / "undisturbed")
    folder = tmp_path / "run"
    arguments = [*overrides, "wandb.mode=offline", "checkpoint_seconds=0", "hydra.run.dir=run"]

    status, output = signal_midway(train(tmp_path, *arguments), folder, signal.SIGTERM)
    assert (status, results(folder)[0]) == (143, "interrupted"), output
    first = wandb_records(folder)["run"][0].run_id

    status, output = signal_midway(train(tmp_path, *arguments), folder, signal.SIGKILL)
    assert (status, results(folder)[0]) == (-signal.SIGKILL, "running"), output
    step = saved_step(folder)
    assert 0 < step < 160

    run_job(compose([*overrides, "wandb.mode=offline"]), folder)  # a process takes seconds to start
    assert f"resuming from step {step}" in capsys.readouterr().out
    assert results(folder) == results(tmp_path / "undisturbed")
    assert history(folder) == history(tmp_path / "undisturbed")
    records = wandb_records(folder)
    assert records["run"][0].run_id == first
    assert logged_losses(records) == [(row["step"], row["val/loss"]) for row in history(folder)]


def test_two_ddp_processes_stop_resume_and_train_one_model(train, tiny, tmp_path, results):
    overrides = tiny("trainer.max_steps=120", "solver=eigh")
    run_job(compose(overrides), tmp_path / "alone")
    folder = tmp_path / "run"
    arguments = [*overrides, "trainer.devices=2", "checkpoint_seconds=0", "hydra.run.dir=run"]
    status, output = signal_midway(train(tmp_path, *arguments), folder, signal.SIGTERM)
    assert (status, results(folder)[0]) == (143, "interrupted"), output

    status, output = ended(train(tmp_path, *arguments))
    assert status == 0, output
    assert output.count("Results are in") == output.count("resuming") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["alone", "run"]
    shared, alone = (Evaluation.load(p / "evaluation.npz") for p in (folder, tmp_path / "alone"))
    assert torch.equal(shared.truth, alone.truth)
    # The batches are the same, shared out; only the draws from the posterior differ.
    assert history(folder)[-1]["step"] == 120
    expected = history(tmp_path / "alone")[-1]["val/loss"]
    assert history(folder)[-1]["val/loss"] == pytest.approx(expected, rel=0.05)


def test_a_sweep_leaves_a_user_s_multirun_file(train, tiny, tmp_path):
    (tmp_path / "multirun.yaml").write_text("my: own")
    process = train(tmp_path, *tiny("seed=0,1", "hydra.sweep.dir=."), "-m")
    assert "did not write this file" in process.communicate()[0]
    assert (process.returncode, (tmp_path / "multirun.yaml").read_text()) == (2, "my: own")
