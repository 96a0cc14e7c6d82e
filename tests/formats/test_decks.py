"""Sensors that stand in plan, or that have only a degree of freedom."""

from dataclasses import replace

import numpy as np
import pytest
import pyuff
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from copula_vae import Bridge, InputError, read_measurements
from copula_vae.physics.observation.mac import mac
from copula_vae.physics.structures.sensors import Sensor

PLAN = np.array([(x, y) for y in (0, 2.6, 5.2) for x in (5, 12, 20)])


@pytest.fixture(scope="module")
def deck(make_bridge):
    return make_bridge(
        section={"E": 35e9, "I": 0.16, "J": 0.012, "A": 1.1, "density": 2500},
        deck={"girders": [0, 2.6, 5.2], "slab": {"thickness": 0.25}},
        zones=2,
        sensors=[{"x": x, "y": y} for x, y in PLAN.tolist()],
        modes=3,
    )


@pytest.fixture(scope="module")
def modes(deck):
    return [part.numpy() for part in deck.healthy_modes()]


@pytest.mark.parametrize(
    ("delimiter", "form"),
    [(",", "x={:g} y={:g}"), (" ", "x={:g} y={:g}"), (";", "X = {:.2f} m, Y = {:.1f} m")],
)
def test_headings_in_plan(read, deck, modes, delimiter, form):
    rows = [["f", *(form.format(*place) for place in PLAN[::-1])]]
    rows += [[f, *shape[::-1]] for f, shape in zip(*modes, strict=True)]
    found = read("".join(delimiter.join(map(str, row)) + "\n" for row in rows), bridge=deck)
    assert_array_equal(found.shapes[0], modes[1])


def test_a_position_along_the_deck_alone_is_refused(refusal, deck):
    assert "several sensors are here" in refusal("f,x=5\n4,1\n", bridge=deck)


def test_a_mode_a_column_with_both_coordinates(read, deck, modes):
    rows = [["x", "y", "Mode 1", "Mode 2", "Mode 3"], ["f", "", *modes[0]]]
    rows += np.hstack([PLAN, modes[1].T])[::-1].tolist()
    found = read("".join(",".join(map(str, row)) + "\n" for row in rows), bridge=deck)
    assert_array_equal(found.frequencies[0], modes[0])
    assert_array_equal(found.shapes[0], modes[1])


def write_universal(path, nodes, points, frequencies, motions):
    """`motions` are (modes, nodes, 3). With `points` of None there is no node table."""
    sets = []
    if points is not None:
        zeros = dict.fromkeys(("def_cs", "disp_cs", "color"), 0 * nodes)
        sets.append(pyuff.prepare_15(nodes, **zeros, **dict(zip("xyz", points.T, strict=True))))
    kinds = {"type": 55, "model_type": 1, "analysis_type": 2, "data_ch": 2, "spec_data_type": 8}
    for number, (frequency, motion) in enumerate(zip(frequencies, motions, strict=True), 1):
        mode = {"load_case": 1, "mode_n": number, "freq": frequency, "node_nums": nodes}
        sets.append(kinds | mode | dict(zip(("r1", "r2", "r3"), motion.T, strict=True)))
    pyuff.UFF(str(path)).write_sets(sets, mode="overwrite")
    return path


def turned(degrees):
    return Rotation.from_euler("z", degrees, degrees=True).as_matrix().T


POINTS = np.column_stack([PLAN, np.zeros(len(PLAN))])
SITES = {
    "as in the bridge file": POINTS,
    "centred": POINTS - (12, 2.6, 0),
    "along y": POINTS @ turned(90),
    "in site coordinates": POINTS @ turned(28) + (100, 50, 7),
    "on skew supports": POINTS + np.outer(PLAN[:, 1], [np.tan(np.radians(20)), 0, 0]),
}


@pytest.mark.parametrize("points", SITES.values(), ids=SITES)
def test_nodes_match_in_plan_and_torsion_is_kept(tmp_path, deck, modes, points):
    nodes = np.arange(len(PLAN), 0, -1)
    motions = modes[1][..., None] * [0, 0, 1]
    path = write_universal(tmp_path / "may.unv", nodes, points, modes[0], motions)
    found = read_measurements(path, deck)
    assert_allclose(found.frequencies[0], modes[0], rtol=1e-5)
    assert_allclose(found.shapes[0], modes[1], atol=1e-7)


def test_a_heading_tells_a_lateral_sensor_from_those_beside_it(read, bridge):
    sensors = Sensor(12), Sensor(12, y=2), Sensor(12, direction="lateral")
    spine = replace(bridge, sensors=sensors)
    for header in ("lat_x=12,x=12 y=2,x=12", "Lat X = 12.0 m,x=12 y=2,x=12 y=0"):
        found = read(f"mode,{header}\n1,-0.3,0.2,1\n", bridge=spine)
        assert_array_equal(found.shapes[0, 0], [1, 0.2, -0.3])


@pytest.mark.parametrize("degrees", [0, 25, 90])
def test_a_lateral_sensor_reads_the_motion_to_the_left(tmp_path, bridge, degrees):
    spine = replace(bridge, sensors=(Sensor(4.5), Sensor(12), Sensor(12, direction="lateral")))
    points = np.outer([0, 4.5, 12, 24], [1, 0, 0]) @ turned(degrees)
    motions = np.array([[0, 0.1, 1], [0, -1, 0.2]])[:, None] * [[0], [0.5], [1], [0]]
    path = tmp_path / "may.unv"
    write_universal(path, np.arange(1, 5), points, [4.4, 17.6], motions @ turned(degrees))
    with pytest.raises(InputError, match="--direction"):
        read_measurements(path, spine)
    found = read_measurements(path, spine, direction="z")
    assert_allclose(found.shapes[0], [[0.5, 1, 0.1], [0.1, 0.2, -1]], atol=1e-5)


def test_an_imported_models_sensors_are_named_by_node_and_axis(tmp_path):
    stiffness = 1e3 * (2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1))
    np.savez(tmp_path / "chain.npz", M=np.eye(3), K=stiffness, all=stiffness)
    matrices = {
        "file": str(tmp_path / "chain.npz"),
        "mass": "M",
        "stiffness": "K",
        "zones": ["all"],
    }
    sensors = [{"name": name, "dof": dof} for dof, name in enumerate(["7z", "7-y", "8z"], 1)]
    noise = {"frequency": 0.005, "shape": 0.02}
    bridge = Bridge.from_dict(
        {"matrices": matrices, "sensors": sensors, "modes": 1, "noise": noise}
    )
    motions = np.array([[[0, -1, 0.7], [0, 0, 0.6]]])
    path = write_universal(tmp_path / "may.unv", np.array([7, 8]), None, [3.9], motions)
    assert_allclose(read_measurements(path, bridge).shapes, [[[0.7, 1, 0.6]]])


def test_the_footbridge_as_its_authors_saved_it(measured_data):
    folder = measured_data / "footbridge"
    bridge = Bridge.from_file(folder / "bridge.yaml")
    table, saved = (
        read_measurements(folder / n, bridge) for n in ("modes.csv", "ExpModeInfo_FEM.mat")
    )
    assert_allclose(saved.frequencies, table.frequencies, rtol=1e-4)
    assert mac(saved.shapes, table.shapes).min() > 0.9999
