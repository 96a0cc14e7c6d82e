"""`export_opensees`, against the modes that OpenSees itself finds."""

import numpy as np
import pytest
import yaml

from copula_vae import Bridge, InputError
from copula_vae.formats.bridge_file.opensees.export import export_opensees

NOISE = {"frequency": 0.004, "shape": 0.02}
PANELS = 6
SENSORS = {f"L{k}": (k, 2) for k in range(1, PANELS)} | {"along": (103, 1)}


def truss(ops, factors=(1,) * PANELS, footing=4e8):
    """A Warren truss on a pin and a spring. Gives each panel's element tags."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 2)
    for k in range(PANELS + 1):
        ops.node(k, 5.0 * k, 0.0, "-mass", 3000.0, 3000.0)
    for k in range(PANELS):
        ops.node(100 + k, 5.0 * k + 2.5, 4.0)
    ops.fix(0, 1, 1)
    ops.node(200, 5.0 * PANELS, 0.0)
    ops.fix(200, 1, 1)
    ops.uniaxialMaterial("Elastic", 200, footing)
    ops.element("zeroLength", 200, 200, PANELS, "-mat", 200, "-dir", 2)
    zones = {}
    for k, factor in enumerate(factors):
        ops.uniaxialMaterial("Elastic", k, 210e9 * factor)
        bars = [(k, k + 1), (k, 100 + k), (100 + k, k + 1), (100 + k, 101 + k)]
        bars = dict(enumerate(bars[: 3 if k == PANELS - 1 else 4], 10 * k))
        for tag, ends in bars.items():
            ops.element("Truss", tag, *ends, 0.006, k, "-rho", 47.0)
        zones[f"panel {k + 1}"] = bars.keys()
    return zones


def test_a_truss_keeps_its_modes_when_a_panel_or_a_footing_softens(
    ops, opensees_modes, assert_modes, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    keys = export_opensees("truss.npz", truss(ops), SENSORS, supports={"footing": [200]})
    assert not ops.getEleTags()
    keys |= {"modes": 5, "noise": NOISE, "changes": ["support"]}
    (tmp_path / "truss.yaml").write_text(yaml.safe_dump(keys))
    bridge = Bridge.from_file("truss.yaml")

    factors = [1, 0.55, 1, 1, 0.8, 1]
    truss(ops, factors, footing=2e8)
    state = bridge.unchanged_state.new_tensor([*factors, 0.5])
    assert_modes(bridge.modes_at(state), opensees_modes(5, SENSORS.values()), 1e-8, 1 - 1e-10)
    assert [(u.name, u.x) for u in bridge.unknowns[-2:]] == [("panel 6", 27.5), ("footing", 30)]
    assert bridge.structure.points[bridge.sensors[-1].dof - 1].tolist() == [17.5, 4, 0]
    assert len(bridge.structure.links("panel 1")) == 4  # two of them end at the pin


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_frame_with_a_hinge_and_a_rigid_link_keeps_its_modes(
    ops, opensees_modes, assert_modes, tmp_path, dimensions
):
    is_plane = dimensions == 2
    dofs = 3 if is_plane else 6

    def frame(factor):
        ops.wipe()
        ops.model("basic", "-ndm", dimensions, "-ndf", dofs)
        points = {k: (2.0 * k, 0.0, 0.0) for k in range(9)} | {20: (6.0, 0, 0), 30: (12.0, 1.0, 0)}
        for node, point in points.items():
            ops.node(node, *map(float, point[:dimensions]))
        ops.mass(30, *[500.0] * dimensions, *[0.0] * (dofs - dimensions))
        ops.fix(0, *[1] * dofs)
        ops.fix(8, *[1] * dofs)
        ops.equalDOF(3, 20, *range(1, dofs))
        ops.rigidLink("beam", 6, 30)
        ops.geomTransf("Linear", 1, *([] if is_plane else [0.0, 0.0, 1.0]))
        for k in range(8):
            e = 210e9 * (factor if k < 2 else 1)
            section = (0.02, e, 3e-4) if is_plane else (0.02, e, e / 2.6, 1e-4, 5e-4, 3e-4)
            ends = (20 if k == 3 else k, k + 1)
            ops.element("elasticBeamColumn", k, *ends, *section, 1, "-mass", 160.0, "-cMass")

    sensors = {f"{node}.{dof}": (node, dof) for node in (2, 3, 5, 7) for dof in (2, dimensions)}
    sensors["hinge"] = (20, dofs)
    frame(1)
    keys = export_opensees(tmp_path / "frame.npz", {"root": [0, 1]}, sensors)
    bridge = Bridge.from_dict(keys | {"modes": 4, "noise": NOISE})
    frame(0.6)
    assert_modes(bridge.modes([0.6]), opensees_modes(4, sensors.values()), 1e-8, 1 - 1e-9)
    assert [sensor.type for sensor in bridge.sensors[-2:]] == ["displacement", "rotation"]
    turns = np.array(bridge.structure.directions) > 3
    assert (turns & bridge.structure.free).sum() == 7 * (dofs - dimensions) + 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"zones": {"a": [0, 999]}}, "a has element 999, which the model lacks"),
        ({"zones": {"a": [0], "b": [1, 0]}}, "element 0 is in a, and again in b"),
        ({"zones": {"a": []}}, "a has no elements"),
        ({"sensors": {"pin": (0, 2)}}, "pin is at node 0, dof 2, which is fixed"),
        ({"path": "truss.mat"}, "saved as .npz"),
    ],
)
def test_a_refused_export_leaves_the_model_whole(ops, tmp_path, arguments, message):
    given = {"path": tmp_path / "truss.npz", "zones": truss(ops)} | arguments
    with pytest.raises(InputError, match=message):
        export_opensees(**given)
    assert len(ops.getEleTags()) == 4 * PANELS
    assert not list(tmp_path.iterdir())
