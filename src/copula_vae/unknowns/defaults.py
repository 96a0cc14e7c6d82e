"""The unknowns that a structure's parts get by default, and their priors."""

import math
from dataclasses import dataclass, replace

from copula_vae.structures.structure import Part, Structure
from copula_vae.unknowns.effects import Effect, Fixity, Stiffness, Yielding
from copula_vae.unknowns.priors import NormalPrior, Prior, SparsePrior, UniformPrior
from copula_vae.unknowns.unknown import Unknown

LOWEST = 0.1  # the factor that a loss of stiffness reaches down to
HEALTHY_SD, HEALTHY_MOST = 0.02, 1.1  # of a sound zone's factor
# The chance of a change of each kind somewhere on the bridge; its places share it equally.
# Changes of the whole are mostly small and are not rare: weather alone moves the modulus.
CHANCES = {"support": 0.1, "bearing": 0.06, "modulus": 0.2, "weight": 0.1}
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
        healthy = NormalPrior(1.0, HEALTHY_SD, self.lower, HEALTHY_MOST)
        return SparsePrior(healthy, UniformPrior(self.lower), self.p_damaged)


def chance_of_damage(n_zones: int) -> float:
    """Each zone's default chance of damage. Cutting a bridge finer makes it no less sound."""
    return round(min(max(0.4 / n_zones, 0.02), 0.1), 3)


@dataclass(frozen=True)
class _Cause:
    """What is alike in all unknowns of one sort. The fields are those of `Unknown`."""

    kind: str
    effect: Effect
    usual: Prior
    changed: Prior
    unchanged: tuple[float, float]
    as_built: Prior

    def unknown(self, name: str, parts: list[str], x: float | None, chance: float) -> Unknown:
        prior = SparsePrior(self.usual, self.changed, chance)
        return Unknown(
            name, self.kind, prior, tuple(parts), self.effect, x, self.unchanged, self.as_built
        )


_ZONE_AS_BUILT = NormalPrior(1.0, 0.03, 0.5, 1.5)
_SPRING = _Cause(
    "support",
    Stiffness(),
    usual=NormalPrior(1.0, 0.02, 0.9, 1.1),
    changed=UniformPrior(LOWEST),
    unchanged=(0.9, math.inf),
    as_built=NormalPrior(1.0, 0.3, 0.2, 3.0),
)
_RIGID = replace(
    _SPRING,
    effect=Yielding(),
    usual=NormalPrior(1.0, 0.004, 0.98, 1.0),
    as_built=NormalPrior(1.0, 0.04, 0.2, 1.0),
)
_BEARING = _Cause(
    "bearing",
    Fixity(),
    usual=NormalPrior(0.0, 0.005, 0.0, 0.025),
    changed=UniformPrior(0.0, 0.99),
    unchanged=(-math.inf, 0.08),
    as_built=NormalPrior(0.0, 0.12, 0.0, 0.95),
)
_MODULUS = _Cause(
    "modulus",
    Stiffness(),
    usual=NormalPrior(1.0, 0.005, 0.975, 1.025),
    changed=NormalPrior(1.0, 0.08, 0.6, 1.4),
    unchanged=(0.98, 1.02),
    as_built=NormalPrior(1.0, 0.15, 0.4, 1.8),
)
_MATERIAL = replace(
    _SPRING,
    kind="material",
    unchanged=(0.9, 1.1),
    as_built=NormalPrior(1.0, 0.2, 0.3, 2.5),
)
_WEIGHT = _Cause(
    "weight",
    Effect(),
    usual=NormalPrior(1.0, 0.003, 0.985, 1.015),
    changed=NormalPrior(1.02, 0.08, 0.65, 1.5),
    unchanged=(0.98, 1.02),
    as_built=NormalPrior(1.0, 0.04, 0.6, 1.5),
)
_SPAN_WEIGHT = replace(_WEIGHT, as_built=NormalPrior(1.0, 0.015, 0.6, 1.5))
_OF_PART = {"spring": _SPRING, "rigid": _RIGID, "bearing": _BEARING}


def default_unknowns(structure: Structure, settings: PriorSettings) -> tuple[Unknown, ...]:
    """The zones, then the supports, the bearings, the modulus, other parts and the weight."""
    prior, chances = settings.zone, dict(settings.changes)
    found = [
        Unknown(zone.name, "zone", prior, (zone.name,), x=zone.middle, as_built=_ZONE_AS_BUILT)
        for zone in structure.zones
    ]

    def parts(*kinds: str) -> list[Part]:
        return [part for part in structure.parts if part.kind in kinds]

    for kind, places in (("support", parts("spring", "rigid")), ("bearing", parts("bearing"))):
        for part in places if kind in chances else ():
            chance = chances[kind] / len(places)
            found.append(_OF_PART[part.kind].unknown(part.name, [part.name], part.middle, chance))
    if "modulus" in chances and (material := [part.name for part in parts("zone", "material")]):
        found.append(_MODULUS.unknown("modulus", material, None, chances["modulus"]))
    # A slab, say, which is built and wears otherwise than the girders.
    others = parts("material")
    for part in others if "modulus" in chances and len(others) > 1 else ():
        chance = MATERIALS_SHARE * chances["modulus"] / len(others)
        found.append(_MATERIAL.unknown(part.name, [part.name], None, chance))
    if "weight" in chances:
        found += _weights(parts("mass"), chances["weight"])
    if not settings.model_error:
        found = [replace(unknown, as_built=None) for unknown in found]
    return tuple(found)


def _weights(spans: list[Part], chance: float) -> list[Unknown]:
    names = [span.name for span in spans]
    if len(spans) < 2:
        return [_WEIGHT.unknown("weight", names, None, chance)] * len(spans)
    each = SPANS_SHARE * chance / len(spans)
    return [
        _WEIGHT.unknown("weight", names, None, (1 - SPANS_SHARE) * chance),
        *(_SPAN_WEIGHT.unknown(f"weight of {s.name}", [s.name], s.middle, each) for s in spans),
    ]
