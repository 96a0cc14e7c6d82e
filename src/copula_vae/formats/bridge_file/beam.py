"""The keys that describe a beam or a spine, which a deck's girders share."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from copula_vae.formats.bridge_file import checks
from copula_vae.formats.bridge_file.checks import MAX_ELEMENTS, position
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.formats.bridge_file.sections import Needs, read_poisson, read_sections
from copula_vae.formats.bridge_file.supports import read_joints, read_supports
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.girder import MOTIONS, PointMass
from copula_vae.physics.structures.sections import POISSON
from copula_vae.physics.structures.sensors import LATERAL, SENSOR_TYPES, VERTICAL, Sensor

REQUIRED = ("length", "section", "supports", "zones")
OPTIONAL = (
    *("rotary_inertia", "masses", "elements", "poisson"),
    *("joints", "motion", "skew", "zone_names"),
)
MAX_ZONES = 100  # along a girder

_MOTIONS = {name: name for name in MOTIONS} | {"torsion": "twist", "sway": LATERAL}
_DIRECTIONS = {VERTICAL: VERTICAL, LATERAL: LATERAL, "z": VERTICAL, "y": LATERAL}
_NEEDS: dict[str, Needs] = {
    "twist": {
        ("J",): "Add the torsion constant, in m⁴.",
        ("I_lateral", "twist_inertia"): "Add it in m⁴, since it gives the inertia in twist.",
    },
    LATERAL: {("I_lateral",): "Add the second moment of area for sideways bending, in m⁴."},
}
PIER_NEEDS = {**_NEEDS[LATERAL], ("J",): _NEEDS["twist"]["J",]}  # under a spine or a deck


def read_structure(keys: dict[str, Field], n_modes: int, file: Field) -> Beam:
    motion = _motion(keys["motion"]) if "motion" in keys else Beam.motion
    needs = {key: advice for way in motion[1:] for key, advice in _NEEDS[way].items()}
    girder = read_girder(keys, needs, PIER_NEEDS if needs else {})
    skew = checks.skew(keys["skew"]) if "skew" in keys else 0.0
    beam = Beam(**girder, motion=motion, skew=skew)
    items = keys["masses"].items(MAX_ELEMENTS, "masses") if "masses" in keys else []
    masses = []
    for own in (item.mapping(("x", "kg"), ("y",)) for item in items):
        x, y = _place(own, beam)
        masses.append(PointMass(x, own["kg"].positive(), y))
    beam = replace(beam, masses=tuple(masses))
    check_girder(beam, keys, n_modes, file)
    return beam


def read_girder(keys: dict[str, Field], needs: Needs, of_piers: Needs) -> dict[str, Any]:
    """The fields of a `Girder` that a beam and a deck read alike."""
    length, poisson = checks.beam_length(keys["length"]), read_poisson(keys, POISSON)
    sections = read_sections(keys["section"], length, length, poisson, needs)
    supports = read_supports(keys["supports"], length, poisson, of_piers, "deck" in keys)
    names = keys["zone_names"].items(checks.MAX_ZONES, "names") if "zone_names" in keys else []
    return {
        "length": length,
        "sections": sections,
        "supports": supports,
        "zone_edges": _zone_edges(keys["zones"], length),
        "rotary_inertia": keys["rotary_inertia"].boolean() if "rotary_inertia" in keys else True,
        "elements": keys["elements"].count(MAX_ELEMENTS) if "elements" in keys else None,
        "joints": read_joints(keys["joints"], length, supports) if "joints" in keys else (),
        "zone_names": tuple(name.text() for name in names),
    }


def check_girder(beam: Beam, keys: dict[str, Field], n_modes: int, file: Field) -> None:
    """Refuses a beam or a deck that could not be real."""
    names, count = beam.zone_names, len(beam.zone_edges) - 1
    if not all(names) or len(names) not in (0, count, count * len(beam.lines)):
        given = sum(map(bool, names))
        keys["zone_names"].refuse(f"{given} names for {count} zones. Give one each, from the left.")
    checks.refuse_mechanism(beam, keys["supports"])
    checks.refuse_bad_mesh(beam, n_modes, file)


def read_sensor(item: Field, beam: Beam) -> tuple[Sensor, dict[str, Field]]:
    """A sensor without its name, and its keys."""
    optional = "type", "name", "y", "direction"
    keys = item.mapping(("x",), optional) if item.is_mapping else {"x": item}
    (x, y), kind = _place(keys, beam), sensor_type(keys)
    direction = keys["direction"].choice(_DIRECTIONS) if "direction" in keys else VERTICAL
    if direction not in beam.motion:
        keys["direction"].refuse("this beam does not sway. Add motion: [vertical, twist, lateral].")
    if direction == LATERAL and kind == "rotation":
        keys["direction"].refuse(
            "a rotation sensor reads the vertical slope. Remove one of the two."
        )
    return Sensor(x, kind, y=y, direction=direction), keys


def sensor_type(keys: dict[str, Field], default: str = "displacement") -> str:
    return keys["type"].choice({name: name for name in SENSOR_TYPES}) if "type" in keys else default


def _place(keys: dict[str, Field], beam: Beam) -> tuple[float, float | None]:
    """Its x, and any y."""
    y = keys["y"].number() if "y" in keys else None
    if abs(y or 0) > beam.length:
        keys["y"].refuse(f"{y:g} is off the bridge. Give it in metres from the beam's axis.")
    return position(keys["x"], beam.length), y


def _motion(field: Field) -> tuple[str, ...]:
    items = field.items(len(MOTIONS), "motions") if field.is_list else [field]
    if VERTICAL not in (given := {item.choice(_MOTIONS) for item in items}):
        field.refuse("add vertical. A survey may leave out the modes that were not measured.")
    return tuple(way for way in MOTIONS if way in given)


def _zone_edges(field: Field, length: float) -> tuple[float, ...]:
    if not field.is_list:
        if field.is_mapping:
            field.refuse("expected a count of equal zones, or their edges, as in [0, 6, 12].")
        count = field.count(MAX_ZONES)
        return (*(length * i / count for i in range(count)), length)
    items = field.items(10 * MAX_ZONES, "zone edges")
    if items and items[0].is_list:
        edges = _join_zones(items, length)
    else:
        edges = [position(item, length) for item in items]
    if len(edges) < 2:
        field.refuse("a zone needs two edges. List them all, or give a count without brackets.")
    if len(edges) - 1 > MAX_ZONES:
        field.refuse(f"{len(edges) - 1} zones are more than the limit of {MAX_ZONES}. Use fewer.")
    for left, right in pairwise(edges):
        if right <= left:
            field.refuse(
                f"the edge at {right:g} follows the one at {left:g}, so zones overlap or are "
                "empty. List each edge once, from left to right."
            )
    checks.refuse_crowding(edges, length, field, "zone edges")
    return tuple(edges)


def _join_zones(items: list[Field], length: float) -> list[float]:
    edges: list[float] = []
    for item in items:
        pair = [position(end, length) for end in item.items(2, "edges")]
        if len(pair) != 2:
            item.refuse("expected [start, end].")
        if edges and abs(pair[0] - edges[-1]) > 1e-9 * length:
            fault = "overlap" if pair[0] < edges[-1] else "leave a gap"
            item.refuse(
                f"starts at {pair[0]:g}, but the zone before it ends at {edges[-1]:g}, so they "
                f"{fault}. Start each zone where the one before it ends."
            )
        edges += pair[1:] if edges else pair
    return edges
