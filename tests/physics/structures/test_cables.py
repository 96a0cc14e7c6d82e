"""A cable's tension as a cause, against the taut string and OpenSees with the tension changed."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import copula_vae as cv
from copula_vae.physics.causes.ritz import Ritz
from copula_vae.reporting.views.choice import view_of
from copula_vae.reporting.views.view import Paint

NOISE = {"frequency": 0.003, "shape": 0.02}
AREA, WEIGHT, TENSION = 0.002, 16.0, 6e4  # m², kg/m and N


class Frame:
    """A plane frame whose axial forces are initial stresses, so that one can change alone."""

    def __init__(self, ops):
        ops.wipe()
        ops.model("basic", "-ndm", 2, "-ndf", 3)
        ops.geomTransf("Linear", 1)
        ops.uniaxialMaterial("Elastic", 1, 1.9e11)
        self.ops, self.tags, self.zones = ops, {}, {}

    def node(self, point):
        if (point := tuple(np.round(point, 9).tolist())) not in self.tags:
            self.tags[point] = len(self.tags) + 1
            self.ops.node(self.tags[point], *point)
        return self.tags[point]

    def member(self, zone, start, end, elements, force, inertia=0.0):
        """A cable, with a beam along it if it has a second moment of area. Returns its nodes."""
        ops = self.ops
        nodes = [self.node(point) for point in np.linspace(start, end, elements + 1)]
        for ends in pairwise(nodes):
            tag = len(ops.getEleTags()) + 2
            ops.uniaxialMaterial("InitStressMaterial", tag, 1, force / AREA)
            ops.element("corotTruss", tag, *ends, AREA, tag, "-rho", WEIGHT)
            self.zones.setdefault(zone, []).append(tag)
            if inertia:
                ops.element(
                    "elasticBeamColumn", tag + 1, *ends, 0.1, 2e11, inertia, 1, "-mass", 600.0
                )
                self.zones[zone].append(tag + 1)
        for node in () if inertia else nodes[1:-1]:
            ops.fix(node, 0, 0, 1)
        return nodes

    def export(self, folder, sensors, modes):
        named = {f"S{k}": sensor for k, sensor in enumerate(sensors)}
        keys = cv.export_opensees(folder / "model.npz", self.zones, named)
        return cv.Bridge.from_dict(keys | {"modes": modes, "noise": NOISE})


def stayed(ops, second=1.0):
    """A fan of three stays from the top of one pylon. Returns it with its sensors."""
    frame = Frame(ops)
    deck = frame.member("deck", (0, 0), (40, 0), 8, -1e5, 0.05)
    pylon = frame.member("pylon", (0, 0), (0, 15), 3, -9e4, 0.2)
    ops.fix(deck[0], 1, 1, 1)
    ops.fix(deck[-1], 0, 1, 0)
    sensors = [(deck[3], 2), (deck[5], 2), (pylon[-1], 1)]
    for k, (x, share) in enumerate(((10, 1), (20, second), (30, 1)), 1):
        sensors.append((frame.member(f"stay {k}", (0, 15), (x, 0), 8, share * TENSION)[3], 2))
    return frame, sensors


def tied_arch(ops, second=1.0, elements=8, zone="hanger {}", panel=2):
    """Three vertical hangers, between an arch in compression and a tie in tension."""
    frame, sensors = Frame(ops), []
    tie = frame.member("tie", (0, 0), (48, 0), 4 * panel, 1e6, 0.1)
    arch = [(0, 0), (12, 9), (24, 13), (36, 10), (48, 0)]
    for start, end in pairwise(arch):
        frame.member("arch", start, end, 2, -1.1e6, 0.05)
    ops.fix(tie[0], 1, 1, 0)
    ops.fix(tie[-1], 0, 1, 0)
    for k, (top, share) in enumerate(zip(arch[1:], (1, second, 1), strict=False), 1):
        nodes = frame.member(zone.format(k), (top[0], 0), top, elements, share * TENSION)
        sensors += [(nodes[0], 2), (nodes[elements // 2], 1)]
    return frame, sensors


def grouped(ops, second=1.0):
    return tied_arch(ops, second, zone="hangers", panel=1)


FORMS = {
    stayed: ["stay 1", "stay 2", "stay 3"],
    tied_arch: ["hanger 1", "hanger 2", "hanger 3"],
    grouped: ["cable 1 of hangers", "cable 2 of hangers", "cable 3 of hangers"],
}


def slackened(model, name, factor, count):
    free = np.ix_(model.free, model.free)
    stiffness = model.stiffness.sparse() - (1 - factor) * model.cables[name]
    values = scipy.linalg.eigvalsh(model.mass.sparse().toarray()[free], stiffness.toarray()[free])
    return values[::-1][:count] ** -0.5 / (2 * np.pi)


@pytest.mark.parametrize("form", FORMS)
def test_each_cable_has_its_own_tension_as_in_opensees(ops, opensees_modes, tmp_path, form):
    frame, sensors = form(ops)
    model = frame.export(tmp_path, sensors, 6).structure
    assert list(model.cables) == FORMS[form]
    form(ops, second=0.6)
    assert_allclose(slackened(model, FORMS[form][1], 0.6, 8), opensees_modes(8, [])[0], rtol=2e-4)


@pytest.mark.parametrize("form", [stayed, tied_arch])
def test_the_modes_that_a_slack_cable_brings_down_are_solved(ops, opensees_modes, tmp_path, form):
    frame, sensors = form(ops)
    bridge = frame.export(tmp_path, sensors, 10)
    ritz = Ritz(bridge, bridge.unchanged_state.numpy())
    rows = ritz.tension(bridge.structure.cables[FORMS[form][1]])
    form(ops, second=0.5)
    assert_allclose(ritz.modes(rows, np.array([[0.5]]))[0][0], opensees_modes(10, [])[0], rtol=5e-4)


def symmetric(ops, first=1.0):
    """Its first and last hangers have equal frequencies, and a sensor sees each of their modes."""
    frame, sensors = Frame(ops), []
    tie = frame.member("tie", (0, 0), (48, 0), 8, 1e6, 0.1)
    arch = [(0, 0), (12, 9), (24, 13), (36, 9), (48, 0)]
    for start, end in pairwise(arch):
        frame.member("arch", start, end, 2, -1.1e6, 0.05)
    ops.fix(tie[0], 1, 1, 0)
    ops.fix(tie[-1], 0, 1, 0)
    for k, (top, share) in enumerate(zip(arch[1:], (first, 1, 1), strict=False), 1):
        nodes = frame.member(f"hanger {k}", (top[0], 0), top, 8, share * TENSION)
        sensors += [(nodes[0], 2), (nodes[3], 1)]
    return frame, sensors


@pytest.mark.parametrize(
    ("form", "name"),
    [*((form, names[1]) for form, names in FORMS.items()), (symmetric, "hanger 1")],
)
def test_the_share_of_tension_that_is_left_is_reported(ops, measured, survey, tmp_path, form, name):
    """At 0.3, a cable's second mode is near where its first was, and looks like it."""
    shares = 0.3, 0.5, 0.8, 1.2
    sound, *changed = (
        frame.export(tmp_path, at, 8) for frame, at in (form(ops, z) for z in (1, *shares))
    )
    healthy = [1.0] * sound.n_zones
    baseline = measured(*survey(sound, [healthy] * 10))
    surveys = [survey(bridge, [healthy]) for bridge in changed]
    today = measured(*map(np.concatenate, zip(*surveys, strict=True)))
    diagnosis = cv.diagnose(sound, today, baseline=baseline, ess=200)
    changes = diagnosis.changes
    assert set(diagnosis.status) == {"ok"}
    for row, share in enumerate(shares):
        (found,) = np.flatnonzero(changes.p_changed[row] > 0.5)
        assert changes.unknowns[found].name == f"tension in {name}"
        low, middle, high = np.quantile(changes.samples[row, :, found], [0.005, 0.5, 0.995])
        assert low < share < high
        assert middle == pytest.approx(share, abs=max(0.015, 0.05 * (1 - share)))


def test_one_cable_of_a_zone_is_marked_on_the_drawing(ops, tmp_path):
    frame, sensors = grouped(ops)
    name, red = "cable 2 of hangers", "#ff0000"
    sketch = view_of(frame.export(tmp_path, sensors, 6)).structure(
        760, Paint({name: red}, {name: "A"})
    )
    (points,) = (line.points for line in sketch.outlines if line.stroke == red)
    points = points[np.isfinite(points).all(1)]
    assert_allclose(points[:, 0], 380)  # at midspan
    assert np.ptp(points[:, 1]) == pytest.approx(13 / 48 * 712)


def test_an_inclined_stay_is_drawn_along_its_elements(ops, tmp_path):
    frame, sensors = stayed(ops)
    frame.zones["stays"] = [tag for k in (1, 2, 3) for tag in frame.zones.pop(f"stay {k}")]
    links = frame.export(tmp_path, sensors, 6).structure.links("cable 2 of stays")
    assert len(links) == 8 + 1  # and its chord


def test_a_hanger_of_one_element_has_no_tension_that_shows(ops, opensees_modes, tmp_path):
    frame, sensors = tied_arch(ops, elements=1)
    bridge = frame.export(tmp_path, sensors, 6)
    assert not bridge.structure.cables
    tied_arch(ops, second=0.5, elements=1)
    assert_allclose(bridge.healthy_modes().frequencies, opensees_modes(6, [])[0], rtol=1e-4)


@pytest.mark.parametrize(
    "nodes",
    [
        {"coordinates": np.repeat(np.arange(1, 12), 2)},
        {"dofs": [f"{node}.{way}" for node in range(1, 12) for way in (1, 2)]},
    ],
)
def test_a_string_in_two_zones_is_one_cable_whose_frequencies_follow_its_tensions_root(nodes):
    """Given as matrices, with a dof along it and one across it at each of 11 nodes."""
    stretch = np.eye(12, 11) - np.eye(12, 11, -1)
    halves = [np.kron(half.T @ half, np.diag([4e8, 0])) for half in (stretch[:8], stretch[8:])]
    matrices = {
        "mass": np.full(22, WEIGHT),
        "zones": {"lower": halves[0], "upper": halves[1]},
        "geometric": np.kron(stretch.T @ stretch, np.diag([0, TENSION])),
    } | nodes
    bridge = cv.Bridge.from_dict({"matrices": matrices, "sensors": [8], "modes": 3, "noise": NOISE})
    assert list(bridge.structure.cables) == ["lower"]
    string = np.sqrt(0.7 * TENSION / WEIGHT) / np.pi * np.sin(np.arange(1, 4) * np.pi / 24)
    assert_allclose(slackened(bridge.structure, "lower", 0.7, 3), string, rtol=1e-9)


def test_a_stay_whose_zone_is_a_spring_on_the_deck_has_that_name():
    chain = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    deck, spring, geometric = np.zeros((3, 11, 11))
    deck[:6, :6], spring[5, 5], geometric[5:, 5:] = 1e9 * chain, 1e7, TENSION * chain
    zones = {"deck": deck, "stay": spring}
    matrices = {"mass": np.ones(11), "zones": zones, "geometric": geometric}
    bridge = cv.Bridge.from_dict({"matrices": matrices, "sensors": [8], "modes": 3, "noise": NOISE})
    assert list(bridge.structure.cables) == ["stay"]
