"""One beam in vertical bending."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.structures.elements import element_matrices, readout
from copula_vae.structures.girder import Girder, Support
from copula_vae.structures.mesh import place_nodes, section_at
from copula_vae.structures.sensors import Sensor
from copula_vae.structures.structure import BEARING, RIGID_SUPPORT, Part, Structure
from copula_vae.structures.system import System, Terms

PROBES = 401
OUTSIDE = "outside the zones"


@dataclass(frozen=True)
class Beam(Girder, Structure):
    """A girder alone. Its parts are its zones, its supports, its bearings and its spans' mass."""

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        zones, spans = pairwise(self.zone_edges), pairwise(self.span_edges)
        return (
            *(Part("zone", f"zone {k}", *ends) for k, ends in enumerate(zones, 1)),
            Part("material", OUTSIDE),
            *(part for part, *_ in self._springs),
            *(Part("mass", f"span {k}", *ends) for k, ends in enumerate(spans, 1)),
        )

    @property
    def extent(self) -> float:
        return self.length

    @property
    def symmetries(self) -> tuple[dict[str, str], ...]:
        mirror: dict[str, str] = {}
        for kinds in (("zone",), ("spring", "rigid"), ("bearing",), ("mass",)):
            names = [part.name for part in self.parts if part.kind in kinds]
            mirror |= zip(names, reversed(names), strict=True)
        return (mirror,)

    def probes(self, sensor_type: str) -> tuple[Sensor, ...]:
        return tuple(Sensor(x, sensor_type) for x in np.linspace(0, self.length, PROBES).tolist())

    def summary(self, n_modes: int) -> str:
        return f"{self.length:g} m, meshed in {len(place_nodes(self, n_modes)) - 1} elements"

    def describe(self) -> dict[str, Any]:
        return {
            "length": self.length,
            "section": [asdict(section) for section in self.sections],
            "rotary_inertia": self.rotary_inertia,
            "supports": [asdict(support) for support in self.supports],
            "masses": [asdict(mass) for mass in self.masses],
            "zones": list(self.zone_edges),
            "elements": self.elements,
        }

    def assemble(self, sensors: Sequence[Sensor], n_modes: int) -> System:
        nodes = place_nodes(self, n_modes)
        names = tuple(part.name for part in self.parts)

        def dof_at(x: float) -> int:
            return 2 * int(np.abs(nodes - x).argmin())

        def point(part: int, dof: int, value: float) -> Terms:
            return Terms(*(np.array([entry]) for entry in (part, dof, dof, float(value))))

        first_span = names.index("span 1")
        stiffness, mass = ([terms] for terms in self._elements(nodes, first_span))
        for lump in self.masses:
            span = int(np.searchsorted(self.span_edges[1:-1], lump.x))
            mass.append(point(first_span + span, dof_at(lump.x), lump.kg))
        free, rigid = np.ones(2 * len(nodes), dtype=bool), {}
        for support in self.supports:
            stiffness.append(point(len(names), dof_at(support.x) + 1, support.rotational))
            free[dof_at(support.x) + 1] = support.type != "fixed"
        for part, support, spring in self._springs:
            dof = dof_at(support.x) + (part.kind == "bearing")
            stiffness.append(point(names.index(part.name), dof, spring))
            if part.kind == "rigid":
                rigid[part.name] = [dof]

        matrices = Terms.join(stiffness), Terms.join(mass)
        idle = tuple(part.name for part in self.parts if part.kind == "bearing")
        system = System(names, *matrices, readout(nodes, sensors), free, rigid, idle)
        if n_modes > system.n_modes:
            raise InputError(
                f"modes: {n_modes} is more than the {system.n_modes} that a mesh of "
                f"{len(nodes) - 1} elements has. Ask for fewer modes or more elements."
            )
        return system

    def _elements(self, nodes: Array, first_span: int) -> tuple[Terms, Terms]:
        lengths = np.diff(nodes)
        middles = nodes[:-1] + lengths / 2
        matrices = np.array(
            [
                element_matrices(self.sections[index], h, self.rotary_inertia)
                for index, h in zip(section_at(self, middles), lengths, strict=True)
            ]
        )
        dofs = 2 * np.arange(len(lengths))[:, None] + np.arange(4)
        # What lies before the first zone joins what lies after the last, in the next part.
        zone = (np.searchsorted(self.zone_edges, middles) - 1) % len(self.zone_edges)
        span = first_span + np.searchsorted(self.span_edges[1:-1], middles)
        return (
            Terms.of_blocks(zone, dofs, matrices[:, 0]),
            Terms.of_blocks(span, dofs, matrices[:, 1]),
        )

    @cached_property
    def _springs(self) -> list[tuple[Part, Support, float]]:
        """Each support's vertical spring in N/m, then each bearing's in N·m/rad, from the left."""
        supports = sorted(self.supports, key=lambda support: support.x)
        vertical, turning = [], []
        for k, support in enumerate(supports, 1):
            x = support.x
            beside = [b - a for a, b in pairwise(self.span_edges) if a <= x <= b]
            span = sum(beside) / len(beside)
            section = self.sections[section_at(self, np.array([x]))[0]]
            bending = section.E * section.I
            if support.type != "spring":
                spring = RIGID_SUPPORT * bending / span**3
                vertical.append((Part("rigid", f"support {k}", x, x), support, spring))
            elif support.vertical:
                vertical.append((Part("spring", f"support {k}", x, x), support, support.vertical))
            if support.type != "fixed":
                spring = BEARING * bending / span
                turning.append((Part("bearing", f"bearing {k}", x, x), support, spring))
        return vertical + turning
