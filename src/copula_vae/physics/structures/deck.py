"""A deck of several girders under a slab, and where things are on it."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.structures.beam import refuse_too_few_modes
from copula_vae.physics.structures.grillage import (
    CROSS_BEAMS,
    LIFT,
    NODE_DOFS,
    SLAB,
    TORSION,
    TWIST,
    TWIST_INERTIA,
    Grillage,
    Layout,
)
from copula_vae.physics.structures.loads import stretch_loads, tonnes_between
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.structures.strains import Strains, girder_strains
from copula_vae.physics.structures.structure import OUTSIDE, Part, Structure, stated
from copula_vae.physics.structures.system import System
from copula_vae.physics.structures.zone_names import stretch_names

PROBES_PER_SPAN = 48  # intervals; it divides by 2, 4, 6 and 8, so they meet the low modes' peaks
MOST_PROBES = 1000
_MIRRORED = "zone", "twist", "spring rigid", "bearing", "pad", "restraint", "mass", "load", "edge"
MOST_LANES = 6  # across the deck, that a load may be in


@dataclass(frozen=True)
class Deck(Layout, Structure):
    """Equal girders side by side, joined by a slab and by cross-beams.

    Each girder has its own zones. A support's part and a bearing's hold the whole line of girders
    at that x, so that a pier's scour is one change. Beside a beam's kinds of part, it has each
    girder's `pad` and `restraint` on a support, each zone's `twist`, an `edge` load on either
    side, and the girders' `inertia` in twist.
    """

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        stretches = list(zip(self.beam.zones, stretch_names(self.beam), strict=True))
        zones = [
            replace(zone, name=f"girder {g}, {name}", y=y)
            for g, y in enumerate(self.girders, 1)
            for zone, name in stretches
        ]
        edges = self.beam.zone_edges
        materials = {
            OUTSIDE: edges[0] > 0 or edges[-1] < self.beam.length,
            TORSION: True,
            SLAB: self.slab,
            CROSS_BEAMS: self.cross_beams,
        }
        return (
            *zones,
            *(Part("material", name) for name, present in materials.items() if present),
            *(part for part in self.beam.parts if part.kind not in ("zone", "material", "load")),
            *(replace(zone, kind="twist", name=f"twist of {zone.name}") for zone in zones),
            *self._on_each_girder("pad", "spring", "rigid"),
            *self._on_each_girder("restraint", "bearing"),
            *self._loads(),
            Part("inertia", TWIST_INERTIA),
        )

    def _on_each_girder(self, kind: str, *lines: str) -> list[Part]:
        return [
            replace(line, kind=kind, name=f"{line.name}, girder {g}", y=y)
            for line in self.beam.parts
            if line.kind in lines
            for g, y in enumerate(self.girders, 1)
        ]

    def _loads(self) -> list[Part]:
        count, length = len(self.girders), self.beam.length
        lanes = np.linspace(self.girders[0], self.girders[-1], min(count, MOST_LANES))
        tonnes = count * tonnes_between(self.beam, 0, length)
        # A parapet stands on an overhang. Unless that is stated, it is the girder's half of a bay.
        bays = np.diff(self.girders)[[0, -1]] * [-0.5, 0.5]
        sides = np.where(np.isin(self.edges, self.girders), self.edges + bays, self.edges).tolist()
        edges = (
            Part("edge", f"weight of the edge by girder {g}", 0, length, y, tonnes)
            for g, y in zip((1, count), sides, strict=True)
        )
        return [*stretch_loads(self.beam, lanes.tolist(), count), *edges]

    @property
    def extent(self) -> float:
        return self.beam.length

    @property
    def symmetries(self) -> tuple[dict[str, str], ...]:
        """End for end, side for side, and both."""

        def flipped(along: bool, across: bool) -> dict[str, str]:
            swaps: dict[str, str] = {}
            for kinds in _MIRRORED:
                own = [part for part in self.parts if part.kind in kinds.split()]
                places = np.array([(part.middle, part.y or 0) for part in own]).reshape(-1, 2)
                signs = np.where([along, across], -1, 1)
                order, mirrored = np.lexsort(places.T), np.lexsort((signs * places).T)
                swaps |= {own[a].name: own[b].name for a, b in zip(order, mirrored, strict=True)}
            return swaps

        return flipped(True, False), flipped(False, True), flipped(True, True)

    def in_plan(self, x: Any, y: Any) -> Array:
        """How far along the plan (x, y) lies, in m: skew moves each girder's left end."""
        return np.add(x, np.subtract(y, self.girders[0]) * math.tan(math.radians(self.skew)))

    def probes(self, sensor_type: str) -> tuple[Sensor, ...]:
        """Along the first girder, then along the second, and so on, at the same x on each."""
        spans = len(self.beam.span_edges) - 1
        count = min(PROBES_PER_SPAN * spans + 1, MOST_PROBES // len(self.girders))
        along = np.linspace(0, self.beam.length, count).tolist()
        return tuple(Sensor(x, sensor_type, y=y) for y, x in product(self.girders, along))

    def strains(self, n_modes: int) -> dict[str, Strains]:
        nodes = self.nodes(n_modes)
        grillage = Grillage(self, nodes, self.parts)
        bays = grillage.slab_strains()
        found = (
            girder_strains(self.beam, nodes, g[:, :TWIST], g[:, TWIST], bays[max(k - 1, 0) : k + 1])
            for k, g in enumerate(grillage.dofs.swapaxes(0, 1))
        )
        return {zone.name: own for zone, own in zip(self.zones, chain(*found), strict=True)}

    @property
    def restraints(self) -> dict[str, float]:
        return self.beam.restraints

    def summary(self, n_modes: int) -> str:
        system = self.assemble((), n_modes)
        lift, mass = np.arange(system.size) % NODE_DOFS == LIFT, system.own_mass
        kg = mass.value[lift[mass.row] & lift[mass.column]].sum()
        return (
            f"{len(self.girders)} girders of {self.beam.length:g} m, {kg:,.0f} kg in all, "
            f"each meshed in {len(self.nodes(n_modes)) - 1} elements"
        )

    def describe(self) -> dict[str, Any]:
        keys = self.beam.describe()
        keys["masses"] += [stated(mass) for mass in self.masses]
        keys["deck"] = {
            "girders": list(self.girders),
            "slab": asdict(self.slab) if self.slab else None,
            "cross_beams": [stated(cross_beam) for cross_beam in self.cross_beams],
            "skew": self.skew,
            "edges": list(self.edges),
        }
        return keys

    def assemble(self, sensors: Sequence[Sensor], n_modes: int) -> System:
        nodes = self.nodes(n_modes)
        system = Grillage(self, nodes, self.parts).system(sensors)
        refuse_too_few_modes(system, n_modes, nodes)
        return system
