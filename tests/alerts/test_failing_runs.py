"""A run that fails says so, and no run replaces a file that is not its own."""

import errno
import os
import threading
from pathlib import Path

import pytest

from copula_vae.cli import main

pytestmark = pytest.mark.slow


@pytest.fixture
def sound(job):
    job = job(baseline=6)
    job.add(2)
    assert (job.run(), job.light["colour"]) == (0, "green")
    return job


def fail_to_replace(monkeypatch, code, suffix=""):
    replace = Path.replace

    def failing(self, target):
        if Path(target).parent.name == "out" and str(target).endswith(suffix):
            raise OSError(code, os.strerror(code), str(target))
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", failing)


def test_a_missing_baseline_is_told_once_and_so_is_the_recovery(sound):
    for _ in range(2):
        assert sound.run("--baseline", "gone.csv") == 4
    assert (sound.state["status"], sound.light["colour"]) == (4, "amber")
    assert "gone.csv" in sound.webhook.received[0]["message"]
    assert (sound.run(), sound.sent) == (0, ["Monitoring fault", "Back to normal"])


@pytest.mark.parametrize(("factor", "status", "colour"), [(1, 4, "amber"), (0.5, 3, "amber")])
def test_a_full_disk_costs_no_message(sound, monkeypatch, factor, status, colour):
    sound.add(1, factor)
    fail_to_replace(monkeypatch, errno.ENOSPC)
    assert (sound.run(), sound.light["colour"]) == (status, colour)
    assert sound.sent == ["Alert" if status == 3 else "Monitoring fault"]


def test_a_crash_keeps_the_alarm_and_is_news(sound, monkeypatch, capsys):
    sound.add(1, 0.5)
    assert sound.run() == 3
    monkeypatch.setattr("copula_vae.model.diagnose", lambda *_, **__: 1 / 0)
    assert (sound.run(), sound.run(), sound.light["colour"]) == (3, 3, "red")
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert ["run failed" in each["message"] for each in sound.webhook.received] == [False, True]


def test_a_killed_run_leaves_no_green(sound, monkeypatch):
    def kill(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("copula_vae.model.diagnose", kill)
    assert (sound.run(), sound.light["colour"]) == (130, "grey")


def test_a_table_that_is_open_elsewhere_costs_nothing(sound, monkeypatch, capsys):
    sound.add(1, 0.5)
    fail_to_replace(monkeypatch, errno.EACCES, "zones.csv")
    assert (sound.run(), sound.sent, sound.state["doubts"]) == (3, ["Alert"], {})
    assert "warning" in capsys.readouterr().err
    assert sound.rows[-1]["label"] in (sound.out / "zones.new.csv").read_text()


def test_a_damaged_cache_and_no_locks_cost_nothing(sound, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    (sound.out / "answers.sqlite").unlink()
    (sound.out / "answers.sqlite").mkdir()
    sound.add(1, 0.5)
    assert (sound.run(), sound.sent) == (3, ["Alert"])
    assert capsys.readouterr().err.count("warning") == 2


def test_two_runs_at_once_send_one_message(sound):
    sound.add(1, 0.5)
    words = [word for word in sound.words() if word != "--alert"]
    barrier = threading.Barrier(2)
    sound.webhook.delay = 0.3
    assert main(words[:-2]) == 0

    def tell():
        import copula_vae as cv

        barrier.wait()
        cv.notify(sound.out, sound.webhook.url)

    threads = [threading.Thread(target=tell) for _ in range(2)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert sound.sent == ["Alert"]


@pytest.mark.parametrize("name", ["measurements.csv", "report.html", "summary.json"])
def test_a_user_s_own_file_is_not_replaced(job, name, capsys):
    job = job(baseline=0)
    job.add(1)
    job.out.mkdir()
    (job.out / name).write_text("measurement,mode,frequency_hz\n")
    assert job.run() == 2
    assert "did not write this file" in capsys.readouterr().err
    assert (job.out / name).read_text() == "measurement,mode,frequency_hz\n"


def test_the_overview_replaces_no_table_of_modes(sound):
    before = (sound.folder / "modes.csv").read_text()
    assert main(["overview", str(sound.out), "--out", str(sound.folder / "modes.html")]) == 2
    assert (sound.folder / "modes.csv").read_text() == before


def test_the_overview_tells_once_of_data_that_have_stopped(results, webhook, tmp_path):
    def run(age):
        folders = results(tmp_path / "a", age=age), results(tmp_path / "b", name="Canal")
        words = "overview", *folders, "--out", tmp_path, "--notify", webhook.url
        assert main(list(map(str, words))) == 0
        return [each["title"] for each in webhook.received]

    assert run(0) == []
    assert run(9) == run(10) == run(0) == ["Data stopped: Mill Road"]
    assert len(run(9)) == 2
