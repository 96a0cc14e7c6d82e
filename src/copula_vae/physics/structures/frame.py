"""Girders on a mesh, with their zones and masses: a beam, a spine, or a deck before its slab."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures import strains
from copula_vae.physics.structures.assembly import (
    FIELDS,
    GROUND,
    LIFT,
    SWAY,
    TURN,
    TWIST,
    YAW,
    Assembly,
    squares,
)
from copula_vae.physics.structures.connections import Connections
from copula_vae.physics.structures.elements import POINTS, shape_functions
from copula_vae.physics.structures.girder import Girder, PointMass
from copula_vae.physics.structures.loads import point_masses, stretch_loads
from copula_vae.physics.structures.sections import Properties, along
from copula_vae.physics.structures.sensors import LATERAL, VERTICAL, Sensor
from copula_vae.physics.structures.strains import Strains
from copula_vae.physics.structures.structure import OUTSIDE, Part
from copula_vae.physics.structures.zone_names import zone_names

_FIELDS = {VERTICAL: (LIFT, TURN), "twist": (TWIST,), LATERAL: (SWAY, YAW)}


class Frame(Assembly):
    """The `girder` on each of its lines, with `nodes` (nodes,) at these x in m.

    Its `dofs` are (nodes, girders, FIELDS), and its elements join the nodes `ends` (elements, 2).
    """

    def __init__(self, girder: Girder, nodes: Array) -> None:
        super().__init__()
        self.girder, self.nodes, self.is_deck = girder, nodes, len(girder.lines) > 1
        motion = (VERTICAL, "twist") if self.is_deck else girder.motion
        fields = [field for way in motion for field in _FIELDS[way]]
        self.dofs = self.new_nodes((len(nodes), len(girder.lines)), fields)
        self.ends = np.flatnonzero(np.diff(nodes))[:, None] + np.arange(2)
        self.reach = nodes[self.ends]  # (elements, 2), in m

        connections = Connections(self, girder, nodes, self.dofs)
        self.restraints = connections.restraints
        names = zone_names(girder)
        zones = [
            [
                Part("zone", name, *ends, line.y, rests_on=connections.seats_of(g, *ends))
                for name, ends in zip(names[g], pairwise(girder.zone_edges), strict=True)
            ]
            for g, line in enumerate(girder.lines)
        ]
        for zone in chain(*zones):
            self.number(zone)
        taken = {*chain(*names), *(part.name for part in self.parts)}
        self._spans = np.array(
            [
                self.number(Part("mass", f"all of {name}" if name in taken else name, *ends))
                for k, ends in enumerate(pairwise(girder.span_edges), 1)
                for name in [f"span {k}"]
            ]
        )
        self._shear = [self._add_girder(g, own, motion) for g, own in enumerate(zones)]
        lumps = [
            replace(mass, y=y)
            for mass in girder.masses
            for y in ([line.y for line in girder.lines] if mass.y is None else [mass.y])
        ]
        parts = self.spans_at([lump.x for lump in lumps]).tolist()
        for load in self.loads():
            lumps += (spread := point_masses(girder, load))
            parts += [self.number(load)] * len(spread)
        self._add_masses(parts, lumps)

    def loads(self) -> list[Part]:
        """The places where weight may be added."""
        return stretch_loads(self.girder)

    def spans_at(self, x: Sequence[float] | Array) -> Indices:
        """The parts that hold the mass there."""
        return np.asarray(self._spans[self.girder.span_at(np.array(x))])

    def sections(self, g: int) -> Properties:
        """Of girder g's elements, (elements, 4)."""
        return along(self.girder.line_sections[g], self.reach, POINTS)

    def _add_masses(self, parts: Sequence[int], lumps: Sequence[PointMass]) -> None:
        for direction in (VERTICAL, LATERAL) if LATERAL in self.girder.motion else (VERTICAL,):
            dofs, weights = self.weights([Sensor(m.x, y=m.y, direction=direction) for m in lumps])
            self.mass.append(squares(parts, dofs, weights, [lump.kg for lump in lumps]))

    def weights(self, sensors: Sequence[Sensor]) -> tuple[Indices, Array]:
        """The dofs (sensors, d) around each sensor, and its weights on them."""
        reads = np.zeros((len(sensors), FIELDS))
        for row, sensor in zip(reads, sensors, strict=True):
            if sensor.type == "rotation":
                row[TURN] = 1
            elif sensor.direction == LATERAL:
                row[SWAY] = 1
            else:
                row[[LIFT, TWIST]] = 1, sensor.y or 0.0
        return self.on_girders(sensors, np.zeros(len(sensors), dtype=np.intp), reads)

    def on_girders(
        self, sensors: Sequence[Sensor], girders: Indices, reads: Array
    ) -> tuple[Indices, Array]:
        """The same, for a sum `reads` (sensors, FIELDS) of the fields of one of `girders` each."""
        x = np.array([sensor.x for sensor in sensors], dtype=float)
        element = np.searchsorted(self.reach[1:, 0], x, side="right")
        start, end = self.reach[element].T
        share, weights = (x - start) / (end - start), np.zeros((len(x), 2, FIELDS))
        for field, shear in zip(
            (LIFT, SWAY), np.array(self._shear)[girders, element].T, strict=True
        ):
            own, shapes = slice(field, field + 2), shape_functions(end - start, share, shear)
            weights[..., own] = (reads[:, None, own] @ shapes).reshape(-1, 2, 2)
        weights[..., TWIST] = reads[:, TWIST, None] * np.c_[1 - share, share]
        dofs = self.dofs[self.ends[element], girders[:, None]]
        is_used = self.dofs[0, 0] != GROUND
        size = len(x), 2 * is_used.sum()
        return dofs[..., is_used].reshape(size), weights[..., is_used].reshape(size)

    def _add_girder(self, g: int, zones: list[Part], motion: Sequence[str]) -> Array:
        """Returns its elements' flexibility in shear, as `member` does."""
        girder, middles, section = self.girder, self.reach.mean(1), self.sections(g)
        has_outside = girder.zone_edges[0] > 0 or girder.zone_edges[-1] < girder.length
        outside = Part("material", OUTSIDE) if has_outside or len(motion) == 1 else None
        parts = np.zeros((3, len(zones) + 1), dtype=np.intp)
        parts[0] = [*map(self.number, zones), self.number(outside)]
        for row, way, stiffness in ((1, "twist", "torsion"), (2, LATERAL, "sideways bending")):
            if way in motion:
                whole = ("girders' " if self.is_deck else "girder's ") + stiffness
                rest = self.number(Part("material", whole))
                parts[row] = [*(self.number(self._beside(z, way, whole)) for z in zones), rest]
        if self.is_deck:  # its slab's mass lies on the girders' lines
            section = section._replace(twist_inertia=0 * section.twist_inertia)
        zone_of = girder.zone_at(middles)
        dofs = self.dofs[self.ends, g]
        every = *parts[:, zone_of], self.spans_at(middles)
        found, shear = self.member(dofs, self.reach, section, every, girder.rotary_inertia)
        joined = Strains.join(found)
        if LATERAL in motion:  # a crack does less to these than to vertical bending
            is_sideways = np.isin(joined.part, parts[2])
            joined.way[is_sideways], joined.flexibility[is_sideways] = strains.SIDEWAYS, 0
        for k, zone in enumerate(zones):
            self.strains[zone.name] = joined.select(np.tile(zone_of == k, len(found)))
        return shear

    def _beside(self, zone: Part, way: str, whole: str) -> Part:
        """A zone's stiffness in twist or in sway. On a deck it may lose less than the zone."""
        name = f"{'sway' if way == LATERAL else way} of {zone.name}"
        part = Part("twist", name, zone.start, zone.end, zone.y)
        if self.is_deck:
            return replace(part, within=(whole,), follows=zone.name)
        return replace(part, within=(whole, zone.name))
