"""Any finite-element model, from its matrices."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.cache import key_of
from copula_vae.errors import InputError
from copula_vae.physics.structures.sensors import Sensor
from copula_vae.physics.structures.structure import OUTSIDE, VERTICAL, Part, Structure
from copula_vae.physics.structures.symmetric import Symmetric, factorise
from copula_vae.physics.structures.system import System, Terms, readout_of

MASS = "mass"  # the name of its part
KEY_OF_KIND = {"zone": "zones", "spring": "supports", "bearing": "bearings"}
AXES = ("x", "y", "z")
DIRECTIONS = (*AXES, "rx", "ry", "rz")  # numbered from 1: along the axes, and then about them
TRANSLATIONS = len(AXES)
MOST_PROBES = 1000
# In a consistent mass matrix, a rotation has about h²/39 of its node's mass, for elements of h m.
LIGHTEST_TRANSLATION = 0.1
LEAST_LINK = 1e-3  # of a cable's largest entry: an export's rounding may join all of its nodes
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
    # For each dof, if they are known: its node's x, y and z in m; its direction from 1 to 6, or 0
    # for one that an FE program keeps for itself; and its node's label in that program.
    coordinates: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    directions: tuple[int, ...] = field(default=(), repr=False)
    nodes: tuple[str, ...] = field(default=(), repr=False)
    up: str | None = None  # the vertical axis, if it was stated
    geometric: Symmetric | None = None  # the share of `stiffness` that no factor scales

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
    def key(self) -> str:
        """A hash of all that its K and M come from."""
        pieces = (piece.matrix.packed if piece.matrix else piece.dofs for piece in self.pieces)
        wholes = filter(None, (self.stiffness, self.mass, self.geometric))
        return key_of(*(whole.packed for whole in wholes), self.free, *pieces)

    @cached_property
    def points(self) -> Array | None:
        """The x, y and z (dofs, 3) of each dof's node, if they are known."""
        return np.array(self.coordinates) if self.coordinates else None

    @cached_property
    def dofs_of_node(self) -> dict[str, list[int]]:
        """Each node's dofs, from 0."""
        dofs: dict[str, list[int]] = {}
        for dof, node in enumerate(self.nodes):
            dofs.setdefault(node, []).append(dof)
        return dofs

    @cached_property
    def vertical(self) -> str:
        """The axis that points up: unless stated, y for a model in the x-y plane, and else z."""
        moves_in_z = not self.directions or TRANSLATIONS in np.array(self.directions)[self.free]
        return self.up or ("z" if moves_in_z else "y")

    def name_of(self, dof: int) -> str | None:
        """Such as `node 17 z`, for a dof from 1, if nodes are known."""
        if not self.nodes or not self.directions[dof - 1]:
            return None
        return f"node {self.nodes[dof - 1]} {DIRECTIONS[self.directions[dof - 1] - 1]}"

    @cached_property
    def point_numbers(self) -> tuple[Indices, Indices]:
        """A dof at each distinct point, and the number of each dof's point."""
        _, first, point = np.unique(
            self.coordinates, axis=0, return_index=True, return_inverse=True
        )
        return first, point.ravel()

    def links(self, name: str | None = None) -> Indices:
        """Lines to draw, (lines, 2): a dof, from 0, of each two nodes that stiffness joins.

        They are those of the part or cable `name`, or of the whole. They need coordinates.
        """
        matrices = {None: self.stiffness} | {p.part.name: p.matrix for p in self.pieces}
        if self.points is not None and (matrix := matrices.get(name)) is not None:
            ends = matrix.entries["row"], matrix.entries["column"]
        elif self.points is not None and name in self.cables:
            sizes = abs(self.cables[name])
            ends = (sizes > LEAST_LINK * sizes.max()).nonzero()
        else:
            return np.empty((0, 2), dtype=np.intp)
        first, node = self.point_numbers
        a, b = (node[end] for end in ends)
        pairs = np.sort((np.minimum(a, b) * len(first) + np.maximum(a, b))[a != b])
        return first[np.column_stack(np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], len(first)))]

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
        found = (Sensor(None, sensor_type, self.name_of(d + 1), dof=d + 1) for d in dofs.tolist())
        return tuple({sensor.label: sensor for sensor in found}.values())  # one for a shell's faces

    @cached_property
    def cables(self) -> dict[str, Any]:
        if self.geometric is None:
            return {}
        from copula_vae.physics.structures.cables import find_cables  # it imports SciPy

        node = np.arange(self.size)
        if self.nodes or self.coordinates:
            node = np.unique(self.nodes or self.coordinates, axis=0, return_inverse=True)[1].ravel()
        zones = {p.part.name: p.matrix.diagonal() for p in self.pieces if p.matrix}
        return find_cables(self.stiffness.sparse(), self.geometric.sparse(), zones, node, self.free)

    def piece_of(self, probes: Sequence[Sensor]) -> Indices:
        """The number of the cable that each probe is on, between its ends, from 1; or else 0."""
        piece, whole = np.zeros(self.size, np.intp), (self.geometric or self.stiffness).diagonal()
        for number, cable in enumerate(self.cables.values(), 1):
            piece[(whole > 0) & (cable.diagonal() == whole)] = number  # at its ends it has less
        return piece[_dofs_read(probes)]

    def by_motion(self, shapes: Array) -> Array:
        """Shapes (modes, probes), each kept only on the cable, or the rest, that it lives on.

        That goes by kinetic energy, since a light cable may move far in a mode of the deck.
        """
        probes = self.probes("displacement")
        shapes, piece = (
            shapes * self.mass.diagonal()[_dofs_read(probes)] ** 0.5,
            self.piece_of(probes),
        )
        home = np.array([np.bincount(piece, shape**2).argmax() for shape in shapes])
        return np.asarray(shapes * (piece == home[:, None]))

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
            "directions": [] if self.nodes else list(self.directions),
            "dofs": [
                f"{node}.{way}" for node, way in zip(self.nodes, self.directions, strict=False)
            ],
            "up": self.up,
            "geometric": self.geometric and _packed(self.geometric),
        }
        return {"matrices": keys | {key: values for key, values in lists.items() if values}}

    def assemble(self, sensors: Sequence[Sensor], n_modes: int) -> System:
        readout = self._readout([sensor.dof or 0 for sensor in sensors])
        names = tuple(part.name for part in self.parts)
        idle = tuple(part.name for part in self.parts if part.kind == "bearing")
        system = System(names, *self._terms, readout, self.free, idle=idle, terms_key=self.key)
        if n_modes > system.n_modes:
            raise InputError(
                f"modes: {n_modes} is more than the {system.n_modes} that these matrices have, "
                "one for each free dof with mass. Ask for fewer."
            )
        return system

    def _readout(self, dofs: list[int]) -> Any:
        """CalculiX gives a shell's node a dof on each face, under one label. It is their mean."""
        read = [[dof - 1] for dof in dofs]
        if self.nodes:
            siblings = (
                (self.dofs_of_node[self.nodes[dof]], self.directions[dof]) for (dof,) in read
            )
            read = [[dof for dof in own if self.directions[dof] == way] for own, way in siblings]
        shape = len(read), max(map(len, read), default=1)
        places, weights = np.zeros(shape, dtype=np.intp), np.zeros(shape)
        for row, own in enumerate(read):
            places[row, : len(own)], weights[row, : len(own)] = own, 1 / len(own)
        return readout_of(places, weights, self.size)

    @cached_property
    def _terms(self) -> tuple[Terms, Terms]:
        whole = self.stiffness.sparse()
        shares = {k: p.matrix.sparse() for k, p in enumerate(self.pieces) if p.matrix}
        if self.geometric:
            shares[len(self.parts)] = self.geometric.sparse()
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
        part = piece.part
        dofs = _dofs_of(piece.matrix) if piece.matrix else np.array(piece.dofs) - 1
        if part.kind == "spring" and self.directions:
            part = replace(part, directions=self._directions_of(dofs[self.free[dofs]]))
        if part.start is not None or self.points is None:
            return part
        x = self.points[dofs, 0]
        return replace(part, start=float(x.min()), end=float(x.max()))

    def _directions_of(self, dofs: Indices) -> tuple[str, ...]:
        """Those in which a spring on these dofs acts."""
        ways = sorted({self.directions[dof] for dof in dofs.tolist()} - {0})
        names = (DIRECTIONS[way - 1] for way in ways)
        return tuple(VERTICAL if name == self.vertical else name for name in names)

    def _of_type(self, sensor_type: str) -> Mask:
        """Which dofs (dofs,) a sensor of this type can read. Without `directions`, a guess."""
        if self.directions:
            ways = np.array(self.directions)
            return (ways > 0) & ((ways > TRANSLATIONS) == (sensor_type == "rotation"))
        if sensor_type == "rotation":
            return np.zeros(self.size, dtype=bool)
        mass = self.mass.diagonal()
        if not mass[self.free].all():  # lumped, as a rule on translations alone
            return mass > 0
        return mass >= LIGHTEST_TRANSLATION * np.quantile(mass[self.free], 0.75)


def _dofs_of(matrix: Symmetric) -> Indices:
    entries = matrix.entries
    return entries["row"][entries["row"] == entries["column"]]


def _dofs_read(sensors: Sequence[Sensor]) -> Indices:
    return np.array([sensor.dof for sensor in sensors], dtype=np.intp) - 1


def _packed(matrix: Symmetric) -> dict[str, Any]:
    return {"size": matrix.size, "packed": b64encode(matrix.packed).decode("ascii")}
