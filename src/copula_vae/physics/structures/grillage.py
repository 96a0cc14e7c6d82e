"""A deck as a grid of beams that bend and twist.

Each node has three dofs: its displacement, its rotation along the girder, and the girder's twist.
Without shear, the last two are the slopes dw/dx and dw/dy. The members across the deck join nodes
of equal x, so they run parallel to the support lines. As drawn, twist has no inertia.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures.assembly import FIELDS, LIFT, TURN, TWIST, blocks, squares
from copula_vae.physics.structures.elements import WEIGHTS, shape_functions
from copula_vae.physics.structures.frame import Frame
from copula_vae.physics.structures.girder import Girder
from copula_vae.physics.structures.loads import tonnes_between
from copula_vae.physics.structures.mesh import ends_at
from copula_vae.physics.structures.sections import along, properties_at
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.structures.strains import ACROSS, Strains
from copula_vae.physics.structures.structure import Part

SLAB, CROSS_BEAMS = Part("material", "slab"), Part("material", "cross-beams")
TWIST_INERTIA = Part("inertia", "inertia in twist")
MOVES, SLOPES = slice(LIFT, TWIST + 1), slice(TURN, TWIST + 1)  # among a node's fields


@dataclass(frozen=True)
class Slab:
    I: float  # m⁴ for each metre of span
    J: float


@dataclass(frozen=True)
class CrossBeam:
    x: float
    I: float  # m⁴
    J: float = 0.0
    A: float = 0.0  # m²; it gives mass alone


@dataclass(frozen=True)
class Layout(Girder):
    """What a deck is made of. The slab and cross-beams are of the common `sections`' material."""

    edges: tuple[float, float] = (0.0, 0.0)  # y of the deck's sides, which may overhang
    slab: Slab | None = None
    cross_beams: tuple[CrossBeam, ...] = ()
    is_plate: bool = False  # whether the slab also spans square to the girders, as a real one does

    @property
    def girders(self) -> tuple[float, ...]:
        """The y of each in m, increasing."""
        return tuple(line.y or 0.0 for line in self.lines)


class Grillage(Frame):
    """The girders of a `layout` on a mesh, and what joins them."""

    def __init__(self, layout: Layout, nodes: Array) -> None:
        self.layout = layout
        # From a node's dofs to the displacement, rotation and twist of a member across the deck.
        self.sin, self.cos = (f(math.radians(layout.skew)) for f in (math.sin, math.cos))
        self.across = np.array([[1, 0, 0], [0, self.sin, self.cos], [0, -self.cos, self.sin]])
        self.bays = np.diff(layout.girders) / self.cos  # the length of those members, in m
        super().__init__(layout, nodes)
        if layout.slab:
            self._add_slab(layout.slab)
        for member in layout.cross_beams:
            self._add_cross_beam(member)
        self._add_twist_inertia()

    @property
    def kg(self) -> float:
        """The deck's whole mass."""
        mass, lifts = self.system().own_mass, self.dofs[..., LIFT]
        return float(mass.value[np.isin(mass.row, lifts) & np.isin(mass.column, lifts)].sum())

    def loads(self) -> list[Part]:
        girders, length = self.layout.girders, self.layout.length
        tonnes, edges = tonnes_between(self.layout, 0, length), np.array(self.layout.edges)
        # A parapet stands on an overhang. Unless that is stated, it is the girder's half of a bay.
        halves = np.diff(girders)[[0, -1]] * [-0.5, 0.5]
        sides = np.where(np.isin(edges, girders), edges + halves, edges).tolist()
        return super().loads() + [
            Part("edge", f"weight of the edge by girder {g}", 0, length, y, tonnes)
            for g, y in zip((1, len(girders)), sides, strict=True)
        ]

    def weights(self, sensors: Sequence[Sensor]) -> tuple[Indices, Array]:
        """A sensor reads the slab's cubic curve across its bay. An overhang moves rigidly."""
        girders, y = np.array(self.layout.girders), np.array([sensor.y for sensor in sensors])
        bay = np.searchsorted(girders[1:-1], y, side="right")
        inside = y.clip(girders[0], girders[-1])
        share = (inside - girders[bay]) / np.diff(girders)[bay]
        shape, slope = shape_functions(self.bays[bay], share).swapaxes(0, 1)
        lifts = shape + ((y - inside) / self.cos)[:, None] * slope
        reads = np.zeros((len(y), 2, FIELDS))  # of the girders on either side
        reads[..., MOVES] = lifts.reshape(-1, 2, 2) @ self.across[:2]
        turns = np.array([sensor.type == "rotation" for sensor in sensors], dtype=bool)
        reads[turns] = np.c_[1 - share, share][turns, :, None] * np.eye(FIELDS)[TURN]
        sides = (self.on_girders(sensors, bay + side, reads[:, side]) for side in (0, 1))
        dofs, weights = map(np.hstack, zip(*sides, strict=True))
        return dofs, weights

    def _at_nodes(self, values: Array) -> Array:
        """Half of each element's `values` (elements, ...) at each of its ends, (nodes, ...)."""
        found = np.zeros((len(self.nodes), *values.shape[1:]))
        np.add.at(found, self.ends, values[:, None] / 2)
        return found

    def _add_twist_inertia(self) -> None:
        """As if each girder were as wide as a bay."""
        part, bay = self.number(TWIST_INERTIA), np.diff(self.layout.girders).mean()
        for g, dofs in enumerate(self.dofs[..., [TWIST]].swapaxes(0, 1)):
            section = self.sections(g)
            kg = self._at_nodes(np.diff(self.reach)[:, 0] * (section.density * section.A @ WEIGHTS))
            self.mass.append(squares(part, dofs, np.ones(1), kg * bay**2 / 12))

    def _add_slab(self, slab: Slab) -> None:
        """A strip at each node. A zone's strains gain the mean curvature of those beside it."""
        section = along(self.layout.sections, self.reach, [0.5])
        rigidity = np.diff(self.reach) * np.c_[section.E * slab.I, section.G * slab.J]
        # A skew strip is narrower than its nodes are apart.
        strips = self._at_nodes(rigidity) * (self.cos if self.layout.is_plate else 1)
        self._add_members(SLAB, np.arange(len(self.nodes)), strips)
        if self.layout.is_plate:
            self._add_squaring(rigidity)
        zones = [part for part in self.parts if part.kind == "zone"]
        zone_of, curving = self.layout.zone_at(self.reach.mean(1)), self.across[1, SLOPES]
        count = len(zones) // len(self.layout.girders)
        for bay, h in enumerate(self.bays):
            dofs = self.dofs[self.ends[:, 0], bay : bay + 2, SLOPES].reshape(-1, 4)
            weights = np.outer(np.sqrt(strips[self.ends[:, 0], 0] / h), np.r_[-curving, curving])
            found = Strains.of(self.number(SLAB), dofs, weights, ACROSS, self.reach)
            for k, zone in enumerate(zones[bay * count : (bay + 2) * count]):
                own = found.select(zone_of == k % count)
                self.strains[zone.name] = Strains.join([self.strains[zone.name], own])

    def _add_squaring(self, rigidity: Array) -> None:
        """Turns the curvature and twist of skew strips into those square to the girders.

        `rigidity` (elements, 2) is EI and GJ of the slab along each element. Skew strips alone are
        too soft: by cos² of the skew, for a slab that bends between its support lines.
        """
        lengths = np.diff(self.reach)[..., None, None]
        for bay, width in enumerate(np.diff(self.layout.girders)):
            # Derivatives at each cell's centre, from its corners (elements, 2 nodes, 2 girders).
            along = np.array([[-1, -1], [1, 1]])[..., None] / (2 * lengths)
            skew = np.array([[-1, 1], [-1, 1]])[..., None] * self.cos / (2 * width) + 0 * along
            square = (skew - self.sin * along) / self.cos
            dofs = self.dofs[self.ends, bay : bay + 2, SLOPES].reshape(-1, 8)
            for sign, derivative, slopes in (
                (1, square, np.eye(2)[::-1]),
                (-1, skew, self.across[1:, SLOPES]),
            ):
                rows = np.stack([(derivative * slope).reshape(dofs.shape) for slope in slopes], 1)
                values = np.einsum("ew,ewi,ewj->eij", sign * width * rigidity, rows, rows)
                self.stiffness.append(blocks(self.number(SLAB), dofs, values))

    def _add_cross_beam(self, member: CrossBeam) -> None:
        """At a joint there is one on each side. Its mass is lumped on the girders."""
        section, nodes = (
            properties_at(self.layout.sections, member.x),
            ends_at(self.nodes, member.x),
        )
        rigidity = np.tile([section.E * member.I, section.G * member.J], (len(nodes), 1))
        self._add_members(CROSS_BEAMS, nodes, rigidity)
        kg = member.A * section.density * np.convolve(self.bays, [0.5, 0.5])
        for node in nodes:
            span = self.spans_at([np.nextafter(member.x, -1 if node == nodes[0] else np.inf)])
            self.mass.append(squares(span, self.dofs[node][:, [LIFT]], np.ones(1), kg))

    def _add_members(self, part: Part, nodes: Any, rigidity: Array) -> None:
        """Members between each two girders at these `nodes`, with EI and GJ (nodes, 2)."""
        bending, twisting = np.kron(np.eye(2), self.across[:2]), np.kron([1, -1], self.across[2])
        for bay, h in enumerate(self.bays):
            strains = [[0, -1, 0, 1], np.sqrt(12) * np.array([1 / h, 0.5, -1 / h, 0.5])] @ bending
            unit = strains.T @ strains / h, np.outer(twisting, twisting) / h
            dofs = self.dofs[nodes, bay : bay + 2, MOVES].reshape(len(nodes), -1)
            self.stiffness.append(blocks(self.number(part), dofs, np.tensordot(rigidity, unit, 1)))
