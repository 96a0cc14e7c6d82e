"""Ties, loads and sizes in `export_opensees`, against OpenSees's modes of equivalent models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import copula_vae as cv
from copula_vae.fieldwork.planning.layout_warnings import layout_warnings
from copula_vae.formats.bridge_file.opensees import check
from copula_vae.formats.bridge_file.opensees.ties import eliminate

NOISE = {"frequency": 0.004, "shape": 0.02}
THIRDS = {"west": [1, 2, 3, 4], "middle": [5, 6, 7, 8], "east": [9, 10, 11, 12]}
DECK = {"A": (4, 2), "B": (7, 2), "C": (10, 2)}


@pytest.fixture
def exported(tmp_path):
    def export(zones=THIRDS, sensors=DECK, modes=3, **more):
        keys = cv.export_opensees(tmp_path / "model.npz", zones, sensors, **more)
        return cv.Bridge.from_dict(keys | {"modes": modes, "noise": NOISE})

    return export


def hertz(ops, count=3):
    ops.wipeAnalysis()
    ops.constraints("Transformation")
    return np.sqrt(ops.eigen("-fullGenLapack", count)) / (2 * np.pi)


def girder(ops, elements=12, transformation="Linear", middle=1.0, unit=1.0, pinned=True):
    """24 m long, with the factor `middle` on its middle third. A `unit` of 1000 is N, mm, t."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf(transformation, 1)
    for k in range(elements + 1):
        ops.node(k + 1, 24.0 * unit * k / elements, 0.0)
    for k in range(1, elements + 1):
        modulus = 34e9 / unit**2 * (middle if k in THIRDS["middle"] else 1)
        section = 3 * unit**2, modulus, 0.5 * unit**4
        ops.element("elasticBeamColumn", k, k, k + 1, *section, 1, "-mass", 8000 / unit**2)
    if pinned:
        ops.fix(1, 1, 1, 0)
        ops.fix(elements + 1, 0, 1, 0)


def settle(ops, *loads, spread=0.0):
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    for load in loads:
        ops.load(*load)
    if spread:
        ops.eleLoad("-ele", *range(1, 13), "-type", "-beamUniform", spread)
    ops.constraints("Transformation")
    ops.numberer("Plain")
    ops.system("FullGeneral")
    ops.test("NormDispIncr", 1e-10, 50)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 0.25)
    ops.analysis("Static")
    assert ops.analyze(4) == 0


def fixed_follower(ops, plainly):
    ops.node(50, 10.0, -1.0)
    if plainly:
        ops.fix(50, 1, 1, 1)
    else:
        ops.rigidLink("beam", 6, 50)
    ops.fix(6 if plainly else 50, 0, 1, 0)


def tied_twice(ops, plainly):
    ops.node(50, 10.0, 0.0)
    ops.node(51, 10.0, -5.0)
    ops.fix(51, 1, 1, 1)
    ops.element("elasticBeamColumn", 50, 51, 50, 1.0, 3e10, 0.1, 1, "-mass", 2500.0)
    for dofs in [(1, 2)] if plainly else [(1,), (2,)]:
        ops.equalDOF(6, 50, *dofs)


def chain(ops, plainly):
    """A heavy mass on an arm of three rigid links, or of one."""
    leader = 5
    for node in [52] if plainly else [50, 51, 52]:
        ops.node(node, 8.0 + (node - 49) / 3, 49.0 - node)
        ops.rigidLink("beam", leader, node)
        leader = node
    ops.mass(52, 4e4, 4e4, 0.0)


@pytest.mark.parametrize("ties", [fixed_follower, tied_twice, chain])
def test_ties_give_the_modes_of_the_same_model_written_plainly(ops, exported, ties):
    girder(ops)
    ties(ops, plainly=False)
    bridge = exported()
    girder(ops, middle=0.6)
    ties(ops, plainly=True)
    assert_allclose(bridge.modes([1, 0.6, 1]).frequencies, hertz(ops), rtol=1e-7)


def test_a_sensor_may_stand_on_a_follower(ops, exported):
    girder(ops)
    chain(ops, plainly=False)
    shapes = exported(sensors={"deck": (5, 2), "turn": (5, 3), "tip": (52, 1)}).healthy_modes()[1]
    girder(ops)
    chain(ops, plainly=True)
    hertz(ops)
    theirs = [ops.nodeEigenvector(52, m, 1) / ops.nodeEigenvector(5, m, 2) for m in (1, 2, 3)]
    assert_allclose(shapes[:, 2] / shapes[:, 0], theirs, rtol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_any_constraints_are_met_and_leave_all_other_motions(seed):
    random = np.random.default_rng(seed)
    rows = random.integers(-2, 3, (9, 12)) * (random.random((9, 12)) < 0.2)
    rows = np.vstack([rows, rows[0] + rows[1]]).astype(float)
    listed = [dict(enumerate(row)) for row in rows]
    ties = eliminate(listed, 12, set(random.choice(12, 4)), set(random.choice(12, 3)))
    motions = ties.transformation.toarray()[:, ~ties.held]
    assert_allclose(rows @ motions, 0, atol=1e-12)
    assert np.linalg.matrix_rank(motions) == 12 - np.linalg.matrix_rank(rows) == motions.shape[1]


@pytest.mark.parametrize("transformation", ["PDelta", "Corotational"])
def test_a_loss_of_modulus_leaves_the_geometric_stiffness(ops, exported, transformation):
    thrust = 13, -2.9e7, 0.0, 0.0  # a tenth of the buckling load
    girder(ops, transformation=transformation)
    settle(ops, thrust)
    bridge = exported()
    girder(ops, transformation=transformation, middle=0.5)
    settle(ops, thrust)
    assert_allclose(bridge.modes([1, 0.5, 1]).frequencies, hertz(ops), rtol=5e-4)
    assert cv.Bridge.from_dict(bridge.to_dict()) == bridge


@pytest.mark.parametrize("elements", [12, 36])  # solved whole, and on a basis
def test_a_state_that_buckles_has_no_frequency_and_spoils_no_other(ops, exported, elements):
    girder(ops, elements, "PDelta")
    settle(ops, (elements + 1, -1.2e8, 0.0, 0.0))
    healthy = hertz(ops)
    bridge = exported({"all": range(1, elements + 1)})
    z = np.repeat([[1.0], [0.2]], 8, 0)
    for frequencies in (bridge.modes(z)[0][7:9], bridge.modes(z[7:9])[0]):
        assert_allclose(frequencies[0], healthy, rtol=1e-4)
        assert 0 < frequencies[1, 0] < 0.01 * healthy[0]


def test_a_taut_cable_keeps_its_modes_when_it_loses_area(ops, exported):
    ops.model("basic", "-ndm", 2, "-ndf", 2)
    ops.uniaxialMaterial("Elastic", 1, 1.9e11)
    ops.uniaxialMaterial("InitStressMaterial", 2, 1, 5e8)
    for k in range(13):
        ops.node(k + 1, 4.0 * k, 3.0 * k)
    for k in range(1, 13):
        ops.element("corotTruss", k, k, k + 1, 0.004, 2, "-rho", 32.0)
    ops.fix(1, 1, 1)
    ops.fix(13, 1, 1)
    settle(ops)
    bridge = exported({"cable": range(1, 13)}, modes=2)
    string = np.sqrt(2e6 / 32) / (5 * np.pi) * np.sin(np.array([1, 2]) * np.pi / 24)
    softer = bridge.unchanged_state
    softer[0], softer[[u.kind for u in bridge.unknowns].index("modulus")] = 0.7, 0.8
    assert_allclose(bridge.modes_at(softer).frequencies, string, rtol=1e-8)


def loaded_pads(ops):
    girder(ops, pinned=False)
    ops.uniaxialMaterial("Elastic", 1, 2e9)
    ops.uniaxialMaterial("Elastic", 2, 1e6)
    for end, x in ((1, 0.0), (13, 24.0)):
        ops.node(100 + end, x, -0.2)
        ops.fix(100 + end, 1, 1, 1)
        rubber = 4e6, 1e6, 0.5, 0.0, 2.0, "-P", 1, "-Mz", 2
        ops.element("elastomericBearingPlasticity", 100 + end, 100 + end, end, *rubber)
    settle(ops, spread=-8e4)


def test_loaded_rubber_pads_are_exported_or_named(ops, exported, monkeypatch):
    loaded_pads(ops)
    theirs = hertz(ops)
    with monkeypatch.context() as patch:
        patch.setattr(check, "AGREEMENT", 1e-12)
        with pytest.raises(cv.InputError, match=r"not symmetric in elements 101(,| and) 113"):
            exported()
    bridge = exported(supports={"pads": [101, 113]})
    assert_allclose(bridge.healthy_modes().frequencies, theirs, rtol=2e-3)


def test_a_mechanism_is_refused_and_left_whole(ops, exported):
    girder(ops, pinned=False)
    ops.fix(1, 1, 1, 0)
    with pytest.raises(cv.InputError, match=r"mechanism|OpenSees"):
        exported()
    assert len(ops.getEleTags()) == 12


def test_millimetres_are_turned_into_metres(ops, exported):
    girder(ops, unit=1000.0)
    theirs, bridge = hertz(ops), exported(length_unit="mm")
    assert_allclose(bridge.healthy_modes().frequencies, theirs, rtol=1e-8)
    assert (bridge.length, bridge.zone_edges) == (24, (0, 8, 16, 24))


def test_a_frame_of_9000_dofs_is_exported_sparse(ops, exported):
    """A girder over ten equal spans, whose first mode is that of one of them."""
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    for k in range(3001):
        ops.node(k + 1, 0.08 * k, 0.0)
        if k % 300 == 0:
            ops.fix(k + 1, 1, 1, 0)
    for k in range(1, 3001):
        ops.element("elasticBeamColumn", k, k, k + 1, 3.0, 34e9, 0.5, 1, "-mass", 8000.0)
    bridge = exported({"first span": range(1, 301)})
    assert bridge.structure.size == 9003
    theory = np.pi / 2 / 24**2 * np.sqrt(34e9 * 0.5 / 8000)
    assert_allclose(bridge.healthy_modes().frequencies[0], theory, rtol=1e-5)


@pytest.mark.parametrize(
    ("way", "words"), [(1, "stiffness along x"), (2, "vertical stiffness"), (3, "turning about z")]
)
def test_a_support_is_worded_in_its_own_direction(ops, exported, way, words):
    girder(ops, pinned=False)
    ops.fix(1, int(way != 1), int(way != 2), 0)
    ops.fix(13, 0, 1, 0)
    ops.node(50, 0.0, 0.0)
    ops.fix(50, 1, 1, 1)
    ops.uniaxialMaterial("Elastic", 1, 3e7)
    ops.element("zeroLength", 50, 50, 1, "-mat", 1, "-dir", way)
    wording = exported(supports={"pad": [50]}).unknowns[3].wording
    assert words in wording.found
    assert ("scour" in wording.headline + wording.advice) == (way == 2)


def test_modes_that_no_sensor_sees_promise_nothing(ops, exported):
    ops.model("basic", "-ndm", 3, "-ndf", 6)
    ops.geomTransf("Linear", 1, 0.0, 0.0, 1.0)
    for k in range(13):
        ops.node(k + 1, 2.0 * k, 0.0, 0.0)
    for k in range(1, 13):  # so slender that the lowest modes are sideways
        section = 3.0, 34e9, 14e9, 1.0, 0.5, 0.0015
        ops.element("elasticBeamColumn", k, k, k + 1, *section, 1, "-mass", 8000.0)
    ops.fix(1, *[1] * 6)
    ops.fix(13, 0, 1, 1, 1, 0, 0)
    bridge = exported(sensors={name: (node, 3) for name, (node, _) in DECK.items()})
    assert np.isnan(cv.detectability(bridge).smallest[:3]).all()
    assert " ".join(layout_warnings(bridge)).count("No sensor moves in it at all") == 3
