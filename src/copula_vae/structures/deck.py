"""A deck of several girders under a slab, and where things are on it."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.structures.beam import refuse_too_few_modes
from copula_vae.structures.grillage import (
    CROSS_BEAMS,
    LIFT,
    NODE_DOFS,
    SLAB,
    TORSION,
    Grillage,
    Layout,
)
from copula_vae.structures.sensors import Sensor
from copula_vae.structures.structure import OUTSIDE, Part, Structure, stated
from copula_vae.structures.system import System
from copula_vae.structures.zone_names import stretch_names

PROBES_PER_SPAN = 48  # intervals; it divides by 2, 4, 6 and 8, so they meet the low modes' peaks
MOST_PROBES = 1000


@dataclass(frozen=True)
class Deck(Layout, Structure):
    """Equal girders side by side, joined by a slab and by cross-beams.

    Each girder has its own zones. A support's part and a bearing's hold the whole line of girders
    at that x, so that a pier's scour is one change.
    """

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        stretches = list(zip(self.beam.zones, stretch_names(self.beam), strict=True))
        zones = (
            replace(zone, name=f"girder {g}, {name}", y=y)
            for g, y in enumerate(self.girders, 1)
            for zone, name in stretches
        )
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
            *(part for part in self.beam.parts if part.kind not in ("zone", "material")),
        )

    @property
    def extent(self) -> float:
        return self.beam.length

    @property
    def symmetries(self) -> tuple[dict[str, str], ...]:
        """End for end, side for side, and both."""
        names = np.reshape([zone.name for zone in self.zones], (len(self.girders), -1))
        own = {zone.name for zone in self.beam.zones}
        lines = {a: b for a, b in self.beam.symmetries[0].items() if a not in own}

        def flipped(*axes: int) -> dict[str, str]:
            swaps = zip(names.ravel().tolist(), np.flip(names, axes).ravel().tolist(), strict=True)
            return dict(swaps) | (lines if 1 in axes else {})

        return flipped(1), flipped(0), flipped(0, 1)

    def in_plan(self, x: Any, y: Any) -> Array:
        """How far along the plan (x, y) lies, in m: skew moves each girder's left end."""
        return np.add(x, np.subtract(y, self.girders[0]) * math.tan(math.radians(self.skew)))

    def probes(self, sensor_type: str) -> tuple[Sensor, ...]:
        """Along the first girder, then along the second, and so on, at the same x on each."""
        spans = len(self.beam.span_edges) - 1
        count = min(PROBES_PER_SPAN * spans + 1, MOST_PROBES // len(self.girders))
        along = np.linspace(0, self.beam.length, count).tolist()
        return tuple(Sensor(x, sensor_type, y=y) for y, x in product(self.girders, along))

    def summary(self, n_modes: int) -> str:
        system = self.assemble((), n_modes)
        lift = np.arange(system.size) % NODE_DOFS == LIFT
        kg = system.mass.value[lift[system.mass.row] & lift[system.mass.column]].sum()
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
        system = Grillage(self, nodes, [part.name for part in self.parts]).system(sensors)
        refuse_too_few_modes(system, n_modes, nodes)
        return system
