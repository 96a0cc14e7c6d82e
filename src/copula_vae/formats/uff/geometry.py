"""Where a universal file's nodes are, and along which axes they move."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array
from copula_vae.formats.tables.cells import BadCell
from copula_vae.formats.uff.datasets import (
    DOUBLE,
    INTEGER,
    SINGLE,
    Dataset,
    integers,
    numbers,
    reals,
)

GEOMETRY_KINDS = (15, 2411, 18, 2420, 164)


class Node(NamedTuple):
    point: tuple[float, ...]
    placed_in: int  # the coordinate system of the point
    moves_in: int  # and that of the node's motion


class System(NamedTuple):
    """A Cartesian system, in its parent's terms."""

    axes: Array  # (3, 3), a unit vector in each row
    origin: Array  # (3,)
    parent: int = 0


@dataclass
class Geometry:
    nodes: dict[int, Node] = field(default_factory=dict)
    systems: dict[int, System | None] = field(default_factory=dict)  # None if not Cartesian
    metres: float | None = None  # in the file's unit of length

    def add(self, dataset: Dataset) -> None:
        """Take in a dataset of one of the `GEOMETRY_KINDS`. `ValueError` if it is malformed."""
        lines = iter(dataset.lines)
        if dataset.kind == 164:
            length = numbers(dataset.lines[1], [DOUBLE] * 3)[0]
            self.metres = 1 / length if 0 < length < math.inf else None
            return
        if dataset.kind == 2420:
            lines = iter(dataset.lines[2:])  # after the part's number and name
        for line in filter(str.strip, lines):
            if dataset.kind == 15:
                label, placed_in, moves_in, _, x, y, z = numbers(line, [INTEGER] * 4 + [SINGLE] * 3)
                self.nodes[int(label)] = Node((x, y, z), int(placed_in), int(moves_in))
            elif dataset.kind == 2411:  # its points are global, whatever system it names
                label, _, moves_in, _ = integers(line)
                self.nodes[label] = Node(tuple(reals(lines, 3, DOUBLE)), 0, moves_in)
            else:
                label, kind, parent, *_ = integers(line)
                next(lines, None)  # the system's name
                if dataset.kind == 18:
                    system = _from_points(np.reshape(reals(lines, 9), (3, 3)), parent)
                else:
                    system = _from_matrix(np.reshape(reals(lines, 12, DOUBLE), (4, 3)))
                self.systems[label] = system if kind == 0 else None

    def point(self, node: int) -> Array:
        """In the global system, and the file's unit."""
        point, placed_in, _ = self.nodes[node]
        axes, origin, _ = self._in_global(placed_in)
        return np.asarray(origin + np.array(point) @ axes)

    def axes(self, node: int) -> Array:
        """Those along which the node's motion is given, as rows in the global system."""
        return self._in_global(self.nodes[node].moves_in if node in self.nodes else 0).axes

    def _in_global(self, label: int) -> System:
        axes, origin, passed = np.eye(3), np.zeros(3), set()
        while label in self.systems and label not in passed:
            passed.add(label)
            if (system := self.systems[label]) is None:
                raise BadCell(
                    f"nodes use the coordinate system {label}, which is not Cartesian. "
                    "Export the geometry and the shapes in the global system."
                )
            axes, origin = axes @ system.axes, system.origin + origin @ system.axes
            label = system.parent
        return System(axes, origin)


def _from_points(points: Array, parent: int) -> System | None:
    """From its origin, a point on its x axis and one in its xz plane."""
    origin, on_x, in_xz = points
    x = on_x - origin
    y = np.cross(in_xz - origin, x)
    axes = np.array([x, y, np.cross(x, y)])
    norms = np.linalg.norm(axes, axis=1, keepdims=True)
    return System(axes / norms, origin, parent) if (norms > 0).all() else None


def _from_matrix(matrix: Array) -> System | None:
    axes, origin = matrix[:3], matrix[3]
    return System(axes, origin, -1) if np.allclose(axes @ axes.T, np.eye(3), atol=1e-3) else None
