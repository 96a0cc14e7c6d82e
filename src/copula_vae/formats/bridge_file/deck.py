"""The keys that describe a deck of several girders."""

from itertools import pairwise

from copula_vae.formats.bridge_file import beam as beam_keys
from copula_vae.formats.bridge_file import checks
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.formats.bridge_file.sections import Needs, read_poisson, read_sections
from copula_vae.physics.structures.deck import Deck
from copula_vae.physics.structures.girder import Line, PointMass
from copula_vae.physics.structures.grillage import CrossBeam, Slab
from copula_vae.physics.structures.sections import POISSON
from copula_vae.physics.structures.sensors import Sensor

REQUIRED = (*beam_keys.REQUIRED, "deck")
MAX_GIRDERS = 40
SPACING = (0.001, 2.0)  # between girders, as a share of their length
# A member across the deck that is deeper than this share of the length has a slip of unit.
DEEPEST = 0.25
_NEEDS: Needs = {("J",): "Add one girder's torsion constant, in m⁴."}


def read_structure(keys: dict[str, Field], n_modes: int, file: Field) -> Deck:
    for key in keys.keys() & {"motion", "skew"}:
        keys[key].refuse("is for a single beam. A deck always twists, and its skew is deck.skew.")
    girder = beam_keys.read_girder(keys, _NEEDS, beam_keys.PIER_NEEDS)
    own = keys["deck"].mapping(("girders",), ("slab", "cross_beams", "skew", "edges"))
    length = girder["length"]
    lines = _lines(own["girders"], length, read_poisson(keys, POISSON))
    girders = tuple(line.y or 0.0 for line in lines)
    edges = _edges(own["edges"], girders) if "edges" in own else (girders[0], girders[-1])
    deck = Deck(
        **girder,
        masses=_masses(keys["masses"], length, edges) if "masses" in keys else (),
        skew=checks.skew(own["skew"]) if "skew" in own else 0.0,
        lines=lines,
        edges=edges,
        slab=_slab(own["slab"], length) if "slab" in own else None,
        cross_beams=_cross_beams(own["cross_beams"], length) if "cross_beams" in own else (),
    )
    if not deck.slab and not deck.cross_beams:
        keys["deck"].refuse(
            "nothing joins the girders, so they are a mechanism. Add a slab, as in "
            "slab: {thickness: 0.25}, or cross_beams."
        )
    zones = len(deck.zone_edges) - 1
    if (count := len(girders) * zones) > checks.MAX_ZONES:
        keys["zones"].refuse(
            f"{zones} zones on each of {len(girders)} girders are {count}, more than "
            f"the limit of {checks.MAX_ZONES}. Use fewer."
        )
    beam_keys.check_girder(deck, keys, n_modes, file)
    return deck


def read_sensor(item: Field, deck: Deck) -> tuple[Sensor, dict[str, Field]]:
    """A sensor without its name, and its keys."""
    keys = item.mapping(("x",), ("y", "girder", "type", "name")) if item.is_mapping else {}
    if ("y" in keys) == ("girder" in keys):
        item.refuse(
            "a sensor on a deck needs its place across it, by either y or girder. "
            f"Write {{x: 5, y: {deck.girders[0]:g}}} or {{x: 5, girder: 1}}."
        )
    if "y" in keys:
        y = _across(keys["y"], deck.edges)
    else:
        y = deck.girders[keys["girder"].ordinal(len(deck.girders), "girders") - 1]
    x = checks.position(keys["x"], deck.length, "deck")
    return Sensor(x, beam_keys.sensor_type(keys), y=y), keys


def _across(field: Field, edges: tuple[float, float]) -> float:
    y, slack = field.number(), 1e-9 * (edges[1] - edges[0])
    if not edges[0] - slack <= y <= edges[1] + slack:
        field.refuse(
            f"{y:.10g} is off the deck, whose y runs from {edges[0]:.10g} to {edges[1]:.10g}. "
            "Give it in metres, as for deck.girders. If the slab overhangs, give deck.edges."
        )
    return min(max(y, edges[0]), edges[1])


def _lines(field: Field, length: float, poisson: float) -> tuple[Line, ...]:
    lines = []
    for item in field.items(MAX_GIRDERS, "girders' y"):
        keys = item.mapping(("y",), ("section",)) if item.is_mapping else {"y": item}
        own = keys.get("section")
        sections = read_sections(own, length, length, poisson, _NEEDS) if own else ()
        lines.append(Line(keys["y"].number(), sections))
    if len(lines) < 2:
        field.refuse("a deck needs two girders or more. List the y of each, or leave out deck.")
    for left, right in pairwise(line.y or 0.0 for line in lines):
        if right <= left:
            field.refuse(f"{right:g} follows {left:g}. List each girder once, by increasing y.")
        if not SPACING[0] <= (right - left) / length <= SPACING[1]:
            field.refuse(
                f"the girders at {left:g} and {right:g} are {right - left:g} m apart, on a deck "
                f"{length:g} m long. Give each y in metres."
            )
    return tuple(lines)


def _edges(field: Field, girders: tuple[float, ...]) -> tuple[float, float]:
    edges = [item.number() for item in field.items(2, "edges")]
    width = girders[-1] - girders[0]
    overhangs = (girders[0] - edges[0], edges[1] - girders[-1]) if len(edges) == 2 else (-1,)
    if not all(0 <= overhang <= width for overhang in overhangs):
        field.refuse(
            "expected the y of the deck's two sides in metres, at or a little outside its outer "
            f"girders, as in [{girders[0] - width / 10:g}, {girders[-1] + width / 10:g}]."
        )
    return edges[0], edges[1]


def _slab(field: Field, length: float) -> Slab:
    keys = field.mapping((), ("I", "J", "thickness"))
    if keys.keys() == {"thickness"}:
        thickness = keys["thickness"].positive()
        _refuse_depth(keys["thickness"], thickness, length, "m")
        return Slab(thickness**3 / 12, thickness**3 / 6)
    if keys.keys() != {"I", "J"}:
        field.refuse("give either its thickness, or both I and J for each metre of span.")
    slab = Slab(keys["I"].positive(), keys["J"].not_negative())
    _refuse_depth(keys["I"], (12 * slab.I) ** (1 / 3), length, "m⁴ for each metre of span")
    _refuse_depth(keys["J"], (6 * slab.J) ** (1 / 3), length, "m⁴ for each metre of span")
    return slab


def _cross_beams(field: Field, length: float) -> tuple[CrossBeam, ...]:
    members = []
    for item in field.items(checks.MAX_ELEMENTS, "cross-beams"):
        keys = item.mapping(("x", "I"), ("J", "A"))
        x = checks.position(keys.pop("x"), length, "deck")
        keys["I"].positive()
        sizes = {key: value.not_negative() for key, value in keys.items()}
        for key, size in sizes.items():
            side, unit = (size**0.5, "m²") if key == "A" else ((12 * size) ** 0.25, "m⁴")
            _refuse_depth(keys[key], side, length, unit)
        members.append(CrossBeam(x, **sizes))
    return tuple(members)


def _refuse_depth(field: Field, depth: float, length: float, unit: str) -> None:
    if depth > DEEPEST * length:
        field.refuse(
            f"{field.number():g} means a member about {depth:.3g} m deep, on a deck {length:g} m "
            f"long. Give it in {unit}."
        )


def _masses(field: Field, length: float, edges: tuple[float, float]) -> tuple[PointMass, ...]:
    masses = []
    for item in field.items(checks.MAX_ELEMENTS, "masses"):
        keys = item.mapping(("x", "kg"), ("y",))
        x, y = checks.position(keys["x"], length, "deck"), keys.get("y")
        masses.append(PointMass(x, keys["kg"].positive(), _across(y, edges) if y else None))
    return tuple(sorted(masses, key=lambda mass: mass.y is not None))  # as stored runs list them
