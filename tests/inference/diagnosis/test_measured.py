"""Diagnoses of measured structures."""

from dataclasses import replace

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.alerts.assessment.verdict import judge
from copula_vae.inference.diagnosis.preparation import prepare


def rows(measurements, index):
    names = ("frequencies", "shapes", "temperatures", "timestamps")
    parts = {name: getattr(measurements, name)[index] for name in names}
    return replace(measurements, labels=tuple(np.array(measurements.labels)[index]), **parts)


def test_measured_laboratory_beam(measured_data, untrained):
    folder = measured_data / "lab_beam"
    model = untrained(cv.Bridge.from_file(folder / "bridge.yaml"))
    intact, cuts, wedge = (
        cv.read_measurements(folder / f"{name}.csv", model.bridge)
        for name in ("intact", "cuts", "wedge")
    )
    for left_out in np.eye(4, dtype=bool):
        diagnosis = model.diagnose(rows(intact, left_out), baseline=rows(intact, ~left_out))
        assert diagnosis.p_damaged.max() < 0.2

    diagnosis = model.diagnose(cuts, baseline=intact)
    # A short crack at the edge of zone 4 is a close rival to the cut in zone 3.
    assert (diagnosis.p_damaged[:, 2:4] > [0.5, 0.75]).all()
    assert (diagnosis.q025[:, 2:4] < [0.58, 0.61]).all()
    assert diagnosis.p_damaged[:, [0, 1, 4, 5, 6, 7]].max() < 0.5

    diagnosis = model.diagnose(wedge, baseline=intact)
    assert (diagnosis.p_damaged.argmax(1) >= 5).all()
    assert diagnosis.p_damaged[:, :5].max() < 0.5

    # Its plates are not in its file, so with no baseline its bare zones seem weak.
    verdict = judge(cv.diagnose(model.bridge, intact, ess=300))
    assert "weaker than the rest in zone 5" in verdict.headline
    assert "damage" not in verdict.headline.lower()


def test_temperature_correction_on_the_measured_z24_bridge(measured_data, girder):
    # The correction is a ratio to the baseline, so any model of about this frequency will do.
    bridge = girder(
        length=25.6, supports=[{"x": x, "type": "pinned"} for x in (0, 25.6)], sensors=[], modes=1
    )
    file = measured_data / "z24" / "frequencies.csv"
    year = cv.read_measurements(file, bridge, modes=[1])
    healthy = np.loadtxt(file, delimiter=",", skiprows=1)[:, -1] == 0
    even = np.arange(len(year)) // 168 % 2 == 0
    unseen = rows(year, healthy & ~even)
    corrected = prepare(bridge, unseen, rows(year, healthy & even), pool=False).observation
    assert np.log(unseen.frequencies).std() > 0.02
    assert corrected.frequencies.log().std() <= 0.007


@pytest.mark.slow
def test_added_mass_is_seldom_taken_for_damage(measured_data):
    folder = measured_data / "mass_beam"
    files = folder / "bridge.yaml", folder / "heavy.csv"
    diagnosis = cv.diagnose(*files, baseline=folder / "light.csv", ess=200)
    assert (diagnosis.p_damaged > 0.5).any(1).sum() <= 10
    assert np.median(diagnosis.p_changed) > 0.9


@pytest.mark.parametrize("surveys", [1, 10])
def test_the_lowered_pier_of_z24_is_a_change(girder, surveys):
    # Frequencies with the pier lowered by 0, 20, 80 and 95 mm (SIMCES project).
    healthy, *lowered = [[3.872, 9.79], [3.869, 9.80], [3.763, 9.38], [3.684, 9.23]]
    bridge = girder(
        length=58,
        section={"E": 37e9, "I": 0.75, "A": 5, "density": 2900},
        supports=[{"x": x, "type": "pinned"} for x in (0, 14, 44, 58)],
        sensors=[],
        modes=2,
    )
    later, baseline = (
        cv.from_arrays(np.array(f), None, bridge) for f in (lowered, [healthy] * surveys)
    )
    slight, *grave = cv.diagnose(bridge, later, baseline=baseline, ess=300).p_changed
    assert slight < 0.3
    assert min(grave) > 0.9


@pytest.mark.slow
def test_a_sound_footbridge_far_from_its_model_is_not_ok_and_damaged(measured_data):
    folder = measured_data / "footbridge"
    diagnosis = cv.diagnose(folder / "bridge.yaml", folder / "modes.csv", ess=100)
    assert diagnosis.status != ("ok",)
    assert "file mode 1 as model mode 2, file mode 2 as model mode 1" in diagnosis.messages[0]
