"""A deck of several girders under a slab, and where things are on it."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.grillage import Grillage, Layout
from copula_vae.physics.structures.mesh import count_elements, place_nodes
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.structures.structure import stated

PROBES_PER_SPAN = 48  # intervals; it divides by 2, 4, 6 and 8, so they meet the low modes' peaks
MOST_PROBES = 1000
# The slab comes in strips, so even the lowest modes need this many elements for an error near
# 0.1%. A viaduct's spans share the second number.
ELEMENTS_PER_SPAN, ELEMENTS_IN_ALL = 32, 256


@dataclass(frozen=True)
class Deck(Layout, Beam):
    """Girders side by side, joined by a slab and by cross-beams. x runs from each one's left end.

    Each girder has its own zones. A support's part and a bearing's hold the whole line of girders
    at that x, so that a pier's scour is one change. Beside a beam's kinds of part, it has each
    girder's `pad` and `restraint` on a support, an `edge` load on either side, and the girders'
    `inertia` in twist.
    """

    @property
    def symmetries(self) -> tuple[dict[str, str], ...]:
        return self.mirrored(True, False), self.mirrored(False, True), self.mirrored(True, True)

    def in_plan(self, x: Any, y: Any) -> Array:
        """How far along the plan (x, y) lies, in m: skew moves each girder's left end."""
        return np.add(x, np.subtract(y, self.girders[0]) * math.tan(math.radians(self.skew)))

    def probes(self, sensor_type: str) -> tuple[Sensor, ...]:
        """Along the first girder, then along the second, and so on, at the same x on each."""
        spans = len(self.span_edges) - 1
        count = min(PROBES_PER_SPAN * spans + 1, MOST_PROBES // len(self.girders))
        along = np.linspace(0, self.length, count).tolist()
        return tuple(Sensor(x, sensor_type, y=y) for y, x in product(self.girders, along))

    def summary(self, n_modes: int) -> str:
        nodes = self.nodes(n_modes)
        return (
            f"{len(self.girders)} girders of {self.length:g} m, {self.frame(nodes).kg:,.0f} kg in "
            f"all, each meshed in {count_elements(nodes)} elements"
        )

    def describe(self) -> dict[str, Any]:
        keys = super().describe()
        keys["deck"] = {
            "girders": [stated(line) if line.section else line.y for line in self.lines],
            "slab": stated(self.slab) if self.slab else None,
            "cross_beams": [stated(cross_beam) for cross_beam in self.cross_beams],
            "skew": keys.pop("skew", 0.0),
            "edges": list(self.edges),
        }
        return keys

    def nodes(self, n_modes: int) -> Array:
        least = min(ELEMENTS_PER_SPAN, ELEMENTS_IN_ALL // (len(self.span_edges) - 1))
        return place_nodes(self, n_modes, [member.x for member in self.cross_beams], least)

    def frame(self, nodes: Array) -> Grillage:
        return Grillage(self, nodes)
