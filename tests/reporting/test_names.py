"""A part's own name reaches every table, page and message as it was written."""

import csv
import html
import re

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.alerts.alarm.ledger import Ledger
from copula_vae.alerts.alarm.status import assess
from copula_vae.alerts.notification.message import message_of
from copula_vae.alerts.state import read_state
from copula_vae.commands.diagnosis_tables import show_diagnosis
from copula_vae.reporting.palette import severity

NAMES = ["eastern tie", "=1+1", "<i>top</i> {0} & [b]", "zone 9", "L1", "pier at 20 m"]
DAMAGE = np.where(np.eye(6), 0.6, 1)


@pytest.fixture(scope="module")
def bridge(truss):
    keys = truss(drawn=False)
    for zone, name in zip(keys["matrices"]["zones"], NAMES, strict=True):
        zone["name"] = name
    return cv.Bridge.from_dict(keys)


def column(path, name):
    with path.open(encoding="utf-8", newline="") as file:
        return [row[name].removeprefix("'") for row in csv.DictReader(file)]


def report(diagnosis, folder):
    cv.write_report(diagnosis, folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("zone", range(6))
def test_a_name_is_shown_as_it_was_written(staged, bridge, zone, tmp_path, capsys):
    name, factors = NAMES[zone], [np.ones(6)] * 6 + [DAMAGE[zone]] * 6
    diagnosis = staged(factors, bridge=bridge, hours=np.arange(12), steps=[(6, name, 0.6)])
    cv.write_results(diagnosis, tmp_path)
    page = report(diagnosis, tmp_path)
    cv.write_summary(diagnosis, None, tmp_path)
    cv.overview(tmp_path, tmp_path / "index.html")
    show_diagnosis(assess(diagnosis, Ledger()).verdict)
    message = message_of(read_state(tmp_path), [])

    assert column(tmp_path / "zones.csv", "name")[:6] == NAMES
    assert column(tmp_path / "steps.csv", "name") == [name]
    assert all(",=" not in path.read_text("utf-8") for path in tmp_path.glob("*.csv"))
    assert f"% in {name}\n" in message.body
    pages = page, (tmp_path / "index.html").read_text("utf-8")
    assert not any("<i>top" in each for each in pages)
    for text in (*map(html.unescape, pages), message.subject, capsys.readouterr().out):
        assert name in text
        assert not re.search(r"[Zz]ones? [1-6]\b|Eastern|Pier at", text)


@pytest.mark.parametrize(("gain", "factors"), [(1, DAMAGE[4]), (0.5, np.ones(6))])
def test_a_zone_is_not_drawn_as_the_sensor_of_its_name(staged, bridge, gain, factors, tmp_path):
    diagnosis = staged(factors, bridge=bridge, others={"L1": gain})
    drawing = re.search(r'id="profile".*?</svg>', report(diagnosis, tmp_path), re.DOTALL)[0]
    assert re.findall(r'fill="(#\w+)"', drawing)[4] == severity(float(factors[4] < 1))
    assert "faulty" not in drawing


def test_an_unknown_of_the_user_s_own_keeps_its_case(staged, bridge, tmp_path):
    prior = cv.SparsePrior(cv.NormalPrior(1, 0.005, 0.97, 1.03), cv.UniformPrior(0.2, 1), 0.05)
    own = bridge.with_unknowns(cv.Unknown("pH attack", "chemical", prior, (NAMES[0],)))
    page = report(staged(np.ones(6), bridge=own, others={"pH attack": 0.5}), tmp_path)
    assert ">pH attack changed<" in page
    assert "PH attack" not in page
