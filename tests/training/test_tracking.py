import subprocess
from pathlib import Path
from unittest.mock import MagicMock

import pytest
import wandb

from copula_vae.training.job import run_job
from copula_vae.training.settings import compose
from copula_vae.training.tracking import Tracker, choose_mode


@pytest.fixture
def no_key(monkeypatch, tmp_path):
    for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE", "WANDB_BASE_URL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setattr(wandb, "init", MagicMock())  # nothing here may reach a server


def test_it_goes_online_only_with_a_key(no_key, monkeypatch, tmp_path):
    assert choose_mode("auto") == choose_mode("online") == "offline"
    (tmp_path / "netrc").write_text("machine api.wandb.ai login user password placeholder\n")
    assert choose_mode("auto") == "online"
    assert choose_mode("offline") == "offline"
    monkeypatch.setenv("WANDB_MODE", "disabled")
    assert choose_mode("auto") == "disabled"


def test_an_unreachable_server_falls_back_to_offline(no_key, monkeypatch, tiny, tmp_path):
    monkeypatch.setenv("WANDB_API_KEY", "placeholder")
    wandb.init.side_effect = [TimeoutError("no answer"), MagicMock(step=0)]
    Tracker(compose(tiny("wandb.mode=auto")), tmp_path).start("name", None)
    assert [call.kwargs["mode"] for call in wandb.init.call_args_list] == ["online", "offline"]


def test_a_resumed_online_run_gets_only_the_rows_it_lacks(no_key, monkeypatch, tiny, tmp_path):
    monkeypatch.setenv("WANDB_API_KEY", "placeholder")
    wandb.init.return_value.step = 9
    tracker = Tracker(compose(tiny("wandb.mode=auto")), tmp_path)
    tracker.start("name", None)
    for last in (12, 12, 16):
        tracker.log_history([{"step": step} for step in range(4, last + 1, 4)])
    assert [call.kwargs["step"] for call in tracker.run.log.call_args_list] == [12, 16]


@pytest.mark.parametrize("fault", ["init", "log", "summary.update", "log_artifact", "finish"])
def test_a_fault_never_costs_the_run(no_key, tiny, tmp_path, results, capsys, fault):
    run = wandb.init.return_value
    run.step, run.id = 0, "id"
    run.configure_mock(**{f"{fault}.side_effect": RuntimeError("broken")})
    wandb.init.side_effect = run.init.side_effect
    run_job(compose(tiny("wandb.mode=offline")), tmp_path / "run")
    assert results(tmp_path / "run")[0] == "finished"
    assert 1 <= capsys.readouterr().err.count("Warning: W&B could not") <= 3


def test_sync_sends_the_latest_attempt_of_each_ended_offline_run(tmp_path):
    def attempt(job, name, status="finished"):
        run = tmp_path / "my runs" / job / "wandb" / name
        run.mkdir(parents=True)
        (run.parents[1] / "run.json").write_text(f'{{"status": "{status}"}}')
        (run.parent / "latest-run").unlink(missing_ok=True)
        (run.parent / "latest-run").symlink_to(name)
        return run

    attempt("resumed", "offline-run-1")
    latest = attempt("resumed", "offline-run-2")
    attempt("online", "run-1")
    attempt("busy", "offline-run-1", "running")
    (attempt("sent", "offline-run-1") / "run-1.wandb.synced").touch()
    script = Path(__file__).parents[2] / "scripts" / "sync_wandb.sh"
    folders = [tmp_path / "my runs", tmp_path / "absent"]
    lines = subprocess.check_output([script, "echo", *folders], text=True).splitlines()
    assert [line for line in lines if line.startswith("sync")] == [f"sync {latest}"]
    assert subprocess.run([script, "false", *folders], capture_output=True).returncode == 1
