"""The keys that describe a beam."""

from dataclasses import replace
from itertools import pairwise

from copula_vae.formats.bridge_file import checks
from copula_vae.formats.bridge_file.checks import MAX_ELEMENTS
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.girder import POISSON, PointMass, Section, Support
from copula_vae.physics.structures.sensors import SENSOR_TYPES, Sensor

REQUIRED = ("length", "section", "supports", "zones")
OPTIONAL = ("rotary_inertia", "masses", "elements", "poisson")
SECTION_KEYS = ("E", "I", "A", "density")
MAX_ZONES = 100  # along a girder

_SUPPORT_TYPES = {"pinned": "pinned", "roller": "pinned", "fixed": "fixed", "spring": "spring"}
_SPRINGS = {"pinned": ("rotational",), "fixed": (), "spring": ("vertical", "rotational")}


def read_structure(keys: dict[str, Field], n_modes: int, file: Field) -> Beam:
    beam = read_girder(keys, twists=False)
    if "masses" in keys:
        beam = replace(beam, masses=_masses(keys["masses"], beam.length))
    checks.refuse_bad_mesh(beam, n_modes, file)
    return beam


def read_girder(keys: dict[str, Field], twists: bool) -> Beam:
    """A beam, or one girder of a deck, without its point masses. If it `twists`, it needs J."""
    length = checks.beam_length(keys["length"])
    poisson = _poisson(keys, POISSON)
    beam = Beam(
        length=length,
        sections=_sections(keys["section"], length, poisson, twists),
        supports=_supports(keys["supports"], length),
        zone_edges=_zone_edges(keys["zones"], length),
        rotary_inertia=keys["rotary_inertia"].boolean() if "rotary_inertia" in keys else True,
        elements=keys["elements"].count(MAX_ELEMENTS) if "elements" in keys else None,
    )
    checks.refuse_mechanism(beam, keys["supports"])
    return beam


def read_sensor(item: Field, beam: Beam) -> tuple[Sensor, dict[str, Field]]:
    """A sensor without its name, and its keys."""
    keys = item.mapping(("x",), ("type", "name")) if item.is_mapping else {"x": item}
    return Sensor(position(keys["x"], beam.length), sensor_type(keys)), keys


def sensor_type(keys: dict[str, Field], default: str = "displacement") -> str:
    return keys["type"].choice({name: name for name in SENSOR_TYPES}) if "type" in keys else default


def position(field: Field, length: float, on: str = "beam") -> float:
    x = field.number()
    # A position that a script computed may miss the end by a rounding error.
    if not -1e-9 <= x / length <= 1 + 1e-9:
        field.refuse(
            f"{x:.10g} is off the {on}, which runs from 0 to {length:.10g}. "
            "Give it in metres from the left end."
        )
    return min(max(x, 0.0), length)


def _poisson(keys: dict[str, Field], default: float) -> float:
    poisson = keys["poisson"].number() if "poisson" in keys else default
    if not 0 <= poisson <= 0.5:
        keys["poisson"].refuse(
            f"{poisson:g} fits no building material. Concrete is 0.2, and steel 0.3."
        )
    return poisson


def _sections(field: Field, length: float, poisson: float, twists: bool) -> tuple[Section, ...]:
    items = field.items(MAX_ELEMENTS, "sections") if field.is_list else [field]
    if not items:
        field.refuse("the list is empty. Give E, I, A and density.")
    sections: list[Section] = []
    for item in items:
        keys = item.mapping(SECTION_KEYS, optional=("to", "J", "shear_area", "poisson"))
        if twists and "J" not in keys:
            item.refuse("the key J is missing. Add one girder's torsion constant, in m⁴.")
        if "to" not in keys and item is not items[-1]:
            item.refuse("the key to is missing. Add the x at which this section ends.")
        start = sections[-1].to if sections else 0.0
        end = position(keys["to"], length) if "to" in keys else length
        if end <= start:
            item.refuse(
                f"ends at {end:g}, but starts at {start:g}. List the sections from left to right."
            )
        if item is items[-1] and end < length * (1 - 1e-9):
            item.refuse(f"the last section ends at {end:g}. Extend it to the length, {length:g}.")
        sizes = {key: keys[key].positive() for key in keys if key not in ("to", "poisson")}
        section = Section(end, poisson=_poisson(keys, poisson), **sizes)
        checks.refuse_wrong_units(section, length, keys)
        sections.append(section)
    return tuple(sections)


def _supports(field: Field, length: float) -> tuple[Support, ...]:
    supports = []
    for item in field.items(MAX_ELEMENTS, "supports"):
        keys = item.mapping(required=("x", "type"), optional=("vertical", "rotational"))
        kind = keys["type"].choice(_SUPPORT_TYPES)
        springs = {key: keys[key].number() for key in ("vertical", "rotational") if key in keys}
        for key, stiffness in springs.items():
            if stiffness < 0:
                keys[key].refuse(f"{stiffness:g} is impossible. Give a stiffness of 0 or more.")
            if stiffness and key not in _SPRINGS[kind]:
                keys[key].refuse(f"a {kind} support is rigid here. Remove it, or use type: spring.")
        if kind == "spring" and not any(springs.values()):
            item.refuse("a spring needs a stiffness. Add vertical (N/m) or rotational (N·m/rad).")
        supports.append(Support(position(keys["x"], length), kind, **springs))
    checks.refuse_crowding(sorted(support.x for support in supports), length, field, "supports")
    return tuple(supports)


def _masses(field: Field, length: float) -> tuple[PointMass, ...]:
    masses = [item.mapping(required=("x", "kg")) for item in field.items(MAX_ELEMENTS, "masses")]
    return tuple(PointMass(position(keys["x"], length), keys["kg"].positive()) for keys in masses)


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
