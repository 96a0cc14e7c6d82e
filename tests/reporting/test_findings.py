"""Each finding's place, date, digits and urgency, alike in the report, overview and message."""

from dataclasses import replace

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.alerts.alarm.ledger import Ledger
from copula_vae.alerts.alarm.status import assess
from copula_vae.alerts.assessment import words
from copula_vae.alerts.notification.message import message_of
from copula_vae.formats.bridge_file.parse import in_oldest_version
from copula_vae.inference.diagnosis.monitored import StepCause

HEALTHY = np.ones(8)
DAMAGED = np.array([1, 1, 0.7, 1, 1, 1, 1, 1])
DAYS = 24 * np.arange(40)


def state_of(diagnosis):
    return assess(diagnosis, Ledger()).state


def row_of(diagnosis, folder):
    cv.write_report(diagnosis, folder / "report.html")
    cv.write_summary(diagnosis, None, folder)
    return cv.overview(folder, folder / "index.html", stale_after=30_000)[0]


def resurfaced(staged, cracked, steps=()):
    """Softer or heavier from 11 January, with zone 3 listed faintly for that, and then cracked."""
    factors = [HEALTHY] * cracked + [DAMAGED] * (40 - cracked)
    others = {"modulus": np.where(np.arange(40) < 10, 1, 0.95)[:, None]}
    steps = [(10, "modulus", 0.95), *steps]
    found = staged(factors, hours=DAYS, others=others, steps=steps, grave=range(cracked, 40))
    first, *rest = found.monitoring.steps
    first = replace(first, causes=(*first.causes, StepCause(2, 0.35, 0.9, 0.02, 0.86, 0.9, 0.94)))
    return replace(found, monitoring=replace(found.monitoring, steps=(first, *rest)))


@pytest.mark.parametrize(
    ("cracked", "steps", "day"),
    [(25, [(25, "zone 3", 0.7)], "26 Jan 2025"), (38, [], "8 Feb 2025")],
    ids=["lasting", "fresh"],
)
def test_a_crack_does_not_get_the_date_of_a_resurfacing(staged, cracked, steps, day, tmp_path):
    diagnosis = resurfaced(staged, cracked, steps)
    dates = f"First seen: {day} (zone 3); 11 Jan 2025 (modulus)"
    assert dates in message_of(state_of(diagnosis), []).body
    row = row_of(diagnosis, tmp_path)
    assert dates in row["notes"]
    assert "Inspect first: Zone 3, 10–15 m." in row["notes"]
    inspect, also = (tmp_path / "report.html").read_text("utf-8").split('id="also"')
    assert day in inspect.split('id="inspect"')[1]
    assert "since 11 Jan 2025" in also.split("</div>")[0]


def test_a_gain_and_two_losses_keep_their_own_dates(staged):
    steps = [(10, "zone 1", 1.2), (20, "zone 5", 0.93), (30, "zone 7", 0.93)]
    diagnosis = staged([HEALTHY] * 40, hours=DAYS, steps=steps)
    kept = (replace(s, is_return=False, is_reversal=False) for s in diagnosis.monitoring.steps)
    diagnosis = replace(diagnosis, monitoring=replace(diagnosis.monitoring, steps=tuple(kept)))
    state = state_of(diagnosis)
    assert state.headline == "A lasting loss of stiffness shows in zone 5, since 21 Jan 2025"
    assert state.first_seen == "21 Jan 2025 (zone 5); 31 Jan 2025 (zone 7); 11 Jan 2025 (zone 1)"


@pytest.mark.parametrize(
    ("zones", "options", "change", "colour", "urgency"),
    [
        (DAMAGED, {}, "Likely damage", "red", "7 days"),
        (DAMAGED, {"others": {"weight": 1.05}}, "Likely damage", "red", "7 days"),
        (DAMAGED**3, {}, "Likely damage", "red", "24 hours"),
        (HEALTHY, {"others": {"support 2": 0.7}}, "Likely damage", "red", "24 hours"),
        (HEALTHY, {"others": {"weight": 1.05}}, "Weight or weather", "orange", "30 days"),
        (HEALTHY, {"others": {"modulus": 1.08}}, "Weight or weather", "orange", "30 days"),
        (HEALTHY, {"others": {"modulus": 0.7}}, "Changed", "red", "30 days"),
        (HEALTHY, {"p_stiffer": np.eye(8)[:1]}, "Stiffer", "orange", "30 days"),
        (DAMAGED, {"has_baseline": False}, "Not as drawn", "orange", "30 days"),
        (DAMAGED**3, {"has_baseline": False}, "Changed", "red", "24 hours"),
        (DAMAGED, {"status": ("poor_fit",)}, "Changed", "red", "24 hours"),
    ],
)
def test_a_change_s_colour_and_urgency(staged, zones, options, change, colour, urgency, tmp_path):
    if "p_stiffer" in options:
        zones = np.r_[1.1, zones[1:]]
    row = row_of(staged(zones, **options), tmp_path)
    assert (row["state"], row["change"], row["colour"]) == ("Changed", change, colour)
    assert f"How soon: within {urgency} (a default)" in row["notes"]
    assert f'<span class="pill">{change}</span>' in (tmp_path / "report.html").read_text("utf-8")


def test_the_whole_bridge_is_no_place_to_inspect(staged):
    state = state_of(staged(HEALTHY, others={"modulus": 0.95}))
    assert ([each.name for each in state.findings], state.inspect_first) == (["modulus"], ())


def test_rounding_stays_well_inside_the_interval():
    random = np.random.default_rng(0)
    for value, width in zip(
        random.normal(0, 9, 300), 10 ** random.uniform(-4, 2, 300), strict=True
    ):
        rounded = words.rounded(value, width)
        assert abs(rounded - value) <= width / 8 * 1.001
        assert rounded == pytest.approx(round(rounded, int(np.ceil(-np.log10(width))) + 1))


def test_the_owner_s_keys_are_kept_and_are_no_part_of_a_model_s_identity(
    girder, staged, untrained, tmp_path
):
    bridge = girder(asset_number="0042", urgency={"routine": "next spring"})
    assert bridge == girder()
    assert in_oldest_version(bridge.to_dict()) == in_oldest_version(girder().to_dict())
    untrained(bridge).save(tmp_path / "model.pt")
    state = state_of(staged(np.ones(6), bridge=cv.load(tmp_path).bridge))
    assert (state.asset_number, state.how_soon) == ("0042", "next spring")


@pytest.mark.parametrize(
    ("urgency", "cause"), [({"damge": "soon"}, "Did you mean damage"), ({"damage": 7}, "7 days")]
)
def test_a_bad_urgency_is_refused(girder, urgency, cause):
    with pytest.raises(cv.InputError, match=cause):
        girder(urgency=urgency)
