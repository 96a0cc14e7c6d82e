import errno
import json
import shutil
import sys

import pytest
import torch

import copula_vae as cv
from copula_vae.errors import InputError
from copula_vae.experiment import job
from copula_vae.experiment.evaluation.test_set import Evaluation
from copula_vae.experiment.fit import fit_into_folder
from copula_vae.experiment.folder import RunFolder
from copula_vae.experiment.settings import compose


@pytest.fixture
def finished(tiny, tmp_path):
    job.run_job(compose(tiny()), tmp_path / "run")
    return tmp_path / "run"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_writes_its_folder_and_ends_with_a_table(tiny, tmp_path, results, capsys):
    job.run_job(compose(tiny("gamma=0.25", "evaluation.refine=true", "data.test=2")), tmp_path)
    status, metrics = results(tmp_path)
    assert status == "finished"
    assert {"mse", "mae", "coverage95", "mace", "all", "constant_mse", "mse_ratio"} <= set(metrics)
    assert metrics["steps"] == 10
    assert cv.load(tmp_path / "model.pt").training["gamma"] == 0.25
    assert len((tmp_path / "history.csv").read_text(encoding="utf-8-sig").splitlines()) == 1 + 3
    shown = capsys.readouterr().out
    for part in (f"{metrics['mse']:#.3g}", "refined", "constant guess", str(tmp_path)):
        assert part in shown


def test_a_terminal_gets_a_progress_bar(tiny, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    job.run_job(compose(tiny()), tmp_path)
    shown = capsys.readouterr().out
    assert "━" in shown
    assert "10/10" in shown


def test_other_objectives_are_scored_on_the_same_cases(tiny, finished, tmp_path):
    other = tiny("objective=calibrated", "posterior=mixture", "data.train=300", "data.gaps=true")
    job.run_job(compose(other), tmp_path / "other")
    ours, theirs = (Evaluation.load(p / "evaluation.npz") for p in (finished, tmp_path / "other"))
    assert torch.equal(ours.truth, theirs.truth)
    assert torch.equal(ours.observation.shapes, theirs.observation.shapes)


def test_a_finished_run_is_not_redone(tiny, finished, capsys):
    before = contents(finished)
    job.run_job(compose(tiny("checkpoint_seconds=5")), finished)
    assert contents(finished) == before
    assert "already finished" in capsys.readouterr().out


def test_a_lost_result_is_made_again(tiny, finished, results):
    expected = results(finished)
    (finished / "metrics.json").unlink()
    job.run_job(compose(tiny()), finished)
    assert results(finished) == expected


def test_a_folder_with_another_run_is_refused_and_untouched(tiny, finished):
    before = contents(finished)
    with pytest.raises(InputError, match=r"gamma=0\.3, not 0\.4"):
        job.run_job(compose(tiny("gamma=0.4")), finished)
    assert contents(finished) == before
    (finished / "run.json").write_text("{")
    with pytest.raises(InputError, match="unknown run"):
        job.run_job(compose(tiny()), finished)
    with pytest.raises(InputError, match="not a folder"):
        job.run_job(compose(tiny()), finished / "model.pt" / "run")


@pytest.mark.parametrize("name", ["model.pt", "metrics.json", "evaluation.npz", "history.csv"])
def test_a_user_s_file_is_never_replaced(tiny, tmp_path, name):
    settings = compose(tiny())
    (tmp_path / name).write_text("my own")
    with pytest.raises(InputError, match=name):
        job.run_job(settings, tmp_path)
    RunFolder(tmp_path, settings.config).mark("interrupted")
    with pytest.raises(InputError, match=f"{name}: copula-vae did not write"):
        job.run_job(settings, tmp_path)
    assert (tmp_path / name).read_text() == "my own"


def test_fit_never_replaces_its_own_input(tiny, reference, tmp_path):
    bridge = reference / "two_span.yaml"
    settings = compose(["experiment=field", *tiny()], bridge)
    RunFolder(tmp_path, settings.config).mark("interrupted")
    with pytest.raises(InputError, match="did not write"):
        fit_into_folder(shutil.copy(bridge, tmp_path / "model.pt"), tmp_path, tiny())
    assert (tmp_path / "model.pt").read_bytes() == bridge.read_bytes()


def test_two_jobs_cannot_share_a_folder(tiny, tmp_path):
    settings = compose(tiny())
    with RunFolder(tmp_path, settings.config).claimed(), pytest.raises(InputError, match="running"):
        job.run_job(settings, tmp_path)


def test_the_lock_is_taken_whatever_the_platform_is_called(tmp_path, monkeypatch):
    """Windows's own lock is filelock's work, and cannot run elsewhere."""
    folder = RunFolder(tmp_path, {})
    monkeypatch.setattr(sys, "platform", "win32")
    with folder.claimed(), pytest.raises(InputError, match="running"), folder.claimed():
        pass


@pytest.mark.skipif(sys.platform == "win32", reason="every Windows file system has locks")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_never_refuses_a_job(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    entered = []
    with RunFolder(tmp_path, {}).claimed(), RunFolder(tmp_path, {}).claimed():
        entered.append(True)  # as after a job that was killed, and so released nothing
    assert entered


def test_a_run_may_resume_under_another_strategy(tiny, tmp_path):
    auto, ddp = (tiny("trainer.devices=2", f"trainer.strategy={name}") for name in ("auto", "ddp"))
    RunFolder(tmp_path, compose(auto).config).mark("interrupted")
    with RunFolder(tmp_path, compose(ddp).config).claimed():
        assert (tmp_path / ".lock").exists()


def test_reuse_copies_only_a_run_with_the_same_settings(tiny, finished, tmp_path, results):
    (tmp_path / "twin").mkdir()
    for name in ("run", "twin"):
        (tmp_path / name / "notes.txt").write_text(name)
    job.run_job(compose(tiny(f"reuse='{tmp_path}'")), tmp_path / "twin")
    assert (tmp_path / "twin" / "notes.txt").read_text() == "twin"
    assert results(tmp_path / "twin") == results(finished)
    assert not (tmp_path / "twin" / "checkpoints").exists()
    job.run_job(compose(tiny(f"reuse='{tmp_path}'", "seed=1")), tmp_path / "other")
    assert results(tmp_path / "other") != results(finished)


def test_a_fault_after_training_is_recorded_and_keeps_the_model(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "evaluate", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        job.run_job(compose(tiny()), tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["status"] == "failed"
    assert "division by zero" in record["error"]
    assert cv.load(tmp_path / "model.pt").bridge.n_zones == 5


def test_fit_takes_any_path_and_knows_a_bridge_by_its_content(tiny, reference, tmp_path, capsys):
    bridge = shutil.copy(reference / "two_span.yaml", tmp_path / "Pont d'été, ${nord}.yaml")
    out = tmp_path / "modèle, 1"
    fit_into_folder(bridge, out, tiny())
    model = cv.load(out / "model.pt")
    assert model.bridge == cv.Bridge.from_file(bridge)
    assert (model.encoder.settings.posterior, model.encoder.settings.gaps) == ("mixture", True)

    fit_into_folder(reference / "two_span.yaml", out, tiny())
    assert "already finished" in capsys.readouterr().out
    shutil.copy(reference / "cantilever.yaml", bridge)
    with pytest.raises(InputError, match="another bridge"):
        fit_into_folder(bridge, out, tiny())


@pytest.mark.parametrize("override", ["hydra.run.dir=x", "bridge_file=x", "gamma=1", "seed=1,2"])
def test_fit_refuses_what_it_would_ignore(reference, tmp_path, override):
    with pytest.raises(InputError, match=override.partition("=")[0]):
        fit_into_folder(reference / "two_span.yaml", tmp_path / "out", [override])
    assert not (tmp_path / "out").exists()
