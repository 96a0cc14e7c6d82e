"""One beam in vertical bending."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.errors import InputError
from copula_vae.physics.structures.elements import element_matrices, shape_functions, shear_ratio
from copula_vae.physics.structures.girder import Girder, Support
from copula_vae.physics.structures.loads import point_masses, stretch_loads
from copula_vae.physics.structures.mesh import nearest_node, place_nodes
from copula_vae.physics.structures.sensors import SENSOR_TYPES, Sensor
from copula_vae.physics.structures.strains import Strains, girder_strains
from copula_vae.physics.structures.structure import (
    BEARING,
    OUTSIDE,
    RIGID_SUPPORT,
    Part,
    Structure,
    stated,
)
from copula_vae.physics.structures.system import System, Terms, readout_of

PROBES = 401


@dataclass(frozen=True)
class Beam(Girder, Structure):
    """A girder alone. Its parts are its zones, supports, bearings, spans' mass and loads."""

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        zones, spans = pairwise(self.zone_edges), pairwise(self.span_edges)
        return (
            *(Part("zone", f"zone {k}", *ends) for k, ends in enumerate(zones, 1)),
            Part("material", OUTSIDE),
            *(part for part, *_ in self._springs),
            *(Part("mass", f"span {k}", *ends) for k, ends in enumerate(spans, 1)),
            *stretch_loads(self, [None]),
        )

    @property
    def extent(self) -> float:
        return self.length

    @property
    def symmetries(self) -> tuple[dict[str, str], ...]:
        mirror: dict[str, str] = {}
        for kinds in (("zone",), ("spring", "rigid"), ("bearing",), ("mass",), ("load",)):
            own = (part for part in self.parts if part.kind in kinds)
            names = [part.name for part in sorted(own, key=lambda part: part.middle or 0.0)]
            mirror |= zip(names, reversed(names), strict=True)
        return (mirror,)

    def probes(self, sensor_type: str) -> tuple[Sensor, ...]:
        return tuple(Sensor(x, sensor_type) for x in np.linspace(0, self.length, PROBES).tolist())

    def strains(self, n_modes: int) -> dict[str, Strains]:
        nodes = self.nodes(n_modes)
        found = girder_strains(self, nodes, np.arange(2 * len(nodes)).reshape(-1, 2))
        return {zone.name: own for zone, own in zip(self.zones, found, strict=True)}

    @property
    def restraints(self) -> dict[str, float]:
        return {
            p.name: support.rotational for p, support, _ in self._springs if p.kind == "bearing"
        }

    def summary(self, n_modes: int) -> str:
        return f"{self.length:g} m, meshed in {len(self.nodes(n_modes)) - 1} elements"

    def describe(self) -> dict[str, Any]:
        return {
            "length": self.length,
            "section": [stated(section) for section in self.sections],
            "rotary_inertia": self.rotary_inertia,
            "supports": [asdict(support) for support in self.supports],
            "masses": [stated(mass) for mass in self.masses],
            "zones": list(self.zone_edges),
            "elements": self.elements,
        }

    def nodes(self, n_modes: int) -> Array:
        return place_nodes(self, n_modes)

    def assemble(self, sensors: Sequence[Sensor], n_modes: int) -> System:
        nodes = self.nodes(n_modes)
        system = self.system_on(nodes, sensors)
        loads = [part for part in self.parts if part.kind == "load"]
        mass = [system.mass]
        for load in loads:
            x, kg = point_masses(self, load)
            dofs, shapes = self.shapes_at(nodes, x)
            blocks = kg * shapes[:, 0, :, None] * shapes[:, 0, None]
            mass.append(Terms.of_blocks(np.full(len(x), self.parts.index(load)), dofs, blocks))
        idle = (*system.idle, *(load.name for load in loads))
        system = replace(system, mass=Terms.join(mass), idle=idle)
        refuse_too_few_modes(system, n_modes, nodes)
        return system

    def system_on(self, nodes: Array, sensors: Sequence[Sensor] = ()) -> System:
        """Its system on this mesh, less its loads. Node i moves by dof 2i and turns by 2i + 1."""
        names = tuple(part.name for part in self.parts)

        def dof_at(x: float) -> int:
            return 2 * nearest_node(nodes, x)

        def point(part: int, dof: int, value: float) -> Terms:
            return Terms(*(np.array([entry]) for entry in (part, dof, dof, float(value))))

        first_span = names.index("span 1")
        stiffness, mass = ([terms] for terms in self._elements(nodes, first_span))
        spans = self.span_at(np.array([lump.x for lump in self.masses]))
        for lump, span in zip(self.masses, spans, strict=True):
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

        dofs, shapes = self.shapes_at(nodes, np.array([sensor.x for sensor in sensors]))
        field = [SENSOR_TYPES.index(sensor.type) for sensor in sensors]
        readout = readout_of(dofs, shapes[np.arange(len(sensors)), field], len(free))
        idle = tuple(part.name for part in self.parts if part.kind == "bearing")
        return System(names, Terms.join(stiffness), Terms.join(mass), readout, free, rigid, idle)

    def shapes_at(self, nodes: Array, x: Array) -> tuple[Indices, Array]:
        """The dofs (x, 4) around each x, and displacement and rotation (x, 2, 4) from them."""
        element = np.searchsorted(nodes[1:-1], x, side="right")
        start, h = nodes[element], np.diff(nodes)[element]
        rows = zip(self.sections_at(start + h / 2), h, (x - start) / h, strict=True)
        shapes = [shape_functions(h, s, shear_ratio(section, h)) for section, h, s in rows]
        return 2 * element[:, None] + np.arange(4), np.reshape(shapes, (len(x), 2, 4))

    def _elements(self, nodes: Array, first_span: int) -> tuple[Terms, Terms]:
        lengths = np.diff(nodes)
        middles = nodes[:-1] + lengths / 2
        matrices = np.array(
            [
                element_matrices(section, h, self.rotary_inertia)
                for section, h in zip(self.sections_at(middles), lengths, strict=True)
            ]
        )
        dofs = 2 * np.arange(len(lengths))[:, None] + np.arange(4)
        return (
            Terms.of_blocks(self.zone_at(middles), dofs, matrices[:, 0]),
            Terms.of_blocks(first_span + self.span_at(middles), dofs, matrices[:, 1]),
        )

    @cached_property
    def _springs(self) -> list[tuple[Part, Support, float]]:
        """Each support's vertical spring in N/m, then each bearing's in N·m/rad, from the left."""
        supports = sorted(self.supports, key=lambda support: support.x)
        vertical, turning = [], []
        for k, support in enumerate(supports, 1):
            x = support.x
            if support.type != "spring":
                spring = self.rigid_spring(x)
                vertical.append((Part("rigid", f"support {k}", x, x), support, spring))
            elif support.vertical:
                vertical.append((Part("spring", f"support {k}", x, x), support, support.vertical))
            if support.type != "fixed":
                bending, span = self._beside(x)
                spring = BEARING * bending / span
                turning.append((Part("bearing", f"bearing {k}", x, x), support, spring))
        return vertical + turning

    def rigid_spring(self, x: float) -> float:
        """The spring in N/m that stands for a rigid support at x."""
        bending, span = self._beside(x)
        return RIGID_SUPPORT * bending / span**3

    def _beside(self, x: float) -> tuple[float, float]:
        """EI at x, and the mean length of the spans that meet there."""
        spans = [b - a for a, b in pairwise(self.span_edges) if a <= x <= b]
        section = self.sections_at(np.array([x]))[0]
        return section.E * section.I, sum(spans) / len(spans)


def refuse_too_few_modes(system: System, n_modes: int, nodes: Array) -> None:
    if n_modes > system.n_modes:
        raise InputError(
            f"modes: {n_modes} is more than the {system.n_modes} that a mesh of "
            f"{len(nodes) - 1} elements has. Ask for fewer modes or more elements."
        )
