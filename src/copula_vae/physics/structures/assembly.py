"""Gathers members, springs and masses into the parts of a `System`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.physics.structures import strains
from copula_vae.physics.structures.elements import bending, rod
from copula_vae.physics.structures.sections import Properties
from copula_vae.physics.structures.strains import Strains
from copula_vae.physics.structures.structure import Part
from copula_vae.physics.structures.system import System, Terms

# A node's dofs: a displacement and its slope in each plane, the twist, and the stretch.
LIFT, TURN, TWIST, SWAY, YAW, STRETCH, FIELDS = range(7)
GROUND = -1  # in place of a dof that the model does not have, and that so stays still
CONSTANT = -1  # in place of a part, for what no factor scales
IDLE = "bearing", "restraint", "hinge", "load", "edge", "inertia"  # kinds that are absent as drawn
RIGID = "rigid", "pad", "seat"  # kinds that are rigid as drawn

Motion = Sequence[tuple[Any, float]]  # a sum of dofs (count,), each with its weight


class Assembly:
    """A structure's parts and matrices, as they are added."""

    def __init__(self) -> None:
        self.size = 0
        self.strains: dict[str, Strains] = {}  # of each zone and each pier
        self.stiffness: list[Terms] = []
        self.mass: list[Terms] = []
        self._numbers: dict[Part, int] = {}
        self._held: list[int] = []
        self._rigid: dict[Part, list[int]] = {}

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(self._numbers)

    def number(self, part: Part | None) -> int:
        """Its place among the parts, which it joins if it is new."""
        return CONSTANT if part is None else self._numbers.setdefault(part, len(self._numbers))

    def new_nodes(self, shape: tuple[int, ...], fields: Sequence[int]) -> Indices:
        """The dofs (*shape, FIELDS) of new nodes, which have these `fields`."""
        dofs, count = np.full((*shape, FIELDS), GROUND), int(np.prod(shape)) * len(fields)
        dofs[..., fields] = np.arange(self.size, self.size + count).reshape(*shape, -1)
        self.size += count
        return dofs

    def hold(self, dofs: Indices) -> None:
        self._held += dofs[dofs != GROUND].tolist()

    def spring(self, part: Part | None, stiffness: float, motion: Motion) -> None:
        """Springs that resist this `motion`."""
        if not (kept := [(d, w) for d, w in motion if w and np.all(d != GROUND)]):
            return
        dofs, weights = np.column_stack([d for d, _ in kept]), np.array([w for _, w in kept])
        self.stiffness.append(squares(self.number(part), dofs, weights, stiffness))
        if part and part.kind in RIGID:
            held = self._rigid.setdefault(part, [])
            held += dofs[:, 0].tolist() if len(kept) == 1 else []

    def member(
        self,
        dofs: Indices,
        reach: Array,
        section: Properties,
        parts: Sequence[Any],
        rotary_inertia: bool,
    ) -> tuple[list[Strains], Array]:
        """Elements on `dofs` (elements, 2 ends, FIELDS), which `reach` (elements, 2) along it in m.

        `parts` are those of its bending, its twist, its sideways bending and its mass: each one
        number, or one for each element. Returns its strains, and each element's flexibility in
        shear over that in bending, (elements, 2 planes).
        """
        h, found, shear = np.diff(reach)[:, 0], [], np.zeros((len(dofs), 2))
        common = h, section.E, section.G, section.density, section.A
        planes = (
            (LIFT, parts[0], section.I, section.shear_area),
            (SWAY, parts[2], section.I_lateral, section.shear_area_lateral),
        )
        for plane, (field, part, *constants) in enumerate(planes):
            own = dofs[..., field : field + 2].reshape(-1, 4)
            if own[0, 0] == GROUND:
                continue
            beam = bending(*common, constants[0], constants[1], rotary_inertia)
            shear[:, plane] = beam.shear
            shares = np.c_[np.ones(len(h)), beam.real_shear] / (1 + beam.shear[:, None])
            found += [
                Strains.of(part, own, beam.curving, strains.BENDING, reach, (1, 0)),
                Strains.of(part, own, beam.sliding, strains.SHEAR, reach, shares),
            ]
            self.mass.append(blocks(parts[3], own, beam.mass))
        rods = (
            (TWIST, parts[1], section.G * section.J, section.twist_inertia),
            (STRETCH, parts[0], section.E * section.A, section.density * section.A),
        )
        for field, part, rigidity, inertia in rods:
            if (own := dofs[..., field])[0, 0] != GROUND:
                strain, mass = rod(h, rigidity, inertia)
                way = strains.TWIST if field == TWIST else strains.BENDING
                found.append(Strains.of(part, own, strain, way, reach, (field == STRETCH, 0)))
                self.mass.append(blocks(parts[3], own, mass))
        self.stiffness += [squares(each.part, each.dofs, each.weights) for each in found]
        return found, shear

    def system(self) -> System:
        """With no sensors."""
        parts, free = self.parts, np.ones(self.size, dtype=bool)
        free[self._held] = False
        stiffness, mass = (
            terms._replace(part=terms.part % (len(parts) + 1))
            for terms in map(Terms.join, (self.stiffness, self.mass))
        )
        rigid = {part.name: dofs for part, dofs in self._rigid.items()}
        idle = tuple(part.name for part in parts if part.kind in IDLE)
        names = tuple(part.name for part in parts)
        return System(names, stiffness, mass, np.zeros((0, self.size)), free, rigid, idle)


def blocks(part: Any, dofs: Indices, values: Array) -> Terms:
    """From `values` (count, d, d) on `dofs` (count, d), of one part or of one each."""
    terms = Terms.of_blocks(np.broadcast_to(part, len(dofs)), dofs, values)
    return terms.select((terms.row != GROUND) & (terms.column != GROUND) & (terms.value != 0))


def squares(part: Any, dofs: Indices, weights: Array, size: Any = 1.0) -> Terms:
    """Σ size · bbᵀ, for b with these `weights` on `dofs` (count, d)."""
    weights = np.broadcast_to(weights, dofs.shape)
    products = weights[:, :, None] * weights[:, None]
    return blocks(part, dofs, np.reshape(size, (-1, 1, 1)) * products)
