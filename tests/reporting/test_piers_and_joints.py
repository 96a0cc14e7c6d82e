"""What an engineer is told of a pier, a footing and a joint, by their own names."""

import html
import re

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.alerts.assessment.causes import Causes
from copula_vae.alerts.notification.message import message_of
from copula_vae.alerts.state import read_state
from copula_vae.reporting.palette import SEVERITY

COLUMN = {"E": 35e9, "density": 2500, "shape": "rectangle", "width": 4, "depth": 0.8}
PIER = {
    "type": "pier",
    "height": 6,
    "section": COLUMN,
    "footing": {"vertical": 4e9, "rotational": 1e10},
}


@pytest.fixture(scope="module")
def bridge(girder):
    supports = [{"x": x, "type": "pinned"} for x in (0, 44, 66)]
    supports.insert(1, {"name": "Pier 1", "x": 20, **PIER})
    joints = [{"name": "Nib", "x": 25}, {"name": "J2", "x": 44, "rotational": 2e8}]
    names = [f"The long stretch beside towpath {k}" for k in range(6)]
    sensors = [7, 14, 30, 37, 51, 59]
    return girder(length=66, supports=supports, joints=joints, zone_names=names, sensors=sensors)


@pytest.mark.parametrize(
    ("name", "headline", "advice", "how_soon"),
    [
        ("Pier 1", "Damage is likely in “Pier 1”, at 20 m", "impact damage", "24 hours"),
        ("footing of Pier 1", "Scour or settlement is likely under the", "ground", "24 hours"),
        ("seat of Nib", "The seat of Nib, at 25 m, has probably begun to fail", "nibs", "24 hours"),
        ("J2", "“J2”, at 44 m, has probably locked", "debris", "7 days"),
        ("link slab at J2", "The link slab at J2, at 44 m, has probably cracked", "leak", "7 days"),
    ],
)
def test_each_part_is_named_marked_and_alerted(
    staged, bridge, name, headline, advice, how_soon, tmp_path
):
    diagnosis = staged(np.ones(6), bridge=bridge, others={name: 0.6})
    cv.write_summary(diagnosis, None, tmp_path)
    cv.write_report(diagnosis, tmp_path / "report.html")
    state, page = read_state(tmp_path), html.unescape((tmp_path / "report.html").read_text("utf-8"))
    body, drawing = message_of(state, []).body, re.search(r'id="bridge".*?</svg>', page, re.S)[0]

    assert state.status == 3
    assert f"Finding: {headline}" in body
    assert f"inspect first: {name}, at ".lower() in body.lower()
    assert f"within {how_soon}" in body
    assert advice in state.findings[0].advice
    assert f"A: {name}" in drawing
    assert SEVERITY[3] in drawing


def test_a_suspect_zone_keeps_its_whole_name_on_the_drawing(staged, bridge, tmp_path):
    cv.write_report(staged([1, 1, 1, 0.6, 1, 1], bridge=bridge), tmp_path / "report.html")
    drawing = re.search(
        r'id="bridge".*?</svg>', (tmp_path / "report.html").read_text("utf-8"), re.S
    )
    assert "The long stretch beside towpath 3" in drawing[0]


@pytest.mark.parametrize(
    ("part", "names"),
    [
        ("pier 1", {"Pier 1", "footing of Pier 1"}),
        ("The footing of Pier 1", {"footing of Pier 1"}),
        ("The long stretch beside towpath 2", {"The long stretch beside towpath 2"}),
        ("Nib", {"Nib", "seat of Nib"}),
        ("Ni", set()),
        ("", set()),
    ],
)
def test_a_logbook_names_a_part_as_the_drawings_or_the_report_do(staged, bridge, part, names):
    causes = Causes(staged(np.ones(6), bridge=bridge))
    assert {causes.unknowns[c].name for c in np.flatnonzero(causes.named(part))} == names
