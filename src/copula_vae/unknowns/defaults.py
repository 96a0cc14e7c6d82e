"""The unknowns that a structure's parts get by default, and their priors."""

from dataclasses import dataclass, replace

from copula_vae.structures.structure import Part, Structure
from copula_vae.unknowns import kinds
from copula_vae.unknowns.priors import Prior, SparsePrior, UniformPrior
from copula_vae.unknowns.unknown import Unknown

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
        healthy = replace(kinds.SOUND_ZONE, lower=self.lower)
        return SparsePrior(healthy, UniformPrior(self.lower), self.p_damaged)


def chance_of_damage(n_zones: int) -> float:
    """Each zone's default chance of damage. Cutting a bridge finer makes it no less sound."""
    return round(min(max(0.4 / n_zones, 0.02), 0.1), 3)


_OF_PART = {"spring": kinds.SPRING, "rigid": kinds.RIGID, "bearing": kinds.BEARING}


def default_unknowns(structure: Structure, settings: PriorSettings) -> tuple[Unknown, ...]:
    """The zones, then the supports, the bearings, the modulus, other parts and the weight."""
    prior, chances = settings.zone, dict(settings.changes)
    found = [
        replace(kinds.ZONE.unknown(zone.name, 0, [zone.name], x=zone.middle), prior=prior)
        for zone in structure.zones
    ]

    def parts(*of: str) -> list[Part]:
        return [part for part in structure.parts if part.kind in of]

    for kind, places in (("support", parts("spring", "rigid")), ("bearing", parts("bearing"))):
        for part in places if kind in chances else ():
            chance = chances[kind] / len(places)
            found.append(_OF_PART[part.kind].unknown(part.name, chance, [part.name], x=part.middle))
    if "modulus" in chances and (material := [part.name for part in parts("zone", "material")]):
        found.append(kinds.MODULUS.unknown("modulus", chances["modulus"], material))
    # A slab, say, which is built and wears otherwise than the girders.
    others = parts("material")
    for part in others if "modulus" in chances and len(others) > 1 else ():
        chance = MATERIALS_SHARE * chances["modulus"] / len(others)
        found.append(kinds.MATERIAL.unknown(part.name, chance, [part.name]))
    if "weight" in chances:
        found += _weights(parts("mass"), chances["weight"])
    if not settings.model_error:
        found = [replace(unknown, as_built=None) for unknown in found]
    return tuple(found)


def _weights(spans: list[Part], chance: float) -> list[Unknown]:
    names = [span.name for span in spans]
    if len(spans) < 2:
        return [kinds.WEIGHT.unknown("weight", chance, names)] * len(spans)
    each = SPANS_SHARE * chance / len(spans)
    return [
        kinds.WEIGHT.unknown("weight", (1 - SPANS_SHARE) * chance, names),
        *(
            kinds.SPAN_WEIGHT.unknown(f"weight of {s.name}", each, [s.name], x=s.middle)
            for s in spans
        ),
    ]
