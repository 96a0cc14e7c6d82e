"""Whatever befalls the logger, the status is 0 only for surveys that vouch for the bridge."""

import csv
import re
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest

pytestmark = pytest.mark.slow


def reset(rows, year):
    for day, row in enumerate(rows):
        row["time"] = datetime(year, 1, 1) + timedelta(days=day)


@pytest.mark.parametrize(("year", "count", "is_sorted"), [(2000, 2, False), (1970, 6, True)])
def test_damage_after_the_clock_was_reset_alerts(job, year, count, is_sorted):
    job = job()
    job.add(10)
    reset(job.add(count, 0.5), year)
    job.rows.sort(key=lambda row: row["time"] if is_sorted else 0)
    assert job.run() == 3
    assert str(year) in job.state["doubts"]["clock"]
    assert "clock" in job.webhook.received[0]["message"]
    assert "where it began" not in job.report


def test_a_survey_dated_in_the_future_hides_no_later_one(job):
    job = job()
    job.add(10)[4]["time"] = datetime(2099, 1, 1)
    job.add(2, 0.5)
    assert job.run() == 3
    assert job.state["last_survey"] == job.time.isoformat()


@pytest.mark.parametrize(("loss", "status"), [(1, 4), (0.5, 3)])
@pytest.mark.parametrize("has_run", [False, True])
def test_a_clock_that_is_set_back_a_little(job, loss, status, has_run):
    job = job()
    job.add(20)
    assert not has_run or job.run() == 0
    job.time -= timedelta(days=12, hours=5)
    job.add(2, loss)
    job.rows.sort(key=lambda row: row["time"] if has_run else 0)
    assert job.run() == job.run() == status
    assert "clock" in job.state["doubts"]


def test_a_lost_time_ends_no_alarm_and_sends_nothing(job):
    job = job()
    job.add(12)
    job.add(4, 0.7)
    job.rows.reverse()
    assert job.run() == 3
    job.rows[-3]["time"] = None
    assert (job.run(), job.sent) == (3, ["Alert"])


@pytest.mark.parametrize(("baseline", "factor"), [(5, 0.92), (0, 0.88)])
def test_deleting_the_surveys_before_a_loss_ends_no_alarm(job, baseline, factor):
    job = job(baseline=baseline, days=80)
    job.add(30)
    job.add(20, factor)
    assert job.run() == 3
    del job.rows[:30]
    job.add(10, factor)
    assert (job.run(), job.light["colour"]) == (3, "red")
    assert set(job.sent) == {"Alert"}


@pytest.mark.parametrize(("baseline", "factor", "kept"), [(5, 0.92, 50), (0, 0.7, 0)])
def test_later_surveys_at_the_baseline_end_an_alarm(job, baseline, factor, kept):
    job = job(baseline=baseline, days=80)
    job.add(30)
    job.add(20, factor)
    assert job.run() == 3
    del job.rows[kept:]
    job.add(20)
    assert (job.run(), job.sent[1:]) == (0, ["Back to normal" if baseline else "Alert ended"])


@pytest.mark.parametrize("baseline", [0, 60])
def test_a_dead_channel_stays_a_fault(job, baseline):
    job = job(baseline=baseline)
    job.add(10)
    for count in (8, 12):
        for row in job.add(count):
            row["shapes"][:, 2] = np.nan
        assert (job.run(), job.state["faulty_sensors"]) == (4, ["A3"])
    del job.rows[:10]
    assert (job.run(), job.sent) == (4, ["Monitoring fault"])


@pytest.mark.parametrize("blank", [4, 5])
def test_blank_shapes_are_a_fault(job, blank):
    job = job()
    for row in job.add(14):
        row["shapes"][:, :blank] = np.nan
    assert (job.run(), job.light["colour"]) == (4, "amber")


def test_a_fall_of_all_frequencies_beyond_the_prior_alerts(job):
    job = job()
    job.add(10)
    job.add(2, scale=0.6)
    assert job.run() == 3
    assert re.search(r"about 6\d% softer", job.state["headline"])  # 1 - 0.6² is 64%


def test_a_lost_thermometer_hides_nothing(job):
    job = job(days=160, slope=-0.003)
    job.add(5)
    job.add(20, degrees=np.nan)
    job.add(10, scale=0.97, degrees=np.nan)
    for row in (*job.baseline, *job.rows):
        row["shapes"][:] = np.nan
    assert job.run() in (3, 4)
    assert "no temperature" in job.state["doubts"]["thermometer"]


def test_a_stuck_thermometer_is_no_change_and_hides_none(job):
    job = job(slope=-0.003)
    job.add(10)
    job.add(2, degrees=22.0)
    job.run()
    job.add(10, degrees=22.0)
    assert (job.run(), job.state["reason"]) == (4, "the thermometer is stuck at 22 °C")
    job.add(6, 0.7, degrees=22.0)
    assert job.run() == 3


def test_one_record_under_new_dates_is_a_fault(job):
    job = job()
    last = job.add(10)[-1]
    job.add(12, frequencies=last["frequencies"], shapes=last["shapes"])
    assert (job.run(), job.state["surveys"]) == (4, 10)
    job.add(1)
    assert job.run() == 0


def test_a_latest_survey_that_the_reader_rejects_is_a_fault(job):
    job = job()
    job.add(10)[-1]["frequencies"][0] = -1
    assert job.run() == 4
    assert "impossible" in job.state["reason"]
    job.add(1)
    assert job.run() == 0


@pytest.mark.parametrize("count", [20, 40])
def test_a_step_in_the_baseline_is_named(job, count):
    job = job(baseline=60 - count, slope=-0.003)
    job.baseline += (changed := job.add(count, 0.7))
    job.rows = []
    job.add(3, 0.7)
    assert job.run() != 0
    assert f"on {changed[0]['time']:%-d %b %Y}" in job.state["doubts"]["baseline"]


def test_surveys_in_two_files_count_once(job):
    job = job()
    job.add(10)
    job.words()
    copy = shutil.copy(job.folder / "modes.csv", job.folder / "copy.csv")
    job.add(2)
    assert job.run(copy) == 0
    with (job.out / "measurements.csv").open() as table:
        assert len(list(csv.DictReader(table))) == job.state["surveys"] == 12


def test_a_table_that_stops_growing_is_not_fresh(job, monkeypatch):
    job = job()
    job.add(5)
    assert job.run() == job.run() == 0
    later = np.datetime64("now") + np.timedelta64(4, "D")
    monkeypatch.setattr("copula_vae.alerts.alarm.doubts.now", lambda: later)
    assert job.run() == 4
    job.add(1)
    assert job.run() == 0
    del job.rows[-2:]
    assert job.run() == 4


def blank(rows, key, value):
    for row in rows:
        row[key] = value


def kill_a_channel(job, new, rng):
    for row in new:
        row["shapes"][:, : rng.integers(1, 6)] = np.nan


def send_again(job, new, rng):
    for row in new:
        row |= {key: job.rows[0][key] for key in ("frequencies", "shapes")}


def delete(job, part):
    job.rows[:] = job.rows[part] or job.rows


FAULTS = (
    lambda job, new, rng: None,
    lambda job, new, rng: reset(new, rng.choice([1970, 2000, 2099])),
    lambda job, new, rng: blank([job.rows[rng.integers(len(job.rows))]], "time", None),
    lambda job, new, rng: blank(new, "time", None),
    lambda job, new, rng: blank(new, "degrees", rng.choice([np.nan, 22.0])),
    lambda job, new, rng: blank(new, "frequencies", np.full(3, -1.0)),
    lambda job, new, rng: delete(job, slice(-len(new), None)),
    lambda job, new, rng: delete(job, slice(-rng.integers(1, 12))),
    lambda job, new, rng: rng.shuffle(job.rows),
    lambda job, new, rng: job.rows.reverse(),
    lambda job, new, rng: (job.out / rng.choice(["summary.json", "alarms.json"])).write_text("{"),
    kill_a_channel,
    send_again,
)


@pytest.mark.parametrize("seed", range(4))
def test_no_run_of_faults_turns_a_damaged_bridge_green(job, seed):
    rng, is_damaged = np.random.default_rng(seed), seed % 4 > 0
    job = job(seed, baseline=int(rng.choice([5, 40])), days=60)
    job.add(10)
    assert job.run() == 0
    factor = rng.choice([0.5, 0.7]) if is_damaged else 1
    job.add(2, factor)
    assert job.run() == 3 * is_damaged
    for _ in range(5):
        new = job.add(rng.integers(1, 5), factor)
        for fault in rng.choice(FAULTS, 2):
            fault(job, new, rng)
        status = job.run()
        assert (status == 3) == is_damaged, job.state["reason"]
        assert status == 0 or job.light["colour"] != "green"
    assert not is_damaged or set(job.sent) == {"Alert"}
