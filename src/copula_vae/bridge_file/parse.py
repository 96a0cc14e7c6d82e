"""The bridge file: from its keys to a checked `Bridge`, and back."""

import re
from dataclasses import asdict
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

from copula_vae.bridge import (
    Bridge,
    NoiseLevels,
    PointMass,
    PriorSettings,
    Section,
    Sensor,
    Support,
)
from copula_vae.bridge_file import checks as checks
from copula_vae.bridge_file.checks import MAX_ELEMENTS
from copula_vae.bridge_file.fields import Field
from copula_vae.text import fold, quote

MAX_ZONES = 100
MAX_SENSORS = 500
MAX_MODES = 30

# Headings of a measurement file, which a sensor's name would be mistaken for.
_RESERVED_NAME = re.compile(
    r"measurement|mode|frequency(_hz)?|timestamp|temperature(_c)?|(rot_)?x ?=.*"
)
_SUPPORT_TYPES = {"pinned": "pinned", "roller": "pinned", "fixed": "fixed", "spring": "spring"}
_SPRINGS = {"pinned": ("rotational",), "fixed": (), "spring": ("vertical", "rotational")}
_SENSOR_TYPES = {"displacement": "displacement", "rotation": "rotation"}
_PRIOR_TYPES = {"sparse": "sparse", "uniform": "uniform"}


def read_bridge(path: str | PathLike[str]) -> Bridge:
    """The bridge that a YAML file describes."""
    return _bridge(Field.from_file(Path(path)), default_name=Path(path).stem)


def parse_bridge(description: dict[str, Any]) -> Bridge:
    """The bridge that the keys of a bridge file describe."""
    return _bridge(Field(description), default_name="Bridge")


def describe_bridge(bridge: Bridge) -> dict[str, Any]:
    """Builtins from which `parse_bridge` rebuilds an equal bridge."""
    prior = asdict(bridge.prior)
    if bridge.prior.type == "uniform":
        del prior["p_damaged"]
    return {
        "name": bridge.name,
        "length": bridge.length,
        "section": [asdict(section) for section in bridge.sections],
        "rotary_inertia": bridge.rotary_inertia,
        "supports": [asdict(support) for support in bridge.supports],
        "masses": [asdict(mass) for mass in bridge.masses],
        "zones": list(bridge.zone_edges),
        "elements": bridge.elements,
        "sensors": [asdict(sensor) for sensor in bridge.sensors],
        "modes": bridge.n_modes,
        "noise": {key: list(levels) for key, levels in asdict(bridge.noise).items()},
        "prior": prior,
    }


def _bridge(root: Field, default_name: str) -> Bridge:
    keys = root.mapping(
        required=("length", "section", "supports", "zones", "sensors", "modes", "noise"),
        optional=("name", "rotary_inertia", "masses", "elements", "prior"),
    )
    length = checks.beam_length(keys["length"])
    n_modes = keys["modes"].count(MAX_MODES)
    noise = keys["noise"].mapping(required=("frequency", "shape"))
    bridge = Bridge(
        name=keys["name"].text() if "name" in keys else default_name,
        length=length,
        sections=_sections(keys["section"], length),
        supports=_supports(keys["supports"], length),
        zone_edges=_zone_edges(keys["zones"], length),
        sensors=_sensors(keys["sensors"], length),
        n_modes=n_modes,
        noise=NoiseLevels(
            frequency=_noise(noise["frequency"], n_modes, below=0.5),
            shape=_noise(noise["shape"], n_modes, below=1.0),
        ),
        prior=_prior(keys["prior"]) if "prior" in keys else PriorSettings(),
        masses=_masses(keys["masses"], length) if "masses" in keys else (),
        rotary_inertia=keys["rotary_inertia"].boolean() if "rotary_inertia" in keys else True,
        elements=keys["elements"].count(MAX_ELEMENTS) if "elements" in keys else None,
    )
    checks.refuse_mechanism(bridge, keys["supports"])
    checks.refuse_bad_mesh(bridge, Field(None, root.file))
    return bridge


def _position(field: Field, length: float) -> float:
    x = field.number()
    # A position that a script computed may miss the end by a rounding error.
    if not -1e-9 <= x / length <= 1 + 1e-9:
        field.refuse(
            f"{x:.10g} is off the beam, which runs from 0 to {length:.10g}. "
            "Give it in metres from the left end."
        )
    return min(max(x, 0.0), length)


def _sections(field: Field, length: float) -> tuple[Section, ...]:
    items = field.items(MAX_ELEMENTS, "sections") if field.is_list else [field]
    if not items:
        field.refuse("the list is empty. Give E, I, A and density.")
    sections: list[Section] = []
    for item in items:
        keys = item.mapping(required=("E", "I", "A", "density"), optional=("to",))
        if "to" not in keys and item is not items[-1]:
            item.refuse("the key to is missing. Add the x at which this section ends.")
        start = sections[-1].to if sections else 0.0
        end = _position(keys["to"], length) if "to" in keys else length
        if end <= start:
            item.refuse(
                f"ends at {end:g}, but starts at {start:g}. List the sections from left to right."
            )
        if item is items[-1] and end < length * (1 - 1e-9):
            item.refuse(f"the last section ends at {end:g}. Extend it to the length, {length:g}.")
        section = Section(end, *(keys[key].positive() for key in ("E", "I", "A", "density")))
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
        supports.append(Support(_position(keys["x"], length), kind, **springs))
    checks.refuse_crowding(sorted(support.x for support in supports), length, field, "supports")
    return tuple(supports)


def _masses(field: Field, length: float) -> tuple[PointMass, ...]:
    masses = [item.mapping(required=("x", "kg")) for item in field.items(MAX_ELEMENTS, "masses")]
    return tuple(PointMass(_position(keys["x"], length), keys["kg"].positive()) for keys in masses)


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
        edges = [_position(item, length) for item in items]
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
        pair = [_position(end, length) for end in item.items(2, "edges")]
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


def _sensors(field: Field, length: float) -> tuple[Sensor, ...]:
    by_label: dict[str, Sensor] = {}
    by_place: dict[str, Sensor] = {}
    for item in field.items(MAX_SENSORS, "sensors"):
        keys = item.mapping(("x",), ("type", "name")) if item.is_mapping else {"x": item}
        sensor = Sensor(
            x=_position(keys["x"], length),
            type=keys["type"].choice(_SENSOR_TYPES) if "type" in keys else "displacement",
            name=(keys["name"].text() or None) if "name" in keys else None,
        )
        if sensor.name and _RESERVED_NAME.fullmatch(fold(sensor.name)):
            keys["name"].refuse(
                f"{quote(sensor.name)} already has a meaning as a heading in measurement files. "
                "Choose another name, or leave it out."
            )
        twin = by_place.setdefault(Sensor(sensor.x, sensor.type).label, sensor)
        if twin is not sensor and not (twin.name and sensor.name):
            item.refuse(
                f"a second {sensor.type} sensor at {sensor.x:g}. "
                "Remove one or, if there really are two, give each a name."
            )
        if by_label.setdefault(fold(sensor.label), sensor) is not sensor:
            item.refuse(f"the name {quote(sensor.label)} is used twice. Give each its own.")
    return tuple(by_label.values())


def _noise(field: Field, n_modes: int, below: float) -> tuple[float, ...]:
    items = field.items(MAX_MODES, "levels") if field.is_list else [field] * n_modes
    if len(items) != n_modes:
        field.refuse(f"{len(items)} levels for {n_modes} modes. Give one number, or one per mode.")
    levels = tuple(item.number(percent=True) for item in items)
    for item, level in zip(items, levels, strict=True):
        if level < 1e-6:
            item.refuse(
                f"{level:g} is impossible, as every measurement has some noise. "
                "Give a share of at least 1e-6, such as 0.01 for 1%."
            )
        if level >= below:
            item.refuse(
                f"{level:g} means {level:.0%} noise. "
                f"Give a share below {below:g}: for {level:g}%, write {level / 100:g}."
            )
    return levels


def _prior(field: Field) -> PriorSettings:
    keys = (
        field.mapping((), ("type", "lower", "p_damaged")) if field.is_mapping else {"type": field}
    )
    kind = keys.pop("type").choice(_PRIOR_TYPES) if "type" in keys else PriorSettings.type
    if kind == "uniform" and "p_damaged" in keys:
        keys["p_damaged"].refuse("a uniform prior has none. Remove it, or use type: sparse.")
    shares = {key: item.number(percent=True) for key, item in keys.items()}
    for key, share in shares.items():
        if not 0 < share < 1:
            keys[key].refuse(
                f"{share:g} is impossible. Give a share above 0 and below 1, "
                f"such as {getattr(PriorSettings, key)}."
            )
    return PriorSettings(kind, **shares)
