"""Life after an alarm."""

import csv
import re
import shutil

import numpy as np
import openpyxl
import pytest

import copula_vae as cv


@pytest.mark.slow
def test_accepted_changes_stay_on_record_and_a_further_one_alerts(job):
    job = job(days=90)
    job.add(15)
    resurfaced, cracked = job.add(15, scale=0.96), job.add(15, 0.75, 0.96)
    assert job.run() == 3
    assert job.state["changed_on"] == cracked[0]["time"].isoformat()
    assert f"First seen: {cracked[0]['time']:%-d %b %Y}" in job.webhook.received[0]["message"]
    job.log("accepted", resurfaced[1], note="Resurfaced <b>")
    assert job.run() == 3
    job.log("accepted", cracked[3], "zone 2")
    assert (job.run(), job.sent[-1]) == (0, "Alert ended")
    assert (job.light["state"], job.light["colour"]) == ("Known change", "green")
    for text in (job.light["notes"], job.webhook.received[-1]["message"], job.report):
        assert f"a change in zone 2 on {cracked[0]['time']:%-d %b %Y}, accepted on" in text
    assert "Resurfaced &lt;b&gt;" in job.report
    with (job.out / "steps.csv").open() as table:
        assert len({row["timestamp"] for row in csv.DictReader(table)}) == 2

    del job.rows[:]
    job.add(12, 0.75, 0.96)
    assert job.run() == 0
    job.add(1, 0.5, 0.96)
    assert (job.run(), job.sent[-1]) == (3, "Alert")
    job.add(3, 0.75, 0.96)
    assert job.run() == 0
    further = job.add(12, 0.75, 0.96, zone_4=0.75)
    assert job.run() == 3
    assert job.state["changed_on"] == further[0]["time"].isoformat()
    assert job.state["findings"][0]["name"] == "zone 4"


@pytest.mark.slow
def test_slow_growth_of_an_accepted_change_alerts(job):
    job = job(days=70)
    job.add(15)
    for factor in np.linspace(1, 0.6, 50):
        job.add(1, factor)
    job.log("accepted", job.rows[35])
    assert job.run() == 3


@pytest.mark.slow
def test_a_few_surveys_are_judged_against_the_accepted_one(job):
    job = job(baseline=6)
    job.log("accepted", job.add(1, 0.7)[0])
    job.add(1, 0.7)
    assert job.run() == 0
    job.add(1, 0.45)
    assert job.run() == 3


@pytest.mark.slow
def test_a_false_alarm_ends_and_a_true_one_follows(job):
    job = job()
    job.add(10)
    (odd,) = job.add(1, 0.5)
    assert job.run() == 3
    job.log("false_alarm", odd)
    assert job.run() == 0
    job.add(3)
    assert (job.run(), job.light["state"]) == (0, "No change")
    job.add(1, zone_4=0.4)
    assert job.run() == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("after", "is_accepted", "status", "made_good"),
    [(1.0, False, 0, 100), (0.78, False, 3, 55), (0.78, True, 0, 55), (0.4, True, 3, 0)],
)
def test_a_repair_is_checked_against_the_state_before_the_damage(
    job, after, is_accepted, status, made_good
):
    job = job(days=70)
    job.add(12)
    resurfaced = job.add(12, scale=0.97)
    damaged = job.add(12, 0.6, 0.97)
    job.log("accepted", damaged[2] if is_accepted else resurfaced[2])
    job.log("repair", job.add(12, after, 0.97)[0], "zone 2")
    assert job.run() == status
    assert int(re.search(r"made good about (\d+)%", job.report)[1]) == pytest.approx(
        made_good, abs=12
    )


@pytest.mark.slow
def test_a_moved_sensor_is_learned_anew(job):
    job = job()
    job.add(15)
    moved = job.add(15)
    for row in moved:
        row["shapes"][:, 2] += np.sin(np.arange(1, 4) * np.pi * 13 / 24) * [1, 1, -1] - [1, 0, 1]
    assert job.run() != 0
    job.log("sensor", moved[0], "a3")
    assert job.run() == 0
    for row in job.add(2, 0.5):
        row["shapes"][:, 2] += moved[0]["shapes"][:, 2] - [1, 0, 1]
    assert job.run() == 3


@pytest.mark.slow
def test_an_excluded_period_ends_its_alarm_but_vouches_for_nothing(job):
    job = job()
    job.add(10)
    scaffolded = job.add(6, scale=0.9)
    assert job.run() == 3
    job.log("exclude", scaffolded[0], until=scaffolded[-1])
    assert job.run() == 4
    job.add(1)
    assert (job.run(), job.state["surveys"]) == (0, 11)


@pytest.mark.slow
def test_a_new_baseline_heals_nothing(job):
    job = job()
    job.add(15)
    cracked = job.add(20, 0.7)
    assert job.run() == 3
    job.baseline = cracked
    assert (job.run(), set(job.sent)) == (3, {"Alert"})
    assert "where it began" not in job.report
    assert job.state["changed_on"] == cracked[0]["time"].isoformat()
    del job.rows[:]
    job.add(10, 0.7)
    assert (job.run(), job.state["reason"]) == (3, "an earlier alarm stands")
    job.log("accepted", cracked[-1])
    assert job.run() == 0
    assert "zone 2" in job.report.partition("Earlier alarm")[2][:300]


@pytest.mark.slow
def test_an_alarm_that_the_last_release_left_stands(job, request):
    job = job()
    shutil.copytree(request.path.parents[1] / "released" / "results_1", job.out)
    job.add(3)
    assert (job.run(), job.state["reason"]) == (3, "an earlier alarm stands")
    assert "zone" in job.state["headline"]


TEXT = """Logbook of Mill Road
Date;Event;Until;Part;Note;Inspector's form
22.09.2026;Accepted;;;"Resurfaced; 60 mm";17

05.01.2027;exclude;19.01.2027
2026-12-10 14:30;False alarm
"""


def test_a_logbook_is_read_as_a_spreadsheet_saves_it(job, tmp_path):
    bridge = job().bridge
    (tmp_path / "log.csv").write_text(TEXT, "utf-16")
    entries = cv.read_logbook(tmp_path / "log.csv", bridge).entries
    assert [(e.event, str(e.start), str(e.end), e.note) for e in entries] == [
        ("accepted", "2026-09-22T00:00:00", "2026-09-22T23:59:59", "Resurfaced; 60 mm"),
        ("false_alarm", "2026-12-10T14:30:00", "2026-12-10T14:30:00", ""),
        ("exclude", "2027-01-05T00:00:00", "2027-01-19T23:59:59", ""),
    ]
    book = openpyxl.Workbook()
    for row in (("date", "event", "note"), (entries[0].start.item(), "accepted", entries[0].note)):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert cv.read_logbook(tmp_path / "log.xlsx", bridge).entries == entries[:1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("day,what\n2026-01-01,accepted", "needs the columns date and event"),
        ("date,event,untill\n2026-01-01,exclude,2026-02-01", "Head it until"),
        ("date,event\n2026-01-01,acepted", "row 2: 'acepted' is not an event"),
        ("date,event\n,accepted", "date is missing"),
        ("date,event\n01/02/2026,accepted", "--date-order"),
        ("date,event\n2926-01-01,accepted", "would hide every change"),
        ("date,event,until\n2026-01-09,exclude,2026-01-01", "ends before it begins"),
        ("date,event,until\n2026-01-01,accepted,2026-05-01", "has no end"),
        ("date,event,part\n2026-01-01,sensor,A9", "A1, A2, A3"),
    ],
)
def test_a_mistake_in_a_logbook_is_named(job, tmp_path, text, cause):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(cv.InputError, match=cause):
        cv.read_logbook(tmp_path / "log.csv", job().bridge)
