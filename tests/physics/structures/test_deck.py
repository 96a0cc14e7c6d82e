from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

from copula_vae import Bridge

E, G = 35e9, 35e9 / 2.4
SECTION = {"E": E, "I": 0.16, "J": 0.012, "A": 1.1, "density": 2500}
GIRDERS = [0, 2.4, 5.4]
SLAB = {"I": 0.0013, "J": 0.0026}


def deck(length=24, layout=(), **keys):
    return Bridge.from_dict(
        {
            "length": length,
            "section": SECTION,
            "deck": {"girders": GIRDERS, "slab": SLAB} | dict(layout),
            "supports": [{"x": 0, "type": "pinned"}, {"x": length, "type": "pinned"}],
            "zones": 3,
            "sensors": [],
            "modes": 5,
            "noise": {"frequency": 0.003, "shape": 0.015},
        }
        | keys
    )


def test_the_reference_deck_matches_opensees(reference, assert_modes):
    bridge = Bridge.from_file(reference / "deck" / "bridge.yaml")
    table = pd.read_csv(reference / "deck" / "drawn_modes.csv")
    values = table[["frequency_hz", *(s.label for s in bridge.sensors)]].to_numpy()
    values = values.reshape(2, bridge.n_modes, -1)
    z = torch.ones(2, bridge.n_zones, dtype=torch.float64)
    z[1, 1] = 0.6
    assert_modes(bridge.modes(z), (values[..., 0], values[..., 1:]), 1e-3, 0.99999)
    assert bridge.zones[1].name == "girder 1, middle third"


@pytest.mark.parametrize(("skew", "slab"), [(30, SLAB), (-45, SLAB), (20, None)])
def test_a_skew_deck_with_cross_beams_matches_opensees(
    ops, opensees_modes, assert_modes, skew, slab
):
    """It has a fixed end, a pier on springs, a step, masses, and a damaged zone."""
    length, h, cross = 36, 0.25, {"I": 0.02, "J": 0.004, "A": 0.3}
    deep, crossings, stations = SECTION | {"I": 0.24, "J": 0.02, "A": 1.3}, (9, 20, 29), (7, 14, 27)
    # The last girder's line is not one: it marks the middle of the slab's second bay.
    lines = [*GIRDERS, 3.9]
    last = round(length / h)

    def node(x, line):
        return 1000 * line + round(x / h)

    def member(a, b, bending, torsion):
        tag = len(ops.getEleTags()) + 1
        ops.element("elasticBeamColumn", tag, a, b, 10.0, E, G, torsion, bending, 10.0, 1)

    ops.model("basic", "-ndm", 3, "-ndf", 6)
    ops.geomTransf("Linear", 1, 0.0, 0.0, 1.0)
    kg = dict.fromkeys((node(i * h, g) for i, g in product(range(last + 1), range(4))), 0.0)
    for (g, y), i in product(enumerate(lines), range(last + 1)):
        x, held = i * h, g < 3
        unused = not (held or slab or x in crossings)
        ops.node(node(x, g), x + y * np.tan(np.radians(skew)), float(y), 0.0)
        clamped, pinned = int(unused or (held and x == 0)), int(held and x == length)
        ops.fix(node(x, g), 1, 1, max(clamped, pinned), clamped, clamped, 1)
    for g, i in product(range(3), range(last)):
        x = (i + 0.5) * h
        section, factor = deep if x < 22 else SECTION, 0.5 if g == 1 and x > 24 else 1
        member(node(i * h, g), node(i * h + h, g), factor * section["I"], section["J"])
        for end in (i * h, i * h + h):
            kg[node(end, g)] += 2500 * section["A"] * h / 2
    for i, (a, b) in product(range(last + 1), pairwise([0, 1, 3, 2])):
        x, width = i * h, h / 2 if i in (0, last) else h
        if slab:
            member(node(x, a), node(x, b), width * slab["I"], width * slab["J"])
        if x in crossings:
            member(node(x, a), node(x, b), cross["I"], cross["J"])
    ops.uniaxialMaterial("Elastic", 1, 9e8)
    ops.uniaxialMaterial("Elastic", 2, 3e8)
    for g, share in enumerate([1.2, 2.7, 1.5]):
        ground = 9000 + g
        ops.node(ground, *ops.nodeCoord(node(20, g)))
        ops.fix(ground, *[1] * 6)
        ops.element("zeroLength", ground, ground, node(20, g), "-mat", 1, 2, "-dir", 3, 5)
        for x in crossings:
            kg[node(x, g)] += 2500 * cross["A"] * share / np.cos(np.radians(skew))
        kg[node(12, g)] += 800
    kg[node(29, 3)] += 3000
    for tag, mass in kg.items():
        ops.mass(tag, 0.0, 0.0, mass, 0.0, 0.0, 0.0)

    places = [*product(stations, range(3)), *product((9, 29), [3])]
    bridge = deck(
        length,
        {
            "slab": slab,
            "skew": skew,
            "cross_beams": [cross | {"x": x} for x in crossings],
        },
        section=[deep | {"to": 22}, SECTION],
        rotary_inertia=False,
        supports=[
            {"x": 0, "type": "fixed"},
            {"x": 20, "type": "spring", "vertical": 9e8, "rotational": 3e8},
            {"x": length, "type": "pinned"},
        ],
        masses=[{"x": 12, "kg": 800}, {"x": 29, "y": 3.9, "kg": 3000}],
        sensors=[{"x": x, "y": lines[line]} for x, line in places],
    )
    theirs = opensees_modes(5, [(node(x, line), 3) for x, line in places])
    assert_modes(bridge.modes([1, 1, 1, 1, 1, 0.5, 1, 1, 1]), theirs, 2e-3, 0.9999)


@pytest.mark.parametrize("spans", [1, 2])
def test_the_mesh_is_fine_enough_for_torsion_however_few_the_modes(spans):
    supports = [{"x": 24 * k, "type": "pinned"} for k in range(spans + 1)]
    keys = {"layout": {"girders": [0, 4]}, "supports": supports, "modes": 2, "changes": "none"}
    own, fine = (deck(24 * spans, elements=count, **keys) for count in (None, 96 * spans))
    assert_allclose(own.healthy_modes().frequencies, fine.healthy_modes().frequencies, rtol=1e-3)


def test_equal_girders_bend_together_as_one_beam_does():
    section = SECTION | {"shear_area": 0.3}
    sensors = [{"x": 5}, {"x": 12}, {"x": 2, "type": "rotation"}]
    keys = deck(section=section, masses=[{"x": 7, "kg": 900}], elements=24, modes=1).to_dict()
    one = Bridge.from_dict(keys | {"deck": None, "sensors": sensors}).healthy_modes()
    keys["deck"]["slab"]["J"] = 0
    three = Bridge.from_dict(keys | {"sensors": [s | {"y": 1} for s in sensors]}).healthy_modes()
    assert_allclose(three.frequencies, one.frequencies, rtol=1e-8)
    assert_allclose(3**0.5 * three.shapes, one.shapes, rtol=1e-6)


@pytest.mark.parametrize("skew", [0, 35])
def test_sensors_anywhere_in_plan_read_a_tilted_plane_which_strains_nothing(skew):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 24, 20), rng.uniform(-1, 6.4, 20)
    sensors = [{"x": a, "y": b} for a, b in zip(x, y, strict=True)]
    layout = {"skew": skew, "edges": [-1, 6.4], "cross_beams": [{"x": 11, "I": 0.02, "J": 0.01}]}
    bridge = deck(layout=layout, sensors=[*sensors, {"x": 3, "y": 4, "type": "rotation"}])
    structure = bridge.structure
    along, across = np.meshgrid(structure.nodes(5), GIRDERS, indexing="ij")
    lift = 1 + 0.2 * structure.in_plan(along, across) - 0.7 * across
    plane = np.stack(np.broadcast_arrays(lift, 0.2, -0.7), -1).ravel()
    plane = np.r_[plane, lift[0], lift[-1]]  # the seats move too, so no pad is squeezed
    exact = 1 + 0.2 * structure.in_plan(x, y) - 0.7 * y
    assert_allclose(bridge.system.readout @ plane, [*exact, 0.2], atol=1e-12)
    to_ground = ("rigid", "bearing", "restraint")
    springs = [k for k, part in enumerate(structure.parts) if part.kind in to_ground]
    terms = bridge.system.stiffness
    stiffness = terms.select(~np.isin(terms.part, springs)).dense(len(plane))
    assert abs(stiffness @ plane).max() < 1e-13 * stiffness.max()


def test_a_support_and_a_bearing_are_each_a_whole_line():
    def supports(**middle):
        ends = [{"x": x, "type": "pinned"} for x in (0, 24)]
        return [*ends, {"x": 10, "type": "spring", "vertical": 6e8} | middle]

    bridge = deck(supports=supports(), changes=["support", "bearing"], elements=12)
    names = [unknown.name for unknown in bridge.unknowns[9:]]
    assert names == [f"{kind} {k}" for kind in ("support", "bearing") for k in (1, 2, 3)]
    state = bridge.unchanged_state
    state[10], state[13] = 0.4, 0.5
    changed = supports(vertical=0.4 * 6e8, rotational=3 * E * 0.16 / 12)
    expected = deck(supports=changed, elements=12).healthy_modes().frequencies
    assert_allclose(bridge.modes_at(state, "eigh").frequencies, expected, rtol=1e-3)


def test_frequencies_cannot_tell_a_state_from_its_symmetric_twins():
    even = {"girders": [0, 2.6, 5.2]}
    square, skew = (deck(layout=even | {"skew": s}, changes="none", elements=12) for s in (0, 30))
    z = 0.4 + 0.6 * torch.rand(9, dtype=torch.float64)

    def unnoticed(bridge):
        frequencies = bridge.modes(z).frequencies
        twins = (bridge.modes(z[list(order)]).frequencies for order in bridge.symmetries)
        return [torch.allclose(twin, frequencies, rtol=1e-7) for twin in twins]

    assert unnoticed(square) == [True, True, True]
    assert unnoticed(skew) == [False, False, True]


@pytest.mark.parametrize(
    ("zones", "piers", "names"),
    [
        (1, [], ["whole length"]),
        (2, [], ["first half", "second half"]),
        ([0, 8.05, 16, 24], [], ["first third", "middle third", "last third"]),
        (
            [0, 5, 10, 24],
            [10],
            ["span 1, first half", "span 1, second half", "span 2, whole length"],
        ),
        ([0, 8, 20.5], [], ["0 to 8 m", "8 to 20.5 m"]),
        ([0, 8 / 3, 16 / 3], [], ["0 to 2.7 m", "2.7 to 5.3 m"]),
        ([1.01, 1.07, 3], [], ["1.01 to 1.07 m", "1.07 to 3 m"]),
    ],
)
def test_zones_are_named_for_people_girder_by_girder(zones, piers, names):
    bridge = deck(zones=zones, supports=[{"x": x, "type": "pinned"} for x in (0, *piers, 24)])
    expected = [(f"girder {g}, {n}", y) for g, y in enumerate(GIRDERS, 1) for n in names]
    assert [(zone.name, zone.y) for zone in bridge.zones] == expected


def test_a_wide_deck_has_few_probes_and_a_sparse_readout():
    bridge = deck(layout={"girders": 2.0 * np.arange(40)}, zones=7, modes=20)
    probes = bridge.structure.probes("displacement")
    assert bridge.n_zones == 280
    assert 500 < len(probes) <= 1000
    assert bridge.structure.assemble(probes, 20).readout.nnz <= 12 * len(probes)
