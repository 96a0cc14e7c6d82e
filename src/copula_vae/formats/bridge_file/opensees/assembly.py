"""OpenSees's own matrices, sparse and in full precision.

`printA` returns a matrix only as a dense list, and writes a file with six digits. But the PFEM
system prints its entries one by one, and the log takes any precision. With penalties of zero, every
node keeps all its dofs. Lagrange multipliers would give the ties too, but a partial `equalDOF`
then ends the process, so they are read from `printModel`.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.formats.bridge_file.opensees.ties import Row

MASS, STIFFNESS = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)  # the GimmeMCK integrator's weights on M, C, K
DIGITS, USUAL_DIGITS = 17, 6
TURN_IN_PLANE = 6  # the direction of a plane frame's third dof
_TIE = re.compile(
    r"Node Constrained: (-?\d+) node Retained: (-?\d+)\s+constrained dof:([\d\s]+)"
    r"retained dof:([\d\s]+)constraint matrix:((?:\s+-?\d[\d.e+-]*)+)"
)


class Mesh:
    """The model's nodes, elements and dofs. Dofs are numbered node by node, from 0."""

    def __init__(self, ops: Any) -> None:
        self.ops = ops
        self.elements: dict[int, list[int]] = {tag: ops.eleNodes(tag) for tag in ops.getEleTags()}
        self.dofs: dict[int, range] = {}
        self.size = 0
        for node in ops.getNodeTags():
            self.dofs[node] = range(self.size, self.size + len(ops.nodeDisp(node)))
            self.size = self.dofs[node].stop
        # For each dof: its node's place, how far that has moved, and its direction.
        self.points, self.shifts = np.zeros((2, self.size, 3))
        self.directions = np.zeros(self.size, dtype=int)
        for node, dofs in self.dofs.items():
            point = ops.nodeCoord(node)
            shift = ops.nodeDisp(node)[: len(point)]
            self.points[dofs, : len(point)], self.shifts[dofs, : len(shift)] = point, shift
            self.directions[dofs] = np.arange(1, len(dofs) + 1)
            if (len(point), len(dofs)) == (2, 3):
                self.directions[dofs[-1]] = TURN_IN_PLANE

    def dofs_of(self, element: int) -> list[int]:
        return [dof for node in self.elements[element] for dof in self.dofs[node]]

    def matrix(self, weights: tuple[float, ...], on_supports: float = 0.0) -> Any:
        """With no tie, and a spring of `on_supports` in place of each support, (dofs, dofs)."""
        ops = self.ops
        with _log_file() as log:
            with quiet(ops, log):
                analyse(ops, ("Penalty", on_supports, 0.0), "PFEM", ("GimmeMCK", *weights))
                ops.initialize()
                ops.printA()
            row, column, value = _entries(log)
        dof = np.zeros(ops.systemSize(), dtype=int)  # of each equation
        for node in ops.getNodeTags():
            dof[ops.nodeDOFs(node)] = self.dofs[node]
        ops.wipeAnalysis()
        return csr_array((value, (dof[row], dof[column])), (self.size, self.size))

    def constraints(self) -> list[Row]:
        """Each support and tie, as a combination of dofs that is zero."""
        held = self.matrix((0.0, 0.0, 0.0), on_supports=1.0).diagonal()
        rows = [{dof: 1.0} for dof in np.flatnonzero(held).tolist()]
        if not self.ops.getConstrainedNodes():
            return rows
        with _log_file() as log:
            with quiet(self.ops, log):
                self.ops.printModel()
            ties = _TIE.findall(Path(log).read_text(errors="replace"))
        for follower, leader, *numbers in ties:
            own, others, matrix = (np.array(each.split(), dtype=float) for each in numbers)
            own += self.dofs[int(follower)].start - 1
            others += self.dofs[int(leader)].start - 1
            for dof, weights in zip(own, matrix.reshape(len(own), -1).tolist(), strict=True):
                rows.append(dict(zip(map(int, others), weights, strict=True)) | {int(dof): -1.0})
        return rows

    def element_matrices(self) -> Iterator[tuple[int, Array]]:
        """Each element's tangent stiffness on its dofs. This removes them from the model.

        Elements that share no node are removed together, and leave a block each in the difference.
        """
        before = self.matrix(STIFFNESS)
        for batch in self._colours():
            for tag in batch:
                self.ops.remove("element", tag)
            after = self.matrix(STIFFNESS) if self.ops.getEleTags() else 0 * before
            change, before = before - after, after
            for tag in batch:
                dofs = self.dofs_of(tag)
                block = change[np.repeat(dofs, len(dofs)), np.tile(dofs, len(dofs))]
                yield tag, np.reshape(block, (len(dofs), -1))

    def _colours(self) -> list[list[int]]:
        batches: list[list[int]] = []
        taken: dict[int, set[int]] = {node: set() for node in self.dofs}
        for tag, nodes in self.elements.items():
            used = set().union(*(taken[node] for node in nodes))
            colour = min(set(range(len(used) + 1)) - used)
            batches += [[] for _ in range(colour + 1 - len(batches))]
            batches[colour].append(tag)
            for node in nodes:
                taken[node].add(colour)
        return batches


def analyse(ops: Any, handler: tuple[Any, ...], system: str, integrator: tuple[Any, ...]) -> None:
    """Sets up an analysis, which is never run."""
    ops.wipeAnalysis()
    ops.constraints(*handler)
    ops.numberer("Plain")
    ops.system(system)
    ops.algorithm("Linear")
    ops.integrator(*integrator)
    ops.analysis("Transient")


@contextmanager
def quiet(ops: Any, log: str = os.devnull) -> Iterator[None]:
    """Sends what OpenSees says to `log` alone, and afterwards to the screen again."""
    ops.logFile(log, "-noEcho")
    ops.setPrecision(DIGITS)
    try:
        yield
    finally:
        ops.logFile(os.devnull)
        ops.setPrecision(USUAL_DIGITS)


@contextmanager
def _log_file() -> Iterator[str]:
    with TemporaryDirectory() as folder:
        yield str(Path(folder, "opensees.log"))


def _entries(log: str) -> tuple[Any, Any, Array]:
    """The rows, columns and values, from lines such as `3 0 (-4.25e+09)` under a heading."""
    with Path(log).open(errors="replace") as lines:
        heading = next((line for line in lines if line.startswith("sparse matrix")), "")
        entries = (line.replace("(", "").replace(")", "") for line in lines if "(" in line)
        count = int(heading.split()[-2]) if heading else -1
        table = np.loadtxt(entries, ndmin=2, max_rows=count) if count > 0 else np.empty((0, 3))
    if len(table) != count:
        raise InputError(
            "This OpenSeesPy does not print a sparse matrix as version 3.7 does, or the disk is "
            "full. Install it with `pip install openseespy==3.7.1.2`."
        )
    row, column, value = table[table[:, 2] != 0].T
    return row.astype(int), column.astype(int), value
