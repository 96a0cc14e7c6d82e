"""Supports and ties, Cu = 0, as a transformation u = Tq from the dofs that are retained.

OpenSees's own `Transformation` handler mishandles chains, fixed followers and second ties.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from copula_vae.arrays import Indices, Mask

CANCELLED = 1e-12  # of a row's largest coefficient: what rounding leaves of one that cancels

Row = dict[int, float]  # coefficients, by dof


class Ties(NamedTuple):
    transformation: Any  # T, (dofs, retained)
    retained: Indices  # dofs
    held: Mask  # (retained,): these keep a column, so that drawings reach the supports


def eliminate(
    rows: list[Row], size: int, followers: Collection[int], measured: Collection[int]
) -> Ties:
    """Gaussian elimination, of `followers` where it has a choice, and of `measured` dofs last."""
    solved: dict[int, Row] = {}  # each eliminated dof, in terms of others
    for row in sorted(rows, key=len):
        if row := _substituted(row, solved):
            rank = {dof: (dof not in measured, dof in followers, abs(c)) for dof, c in row.items()}
            pivot = max(rank, key=rank.__getitem__)
            solved[pivot] = {dof: -c / row[pivot] for dof, c in row.items() if dof != pivot}
    for pivot in reversed(solved):  # each depends only on those eliminated after it
        solved[pivot] = _substituted(solved[pivot], solved)
    retained = [dof for dof in range(size) if not solved.get(dof)]
    column = {dof: i for i, dof in enumerate(retained)}
    entries = [(dof, column[dof], 1.0) for dof in retained]
    entries += [(dof, column[other], c) for dof in solved for other, c in solved[dof].items()]
    at_row, at_column, value = zip(*entries, strict=True)
    transformation = csr_array((value, (at_row, at_column)), (size, len(retained)))
    return Ties(transformation, np.array(retained), np.isin(retained, list(solved)))


def _substituted(row: Row, solved: dict[int, Row]) -> Row:
    """The same combination, of dofs that have not been eliminated."""
    row, least = dict(row), CANCELLED * max(map(abs, row.values()), default=0)
    while (dof := next((dof for dof in row if dof in solved), None)) is not None:
        weight = row.pop(dof)
        for other, c in solved[dof].items():
            row[other] = row.get(other, 0.0) + weight * c
    return {dof: c for dof, c in row.items() if abs(c) > least}
