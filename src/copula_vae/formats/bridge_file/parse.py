"""The bridge file: from its keys to a checked `Bridge`, and back."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from copula_vae.formats.bridge_file import beam as beam_keys
from copula_vae.formats.bridge_file import beliefs
from copula_vae.formats.bridge_file import deck as deck_keys
from copula_vae.formats.bridge_file import matrices as matrix_keys
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.formats.urgencies import URGENCIES
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.structures.sensors import NoiseLevels, Sensor
from copula_vae.physics.structures.structure import Structure, stated
from copula_vae.physics.unknowns.defaults import CHANCES_IN_2, default_unknowns
from copula_vae.text import fold, parse_number, quote

# Version 1 had zones alone, losses down to 0.5 and no floor on the noise. What was stored with
# it is read with those defaults. Version 3 added more kinds of change, a user's own, and the node
# labels of matrices.
VERSION = 3
MAX_SENSORS = 500
MAX_MODES = 30
NOISE_FLOOR = 0.75  # with less, a layout still gains by moving its sensors toward nodes
REQUIRED = ("sensors", "modes", "noise")
_GIRDER_KEYS = (*deck_keys.REQUIRED, *beam_keys.OPTIONAL)
_OWNER_KEYS = ("asset_number", "urgency")
_KEYS = ("name", *_OWNER_KEYS, *_GIRDER_KEYS, *matrix_keys.REQUIRED, *REQUIRED, *beliefs.KEYS)

# Headings of a measurement file, which a sensor's name would be mistaken for.
_RESERVED_NAME = re.compile(
    r"measurement|mode|frequency(_hz)?|timestamp|temperature(_c)?|((rot_)?x|dof) ?=.*"
)


def from_file(path: Path, version: int | None, needs_sensors: bool) -> Bridge:
    return _parse(Field.from_file(path), path.stem, version or VERSION, needs_sensors)


def from_dict(keys: dict[str, Any], version: int | None) -> Bridge:
    return _parse(Field(keys), "Bridge", version or VERSION)


def from_structure(
    structure: Structure,
    sensors: tuple[Sensor, ...],
    n_modes: int,
    noise: Mapping[str, Any],
    keys: dict[str, Any],
) -> Bridge:
    """A bridge on a structure that was built in Python, with a file's other `keys`."""
    given = Field(keys).mapping((), ("name", *_OWNER_KEYS, *beliefs.KEYS))
    name = given["name"].text() if "name" in given else type(structure).__name__
    levels = _noise(Field(noise, key="noise"), n_modes, VERSION)
    prior = beliefs.read_beliefs(given, max(len(structure.zones), 1), VERSION)
    unknowns = default_unknowns(structure, sensors, prior)
    return Bridge(name, structure, sensors, n_modes, levels, prior, unknowns, **_owner(given))


def _parse(root: Field, default_name: str, version: int, needs_sensors: bool = True) -> Bridge:
    """What the keys under `root` describe, with the defaults of this format `version`."""
    kind = _kind(root.mapping((), _KEYS))
    required = [key for key in REQUIRED if needs_sensors or key != "sensors"]
    keys = root.mapping((*kind.REQUIRED, *required), _KEYS)
    n_modes = keys["modes"].count(MAX_MODES)
    structure = kind.read_structure(keys, n_modes, Field(None, root.file))
    name = keys["name"].text() if "name" in keys else default_name
    sensors = _sensors(keys["sensors"], kind, structure) if "sensors" in keys else ()
    noise = _noise(keys["noise"], n_modes, version)
    prior = beliefs.read_beliefs(keys, len(structure.zones), version)
    unknowns = default_unknowns(structure, sensors, prior)
    return Bridge(name, structure, sensors, n_modes, noise, prior, unknowns, **_owner(keys))


def _owner(keys: dict[str, Field]) -> dict[str, Any]:
    urgency = keys["urgency"].mapping((), tuple(URGENCIES)) if "urgency" in keys else {}
    for field in urgency.values():
        if parse_number(field.text()) is not None:
            field.refuse("a number alone does not say how soon. Write it as: within 7 days.")
    return {
        "asset_number": keys["asset_number"].text() if "asset_number" in keys else "",
        "urgency": {kind: field.text() for kind, field in urgency.items()},
    }


def describe(bridge: Bridge) -> dict[str, Any]:
    """Builtins from which `from_dict` gives an equal bridge."""
    noise = bridge.noise
    return {
        "name": bridge.name,
        **{key: getattr(bridge, key) for key in _OWNER_KEYS if getattr(bridge, key)},
        **bridge.structure.describe(),
        "sensors": [
            {"type": sensor.type, "name": sensor.name} | stated(sensor) for sensor in bridge.sensors
        ],
        "modes": bridge.n_modes,
        "noise": {
            "frequency": list(noise.frequency),
            "shape": list(noise.shape),
            "floor": noise.floor,
        },
        **beliefs.describe_beliefs(bridge.prior),
    }


def in_oldest_version(keys: dict[str, Any]) -> tuple[int, dict[str, Any]]:
    """The oldest format version that holds what `describe` gave, and the keys in it.

    A stored run knows its bridge by these keys, and resumes only if they are the same.
    """
    keys = {key: value for key, value in keys.items() if key not in _OWNER_KEYS}
    if keys["changes"].keys() - CHANCES_IN_2.keys():
        return VERSION, keys
    if keys.get("matrices", {}).keys() & matrix_keys.NEW_IN_3:
        return VERSION, keys
    old = keys | {"noise": dict(keys["noise"])}
    added = [old.pop("changes"), old.pop("model_error"), old["noise"].pop("floor")]
    added += [key in old for key in ("deck", "matrices")]
    added += [
        section.keys() - {"to", *beam_keys.SECTION_KEYS} for section in old.get("section", ())
    ]
    if any(added):
        return 2, keys
    return 1, old


def _noise(field: Field, n_modes: int, version: int) -> NoiseLevels:
    keys = field.mapping(required=("frequency", "shape"), optional=("floor",))
    floor = NOISE_FLOOR if version > 1 else 0.0
    if "floor" in keys and not 0 <= (floor := keys["floor"].number(percent=True)) <= 1:
        keys["floor"].refuse(f"{floor:g} is impossible. Give a share from 0 to 1, such as 0.5.")
    return NoiseLevels(
        _levels(keys["frequency"], n_modes, below=0.5), _levels(keys["shape"], n_modes, 1.0), floor
    )


def _kind(keys: dict[str, Field]) -> ModuleType:
    """The module that reads this kind of structure, and its sensors."""
    if "matrices" not in keys:
        return deck_keys if "deck" in keys else beam_keys
    for key in _GIRDER_KEYS:
        if key in keys:
            keys[key].refuse(
                "is for a beam or a deck, but `matrices` gives the whole structure, with its own "
                "zones and supports under it. Remove one of the two."
            )
    return matrix_keys


def _sensors(field: Field, kind: ModuleType, structure: Structure) -> tuple[Sensor, ...]:
    by_label: dict[str, Sensor] = {}
    by_place: dict[str, Sensor] = {}
    for item in field.items(MAX_SENSORS, "sensors"):
        place, keys = kind.read_sensor(item, structure)
        sensor = replace(place, name=(keys["name"].text() or None) if "name" in keys else None)
        if sensor.name and _RESERVED_NAME.fullmatch(fold(sensor.name)):
            keys["name"].refuse(
                f"{quote(sensor.name)} already has a meaning as a heading in measurement files. "
                "Choose another name, or leave it out."
            )
        twin = by_place.setdefault(place.label, sensor)
        if twin is not sensor and not (twin.name and sensor.name):
            item.refuse(
                f"a second {sensor.type} sensor at {re.sub('^(rot_)?x=', '', place.label)}. "
                "Remove one or, if there really are two, give each a name."
            )
        if by_label.setdefault(fold(sensor.label), sensor) is not sensor:
            item.refuse(f"the name {quote(sensor.label)} is used twice. Give each its own.")
    return tuple(by_label.values())


def _levels(field: Field, n_modes: int, below: float) -> tuple[float, ...]:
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
