import json
import re

import pytest

from copula_vae import Bridge, InputError
from copula_vae.physics.structures.grillage import CrossBeam, Slab

CLEAN = """\
length: 24
section: {E: 35e9, I: 0.16, J: 0.012, A: 1.1, density: 2500}
deck:
  girders: [0, 2.6, 5.2]
  slab: {thickness: 0.25}
  cross_beams: [{x: 12, I: 0.02}]
  skew: 15
supports: [{x: 0, type: pinned}, {x: 24, type: pinned}]
masses: [{x: 6, kg: 400}, {x: 9, y: 1, kg: 900}]
zones: 3
sensors: [{name: A, x: 5, y: 0}, {x: 12, girder: 2}, {x: 12, y: 3.5, type: rotation}]
modes: 3
noise: {frequency: 0.003, shape: 0.015}
"""


def test_the_keys_mean_what_they_say(read):
    bridge = read(CLEAN)
    deck = bridge.structure
    assert deck.slab == Slab(0.25**3 / 12, 0.25**3 / 6)
    assert deck.cross_beams == (CrossBeam(12, 0.02),)
    assert pytest.approx(35e9 / 2.4) == deck.sections[0].at(0).G
    assert [sensor.label for sensor in bridge.sensors] == ["A", "x=12 y=2.6", "rot_x=12 y=3.5"]
    assert f"{3 * (24 * 1.1 * 2500 + 400) + 900:,.0f} kg" in deck.summary(3)


def test_the_description_is_builtins_that_rebuild_the_deck_exactly(read):
    bridge = read(CLEAN.replace("skew: 15", "skew: 15\n  edges: [-1, 6]"))
    again = Bridge.from_dict(json.loads(json.dumps(bridge.to_dict())))
    assert again == bridge
    assert hash(again) == hash(bridge)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("J: 0.012, ", "", "section: the key J is missing"),
        ("0.012", "1.2e6", "section.J: 1.2e+06 is over 100 times I"),
        ("A: 1.1", "A: 1.1, shear_area: 3000", "section.shear_area: 3000 cannot be part of"),
        ("A: 1.1", "A: 1.1, poisson: 2", "section.poisson: 2 fits no building material"),
        ("[0, 2.6, 5.2]", "3", "deck.girders: expected a list"),
        ("[0, 2.6, 5.2]", "[0]", "deck.girders: a deck needs two girders"),
        ("[0, 2.6, 5.2]", "[0, 5.2, 2.6]", "2.6 follows 5.2"),
        ("[0, 2.6, 5.2]", "[0, 2600, 5200]", "Give each y in metres"),
        ("[0, 2.6, 5.2]", str(list(range(41))), "limit of 40"),
        ("0.25", "250", "deck.slab.thickness: 250 means a member about 250 m deep"),
        ("thickness: 0.25", "I: 0.0013", "either its thickness, or both I and J"),
        ("thickness: 0.25", "I: 0.0013, J: -1", "deck.slab.J: -1 is impossible"),
        ("  slab: {thickness: 0.25}\n  cross_beams: [{x: 12, I: 0.02}]\n", "", "nothing joins"),
        ("x: 12, I", "x: 25, I", "deck.cross_beams[1].x: 25 is off the deck"),
        ("I: 0.02", "I: 2e6", "deck.cross_beams[1].I: 2e+06 means a member"),
        ("skew: 15", "skew: 90", "deck.skew: 90 is beyond the limit of ±70"),
        ("skew: 15", "edges: [1, 6]", "deck.edges: expected the y of the deck's two sides"),
        ("skew", "skwe", "Did you mean skew?"),
        ("x: 5, y: 0", "x: 5, y: -0.5", "sensors[1].y: -0.5 is off the deck, whose y runs from 0"),
        ("x: 5, y: 0", "x: 25, y: 0", "sensors[1].x: 25 is off the deck"),
        ("x: 5, y: 0", "x: 5", "sensors[1]: a sensor on a deck needs its place across it"),
        ("{x: 12, girder: 2}", "12", "sensors[2]: a sensor on a deck needs its place across it"),
        ("girder: 2", "girder: 4", "4 is out of range, as there are 3 girders"),
        ("y: 3.5, type: rotation", "y: 2.6", "a second displacement sensor at 12 y=2.6"),
        ("y: 1,", "y: 6,", "masses[2].y: 6 is off the deck"),
        ("{x: 0, type: pinned}, ", "", "supports: the beam is a mechanism"),
    ],
    ids=lambda text: text[:25],
)
def test_a_fault_is_named_with_its_key_and_remedy(read, old, new, message):
    with pytest.raises(InputError, match=rf"bridge\.yaml, line \d+: .*{re.escape(message)}"):
        read(CLEAN.replace(old, new))


def test_too_many_zones_in_all(read):
    many = CLEAN.replace("zones: 3", "zones: 80").replace("5.2]", "5.2, 7.8]")
    with pytest.raises(InputError, match=r"zones: 80 zones on each of 4 girders .* limit of 300"):
        read(many)


def test_a_damaged_file_is_read_or_refused_but_never_crashes(count_refused):
    assert 0 < count_refused(CLEAN, 200) < 200
