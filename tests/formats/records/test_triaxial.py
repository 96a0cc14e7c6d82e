from dataclasses import replace

import numpy as np
import pytest

import copula_vae as cv
from copula_vae.physics.structures.sensors import Sensor

NAMES = ("A1", "A2", "A3")


@pytest.fixture(scope="module")
def named(girder):
    return girder(sensors=[{"name": name, "x": 5 * k} for k, name in enumerate(NAMES, 1)])


@pytest.fixture(scope="module")
def motion():
    """(samples, points, axes), with gravity on z."""
    return np.random.default_rng(0).normal((0, 0, 9.81), 0.1, (400, 3, 3))


def columns(motion, form="{}_{}", axes="xyz"):
    return {
        form.format(n, a): motion[:, k, j] for k, n in enumerate(NAMES) for j, a in enumerate(axes)
    }


@pytest.mark.parametrize(
    ("form", "axes"),
    [
        ("{}_{}", "xyz"),
        ("{}{}", "XYZ"),
        ("{} acc {} (m/s2)", "XYZ"),
        ("{}.a{}", "xyz"),
        ("{}-{}", ("long", "lateral", "Vertical")),
    ],
)
def test_a_sensor_takes_the_vertical(read, named, motion, form, axes):
    record, samples = read(columns(motion, form, axes), named, rate=200)
    assert record.channels == NAMES
    assert samples == pytest.approx(motion[..., 2])
    assert any("no sensor reads: A1 X, A1 Y, A2 X" in note for note in record.notes)


@pytest.mark.parametrize(("order", "sign"), [([2, 1, 0], 1), ([0, 2, 1], -1), ([0, 1, 2], -1)])
def test_gravity_shows_a_sensor_on_its_side_or_its_back(read, named, motion, order, sign):
    mounted = motion.copy()
    mounted[:, 1] = sign * motion[:, 1, order]
    record, samples = read(columns(mounted), named, rate=200)
    assert samples == pytest.approx(motion[..., 2])
    assert any("By gravity, the vertical of A2" in note for note in record.notes)


def test_a_logger_whose_z_points_down_keeps_one_sign(read, named, motion):
    given = columns(-motion)
    del given["A2_x"], given["A2_y"]
    assert read(given, named, rate=200)[1] == pytest.approx(-motion[..., 2])


def test_a_point_with_no_vertical_is_a_gap(read, named, motion):
    given = columns(motion)
    del given["A2_z"]
    record, _ = read(given, named, rate=200)
    assert (record.channels, list(record.left_out)) == (("A1", "A3"), ["A2"])


@pytest.mark.parametrize(("up", "read_axes"), [("z", [0, 1, 2]), ("y", [0, 2, 1])])
def test_an_fe_model_s_sensor_takes_its_own_direction(read, motion, up, read_axes):
    stiffness = 1e6 * (np.diag([3.0, 4, 5]) - 0.5)
    matrices = {"stiffness": stiffness, "mass": np.eye(3), "directions": [1, 2, 3], "up": up}
    matrices["zones"] = [{"name": "all", "matrix": stiffness}]
    sensors = [{"name": name, "dof": dof} for dof, name in enumerate(NAMES, 1)]
    noise = {"frequency": 0.01, "shape": 0.02}
    keys = {"matrices": matrices, "sensors": sensors, "modes": 1, "noise": noise}
    _, samples = read(columns(motion), cv.Bridge.from_dict(keys), rate=200)
    assert samples == pytest.approx(motion[:, range(3), read_axes])


def test_with_no_bridge_every_axis_is_used(read, motion):
    assert len(read(columns(motion), None, rate=200)[0].channels) == 9


def with_lateral(bridge, vertical, lateral):
    """Both directions at 5 m, a lateral sensor alone at 10 m, and a vertical one at 15 m."""
    sensors = [Sensor(5 * k, name=vertical and vertical.format(k)) for k in (1, 3)]
    sensors += [
        Sensor(5 * k, name=lateral and lateral.format(k), direction="lateral") for k in (1, 2)
    ]
    return replace(bridge, sensors=tuple(sensors))


@pytest.mark.parametrize(
    ("vertical", "lateral", "points"),
    [
        (None, None, ("x=5", "x=10", "x=15")),
        ("V{}", "L{}", ("x=5", "x=10", "x=15")),
        ("A{}", "A{}_y", NAMES),
        ("A{}", "A{} lateral", NAMES),
        ("V{}", "L{}", ("L1", "L2", "V3")),
    ],
)
def test_a_lateral_sensor_takes_y(read, named, motion, vertical, lateral, points):
    bridge = with_lateral(named, vertical, lateral)
    headings = [f"{point}_{axis}" for point in points for axis in "xyz"]
    record, samples = read(motion.reshape(-1, 9), bridge, rate=200, channels=tuple(headings))
    in_order = [record.channels.index(sensor.label) for sensor in bridge.sensors]
    assert samples[:, in_order] == pytest.approx(motion[:, [0, 2, 0, 1], [2, 2, 1, 1]])


def test_a_lateral_sensor_never_takes_another_axis(read, named, motion):
    given = columns(motion[..., [0, 2, 1]])  # A1 lies on its side
    given = {name: own for name, own in given.items() if name < "A2" or name.endswith("z")}
    record, samples = read(given, with_lateral(named, "A{}", "A{} lateral"), rate=200)
    assert record.left_out == {
        "A1 lateral": "has no axis that is known to be Y",
        "A2 lateral": "has the direction Z, not Y",
    }
    assert samples[:, 0] == pytest.approx(motion[:, 0, 2])
