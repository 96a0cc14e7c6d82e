"""The keys for joints, shapes, spines, piers and names: what they give, and what is refused."""

import json
import re
from pathlib import Path

import pytest

from copula_vae import Bridge, InputError

CLEAN = """
length: 75
motion: [vertical, twist, lateral]
joints: [25, {x: 50, rotational: 2e7, name: Deck joint B}]
section:
  - {to: 25, E: 35e9, I: [2.2, 5.6], A: [6, 7.2], J: 4, I_lateral: 30, density: 2500}
  - {E: 35e9, density: 2500, shape: box, width: 8, depth: 1.5, web: 0.4, flange: 0.25}
supports:
  - {name: North abutment, x: 0, type: pinned}
  - name: Pier 1
    x: 25
    type: pier
    height: 6
    section: {E: 35e9, density: 2500, shape: rectangle, width: 4, depth: 0.7}
    footing: {vertical: 4e9}
  - {x: 50, type: pinned, twist: free}
  - {x: 75, type: pinned, lateral: 2e9}
zones: 3
zone_names: [North end, span 2, 3]
sensors: [5, {x: 30, y: 3.5}, {x: 30, direction: lateral}]
modes: 4
noise: {frequency: 0.003, shape: 0.015}
"""


def test_parts_have_the_engineers_names(read):
    bridge = read(CLEAN)
    kinds = {unknown.name: unknown.kind for unknown in bridge.unknowns}
    assert [zone.name for zone in bridge.zones] == ["North end", "span 2", "3"]
    assert [sensor.label for sensor in bridge.sensors] == ["x=5", "x=30 y=3.5", "lat_x=30"]
    expected = {
        "North abutment": "support",
        "bearing at North abutment": "bearing",
        "Pier 1": "pier",
        "footing of Pier 1": "support",
        "Pier 1, span 2": "support",
        "bearing 3, span 3": "bearing",
        "sway restraint at support 4": "support",
        "joint 1": "joint",
        "link slab at Deck joint B": "joint",
    }
    assert expected.items() <= kinds.items()
    assert len(kinds) == len(bridge.unknowns)


def test_the_description_is_builtins_that_rebuild_it_exactly(read):
    bridge = read(CLEAN)
    assert Bridge.from_dict(json.loads(json.dumps(bridge.to_dict()))) == bridge


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("joints: [25,", "joints: [0,", "0 is an end of the bridge"),
        ("joints: [25,", "joints: [10, 15, 25,", "mechanism.*Each length between joints"),
        ("joints: [25,", "joints: [{x: 25, vertical: 1e9},", "both spans rest on the support"),
        ("joints: [25,", "joints: [25, 25.01,", "joints at 25 and 25 are less than"),
        ("[vertical, twist, lateral]", "[twist]", "add vertical"),
        ("[vertical, twist, lateral]", "[vertical, twist]", "this beam does not sway"),
        (" J: 4,", "", "the key J is missing"),
        (" I_lateral: 30,", " twist_inertia: 8e4,", "the key I_lateral is missing"),
        ("I_lateral: 30", "I_lateral: 30e8", "m wide. Give it in m⁴"),
        ("I: [2.2, 5.6]", "I: [2.2]", "one value, or for a taper"),
        ("A: [6, 7.2]", "A: [6, 7200]", "too large. Give it in m²"),
        ("depth: 1.5, web: 0.4", "depth: 0.4, web: 0.4", "flanges do not fit"),
        ("width: 8, depth: 1.5", "width: 8000, depth: 1500", "Give them in metres"),
        (", flange: 0.25", "", "the key flange is missing"),
        ("shape: box", "shape: rectangle", "the shape rectangle has no web"),
        ("shape: box, ", "I: 2, A: 6, ", "a size needs a shape"),
        ("    height: 6\n", "", "the key height is missing"),
        ("height: 6", "height: 6000", "Give it in m"),
        ("    footing: {vertical: 4e9}", "    vertical: 4e9", "footing: {vertical"),
        ("footing: {vertical: 4e9}", "footing: {lateral: 0}", "the pier would not stand"),
        ("twist: free", "height: 4", "a pinned support has none"),
        ("x: 0, type: pinned", "x: 0, type: pinned, lateral: free", "can sway without bending"),
        ("span 2, 3]", "span 2]", "2 names for 3 zones"),
        ("span 2, 3]", "span 2, pier 1]", "stands for two things"),
        ("{x: 30, y: 3.5}", "{x: 30, name: Pier 1}", "stands for two things"),
        ("{x: 30, y: 3.5}", "{x: 30, y: 3500}", "off the bridge"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(read, old, new, message):
    assert old in CLEAN
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))


def test_a_slip_is_refused_or_gives_a_bridge_that_saves(count_refused):
    assert count_refused(CLEAN, 150) > 75


PAGE = (Path(__file__).parents[3] / "docs" / "which-bridges.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("text", re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL))
def test_the_manuals_forms_have_the_frequencies_of_bridges(read, text):
    assert 1 < read(text).healthy_modes().frequencies[0] < 12
