"""A job's run, through the real client and a mock server."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import wandb

from copula_vae.cli import main
from copula_vae.experiment.console import ProgressDisplay
from copula_vae.experiment.job import run_job
from copula_vae.experiment.settings import compose
from copula_vae.experiment.stopping import Interrupted
from copula_vae.experiment.tracking import sync, tracker


def wandb_command(*arguments):
    subprocess.run([sys.executable, "-m", "wandb", *arguments], check=True, capture_output=True)


def steps(rows):
    return [row["_step"] for row in rows if "val/loss" in row]


def offline_runs():
    return list(Path("run/wandb").glob("offline-run-*/*.wandb"))


@pytest.fixture
def job(server, tiny, results):
    """Runs a tiny job in run/, and checks that it finishes."""

    def run(*changes):
        run_job(compose(tiny("wandb.mode=auto", *changes)), Path("run"), "the job", "runs/sweep")
        assert results(Path("run"))[0] == "finished"

    return run


def test_a_run_arrives_whole(server, job, results, capsys):
    job("wandb.project=bridges")
    ((run_id, run),) = server.runs.items()
    address = f"{server.url}/lab/bridges/runs/{run_id}"
    assert capsys.readouterr().out.startswith(f"the job: logging to W&B at {address}\n")
    assert (run.fields["displayName"], run.fields["groupName"]) == ("the job", "runs/sweep")
    assert json.loads(Path("run/run.json").read_text())["config"].items() <= run.config.items()
    assert run.config["device"] == "cpu"
    assert steps(run.history) == [4, 8, 10]
    assert results(Path("run"))[1].items() <= run.summary.items()
    assert (run.summary["status"], run.summary["scenarios"]["nrows"]) == ("finished", 20)
    assert run.exit_code == 0
    assert server.files["artifact/model.pt"] == Path("run/model.pt").read_bytes()
    assert main(["sync", "run"]) == 0
    assert "No run is waiting" in capsys.readouterr().out


def test_tags_and_what_a_callback_logs_arrive_too(server, job):
    job("wandb.tags=[first,v2]", "callbacks=lr_monitor", "+trainer.log_every_n_steps=1")
    (run,) = server.runs.values()
    assert run.fields["tags"] == ["first", "v2"]
    assert steps(run.history) == [4, 8, 10]
    assert [row["_step"] for row in run.history if "lr-Adam/pg1" in row] == list(range(1, 11))


def test_a_job_of_a_sweeps_agent_logs_to_the_agents_run(server, job, monkeypatch):
    """These are the variables that `wandb agent` sets."""
    for name, value in {"SWEEP_ID": "search", "RUN_ID": "trial7", "PROJECT": "theirs"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    job()
    run = server.runs["trial7"]
    assert (run.fields["sweep"], run.fields["project"]) == ("search", "theirs")
    assert "mse" in run.summary
    assert json.loads(Path("run/wandb/link.json").read_text())["project"] == "theirs"


@pytest.mark.parametrize("netrc", [".netrc", "_netrc"])
def test_a_login_is_all_it_takes(server, job, monkeypatch, netrc):
    """The client's own file names the server, and its key is in a netrc that all may read."""
    monkeypatch.delenv("WANDB_API_KEY")
    wandb_command("login", "--host", server.url, server.key)
    monkeypatch.delenv("WANDB_BASE_URL")
    assert wandb.setup().settings.base_url == server.url
    Path.home().joinpath(".netrc").rename(Path.home() / netrc).chmod(0o644)
    job()
    assert [steps(run.history) for run in server.runs.values()] == [[4, 8, 10]]


@pytest.mark.parametrize(("mode", "key"), [("auto", None), ("online", None), ("auto", "short")])
def test_with_no_valid_key_it_is_offline_and_says_so(server, job, monkeypatch, capsys, mode, key):
    monkeypatch.setenv("WANDB_API_KEY", key) if key else monkeypatch.delenv("WANDB_API_KEY")
    job(f"wandb.mode={mode}")
    line = capsys.readouterr().out.splitlines()[0]
    assert all(part in line for part in ("offline", "wandb login", "copula-vae sync run"))
    assert (server.requests, len(offline_runs())) == ([], 1)


@pytest.mark.parametrize("by", ["command", "environment"])
@pytest.mark.parametrize(("mode", "files"), [("disabled", 0), ("offline", 1)])
def test_the_client_s_own_mode_is_followed(server, job, monkeypatch, capsys, by, mode, files):
    wandb_command(mode) if by == "command" else monkeypatch.setenv("WANDB_MODE", mode)
    job()
    assert f"W&B is {mode}" in capsys.readouterr().out
    assert (server.requests, len(offline_runs())) == ([], files)


def test_an_explicit_mode_comes_before_the_client_s(server, job, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "disabled")
    job("wandb.mode=online")
    assert [run.exit_code for run in server.runs.values()] == [0]


@pytest.mark.parametrize("refusal", [{"*": 403}, {"UpsertBucket": 403}, {"*": 503}, "no server"])
def test_a_refused_run_is_kept_offline(server, job, monkeypatch, capsys, wandb_records, refusal):
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "1")
    monkeypatch.setenv("WANDB_X_DISABLE_VIEWER", "true")  # it would wait 5 s for a user's name
    if refusal == "no server":
        server.stop_listening()
    else:
        server.refuse = refusal
    job()
    shown = capsys.readouterr()
    assert "could not go online" in shown.err
    assert "W&B is offline" in shown.out
    assert len(wandb_records("run")["history"]) >= 3


@pytest.mark.parametrize("status", [403, 503])
def test_rows_lost_in_mid_run_are_sent_by_sync(server, job, monkeypatch, capsys, status):
    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "1")
    server.refuse = {"file_stream": status}
    job("callbacks=lr_monitor", "+trainer.log_every_n_steps=1")
    shown = capsys.readouterr()
    assert "did not take the whole run" in shown.err
    assert "copula-vae sync run" in shown.out
    (run,) = server.runs.values()
    assert run.history == []
    server.refuse = {}
    monkeypatch.delenv("WANDB_FINISH_TIMEOUT")
    assert main(["sync", "run"]) == 0
    assert (steps(run.history), run.summary["status"]) == ([4, 8, 10], "finished")
    assert [row["_step"] for row in run.history if "lr-Adam/pg1" in row] == list(range(1, 11))


def test_results_of_a_job_that_is_refused_at_its_end_are_sent_by_sync(server, job, monkeypatch):
    monkeypatch.setattr(
        ProgressDisplay, "on_train_end", lambda *_: server.refuse.update({"*": 403})
    )
    job()
    server.refuse = {}
    assert main(["sync", "run"]) == 0
    (run,) = server.runs.values()
    assert (run.summary["status"], run.summary["scenarios"]["nrows"]) == ("finished", 20)
    assert server.files["artifact/model.pt"] == Path("run/model.pt").read_bytes()


def test_a_resumed_run_gets_each_row_once(server, job, monkeypatch):
    def interrupt(self, trainer, *_):
        if trainer.global_step == 6:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(ProgressDisplay, "on_train_batch_end", interrupt)
    with pytest.raises(Interrupted):
        job()
    (run,) = server.runs.values()
    assert (steps(run.received), run.summary["status"]) == ([4, 8], "interrupted")
    job()
    assert steps(run.received) == [4, 8, 10]
    assert [row["step"] for row in run.received if "step" in row] == [4, 8, 10]
    assert run.summary["scenarios"]["nrows"] == 20
    assert (len(server.runs), run.summary["status"], run.exit_code) == (1, "finished", 0)


@pytest.mark.parametrize(
    ("moment", "status"), [("in training", "interrupted"), ("in the last upload", "finished")]
)
def test_an_outage_does_not_hold_up_the_requeue(server, job, results, monkeypatch, moment, status):
    def outage(*_):
        server.refuse = {"*": 503}
        signal.raise_signal(signal.SIGUSR2)

    def stalled(self, wait=tracker.Tracker.await_uploads):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGUSR2)).start()
        wait(self)

    if moment == "in training":
        monkeypatch.setattr(ProgressDisplay, "on_train_batch_end", outage)
    else:
        server.refuse = {"file_stream": 503, "upload": 503}
        monkeypatch.setattr(tracker.Tracker, "await_uploads", stalled)
    monkeypatch.setattr(tracker, "CLOSE_SECONDS", 0.5)
    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "100")
    requeued, start = [], time.monotonic()
    before = signal.signal(signal.SIGUSR2, lambda *_: requeued.append(results(Path("run"))[0]))
    try:
        with pytest.raises(Interrupted):
            job()
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert requeued == [status]
    assert time.monotonic() - start < 100
    server.refuse = {}
    assert main(["sync", "run"]) == 0
    assert [run.summary["status"] for run in server.runs.values()] == [status]


def test_a_finished_job_waits_for_a_slow_server(server, job, monkeypatch):
    def outage(*_):
        server.refuse = {"upload": 503}
        threading.Timer(2, server.refuse.clear).start()

    monkeypatch.setattr(ProgressDisplay, "on_train_end", outage)
    monkeypatch.setattr(tracker, "CLOSE_SECONDS", 1.5)
    monkeypatch.setenv("WANDB_X_FILE_TRANSFER_RETRY_WAIT_MIN_SECONDS", "0.1")
    monkeypatch.setenv("WANDB_X_FILE_TRANSFER_RETRY_WAIT_MAX_SECONDS", "0.1")
    job()
    assert server.files["artifact/model.pt"] == Path("run/model.pt").read_bytes()


def test_the_client_still_has_the_settings_that_limit_its_retries():
    names = {variable.removeprefix("WANDB_").lower() for variable in sync.RETRIES}
    assert names <= wandb.Settings.model_fields.keys()


@pytest.mark.parametrize("fault", ["log", "log_artifact", "finish"])
def test_a_fault_in_the_client_never_costs_the_run(job, monkeypatch, capsys, fault):
    method = getattr(wandb.Run, fault)
    monkeypatch.setattr(wandb.Run, fault, lambda *a, **k: (method(*a, **k), 1 / 0))
    job("wandb.mode=offline")
    assert 1 <= capsys.readouterr().err.count("Warning: W&B could not") <= 3


def test_a_client_that_cannot_start_never_costs_the_run(job, capsys):
    Path("run").mkdir()
    Path("run/wandb").write_text("a file in the way")
    job()
    assert capsys.readouterr().err.count("Warning: W&B could not start") == 1


@pytest.mark.parametrize(
    ("overrides", "sent", "kept"),
    [
        ([], 0, 0),
        (["wandb.mode=auto"], 0, 1),
        (["wandb.project=p"], 0, 1),
        (["wandb.mode=online"], 1, 0),
    ],
)
def test_fit_sends_nothing_unless_asked(
    server, tiny, reference, monkeypatch, overrides, sent, kept
):
    monkeypatch.setenv("WANDB_MODE", "online")
    short = [override for override in tiny() if not override.startswith("wandb.")]
    bridge = str(reference / "cantilever.yaml")
    assert main(["fit", bridge, "--out", "run", *short, *overrides]) == 0
    assert (len(server.runs), bool(server.requests), len(offline_runs())) == (sent, sent, kept)
