"""`sync`, `dashboard` and `compare --wandb`, through the real client and a mock server."""

import json
import shutil
from pathlib import Path

import pytest

from copula_vae.cli import main
from copula_vae.experiment.job import run_job
from copula_vae.experiment.settings import compose
from copula_vae.experiment.sweep import read_sweep
from copula_vae.experiment.tracking.links import Link, write_link
from copula_vae.experiment.tracking.sync import unsent_attempts

METRICS = ("mse", "mae", "coverage95", "mace", "all")


@pytest.fixture
def offline_job(server, tiny):
    folder = Path("my runs/job")
    run_job(compose(tiny("wandb.mode=offline")), folder)
    (folder / "wandb" / "latest-run").unlink(missing_ok=True)  # Windows may not have made it
    assert server.requests == []
    return folder


def test_sync_fails_until_all_has_arrived_and_then_sends_no_more(
    server, offline_job, monkeypatch, capsys
):
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_X_GRAPHQL_RETRY_MAX", "1")
    monkeypatch.setenv("WANDB_X_GRAPHQL_RETRY_WAIT_MIN_SECONDS", "0.01")
    for server.refuse in ({"*": 403}, {"*": 503}, {"file_stream": 403}, {"upload": 403}):
        with pytest.raises(SystemExit, match="did not take 1 of 1 runs"):
            main(["sync", "my runs"])
        assert "Failed 1/1" in capsys.readouterr().out
        assert not list(offline_job.rglob("*.synced"))
    server.refuse = {}
    assert main(["sync", "my runs"]) == 0
    (run,) = server.runs.values()
    assert {row["_step"] for row in run.history if "val/loss" in row} == {4, 8, 10}
    assert server.files["artifact/model.pt"] == (offline_job / "model.pt").read_bytes()
    server.requests.clear()
    assert main(["sync", "my runs"]) == 0
    assert server.requests == []


def test_sync_gives_up_on_a_client_that_does_not(server, offline_job, monkeypatch, capsys):
    monkeypatch.setattr("copula_vae.experiment.tracking.sync.SECONDS_PER_RUN", 0.05)
    with pytest.raises(SystemExit, match="did not take 1 of 1 runs"):
        main(["sync", "my runs"])
    assert "had not ended" in capsys.readouterr().out
    assert len(unsent_attempts([offline_job])) == 1


def test_sync_tries_no_more_after_three_failures_in_a_row(server, monkeypatch, capsys):
    for job in range(5):
        path = Path("runs", str(job), "wandb", "offline-run-20250101_000000-id", "run-id.wandb")
        path.parent.mkdir(parents=True)
        path.touch()
    monkeypatch.setattr("copula_vae.experiment.tracking.sync.SECONDS_PER_RUN", 0.05)
    with pytest.raises(SystemExit, match="did not take 5 of 5 runs"):
        main(["sync"])
    assert capsys.readouterr().out.count("Failed") == 3


def test_sync_names_a_file_that_is_gone_and_sends_the_rest(server, offline_job, capsys):
    shutil.rmtree(next(Path.home().rglob("staging")))  # as from another home folder
    assert main(["sync", "my runs"]) == 0
    assert "but not all of its files" in capsys.readouterr().out
    assert [run.summary["status"] for run in server.runs.values()] == ["finished"]


def test_sync_picks_the_latest_attempt_of_each_ended_offline_run(server, monkeypatch, capsys):
    def attempt(job, name, status="finished"):
        path = Path("runs", job, "wandb", f"{name}-id", "run-id.wandb").resolve()
        path.parent.mkdir(parents=True)
        path.touch()
        (path.parents[2] / "run.json").write_text(json.dumps({"status": status, "config": {}}))
        return path

    latest = attempt("resumed", "offline-run-20250102_000000")
    attempt("resumed", "run-20250101_000000")
    attempt("went online", "offline-run-20250101_000000")
    attempt("went online", "run-20250102_000000")
    attempt("sent", "offline-run-20250101_000000").with_suffix(".wandb.synced").touch()
    assert unsent_attempts([Path("runs"), Path("runs/resumed")]) == [latest]

    attempt("busy", "offline-run-20250101_000000", "running")
    monkeypatch.delenv("WANDB_API_KEY")
    assert main(["sync"]) == 2
    shown = capsys.readouterr()
    assert "has not ended" in shown.out
    assert "wandb login" in shown.err
    assert main(["sync", "absent"]) == 2


@pytest.fixture
def sweep(server):
    """Staged folders of a sweep over a nested key and a choice, with two seeds."""
    folder = Path("runs/noise")
    grid = [(n, d, seed) for n in (0.02, 0.1) for d in ("physics", "surrogate") for seed in (0, 1)]
    for number, (noise, decoder, seed) in enumerate(grid):
        job = folder / str(number)
        (job / "figures").mkdir(parents=True)
        (job / "figures" / "corner_0.png").touch()
        config = {"noise.shape": noise, "decoder": decoder, "seed": seed, "objective": "elbo"}
        (job / "run.json").write_text(json.dumps({"status": "finished", "config": config}))
        (job / "metrics.json").write_text(json.dumps(dict.fromkeys(METRICS, noise + seed)))
        (job / "history.csv").write_text("step,epoch,train/loss,val/loss,val/mac\n")
        write_link(job, Link(f"id{number}", "bridges", None, "runs/noise"))
    (folder / "multirun.yaml").touch()
    return folder


def saved_view(server):
    (view,) = server.views.values()
    section = json.loads(view["spec"])["section"]
    groups = section["panelBankConfig"]["sections"]
    panels = {group["name"]: [panel["config"] for panel in group["panels"]] for group in groups}
    return view, panels, section["runSets"][0]


def test_the_dashboard_shows_what_was_swept(server, sweep, capsys):
    assert main(["dashboard", str(sweep)]) == 0
    view, panels, runs = saved_view(server)
    assert (view["entityName"], view["projectName"]) == ("lab", "bridges")
    assert view["displayName"] == "runs/noise"
    assert f"{server.url}/lab/bridges?nw={view['name'][3:-2]}" in capsys.readouterr().out

    swept, scores = ["noise.shape.value", "decoder.value"], [f"summary:{m}" for m in METRICS]
    axes = [column["accessor"] for column in panels["Overview"][0]["columns"]]
    assert axes == [f"config:{key}" for key in swept] + scores
    points = [(plot["xAxis"], plot["yAxis"]) for plot in panels["Metrics against noise.shape"]]
    assert points == [("config:noise.shape.value", score) for score in scores]
    bars = [(plot["groupBy"], *plot["metrics"]) for plot in panels["Metrics against decoder"]]
    assert bars == [("decoder.value", metric) for metric in METRICS]
    assert [p["metrics"] for p in panels["Loss"]] == [["train/loss"], ["val/loss"], ["val/mac"]]
    assert [panel["mediaKeys"] for panel in panels["Figures"]] == [["figures/corner_0"]]
    assert runs["grouping"] == [{"section": "config", "name": key} for key in swept]
    assert "runs/noise" in json.dumps(runs["filters"])


def test_a_second_dashboard_replaces_the_first(server, sweep):
    assert main(["dashboard", str(sweep)]) == 0
    odd = 'l\'été "a=b" \\ <c>'
    write_link(sweep / "0", Link("id0", "bridges", None, odd))
    assert main(["dashboard", str(sweep), "--name", "Noise"]) == 0
    view, panels, runs = saved_view(server)
    assert view["displayName"] == "Noise"
    assert panels["Metrics against noise.shape"][0]["xAxis"] == "config:noise.shape.value"
    assert "id0" in json.dumps(runs["filters"])
    assert read_sweep([sweep]).left_out == []


def test_a_copied_job_is_shown_by_the_run_of_its_source(server, tiny):
    run_job(compose(tiny("wandb.mode=online")), Path("runs/a/0"), group="runs/a")
    run_job(compose(tiny("wandb.mode=online", "reuse=runs")), Path("runs/b/0"), group="runs/b")
    assert main(["dashboard", "runs/b"]) == 0
    (run_id,) = server.runs
    assert run_id in json.dumps(saved_view(server)[2]["filters"])


def test_a_dashboard_that_cannot_be_made_says_why(server, sweep, capsys):
    for server.refuse in ({"*": 403}, {"UpsertView2": 403}):
        with pytest.raises(SystemExit, match="did not save the view"):
            main(["dashboard", str(sweep)])
    assert main(["dashboard", str(sweep), "--name", "🌉"]) == 2
    write_link(sweep / "0", Link("id0", "another"))
    assert main(["dashboard", str(sweep)]) == 2
    assert "--project" in capsys.readouterr().err
    shutil.rmtree(sweep / "0" / "wandb")
    assert main(["dashboard", str(sweep / "0")]) == 2
    assert "no job here has a W&B run" in capsys.readouterr().err


@pytest.mark.parametrize("way", ["online", "offline", "refused"])
def test_compare_logs_its_table_and_plots(server, sweep, way):
    for job in sweep.glob("[2367]"):  # one decoder, which leaves one plot to draw
        shutil.rmtree(job)
    server.refuse = {"Viewer": 403} if way == "refused" else {}
    assert main(["compare", str(sweep), "--wandb", *["--offline"] * (way == "offline")]) == 0
    assert bool(server.requests) == (way != "offline")
    if way != "online":
        server.refuse = {}
        assert main(["sync"]) == 0
    ((run_id, run),) = server.runs.items()
    assert (run.fields["project"], run.fields["jobType"]) == ("bridges", "compare")
    logged = {key: item for key, item in run.history[0].items() if key.startswith("sweep/")}
    files = {key: server.files[f"{run_id}/{item['path']}"] for key, item in logged.items()}
    picture = (sweep / "metrics_by_noise_shape.png").read_bytes()
    assert files["sweep/metrics_by_noise_shape"] == picture
    table = json.loads(files["sweep/table"])
    assert table["columns"][:4] == ["noise.shape", "runs", "unfinished", "mse_mean"]
    assert [row[:4] for row in table["data"]] == [
        [0.02, 2, 0, 0.52],
        [0.1, 2, 0, pytest.approx(0.6)],
    ]
    assert read_sweep([sweep]).left_out == []


def test_compare_sends_nothing_unless_asked(server, sweep):
    assert main(["compare", str(sweep), "--project", "p"]) == 2
    assert main(["compare", str(sweep / "0")]) == 0
    assert server.requests == []
