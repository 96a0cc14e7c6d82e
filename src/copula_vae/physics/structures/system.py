"""A structure's matrices as sums of parts: K = Σ fₚ Kₚ and M = Σ fₚ Mₚ, for factors f."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices, Mask
from copula_vae.cache import key_of
from copula_vae.errors import InputError

DENSE_READOUT = 2000  # dofs; a larger system's readout is sparse
RIGID_FACTOR = 1e6  # on the spring of a rigid link that no unknown softens


class Terms(NamedTuple):
    """A symmetric matrix as a list of entries, each of one part. Entries at one place add up."""

    part: Indices  # (entries,): into `System.parts`; their count marks what no factor scales
    row: Indices
    column: Indices
    value: Array

    @staticmethod
    def of_blocks(part: Indices, dofs: Indices, blocks: Array) -> Terms:
        """From `blocks` (elements, d, d), on `dofs` (elements, d), of `part` (elements,)."""
        indices = part[:, None, None], dofs[:, :, None], dofs[:, None, :]
        part, row, column = (np.broadcast_to(index, blocks.shape).ravel() for index in indices)
        return Terms(part, row, column, blocks.ravel())

    @staticmethod
    def of_matrix(part: int, matrix: Any) -> Terms:
        """From a dense matrix, or a sparse one of SciPy's."""
        if hasattr(matrix, "tocoo"):
            entries = matrix.tocoo()
            row, column, value = entries.row, entries.col, entries.data
        else:
            row, column = np.nonzero(matrix)
            value = np.asarray(matrix)[row, column]
        row, column = row.astype(np.int32), column.astype(np.int32)  # large models have millions
        return Terms(np.full_like(row, part), row, column, value.astype(float))

    @staticmethod
    def join(pieces: Sequence[Terms]) -> Terms:
        return Terms(*map(np.concatenate, zip(*pieces, strict=True)))

    def select(self, kept: Mask) -> Terms:
        return Terms._make(array[kept] for array in self)

    def diagonal(self, size: int) -> Array:
        """The diagonal (size,) of the sum, with every factor at 1."""
        on_diagonal = self.value * (self.row == self.column)
        return np.asarray(np.bincount(self.row, on_diagonal, size), dtype=float)

    def dense(self, size: int) -> Array:
        """The sum (size, size), with every factor at 1."""
        sums = np.bincount(self.row.astype(np.intp) * size + self.column, self.value, size**2)
        return np.asarray(sums, dtype=float).reshape(size, size)


@dataclass(frozen=True, eq=False)
class System:
    """The eigenproblem Kφ = ω²Mφ of a structure, and what its sensors read of φ."""

    parts: tuple[str, ...]  # names, in the order of a solver's factors
    stiffness: Terms  # N/m, and N·m/rad for rotations
    mass: Terms  # kg, and kg·m²
    readout: Any  # (sensors, dofs): an array, or SciPy's `csr_array` from `readout_of`
    free: Mask  # (dofs,): false where a support holds it
    # Parts that are springs in place of rigid supports or links, with any dofs that they hold
    # until an unknown softens them.
    rigid: Mapping[str, Sequence[int]] = field(default_factory=dict)
    idle: tuple[str, ...] = ()  # parts that are absent until an unknown brings them in
    terms_key: str = ""  # a hash of K and M, from a structure that has one already

    @staticmethod
    def of(stiffness: Mapping[str, Any], mass: Mapping[str, Any], readout: Any) -> System:
        """A system from whole matrices, dense or sparse.

        Args:
            stiffness: Each part's name and its matrix (dofs, dofs). K is their sum.
            mass: The same for M.
            readout: What each sensor reads of a mode, (sensors, dofs).

        >>> System.of({"spring": [[4.0]]}, {"block": [[1.0]]}, [[1.0]]).parts
        ('spring', 'block')
        """
        names = tuple({**stiffness, **mass})
        k, m = (
            Terms.join([Terms.of_matrix(names.index(name), part) for name, part in parts.items()])
            for parts in (stiffness, mass)
        )
        rows = np.asarray(readout, dtype=float)
        return System(names, k, m, rows, np.ones(rows.shape[1], dtype=bool))

    @property
    def size(self) -> int:
        return len(self.free)

    @property
    def n_modes(self) -> int:
        """How many modes it has: one for each free dof with mass."""
        held = [dof for dofs in self.rigid.values() for dof in dofs]
        return int(np.delete(self.free & (self.own_mass.diagonal(self.size) > 0), held).sum())

    @property
    def own_mass(self) -> Terms:
        """M without the idle parts."""
        return self.mass.select(~np.isin(self.mass.part, list(map(self.parts.index, self.idle))))

    @cached_property
    def key(self) -> str:
        """A hash of all but the readout."""
        held = sorted((name, list(map(int, dofs))) for name, dofs in self.rigid.items())
        terms = self.terms_key or key_of(*self.stiffness, *self.mass)
        return key_of(terms, self.free, self.parts, held, self.idle)

    def free_with(self, names: Sequence[str]) -> Mask:
        """The free dofs (dofs,) when the parts `names` vary: other rigid supports are held."""
        if strangers := [name for name in names if name not in self.parts]:
            raise InputError(
                f"An unknown acts on the part {strangers[0]!r}, which the structure does not "
                f"have. Its parts are: {', '.join(self.parts)}."
            )
        free = self.free.copy()
        for name, dofs in self.rigid.items():
            free[list(dofs)] &= name in names
        return free

    def varying(self, names: Sequence[str], reference: Array) -> System:
        """The system whose parts are `names` alone, with factors relative to `reference` (names,).

        Other parts stay as drawn: rigid ones are held, and idle ones are left out.
        """
        free = self.free_with(names)
        place = {name: i for i, name in enumerate(names)}
        numbers = [*(place.get(name, len(names)) for name in self.parts), len(names)]
        renumber = np.array(numbers, dtype=self.stiffness.part.dtype)
        given = dict.fromkeys(self.rigid, RIGID_FACTOR) | dict(zip(names, reference, strict=True))
        scale = np.array([*(given.get(name, 1.0) for name in self.parts), 1.0])
        present = np.array([*(name in place or name not in self.idle for name in self.parts), True])

        def regroup(terms: Terms) -> Terms:
            kept = present[terms.part] & free[terms.row] & free[terms.column]
            terms = terms.select(kept & (terms.value != 0))
            return terms._replace(part=renumber[terms.part], value=terms.value * scale[terms.part])

        return System(tuple(names), regroup(self.stiffness), regroup(self.mass), self.readout, free)


def readout_of(dofs: Indices, weights: Array, size: int) -> Any:
    """Rows (sensors, size), from the `dofs` that each sensor reads and its `weights` on them."""
    sensors = np.broadcast_to(np.arange(len(dofs))[:, None], dofs.shape)
    if size > DENSE_READOUT:
        from scipy.sparse import csr_array

        return csr_array((weights.ravel(), (sensors.ravel(), dofs.ravel())), (len(dofs), size))
    rows = np.zeros((len(dofs), size))
    np.add.at(rows, (sensors, dofs), weights)
    return rows
