"""`check` and `place` on viaducts and spines."""

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.cli import main
from copula_vae.fieldwork.planning.layout_warnings import layout_warnings
from copula_vae.fieldwork.planning.placement.candidates import all_over

SPINE = {
    "motion": ["vertical", "twist", "lateral"],
    "section": {"E": 35e9, "I": 0.6, "I_lateral": 1.5, "J": 0.3, "A": 3.2, "density": 2500},
}


def test_a_loss_at_the_middle_of_an_equal_span_is_found_as_promised(equal_spans, survey, measured):
    bridge = equal_spans(changes={})
    sizes = cv.detectability(bridge, baseline_surveys=6).smallest[[1, 4]]
    assert sizes[0] == pytest.approx(sizes[1], abs=0.03)
    factors = np.repeat(1 - sizes[:, None] * np.eye(6)[[1, 4]], 10, 0)
    later, healthy = (measured(*survey(bridge, z)) for z in (factors, np.ones((6, 6))))
    called = cv.diagnose(bridge, later, baseline=healthy, ess=100).p_damaged > 0.5
    assert (called == (factors < 1)).all(1).mean() >= 0.75


def test_equal_spans_are_no_cause_for_a_warning_unless_one_has_no_sensor(equal_spans):
    assert layout_warnings(equal_spans()) == []
    warnings = layout_warnings(equal_spans(sensors=[6, 12, 18]))
    assert any("mode 2" in each and "near x = 36 m" in each for each in warnings)


def test_a_swaying_mode_asks_for_a_lateral_sensor(girder):
    sensors = [{"x": x, "y": y} for x in (5, 14) for y in (-1, 1)]
    (warning,) = layout_warnings(girder(**SPINE, sensors=sensors, modes=3))
    assert "mode 2" in warning
    assert "a lateral sensor near x = 12 m" in warning


def test_a_sensor_goes_beside_a_joint_and_never_on_it(equal_spans):
    places = {sensor.x for sensor in all_over(equal_spans())}
    assert places & {23.75, 24, 24.25} == {23.75, 24.25}


def test_a_spine_gets_sensors_on_its_edges_and_lateral_ones(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "foot.yaml", "--kind", "footbridge"]) == 0
    assert main(["place", "foot.yaml", "--sensors", "7", "--avoid", "x=0:18,y=1.4"]) == 0
    sensors = cv.Bridge.from_file("foot-placed.yaml").sensors
    lines = {(sensor.direction, sensor.y) for sensor in sensors}
    assert lines == {("vertical", -1.4), ("vertical", 1.4), ("lateral", None)}
    assert all(sensor.x > 18 for sensor in sensors if sensor.y == 1.4)
