"""The unknowns that a structure's parts get by default, and their priors."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from copula_vae.physics.structures.sensors import VERTICAL, Sensor
from copula_vae.physics.structures.structure import Part, Structure
from copula_vae.physics.unknowns import kinds
from copula_vae.physics.unknowns.effects import Following
from copula_vae.physics.unknowns.priors import Prior, SparsePrior, UniformPrior
from copula_vae.physics.unknowns.unknown import Unknown

# The chance of a change of each kind somewhere on the bridge; its places share it equally.
# Changes of the whole are mostly small and are not rare: weather alone moves the modulus.
CHANCES_IN_2 = {"support": 0.1, "bearing": 0.06, "modulus": 0.2, "weight": 0.1}  # that format's
CHANCES = CHANCES_IN_2 | {
    "local_weight": 0.12,
    "single_bearing": 0.1,
    "edge": 0.06,
    "twist": 0.5,
    "sensor": 0.05,
}
RESTRAINT_CHANCE = 0.7  # that a failed bearing has lost restraint too
MOST_SENSORS = 64  # whose gains are sampled, at a cost that grows as the cube of their count
MATERIALS_SHARE = 0.1  # of the modulus's chance, for parts outside the zones on their own
SPANS_SHARE = 0.25  # of the weight's chance, for spans on their own


@dataclass(frozen=True)
class PriorSettings:
    """A bridge file's `prior`, `changes` and `model_error`."""

    type: str = "sparse"  # or uniform, for the zones
    lower: float = 0.5
    p_damaged: float = 0.2  # of each zone; sparse only
    changes: tuple[tuple[str, float], ...] = ()  # kinds beside the zones, and their chances
    model_error: bool = False  # whether the healthy bridge may differ from its file

    @property
    def zone(self) -> Prior:
        """The prior of one zone's factor."""
        if self.type == "uniform":
            return UniformPrior(self.lower)
        healthy = replace(kinds.SOUND_ZONE, lower=self.lower)
        return SparsePrior(healthy, UniformPrior(self.lower), self.p_damaged)


def chance_of_damage(n_zones: int) -> float:
    """Each zone's default chance of damage. Cutting a bridge finer makes it no less sound."""
    return round(min(max(0.4 / n_zones, 0.02), 0.1), 3)


def default_unknowns(
    structure: Structure, sensors: Sequence[Sensor], settings: PriorSettings
) -> tuple[Unknown, ...]:
    """The zones, and then the unknowns of each kind of change, in the order of `CHANCES`."""
    pads = set(_names(structure, "pad"))
    zones = (
        _on(structure, zone, kinds.ZONE_ON_PAD if pads & set(zone.rests_on) else kinds.ZONE, 0)
        for zone in structure.zones
    )
    found = [replace(zone, prior=settings.zone) for zone in zones]
    for kind, chance in settings.changes:
        if kind == "sensor":
            found += _sensors(sensors, chance)
        elif kind != "single_bearing" or {"support", "bearing"} <= dict(settings.changes).keys():
            found += _UNKNOWNS[kind](structure, chance)
    if not settings.model_error:
        found = [replace(unknown, as_built=None) for unknown in found]
    return tuple(found)


def _parts(structure: Structure, *of: str) -> list[Part]:
    return [part for part in structure.parts if part.kind in of]


def _names(structure: Structure, *of: str) -> list[str]:
    return [part.name for part in _parts(structure, *of)]


def _on(structure: Structure, part: Part, kind: kinds.Kind, chance: float) -> Unknown:
    """The unknown that scales this part, and those within it."""
    inside = [other.name for other in structure.parts if part.name in other.within]
    return kind.unknown(part.name, chance, [part.name, *inside], x=part.middle)


def _each(structure: Structure, chance: float, groups: Sequence[tuple[str, ...]]) -> list[Unknown]:
    """An unknown for each part of these kinds. Those of a group share the `chance` equally."""
    found = (_parts(structure, *of) for of in groups)
    return [_on(structure, p, _kind(p), chance / len(parts)) for parts in found for p in parts]


def _kind(part: Part) -> kinds.Kind:
    if part.name.startswith("footing of ") and VERTICAL in part.directions:
        return kinds.FOOTING if part.kind == "rigid" else kinds.SOFT_FOOTING
    if part.kind == "spring":
        return kinds.spring_acting(part.directions)
    if part.kind == "link":
        return kinds.SOFT_SEAT if part.directions == (VERTICAL,) else kinds.LINK_SLAB
    if part.kind in ("load", "edge"):
        return kinds.load(part.tonnes, part.kind == "edge")
    return _OF_PART[part.kind]


def _materials(structure: Structure, chance: float) -> list[Unknown]:
    """The modulus, and on their own the parts that wear otherwise than the girders, as a slab."""
    others, twists = _parts(structure, "material"), _names(structure, "twist")
    parts = _names(structure, "zone") + _names(structure, "material", "pier") + twists
    alone = others if len(others) > 1 or twists else []
    return [
        kinds.MODULUS.unknown("modulus", chance, parts),
        *(_on(structure, p, kinds.MATERIAL, MATERIALS_SHARE * chance / len(alone)) for p in alone),
    ]


def _weights(structure: Structure, chance: float) -> list[Unknown]:
    spans, names = _parts(structure, "mass"), _names(structure, "mass")
    if len(spans) < 2:
        return [kinds.WEIGHT.unknown("weight", chance, names)] if spans else []
    each = SPANS_SHARE * chance / len(spans)
    return [
        kinds.WEIGHT.unknown("weight", (1 - SPANS_SHARE) * chance, names),
        *(
            kinds.SPAN_WEIGHT.unknown(f"weight of {s.name}", each, [s.name], x=s.middle)
            for s in spans
        ),
    ]


def _edges(structure: Structure, chance: float) -> list[Unknown]:
    """The weight of each edge of a deck, and its stiffness."""
    if not (found := _each(structure, chance / 2, [("edge",)])):
        return []
    girders = sorted({zone.y or 0.0 for zone in structure.zones})
    sides = {
        f"edge by girder {g}": [zone.name for zone in structure.zones if zone.y == girders[g - 1]]
        for g in (1, len(girders))
    }
    sides["stiffness of both edges"] = [name for side in sides.values() for name in side]
    return found + [kinds.EDGE.unknown(name, chance / 6, parts) for name, parts in sides.items()]


def _share(
    structure: Structure, of: str, kind: kinds.Kind, name: str, chance: float
) -> list[Unknown]:
    """The share of each leader's loss that the parts `of` this kind have too, if any follow one."""
    if not (parts := [part for part in _parts(structure, of) if part.follows]):
        return []
    share = kind.unknown(name, chance, [part.name for part in parts])
    return [replace(share, effect=Following(tuple(part.follows for part in parts)))]


def _twisting(structure: Structure, chance: float) -> list[Unknown]:
    """On a deck: the share of a zone's loss that is in twist too, and the inertia in twist."""
    share = _share(structure, "twist", kinds.TWIST, "share of a loss in twist", chance)
    return share + [kinds.INERTIA.unknown(n, 0, [n]) for n in _names(structure, "inertia")]


def _pads(structure: Structure, chance: float) -> list[Unknown]:
    """Each girder's bearing, and the share of its loss that its restraint has too."""
    name = "share of a loss in restraint"
    share = _share(structure, "restraint", kinds.RESTRAINT, name, RESTRAINT_CHANCE)
    return _each(structure, chance, [("pad",)]) + share


def _sensors(sensors: Sequence[Sensor], chance: float) -> list[Unknown]:
    """A shape has no scale, so it takes three sensors of one type to show which is at fault."""
    types = Counter(sensor.type for sensor in sensors)
    usable = [sensor for sensor in sensors if types[sensor.type] >= 3]
    if len(usable) > MOST_SENSORS:
        return []
    return [kinds.SENSOR.unknown(s.label, chance / len(usable), (), [s.label], s.x) for s in usable]


_OF_PART = {
    "rigid": kinds.RIGID,
    "bearing": kinds.BEARING,
    "pad": kinds.PAD,
    "pier": kinds.PIER,
    "seat": kinds.SEAT,
    "hinge": kinds.HINGE,
}
_UNKNOWNS: dict[str, Callable[[Structure, float], list[Unknown]]] = {
    "support": partial(_each, groups=[("spring", "rigid", "seat"), ("pier",), ("link",)]),
    "bearing": partial(_each, groups=[("bearing",), ("hinge",)]),
    "modulus": _materials,
    "weight": _weights,
    "local_weight": partial(_each, groups=[("load",)]),
    "single_bearing": _pads,
    "edge": _edges,
    "twist": _twisting,
}
