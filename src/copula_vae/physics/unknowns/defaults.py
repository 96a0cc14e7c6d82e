"""The unknowns that a structure's parts get by default, and their priors."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from copula_vae.physics.structures.grillage import TORSION
from copula_vae.physics.structures.sensors import Sensor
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
    pads = {(pad.middle, pad.y) for pad in _parts(structure, "pad")}
    zones = (
        (kinds.ZONE_ON_PAD if {(z.start, z.y), (z.end, z.y)} & pads else kinds.ZONE).unknown(
            z.name, 0, [z.name], x=z.middle
        )
        for z in structure.zones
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


def _each(structure: Structure, chance: float, of: tuple[str, ...]) -> list[Unknown]:
    """An unknown for each part `of` these kinds. They share the `chance` equally."""
    parts = _parts(structure, *of)
    return [_kind(p).unknown(p.name, chance / len(parts), [p.name], x=p.middle) for p in parts]


def _kind(part: Part) -> kinds.Kind:
    if part.kind == "spring":
        return kinds.spring_acting(part.directions)
    if part.kind in ("load", "edge"):
        return kinds.load(part.tonnes, part.kind == "edge")
    return _OF_PART[part.kind]


def _materials(structure: Structure, chance: float) -> list[Unknown]:
    """The modulus, and on their own the parts that wear otherwise than the girders, as a slab."""
    others, twists = _names(structure, "material"), _names(structure, "twist")
    found = [kinds.MODULUS.unknown("modulus", chance, _names(structure, "zone") + others + twists)]
    for name in others if len(others) > 1 else ():
        parts = [name, *twists] if name == TORSION else [name]
        found.append(kinds.MATERIAL.unknown(name, MATERIALS_SHARE * chance / len(others), parts))
    return found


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
    if not (found := _each(structure, chance / 2, ("edge",))):
        return []
    girders = sorted({zone.y or 0.0 for zone in structure.zones})
    sides = {
        f"edge by girder {g}": [zone.name for zone in structure.zones if zone.y == girders[g - 1]]
        for g in (1, len(girders))
    }
    sides["stiffness of both edges"] = [name for side in sides.values() for name in side]
    return found + [kinds.EDGE.unknown(name, chance / 6, parts) for name, parts in sides.items()]


def _twisting(structure: Structure, chance: float) -> list[Unknown]:
    """On a deck: the share of a zone's loss that is in twist too, and the inertia in twist."""
    if not (twists := _names(structure, "twist")):
        return []
    share = kinds.TWIST.unknown("share of a loss in twist", chance, twists)
    share = replace(share, effect=Following(tuple(_names(structure, "zone"))))
    return [share, *(kinds.INERTIA.unknown(n, 0, [n]) for n in _names(structure, "inertia"))]


def _bearings(structure: Structure, chance: float) -> list[Unknown]:
    """On a deck, a line of bearings is the restraint of each girder there."""
    restraints = _parts(structure, "restraint")
    return [
        replace(
            line, parts=(*line.parts, *(own.name for own in restraints if own.middle == line.x))
        )
        for line in _each(structure, chance, ("bearing",))
    ]


def _pads(structure: Structure, chance: float) -> list[Unknown]:
    """Each girder's bearing, and the share of its loss that its restraint has too."""
    pads = {(pad.middle, pad.y): pad.name for pad in _parts(structure, "pad")}
    found = _each(structure, chance, ("pad",))
    held = [own for own in _parts(structure, "restraint") if (own.middle, own.y) in pads]
    if not held:
        return found
    parts, leaders = zip(*((own.name, pads[own.middle, own.y]) for own in held), strict=True)
    share = kinds.RESTRAINT.unknown("share of a loss in restraint", RESTRAINT_CHANCE, parts)
    return [*found, replace(share, effect=Following(leaders))]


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
}
_UNKNOWNS: dict[str, Callable[[Structure, float], list[Unknown]]] = {
    "support": partial(_each, of=("spring", "rigid")),
    "bearing": _bearings,
    "modulus": _materials,
    "weight": _weights,
    "local_weight": partial(_each, of=("load",)),
    "single_bearing": _pads,
    "edge": _edges,
    "twist": _twisting,
}
