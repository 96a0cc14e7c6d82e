"""Joints, tapers, shapes, spines, piers and unlike girders, against OpenSees and closed forms."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import iv, jv

from copula_vae import Bridge

E, DENSITY = 35e9, 2500
G = E / 2.4
CONCRETE = {"E": E, "density": DENSITY}
BOX = CONCRETE | {"I": 2.2, "A": 6, "J": 4, "I_lateral": 30}
COLUMN = CONCRETE | {"I": 0.12, "A": 2.8, "J": 0.4, "I_lateral": 3.7}
SPINE = ["vertical", "twist", "lateral"]
STIFF = 1e16


def build(**keys):
    given = {"zones": 3, "modes": 6, "rotary_inertia": False, "section": BOX, "sensors": []}
    return Bridge.from_dict(given | {"noise": {"frequency": 0.005, "shape": 0.02}} | keys)


def pinned(*places, **keys):
    return [{"x": x, "type": "pinned", **keys} for x in places]


def pier(x, height=7, **keys):
    return {"x": x, "type": "pier", "height": height, "section": COLUMN, **keys}


def constants_at(sections, x):
    sections, start = sections if isinstance(sections, list) else [sections], 0
    for section in sections:
        if x < (end := section.get("to", math.inf)):
            share = (x - start) / (end - start)
            return {k: np.interp(share, [0, 1], np.broadcast_to(v, 2)) for k, v in section.items()}
        start = end


class Frame:
    """A bridge file's keys as a space frame in OpenSees: short members, with lumped masses."""

    def __init__(self, ops, keys):
        self.ops, self.keys, self.tags = ops, keys, itertools.count(1)
        self.masses, self.motion = {}, keys.get("motion", ["vertical"])
        ops.model("basic", "-ndm", 3, "-ndf", 6)
        self.deck = keys.get("deck")
        self.lines = self.deck["girders"] if self.deck else [{"y": 0}]
        self.nodes = [self.girder(line) for line in self.lines]  # x -> [left, right]
        for own in self.nodes:
            for support in keys["supports"]:
                self.support(support, own[support["x"]])
            for joint in keys.get("joints", []):
                self.joint(joint, *own[joint["x"]])
        if self.deck:
            self.slab(self.deck["slab"])
        for node, mass in self.masses.items():
            ops.mass(node, *mass)

    def node(self, *point, fixed=(0,) * 6):
        self.ops.node(tag := next(self.tags), *map(float, point))
        self.ops.fix(tag, *map(int, fixed))
        return tag

    def member(self, a, b, s, local_z, axis):
        tag, h = next(self.tags), math.dist(self.ops.nodeCoord(a), self.ops.nodeCoord(b))
        self.ops.geomTransf("Linear", tag, *local_z)
        constants = s["A"], E, G, s["J"], s["I"], s["I_lateral"]
        self.ops.element("elasticBeamColumn", tag, a, b, *map(float, constants), tag)
        polar = 0 if self.deck and axis == 0 else s["I"] + s["I_lateral"]
        for node in (a, b):
            mass = np.r_[[s["A"]] * 3, polar * np.eye(3)[axis]] * s["density"] * h / 2
            self.masses[node] = self.masses.get(node, 0) + mass

    def springs(self, a, b, rates, skew=0):
        """Along x, y and z, and about them, on axes that are turned to a skew support line."""
        sin, cos = math.sin(math.radians(skew)), math.cos(math.radians(skew))
        for way, rate in enumerate(rates, 1):
            if rate:
                self.ops.uniaxialMaterial("Elastic", tag := next(self.tags), float(rate))
                axes = "-orient", cos, -sin, 0, sin, cos, 0
                self.ops.element("zeroLength", tag, a, b, "-mat", tag, "-dir", way, *axes)

    def girder(self, line):
        sways, twists = "lateral" in self.motion, "twist" in self.motion or bool(self.deck)
        fixed, cuts = (1, not sways, 0, not twists, 0, not sways), self.keys.get("joints", [])
        places = np.arange(0, self.keys["length"] + 0.1, 0.25).tolist()
        counts = {x: 1 + any(cut["x"] == x for cut in cuts) for x in places}
        own = {
            x: [self.node(x, line["y"], 0, fixed=fixed) for _ in range(n)]
            for x, n in counts.items()
        }
        for a, b in itertools.pairwise(places):
            section = constants_at(line.get("section", self.keys["section"]), (a + b) / 2)
            self.member(own[a][-1], own[b][0], section, (0.0, 0.0, 1.0), 0)
        return own

    def support(self, keys, ends):
        x, y, _ = self.ops.nodeCoord(ends[0])
        skew = keys.get("skew", self.keys.get("skew", 0))
        if keys["type"] == "pier":
            return self.pier(keys, ends, x, y, skew)
        ground = self.node(x, y, 0, fixed=[1] * 6)
        turn = STIFF * (keys["type"] == "fixed")
        twist = keys.get("twist", 0 if self.deck else STIFF)
        self.springs(ground, ends[0], [0, 0, keys.get("vertical", STIFF), twist, 0, 0], skew)
        self.springs(ground, ends[0], [0, keys.get("lateral", STIFF)])
        for end in ends:
            self.springs(ground, end, [0, 0, 0, 0, turn + keys.get("rotational", 0), turn])

    def pier(self, keys, ends, x, y, skew):
        heights, footing = np.linspace(0, keys["height"], 41), keys.get("footing", {})
        column = [self.node(x, y, z - keys["height"]) for z in heights]
        square = math.cos(math.radians(skew)), -math.sin(math.radians(skew)), 0.0
        for a, b, z in zip(column, column[1:], heights + heights[1] / 2, strict=False):
            self.member(a, b, constants_at(keys["section"], z), square, 2)
        self.masses[column[0]] += np.r_[[footing.get("kg", 0)] * 3, 0, 0, 0]
        rates = [
            footing.get(k, STIFF) for k in ("", "lateral", "vertical", "twist", "rotational", "")
        ]
        self.springs(self.node(x, y, -keys["height"], fixed=[1] * 6), column[0], rates, skew)
        is_built_in = keys.get("top") != "pinned" and len(ends) == 1
        twists = is_built_in or not self.deck
        self.springs(column[-1], ends[0], STIFF * np.array([1, 1, 1, twists, *[is_built_in] * 2]))

    def joint(self, keys, left, right):
        link, twist = keys.get("rotational", 0), 0 if self.deck else STIFF
        self.springs(
            left, right, [0, STIFF, keys.get("vertical", STIFF), twist, link, link and STIFF]
        )

    def slab(self, keys):
        for near, far in itertools.pairwise(self.nodes):
            for x in near:
                is_end = len(near[x]) > 1 or x in (0, self.keys["length"])
                strip = {key: value * (0.125 if is_end else 0.25) for key, value in keys.items()}
                strip |= {"A": 1, "I_lateral": 1, "density": 0}
                for a, b in zip(near[x], far[x], strict=True):
                    self.member(a, b, strip, (0.0, 0.0, 1.0), 1)

    def modes(self, count, sensors):
        self.ops.numberer("RCM")
        frequencies = np.sqrt(self.ops.eigen(count)) / (2 * np.pi)

        def reading(mode, sensor):
            line = [line["y"] for line in self.lines].index(sensor["y"]) if self.deck else 0
            _, v, w, twist, *_ = self.ops.nodeEigenvector(self.nodes[line][sensor["x"]][0], mode)
            return v if "direction" in sensor else w + twist * sensor["y"] * (not self.deck)

        return frequencies, np.array([[reading(m + 1, s) for s in sensors] for m in range(count)])


HAUNCH = [
    BOX | {"to": 18},
    BOX | {"to": 25, "I": [2.2, 5.6], "A": [6, 7.2], "J": [4, 8], "I_lateral": [30, 34]},
    BOX | {"to": 35, "I": [5.6, 1.1], "A": [7.2, 5]},
    BOX,
]
TAPERED = COLUMN | {"to": 9, "I": [0.4, 0.1], "A": [4, 2.5], "I_lateral": [6, 3]}
SOIL = {"vertical": 4e9, "rotational": 9e9, "lateral": 2e9, "twist": 3e10, "kg": 6e4}
TEE = CONCRETE | {"I": 0.16, "J": 0.012, "A": 1.1, "I_lateral": 0.3}
GIRDERS = [{"y": 0, "section": TEE | {"I": 0.3, "A": 1.6}}, {"y": 2.5}, {"y": 5.5}]
DECK = {"section": TEE, "deck": {"girders": GIRDERS, "slab": {"I": 0.0013, "J": 0.0026}}}
SOFT = {"x": 25, "type": "spring", "vertical": 2e9}
FORMS = {
    "simple spans": {"supports": pinned(0, 22, 47, 75), "joints": [{"x": 22}, {"x": 47}]},
    "a link slab and a soft pier": {
        "supports": [*pinned(0, 51, 75), SOFT],
        "joints": [{"x": 25}, {"x": 51, "rotational": 2e9}],
    },
    "half-joints": {
        "supports": pinned(0, 20, 53, 75),
        "joints": [{"x": 26}, {"x": 46, "vertical": 5e8}],
    },
    "a haunch": {"supports": pinned(0, 25, 75), "section": HAUNCH},
    "a portal": {
        "length": 20,
        "supports": [pier(0, footing={"rotational": 0}), pier(20, 5, footing=SOIL)],
        "modes": 4,
    },
    "a viaduct on piers": {
        "supports": [
            *pinned(0, 75),
            pier(25, 6, footing={"vertical": 4e9}),
            pier(51, top="pinned"),
        ],
        "joints": [{"x": 25}],
    },
    "a spine": {"supports": pinned(0, 33, 75), "motion": SPINE, "modes": 10},
    "a spine that only twists": {
        "supports": [{"x": 0, "type": "fixed"}, *pinned(33, twist=0), *pinned(75, twist=4e9)],
        "motion": SPINE[:2],
    },
    "a skew spine": {
        "supports": [*pinned(0, 75), *pinned(33, skew=-15, lateral=5e8)],
        "motion": SPINE,
        "skew": 40,
        "modes": 8,
    },
    "a haunched spine on piers": {
        "supports": [*pinned(0, 75), pier(25, footing=SOIL), pier(55, 9, section=TAPERED)],
        "section": HAUNCH,
        "motion": SPINE,
        "modes": 10,
    },
    "a spine on skew piers": {
        "supports": [*pinned(0, 75), pier(25, footing=SOIL), pier(55)],
        "motion": SPINE,
        "skew": 30,
        "modes": 8,
    },
    "a spine with joints": {
        "supports": [*pinned(0, 51, 75), pier(25)],
        "joints": [{"x": 25}, {"x": 51, "rotational": 2e7}],
        "motion": SPINE,
        "modes": 8,
    },
    "unlike girders": DECK | {"length": 24, "supports": pinned(0, 24)},
    "a deck with a joint, on a pier": DECK
    | {"length": 40, "supports": [*pinned(0, 40), pier(18, 4)], "joints": [{"x": 18}]},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_has_the_modes_of_opensees(ops, assert_modes, form):
    keys = {"length": 75, "section": BOX, "modes": 6} | FORMS[form]
    along = np.arange(1.5, keys["length"], 3).tolist()
    across = [girder["y"] for girder in GIRDERS] if "deck" in keys else [-4, 3]
    sensors = [{"x": x, "y": y} for x in along for y in across]
    if "lateral" in keys.get("motion", ()):
        sensors += [{"x": x, "direction": "lateral"} for x in along]
    bridge = build(**keys, sensors=sensors)
    assert_modes(
        bridge.healthy_modes(), Frame(ops, keys).modes(keys["modes"], sensors), 2e-3, 0.999
    )
    assert Bridge.from_dict(bridge.to_dict()) == bridge


def simple_span(length, I=2.2, count=3):
    return np.pi / 2 * (np.arange(1, count + 1) / length) ** 2 * np.sqrt(E * I / (DENSITY * 6))


def test_equal_simple_spans_have_equal_frequencies_and_a_loss_lowers_its_own():
    keys = {"length": 75, "supports": pinned(0, 25, 50, 75), "joints": [25, 50]}
    bridge = build(**keys, sensors=[12.5, 37.5, 62.5])
    assert_allclose(bridge.healthy_modes().frequencies, simple_span(25, count=2).repeat(3), 2e-4)
    frequencies, shapes = bridge.modes([[1, 0.81, 1]] * 16)
    assert_allclose(frequencies[0, :3], simple_span(25)[0] * np.array([0.9, 1, 1]), 2e-4)
    assert_allclose(shapes[0, 0] / shapes[0, 0, 1], [0, 1, 0], atol=1e-3)


def test_a_spine_on_fork_supports_bends_twists_and_sways_as_theory_says():
    bridge = build(length=40, supports=pinned(0, 40), motion=SPINE, modes=7)
    twist = np.arange(1, 4) / 80 * np.sqrt(G * 4 / (DENSITY * 32.2))
    exact = np.sort([*simple_span(40, count=4), *simple_span(40, 30), *twist])[:7]
    assert_allclose(bridge.healthy_modes().frequencies, exact, 2e-4)
    assert_allclose(bridge.modes([0.81] * 3).frequencies, 0.9 * exact, 2e-4)


def test_a_wedge_has_kirchhoffs_frequencies():
    """A cantilever whose depth falls to nothing: J₁(z) I₂(z) = I₁(z) J₂(z), with z² = 4λ."""
    section = CONCRETE | {"shape": "rectangle", "width": 2, "depth": [2, 2e-3]}
    bridge = build(length=20, section=section, supports=[{"x": 0, "type": "fixed"}], modes=2)

    def determinant(z):
        return jv(1, z) * iv(2, z) + iv(1, z) * jv(2, z)

    roots = np.array([brentq(determinant, *ends) for ends in ((4, 5), (7, 8.5))])
    exact = roots**2 / 4 / 20**2 * np.sqrt(E * 2**2 / 12 / DENSITY) / (2 * np.pi)
    assert_allclose(bridge.healthy_modes().frequencies, exact, 3e-3)


@pytest.mark.parametrize(
    ("sizes", "A", "I", "I_lateral", "J"),
    [
        ({"shape": "rectangle", "width": 2, "depth": 1}, 2, 1 / 6, 2 / 3, 0.2287 * 2),
        # Centroid 0.3 m down
        (
            {"shape": "T", "width": 2, "depth": 1.2, "web": 0.2, "flange": 0.2},
            0.6,
            0.066,
            0.134,
            0.00733,
        ),
        (
            {"shape": "I", "width": 0.4, "depth": 1, "web": 0.01, "flange": 0.02},
            0.4 - 0.39 * 0.96,
            (0.4 - 0.39 * 0.96**3) / 12,
            (0.04 * 0.4**3 + 0.96 * 0.01**3) / 12,
            2.384e-6,
        ),
        (
            {"shape": "box", "width": 3, "depth": 2, "web": 0.02, "flange": 0.02},
            6 - 2.96 * 1.96,
            (3 * 8 - 2.96 * 1.96**3) / 12,
            (2 * 27 - 1.96 * 2.96**3) / 12,
            2 * 0.02 * (2.98 * 1.98) ** 2 / 4.96,
        ),
    ],
)
def test_a_shape_has_the_constants_of_the_handbooks(sizes, A, I, I_lateral, J):
    keys = {"length": 20, "supports": pinned(0, 20), "motion": SPINE, "modes": 8}
    stated = CONCRETE | {"A": A, "I": I, "I_lateral": I_lateral, "J": J}
    ours, theirs = (build(**keys, section=s).healthy_modes() for s in (CONCRETE | sizes, stated))
    assert_allclose(ours.frequencies, theirs.frequencies, 1e-3)


def test_a_parabolic_haunch_is_the_limit_of_its_steps():
    slab = CONCRETE | {"shape": "rectangle", "width": 8}
    depths = 0.6 + 0.8 * np.linspace(0, 1, 121)[1::2] ** 2
    steps = [slab | {"to": (k + 1) / 5, "depth": d} for k, d in enumerate([*depths, *depths[::-1]])]
    curves = [{"to": 12, "depth": [0.6, 1.4]}, {"depth": [1.4, 0.6]}]
    curves = [slab | curve | {"taper": "parabolic"} for curve in curves]
    keys = {"length": 24, "supports": pinned(0, 12, 24), "modes": 4}
    ours, theirs = (build(**keys, section=each).healthy_modes() for each in (curves, steps))
    assert_allclose(ours.frequencies, theirs.frequencies, 5e-4)
