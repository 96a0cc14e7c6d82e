"""Sparse symmetric matrices: how one is kept, and whether it is positive definite."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from copula_vae.arrays import Array

ENTRY = np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")])


@dataclass(frozen=True)
class Symmetric:
    """A matrix as the bytes of its upper triangle, which are quick to compare, hash and store.

    >>> Symmetric.of(np.array([[2.0, -1.0], [-1.0, 0.0]])).entries.tolist()
    [(0, 0, 2.0), (0, 1, -1.0)]
    """

    size: int
    packed: bytes = field(repr=False)

    @staticmethod
    def of(matrix: Any) -> Symmetric:
        """The symmetric part of a square matrix, dense or sparse."""
        from scipy import sparse

        whole = sparse.csr_array(matrix, dtype=float)
        upper = sparse.triu(whole / 2 + whole.T / 2, format="csr")
        upper.eliminate_zeros()
        upper.sort_indices()
        listed = upper.tocoo()
        entries = np.empty(listed.nnz, ENTRY)
        entries["row"], entries["column"], entries["value"] = listed.row, listed.col, listed.data
        return Symmetric(whole.shape[0], entries.tobytes())

    @property
    def entries(self) -> Any:
        return np.frombuffer(self.packed, ENTRY)

    def diagonal(self) -> Array:
        own = self.entries[self.entries["row"] == self.entries["column"]]
        return np.asarray(np.bincount(own["row"], own["value"], self.size), dtype=float)

    def sparse(self) -> Any:
        """The whole matrix, as SciPy's `csr_array`."""
        from scipy import sparse

        row, column, value = (self.entries[name].copy() for name in ("row", "column", "value"))
        upper = sparse.csr_array((value, (row, column)), (self.size, self.size))
        return upper + sparse.triu(upper, 1, format="csr").T


def lu_factors(matrix: Any, pivoting: float = 0.0) -> Any:
    """SuperLU's factors of a sparse symmetric matrix. With no `pivoting` they are L and DLᵀ."""
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", pivoting, options={"SymmetricMode": True})


def factorise(matrix: Any) -> Any | None:
    """Those factors, or None unless it is positive definite: D has its eigenvalues' signs."""
    try:
        factors = lu_factors(matrix)
    except RuntimeError:  # a pivot is exactly zero
        return None
    on_diagonal = (factors.perm_r == factors.perm_c).all()
    return factors if on_diagonal and (factors.U.diagonal() > 0).all() else None


def scaled(matrix: Any, diagonal: Array) -> Any:
    """`matrix` in units that make `diagonal` (size,) 1, on the dofs where that is positive."""
    kept = np.flatnonzero(diagonal > 0)
    units, unit = diagonal[kept] ** -0.5, matrix.tocsr()[kept][:, kept]
    unit.data *= np.repeat(units, np.diff(unit.indptr)) * units[unit.indices]
    return unit
