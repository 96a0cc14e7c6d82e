"""One girder: a beam in vertical bending, or a spine that also twists and sways."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.errors import InputError
from copula_vae.physics.structures.frame import Frame
from copula_vae.physics.structures.girder import Girder
from copula_vae.physics.structures.loads import radius_of_gyration
from copula_vae.physics.structures.mesh import count_elements, place_nodes
from copula_vae.physics.structures.sensors import LATERAL, Sensor
from copula_vae.physics.structures.strains import Strains
from copula_vae.physics.structures.structure import Part, Structure, stated
from copula_vae.physics.structures.system import System, readout_of

PROBES = 401  # along each line


@dataclass(frozen=True)
class Beam(Girder, Structure):
    """Its parts are its zones, supports, bearings, piers, joints, spans' mass and loads."""

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return _assembled(self, 1)[0].parts

    @property
    def extent(self) -> float:
        return self.length

    @property
    def symmetries(self) -> tuple[dict[str, str], ...]:
        return (self.mirrored(along=True, across=False),)

    def mirrored(self, along: bool, across: bool) -> dict[str, str]:
        """Each part's image, end for end or side for side."""
        groups: dict[tuple[Any, ...], list[Part]] = {}
        for part in (part for part in self.parts if part.middle is not None):
            kind = "rigid" if part.kind == "spring" else part.kind
            whole = part.within[:1] if kind == "twist" else ()
            groups.setdefault((kind, part.directions, whole), []).append(part)
        swaps: dict[str, str] = {}
        for own in groups.values():
            places = np.array([(k, part.middle, part.y or 0) for k, part in enumerate(own)])
            signs = np.where([along, along, across], -1, 1)
            order, images = np.lexsort(places.T), np.lexsort((signs * places).T)
            swaps |= {own[a].name: own[b].name for a, b in zip(order, images, strict=True)}
        return swaps

    @property
    def sides(self) -> tuple[float, ...]:
        """The y of a spine's edges in m, to two digits, as of a flat slab with its inertia."""
        if "twist" not in self.motion:
            return ()
        half = math.sqrt(3) * radius_of_gyration(self)
        decimals = 1 - math.floor(math.log10(half))
        half = math.floor(half * 10**decimals) / 10**decimals
        return -half, half

    def probes(self, sensor_type: str) -> tuple[Sensor, ...]:
        """Along the axis, or along each edge if it twists; and sideways if it sways."""
        lines = [Sensor(type=sensor_type)]
        if sensor_type == "displacement":
            lines = [Sensor(y=y) for y in self.sides] or lines
            lines += [Sensor(direction=LATERAL)] * (LATERAL in self.motion)
        along = np.linspace(0, self.length, PROBES).tolist()
        return tuple(replace(line, x=x) for line in lines for x in along)

    def piece_of(self, probes: Sequence[Sensor]) -> Indices:
        """The number of the stretch, between supports and joints, that each probe is on."""
        cuts = sorted({*self.span_edges, *(joint.x for joint in self.joints)})
        return np.searchsorted(cuts, [probe.x or 0.0 for probe in probes])

    def by_motion(self, shapes: Array) -> Array:
        """Shapes (modes, probes), with its edges' readings turned into the lift and the twist."""
        if not self.sides:
            return shapes
        near, far, *sway = np.split(shapes, len(self.motion), 1)
        return np.hstack([(near + far) / 2, (near - far) / math.sqrt(12), *sway])

    def strains(self, n_modes: int) -> dict[str, Strains]:
        return _assembled(self, n_modes)[0].strains

    @property
    def restraints(self) -> dict[str, float]:
        return _assembled(self, 1)[0].restraints

    def summary(self, n_modes: int) -> str:
        return f"{self.length:g} m, meshed in {count_elements(self.nodes(n_modes))} elements"

    def describe(self) -> dict[str, Any]:
        springs = ("type", "vertical", "rotational")
        optional = {key: value for key, value in stated(self).items() if key in _OPTIONAL}
        return {
            "length": self.length,
            "section": [stated(section) for section in self.sections],
            "rotary_inertia": self.rotary_inertia,
            "supports": [{k: getattr(s, k) for k in springs} | stated(s) for s in self.supports],
            "masses": [stated(mass) for mass in self.masses],
            "zones": list(self.zone_edges),
            "elements": self.elements,
            **optional,
        }

    def nodes(self, n_modes: int) -> Array:
        """The x (nodes,) of each girder's nodes."""
        return place_nodes(self, n_modes)

    def frame(self, nodes: Array) -> Frame:
        return Frame(self, nodes)

    def assemble(self, sensors: Sequence[Sensor], n_modes: int) -> System:
        frame, system = _assembled(self, n_modes)
        if n_modes > system.n_modes:
            raise InputError(
                f"modes: {n_modes} is more than the {system.n_modes} that a mesh of "
                f"{len(frame.ends)} elements has. Ask for fewer modes or more elements."
            )
        return replace(system, readout=readout_of(*frame.weights(sensors), system.size))


_OPTIONAL = (
    "joints",
    "motion",
    "skew",
    "zone_names",
)  # keys that a file has only where they are used


@lru_cache(maxsize=8)
def _assembled(beam: Beam, n_modes: int) -> tuple[Frame, System]:
    frame = beam.frame(beam.nodes(n_modes))
    return frame, frame.system()
