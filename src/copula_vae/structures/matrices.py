"""Any finite-element model, from its matrices."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.errors import InputError
from copula_vae.structures.sensors import Sensor
from copula_vae.structures.structure import OUTSIDE, Part, Structure
from copula_vae.structures.symmetric import Symmetric, factorise
from copula_vae.structures.system import System, Terms, readout_of

MASS = "mass"  # the name of its part
KEY_OF_KIND = {"zone": "zones", "spring": "supports", "bearing": "bearings"}
TRANSLATIONS = 3  # directions 1 to 3 are along x, y and z; 4 to 6 turn about them
MOST_PROBES = 1000
# In a consistent mass matrix, a rotation has about h²/39 of its node's mass, for elements of h m.
LIGHTEST_TRANSLATION = 0.1
ROUNDING = 1e-15  # of the diagonal: what is left of a stiffness that the zones take whole


@dataclass(frozen=True)
class Piece:
    """A zone or a support's spring with its share of K, or a bearing with the dofs it may hold."""

    part: Part
    matrix: Symmetric | None = None
    dofs: tuple[int, ...] = ()  # from 1


@dataclass(frozen=True)
class Matrices(Structure):
    """K(z) = `stiffness` + Σ (zₖ - 1) · zone k's matrix, in any consistent units."""

    stiffness: Symmetric
    mass: Symmetric
    pieces: tuple[Piece, ...]
    held: tuple[int, ...] = field(default=(), repr=False)  # dofs that cannot move, from 1
    # For each dof, if they are known: its node's x, y and z, and its direction from 1 to 6.
    coordinates: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    directions: tuple[int, ...] = field(default=(), repr=False)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return (*map(self._placed, self.pieces), Part("material", OUTSIDE), Part("mass", MASS))

    @property
    def size(self) -> int:
        return self.stiffness.size

    @cached_property
    def free(self) -> Mask:
        """(dofs,): false where one is held, or has neither stiffness nor mass."""
        free = np.zeros(self.size, dtype=bool)
        for matrix in (self.stiffness, self.mass):
            free[_dofs_of(matrix)] = True
        free[np.array(self.held, dtype=np.intp) - 1] = False
        return free

    @cached_property
    def points(self) -> Array | None:
        """The x, y and z (dofs, 3) of each dof's node, if they are known."""
        return np.array(self.coordinates) if self.coordinates else None

    def links(self, name: str | None = None) -> Indices:
        """Lines to draw, (lines, 2): a dof, from 0, of each two nodes that stiffness joins.

        They are those of the part `name`, or of the whole. With no coordinates there are none.
        """
        matrices = {None: self.stiffness} | {p.part.name: p.matrix for p in self.pieces}
        if self.points is None or (matrix := matrices.get(name)) is None:
            return np.empty((0, 2), dtype=np.intp)
        _, first, node = np.unique(self.points, axis=0, return_index=True, return_inverse=True)
        a, b = (node.ravel()[matrix.entries[end]] for end in ("row", "column"))
        pairs = np.unique((np.minimum(a, b) * len(first) + np.maximum(a, b))[a != b])
        return first[np.column_stack(np.divmod(pairs, len(first)))]

    @property
    def extent(self) -> float | None:
        return None if self.points is None else float(np.ptp(self.points[:, 0])) or None

    @property
    def symmetries(self) -> tuple[dict[str, str], ...]:
        """Parts are usually listed from one end to the other, so the reverse is worth a try."""
        mirror: dict[str, str] = {}
        for kind in KEY_OF_KIND:
            names = [part.name for part in self.parts if part.kind == kind]
            mirror |= zip(names, reversed(names), strict=True)
        return (mirror,)

    def probes(self, sensor_type: str) -> tuple[Sensor, ...]:
        dofs = np.flatnonzero(self.free & self._of_type(sensor_type))
        if len(dofs) > MOST_PROBES:
            # An even stride could fall in step with the nodes, and meet one direction alone.
            spread = np.arange(MOST_PROBES) * (5**0.5 - 1) / 2 % 1
            dofs = np.unique(dofs[(spread * len(dofs)).astype(int)])
        return tuple(Sensor(type=sensor_type, dof=dof + 1) for dof in dofs.tolist())

    def summary(self, n_modes: int) -> str:
        return f"{int(self.free.sum()):,} degrees of freedom, in {len(self.zones)} zones"

    def describe(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"stiffness": _packed(self.stiffness), "mass": _packed(self.mass)}
        for piece in self.pieces:
            part = piece.part
            entry: dict[str, Any] = {"name": part.name}
            entry |= {"matrix": _packed(piece.matrix)} if piece.matrix else {"dofs": [*piece.dofs]}
            entry |= {} if part.start is None else {"x": [part.start, part.end]}
            keys.setdefault(KEY_OF_KIND[part.kind], []).append(entry)
        lists = {
            "held": list(self.held),
            "coordinates": [list(point) for point in self.coordinates],
            "directions": list(self.directions),
        }
        return {"matrices": keys | {key: values for key, values in lists.items() if values}}

    def assemble(self, sensors: Sequence[Sensor], n_modes: int) -> System:
        dofs = np.array([sensor.dof for sensor in sensors], dtype=np.intp)[:, None] - 1
        readout = readout_of(dofs, np.ones(dofs.shape), self.size)
        names = tuple(part.name for part in self.parts)
        idle = tuple(part.name for part in self.parts if part.kind == "bearing")
        system = System(names, *self._terms, readout, self.free, idle=idle)
        if n_modes > system.n_modes:
            raise InputError(
                f"modes: {n_modes} is more than the {system.n_modes} that these matrices have, "
                "one for each free dof with mass. Ask for fewer."
            )
        return system

    @cached_property
    def _terms(self) -> tuple[Terms, Terms]:
        whole = self.stiffness.sparse()
        shares = {k: p.matrix.sparse() for k, p in enumerate(self.pieces) if p.matrix}
        rest = Terms.of_matrix(len(self.pieces), whole - sum(shares.values()))
        root = np.sqrt(abs(whole.diagonal()))
        stiffness = [
            *(Terms.of_matrix(k, share) for k, share in shares.items()),
            *self._bearings(whole),
            rest.select(abs(rest.value) > ROUNDING * root[rest.row] * root[rest.column]),
        ]
        return Terms.join(stiffness), Terms.of_matrix(len(self.pieces) + 1, self.mass.sparse())

    def _bearings(self, whole: Any) -> list[Terms]:
        """A spring on each bearing's dofs, as stiff as the structure itself is there."""
        bearings = {k: np.array(p.dofs) - 1 for k, p in enumerate(self.pieces) if p.dofs}
        if not bearings:
            return []
        factors, springs = factorise(whole[self.free][:, self.free]), []
        assert factors is not None
        for part, dofs in bearings.items():
            load = np.bincount(dofs, minlength=self.size)[self.free].astype(float)
            spring = len(dofs) / (load @ factors.solve(load))
            springs.append(Terms(np.full(len(dofs), part), dofs, dofs, np.full(len(dofs), spring)))
        return springs

    def _placed(self, piece: Piece) -> Part:
        """The piece's part, reaching as far in x as its dofs do unless it says otherwise."""
        if piece.part.start is not None or self.points is None:
            return piece.part
        dofs = _dofs_of(piece.matrix) if piece.matrix else np.array(piece.dofs) - 1
        x = self.points[dofs, 0]
        return replace(piece.part, start=float(x.min()), end=float(x.max()))

    def _of_type(self, sensor_type: str) -> Mask:
        """Which dofs (dofs,) a sensor of this type can read. Without `directions`, a guess."""
        if self.directions:
            return (np.array(self.directions) > TRANSLATIONS) == (sensor_type == "rotation")
        if sensor_type == "rotation":
            return np.zeros(self.size, dtype=bool)
        mass = self.mass.sparse().diagonal()
        if not mass[self.free].all():  # lumped, as a rule on translations alone
            return mass > 0
        return mass >= LIGHTEST_TRANSLATION * np.quantile(mass[self.free], 0.75)


def _dofs_of(matrix: Symmetric) -> Indices:
    entries = matrix.entries
    return entries["row"][entries["row"] == entries["column"]]


def _packed(matrix: Symmetric) -> dict[str, Any]:
    return {"size": matrix.size, "packed": b64encode(matrix.packed).decode("ascii")}
