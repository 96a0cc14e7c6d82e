"""A deck as a grid of beams that bend and twist.

Each node has three dofs: its displacement, its rotation along the girder, and the girder's twist.
Without shear, the last two are the slopes dw/dx and dw/dy. The members across the deck join nodes
of equal x, so they run parallel to the support lines. As drawn, twist has no inertia.

After the nodes' dofs comes one for each girder on each support: how far its own bearing pad is
squeezed. The pad and the support are springs in series.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures.beam import Beam
from copula_vae.physics.structures.elements import TWISTING, bending_stiffness, shape_functions
from copula_vae.physics.structures.girder import PointMass
from copula_vae.physics.structures.loads import point_masses
from copula_vae.physics.structures.mesh import nearest_node, place_nodes
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.structures.structure import Part
from copula_vae.physics.structures.system import System, Terms, readout_of

TORSION, SLAB, CROSS_BEAMS = "girders' torsion", "slab", "cross-beams"  # the names of their parts
TWIST_INERTIA = "inertia in twist"
LIFT, TURN, TWIST, NODE_DOFS = range(4)
# Twist is linear along an element and the slab comes in strips, so even the lowest modes need
# this many elements for an error near 0.1%. A viaduct's spans share the second number.
ELEMENTS_PER_SPAN, ELEMENTS_IN_ALL = 32, 256
PAD = 10.0  # a rubber pad's stiffness, over that of the spring that stands for a rigid support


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
class Layout:
    """What a deck is made of. The slab and cross-beams are of the girders' material at their x."""

    beam: Beam  # one girder, with its share of the slab; x runs from its own left end
    girders: tuple[float, ...]  # y of each in m, increasing
    edges: tuple[float, float]  # y of the deck's sides, which may overhang
    slab: Slab | None = None
    cross_beams: tuple[CrossBeam, ...] = ()
    skew: float = 0.0  # degrees; positive if girders at greater y start further along
    masses: tuple[PointMass, ...] = ()  # those with a y
    is_plate: bool = False  # whether the slab also spans square to the girders, as a real one does

    def nodes(self, n_modes: int) -> Array:
        """The x (nodes,) of each girder's nodes."""
        least = min(ELEMENTS_PER_SPAN, ELEMENTS_IN_ALL // (len(self.beam.span_edges) - 1))
        return place_nodes(self.beam, n_modes, [member.x for member in self.cross_beams], least)


class Grillage:
    """The matrices of a `layout` on a mesh, in these `parts`, which start with the zones."""

    def __init__(self, layout: Layout, nodes: Array, parts: Sequence[Part]) -> None:
        self.layout, self.beam, self.nodes, self.parts = layout, layout.beam, nodes, parts
        self.names = names = tuple(part.name for part in parts)
        count = len(layout.girders)
        self.dofs = np.arange(len(nodes) * count * NODE_DOFS).reshape(len(nodes), count, NODE_DOFS)
        # For each girder, the deck's numbers for the beam's dofs and for its parts.
        self.beam_dofs = self.dofs[..., :TWIST].transpose(1, 0, 2).reshape(count, -1)
        zones = len(self.beam.zones)
        number = {name: k for k, name in enumerate(names)}
        shared = [*(number.get(p.name, len(names)) for p in self.beam.parts[zones:]), len(names)]
        own = np.arange(count * zones).reshape(count, zones)
        self.beam_parts = np.hstack([own, np.tile(shared, (count, 1))])
        bearings = [k for k, part in enumerate(self.beam.parts) if part.kind == "bearing"]
        self.beam_parts[:, bearings] = self._of("restraint").reshape(-1, count).T
        # From a node's dofs to the displacement, rotation and twist of a member across the deck.
        self.sin, self.cos = (f(math.radians(layout.skew)) for f in (math.sin, math.cos))
        self.across = np.array([[1, 0, 0], [0, self.sin, self.cos], [0, -self.cos, self.sin]])

    def system(self, sensors: Sequence[Sensor]) -> System:
        line = self.beam.system_on(self.nodes)
        pads, on_pads = self._pads(line.stiffness)
        stiffness = [self._on_each_girder(line.stiffness), self._torsion(), *self._cross_members()]
        mass = [self._on_each_girder(line.mass), self._point_masses(), *self._added_masses()]
        free = np.ones(self.dofs.size + len(pads), dtype=bool)
        free[self.beam_dofs] = line.free
        free[self.dofs[..., TWIST]] = free[self.dofs[..., TURN]]  # a fixed support holds both
        rigid = {
            name: self.beam_dofs[:, dofs].ravel().tolist() for name, dofs in line.rigid.items()
        }
        readout = readout_of(*self._weights(sensors), len(free))
        matrices = Terms.join([*stiffness, *on_pads]), Terms.join(mass)
        idle = (
            *line.idle,
            *(self.names[k] for k in self._of("restraint", "load", "edge", "inertia")),
        )
        return System(self.names, *matrices, readout, free, rigid | pads, idle)

    def _of(self, *kinds: str) -> Indices:
        return np.array([k for k, part in enumerate(self.parts) if part.kind in kinds], np.intp)

    def _pads(self, line: Terms) -> tuple[dict[str, list[int]], list[Terms]]:
        """Each pad's dof q, and what turns its support's energy from kw² into k(w - q)²."""
        dofs: dict[str, list[int]] = {}
        terms, springs = [], iter(self._of("pad").tolist())
        for k, support in enumerate(self.beam.parts):
            if support.kind not in ("spring", "rigid"):
                continue
            (own,) = np.flatnonzero(line.part == k)
            series = line.value[own] * np.array([[[0, -1], [-1, 1]]])
            for lift, part in zip(self.beam_dofs[:, line.row[own]], springs, strict=False):
                q = self.dofs.size + len(dofs)
                dofs[self.names[part]] = [q]
                pad = np.array([[[PAD * self.beam.rigid_spring(support.middle or 0.0)]]])
                terms.append(Terms.of_blocks(self.beam_parts[:1, k], np.array([[lift, q]]), series))
                terms.append(Terms.of_blocks(np.array([part]), np.array([[q]]), pad))
        return dofs, terms

    def _added_masses(self) -> list[Terms]:
        """A tonne on each load, and an inertia in twist as if each girder were as wide as a bay."""
        found = []
        for k in self._of("load", "edge"):
            along, kg = point_masses(self.beam, self.parts[k])
            found.append(self._lumped(k, [PointMass(x, kg, self.parts[k].y) for x in along]))
        lengths = np.diff(self.nodes)
        sections = self.beam.sections_at(self.nodes[:-1] + lengths / 2)
        masses = lengths * [section.density * section.A for section in sections]
        inertia = np.convolve(masses, [0.5, 0.5]) * np.diff(self.layout.girders).mean() ** 2 / 12
        dofs = self.dofs[..., TWIST].ravel()
        part, values = self._of("inertia").repeat(len(dofs)), inertia.repeat(self.dofs.shape[1])
        return [*found, Terms(part, dofs, dofs, values)]

    def _on_each_girder(self, terms: Terms) -> Terms:
        return Terms.join(
            [
                Terms(parts[terms.part], dofs[terms.row], dofs[terms.column], terms.value)
                for parts, dofs in zip(self.beam_parts, self.beam_dofs, strict=True)
            ]
        )

    def _torsion(self) -> Terms:
        lengths = np.diff(self.nodes)
        middles = self.nodes[:-1] + lengths / 2
        rigidity = [s.shear_modulus * (s.J or 0) for s in self.beam.sections_at(middles)]
        blocks = np.multiply.outer(rigidity / lengths, TWISTING)
        own = self._of("twist").reshape(len(self.layout.girders), -1)
        own = np.pad(own, ((0, 0), (0, 1)), constant_values=self.names.index(TORSION))
        parts = own[:, self.beam.zone_at(middles)]
        pairs = (np.column_stack([dofs[:-1], dofs[1:]]) for dofs in self.dofs[..., TWIST].T)
        return Terms.join([Terms.of_blocks(*own, blocks) for own in zip(parts, pairs, strict=True)])

    def slab_strains(self) -> list[tuple[Indices, Array]]:
        """For each bay, the dofs and the weights (nodes, 4) of each strip's mean curvature."""
        bays, curving = np.diff(self.layout.girders) / self.cos, self.across[1, TURN:]
        return [
            (
                self.dofs[:, bay : bay + 2, TURN:].reshape(len(self.nodes), -1),
                np.outer(np.sqrt(self._slab()[1][:, 0] / h), np.r_[-curving, curving]),
            )
            for bay, h in enumerate(bays if self.layout.slab else ())
        ]

    def _slab(self) -> tuple[Array, Array]:
        """Its EI and GJ along each element (elements, 2), and in a strip at each node."""
        slab, lengths = self.layout.slab, np.diff(self.nodes)
        assert slab is not None
        sections = self.beam.sections_at(self.nodes[:-1] + lengths / 2)
        along = lengths[:, None] * [(s.E * slab.I, s.shear_modulus * slab.J) for s in sections]
        strips = (np.pad(along, ((0, 1), (0, 0))) + np.pad(along, ((1, 0), (0, 0)))) / 2
        # A skew strip is narrower than its nodes are apart.
        return along, strips * (self.cos if self.layout.is_plate else 1)

    def _cross_members(self) -> list[Terms]:
        """The cross-beams, and the slab as a strip at each node."""
        members = []
        if self.layout.slab:
            along, strips = self._slab()
            members += self._members(SLAB, np.arange(len(self.nodes)), strips)
            members += self._squaring(along) if self.layout.is_plate else []
        for member in self.layout.cross_beams:
            section = self.beam.sections_at(np.array([member.x]))[0]
            rigidity = np.array([(section.E * member.I, section.shear_modulus * member.J)])
            members += self._members(CROSS_BEAMS, [nearest_node(self.nodes, member.x)], rigidity)
        return members

    def _squaring(self, rigidity: Array) -> list[Terms]:
        """What turns the curvature and twist of skew strips into those square to the girders.

        `rigidity` (elements, 2) is EI and GJ of the slab along each element. Skew strips alone are
        too soft: by cos² of the skew, for a slab that bends between its support lines.
        """
        lengths, terms = np.diff(self.nodes)[:, None, None, None], []
        part = np.full(len(lengths), self.names.index(SLAB))
        for bay, width in enumerate(np.diff(self.layout.girders)):
            # Derivatives at each cell's centre, from its corners (elements, 2 nodes, 2 girders).
            along = np.array([[-1, -1], [1, 1]])[..., None] / (2 * lengths)
            skew = np.array([[-1, 1], [-1, 1]])[..., None] * self.cos / (2 * width) + 0 * along
            square = (skew - self.sin * along) / self.cos
            dofs = self.dofs[:, bay : bay + 2, TURN:]
            dofs = np.stack([dofs[:-1], dofs[1:]], 1).reshape(len(part), -1)
            for sign, derivative, slopes in (
                (1, square, np.eye(2)[::-1]),
                (-1, skew, self.across[1:, TURN:]),
            ):
                rows = np.stack([(derivative * slope).reshape(dofs.shape) for slope in slopes], 1)
                blocks = np.einsum("ew,ewi,ewj->eij", sign * width * rigidity, rows, rows)
                terms.append(Terms.of_blocks(part, dofs, blocks))
        return terms

    def _members(self, name: str, nodes: Any, rigidity: Array) -> list[Terms]:
        """Members between each two girders at these `nodes`, with EI and GJ (nodes, 2)."""
        part, members = np.full(len(nodes), self.names.index(name)), []
        bending, twisting = np.kron(np.eye(2), self.across[:2]), np.kron(np.eye(2), self.across[2:])
        for bay, h in enumerate(np.diff(self.layout.girders) / self.cos):
            unit = bending.T @ bending_stiffness(h) @ bending, twisting.T @ TWISTING @ twisting / h
            dofs = self.dofs[nodes, bay : bay + 2].reshape(len(nodes), -1)
            members.append(Terms.of_blocks(part, dofs, np.tensordot(rigidity, unit, 1)))
        return members

    def _point_masses(self) -> Terms:
        """Masses with a y, and the cross-beams' own, lumped on the girders."""
        lumps = list(self.layout.masses)
        bays = np.diff(self.layout.girders) / self.cos
        widths = np.convolve(bays, [0.5, 0.5])
        for member in self.layout.cross_beams:
            kg = member.A * self.beam.sections_at(np.array([member.x]))[0].density * widths
            lumps += map(PointMass, [member.x] * len(kg), kg, self.layout.girders)
        spans = self.names.index("span 1") + self.beam.span_at(np.array([m.x for m in lumps]))
        return self._lumped(spans, lumps)

    def _lumped(self, parts: Any, lumps: Sequence[PointMass]) -> Terms:
        dofs, weights = self._weights([Sensor(lump.x, y=lump.y) for lump in lumps])
        blocks = np.einsum("m,mi,mj->mij", [lump.kg for lump in lumps], weights, weights)
        return Terms.of_blocks(np.broadcast_to(parts, len(lumps)), dofs, blocks)

    def _weights(self, sensors: Sequence[Sensor]) -> tuple[Indices, Array]:
        """The dofs (sensors, 12) of the four nodes around each sensor, and its weights on them."""
        x = np.array([sensor.x for sensor in sensors])
        beam_dofs, shapes = self.beam.shapes_at(self.nodes, x)
        dofs, weights = [], []
        for sensor, node, shape in zip(sensors, beam_dofs[:, 0] // 2, shapes, strict=True):
            along = np.zeros((NODE_DOFS, 2, NODE_DOFS))  # a girder's motion at x, from two nodes
            along[:TWIST, :, :TWIST] = shape.reshape(2, 2, 2)
            share = (sensor.x - self.nodes[node]) / (self.nodes[node + 1] - self.nodes[node])
            along[TWIST, :, TWIST] = 1 - share, share
            bay, across = self._across(sensor)
            dofs.append(self.dofs[node : node + 2, bay : bay + 2])
            weights.append(np.einsum("gm,mnd->ngd", across, along))
        size = (len(sensors), 4 * NODE_DOFS)
        return np.reshape(dofs, size).astype(np.intp), np.reshape(weights, size)

    def _across(self, sensor: Sensor) -> tuple[int, Array]:
        """The sensor's bay, and its weights (2, 3) on the motion of the girders on either side."""
        girders, y = self.layout.girders, sensor.y
        assert y is not None
        bay = int(np.searchsorted(girders[1:-1], y, side="right"))
        left, right = girders[bay : bay + 2]
        inside = min(max(y, left), right)
        share = (inside - left) / (right - left)
        if sensor.type == "rotation":
            return bay, np.outer([1 - share, share], np.eye(NODE_DOFS)[TURN])
        shape, slope = shape_functions((right - left) / self.cos, share)
        overhang = (y - inside) / self.cos  # it moves rigidly with its girder
        return bay, (shape + overhang * slope).reshape(2, 2) @ self.across[:2]
