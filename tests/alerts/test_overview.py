"""released_results/ is what edc1f4d wrote for tests/released/inputs/as_built.csv.

Its report is cut off after the verdict.
"""

import csv
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import copula_vae as cv
from copula_vae.cli import main

HERE = Path(__file__).parent
NAME = '=1+1 <script>alert("x")</script> &amp; ' + "W" * 80
YEARS = 36_500  # days


@pytest.fixture
def row(tmp_path):
    return lambda folder, **options: cv.overview(folder, tmp_path / "index.html", **options)[0]


@pytest.fixture
def released(tmp_path):
    def copy(level=None, headline="No damage found"):
        folder = shutil.copytree(HERE / "released_results", tmp_path / "old", dirs_exist_ok=True)
        if level:
            text = (folder / "report.html").read_text("utf-8")
            verdict = f'class="verdict {level}"><h2>{headline}</h2>'
            text = re.sub(r'class="verdict \w+">\s*<h2>.*</h2>', verdict, text)
            (folder / "report.html").write_text(text, "utf-8")
        return folder

    return copy


@pytest.fixture
def every_state(results, tmp_path):
    """The gravest first."""
    kinds = ("changed", "misfit", "faulty", "possible")
    return [
        results(tmp_path / "a b#?%: é", "damaged", name=NAME, inspect_first=(NAME,), age=9),
        *(results(tmp_path / kind, kind) for kind in kinds),
        results(tmp_path / "stopped", age=9),
        tmp_path / "missing",
        *(results(tmp_path / kind, kind) for kind in ("untrusted", "unsure")),
        results(tmp_path / "undated", last_survey=None, history=()),
        results(tmp_path / "sound"),
    ]


def test_the_gravest_come_first_with_no_torch(every_state, released, tmp_path):
    script = (
        "import sys; from copula_vae.cli import main; import copula_vae as cv; cv.overview;"
        "cv.notify; assert main(sys.argv[1:]) == 0; assert 'torch' not in sys.modules"
    )
    folders = [*sorted(every_state), every_state[0], released()]
    command = [sys.executable, "-c", script, "overview", *folders, "--out", tmp_path / "site"]
    subprocess.run(command, check=True)
    with (tmp_path / "site" / "index.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if not row["folder"].endswith("old")]
    assert [row["folder"] for row in rows] == list(map(str, every_state))
    assert [row["colour"] for row in rows] == ["red"] * 3 + ["amber"] * 3 + ["grey"] * 4 + ["green"]
    assert rows[0]["name"] == "'" + NAME
    assert "no survey for 9 days" in rows[0]["notes"]
    assert rows[3]["sensors"] == "1 of 8 faulty: A1"
    assert [rows[k]["sensors"] for k in (5, 10)] == ["Not known", "8, no fault found"]


@pytest.mark.parametrize(
    ("days_apart", "age", "stale_after", "state"),
    [
        (1, 2.9, None, "No change"),
        (1, 3.1, None, "Data stopped"),
        (1 / 24, 0.9, None, "No change"),  # the logger's clock may be in any zone
        (1 / 24, 1.1, None, "Data stopped"),
        (365, 400, None, "No change"),
        (None, 29, None, "No change"),
        (None, 31, None, "Data stopped"),
        (1, 9, 10, "No change"),
        (365, 0.3, 0.25, "Data stopped"),
        (1, -2, None, "Date unknown"),
    ],
)
def test_when_data_have_stopped(days_apart, age, stale_after, state, results, row, tmp_path):
    folder = results(tmp_path / "a", age=age, interval_s=days_apart and days_apart * 86400)
    assert row(folder, stale_after=stale_after)["state"] == state


def test_surveys_that_cannot_be_diagnosed_keep_no_bridge_green(results, row, tmp_path):
    today = row(results(tmp_path / "a"))["last_survey"]
    assert row(results(tmp_path / "a", age=9, last_survey=today))["state"] == "Data stopped"


@pytest.mark.slow
def test_a_change_of_weight_does_not_hide_an_earlier_alarm(job):
    job = job(days=2, baseline=20)
    job.add(1, 0.6)
    assert (job.run(), job.light["change"]) == (3, "Likely damage")
    del job.rows[:]
    job.add(1, scale=0.96)
    assert (job.run(), job.light["colour"]) == (3, "red")
    shutil.rmtree(job.out)
    assert (job.run(), job.light["change"]) == (3, "Weight or weather")


def test_a_damaged_summary_is_a_row(results, row, tmp_path):
    path = results(tmp_path / "a") / "summary.json"
    keys = json.loads(path.read_text())
    texts = ["", "\0" * 9, "[" * 10**5, path.read_text()[:99], json.dumps(keys | {"format": 99})]
    wrong = {"name": 5, "status": 1, "gravity": "x", "interval_s": "x", "surveys": None}
    wrong |= {"history": [{"time": "then", "p_changed": 0}], "changed_on": 7, "headline": None}
    texts += [json.dumps(keys | {key: value}) for key, value in wrong.items()]
    texts += [json.dumps(keys | {"history": [{"time": None, "p_changed": float("nan")}]})]
    for text in texts:
        path.write_text(text)
        assert row(path.parent)["state"] == "Cannot be read", text[:300]


def test_a_folder_of_the_last_release(released, row):
    found = row(released())
    assert (found["state"], found["last_survey"]) == ("Changed", "2025-05-03T00:00:00")
    assert found["headline"].startswith("Damage is likely in zone")
    assert (found["sensors"], found["report"]) == ("Not known", "old/report.html")
    assert row(released("clear"))["state"] == "Data stopped"
    assert row(released("clear"), stale_after=YEARS)["state"] == "No change"
    assert row(released("untrusted"), stale_after=YEARS)["state"] == "No conclusion"
    assert row(released("possible", "A lasting change shows"))["state"] == "Changed"
    folder = released("clear")
    with (folder / "measurements.csv").open("a") as table:
        table.write("latest,none,,,unreliable,no mode matches,,\n")
    assert row(folder, stale_after=YEARS)["state"] == "Cannot tell"
    for name in ("report.html", "measurements.csv"):
        (released("clear") / name).write_text("something else")
        assert row(folder, stale_after=YEARS)["state"] == "Cannot be read"
    for table in ("measurement;method", "method,timestamp,p_changed\nsmc,45780,1"):
        (released() / "measurements.csv").write_text(table)
        assert row(folder)["state"] == "Changed"


@pytest.mark.parametrize(
    ("summary", "report", "state"),
    [
        ("sound", "likely", "Changed"),
        ("damaged", "clear", "Changed"),
        ("sound", "clear", "Cannot tell"),
    ],
)
def test_a_summary_older_than_its_report(summary, report, state, results, released, row, tmp_path):
    os.utime(results(tmp_path / "old", summary) / "summary.json", (0, time.time() - 3600))
    released(report, "A later headline")
    assert row(tmp_path / "old", stale_after=YEARS)["state"] == state


def test_the_page_is_no_bridge_when_it_is_made_again(results, tmp_path):
    results(tmp_path / "a")
    for _ in range(2):
        assert len(cv.overview(tmp_path.iterdir(), tmp_path)) == 1


@pytest.mark.parametrize(
    "flags",
    ["--out old/report.html", "--out old/zones.html", "--out a.csv", "--stale-after nan"],
)
def test_bad_flags_write_nothing(flags, released, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = (released() / "report.html").read_bytes()
    assert main(["overview", "old", *flags.split()]) == 2
    assert len(list(tmp_path.rglob("*.*"))) == 2
    assert Path("old/report.html").read_bytes() == report


@pytest.mark.slow
def test_the_page_in_a_browser(every_state, browser, tmp_path):
    path = tmp_path / "site" / "index.html"
    rows = cv.overview(every_state, path)
    states = [row["change"] or row["state"] for row in rows]
    page = browser.new_page()
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(path.as_uri())
    for width in (320, 390, 1001, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("svg:visible").count() == len(rows) - 2
        assert page.locator(".state").all_inner_texts() == states
    assert page.locator("script, [src]").count() == 0
    assert (requests, complaints) == ([path.as_uri()], [])
    page.get_by_role("link", name=NAME, exact=True).click()
    assert page.inner_text("h1") == "The report"


@pytest.mark.slow
def test_the_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["three_bridges.py", str(tmp_path)])
    runpy.run_path(HERE.parents[1] / "examples" / "three_bridges.py")
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("Changed: Mill Road bridge (simulated)")
    assert "zone 2" in lines[0]
    assert lines[1].startswith("Data stopped: Quarry")
    assert lines[2].startswith("No change: Canal")
