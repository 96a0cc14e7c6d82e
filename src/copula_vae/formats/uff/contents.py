"""What a universal file holds: nodes, coordinate systems, a unit of length, and mode shapes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from copula_vae.arrays import Array, Indices
from copula_vae.errors import InputError
from copula_vae.formats.file_types.registry import register
from copula_vae.formats.surveys import USE_IDENTIFY, Values
from copula_vae.formats.tables.cells import BadCell
from copula_vae.formats.uff.datasets import integers, is_universal, numbers, reals, split_datasets
from copula_vae.text import listing

MODE_KINDS = (55, 2414)  # datasets

_FUNCTION = 58  # the dataset of a time series or a spectrum
_NODE_FIELDS, _DOUBLE = [10] * 4 + [13] * 3, 25  # widths: of dataset 15, and in double precision
_NORMAL_MODE, _COMPLEX_MODES = 2, (3, 7)  # analysis types
_VECTORS = (2, 3)  # data characteristics: translations, and translations with rotations
# Result types: unknown, general, displacement, velocity, acceleration, and any vector of 3 or 6.
_MOTIONS = (0, 1, 8, 11, 12, 95, 96)
_COMPLEX_DATA = (5, 6)
_AT_NODES = 1


class Node(NamedTuple):
    point: Sequence[float]
    placed_in: int  # the coordinate system of the point
    moves_in: int  # and that of the node's motion


class NodalMode(NamedTuple):
    number: int
    case: int
    frequency: float  # Hz; 0 if the file leaves it out
    damping: float  # share of critical; 0 if the file leaves it out
    nodes: Indices  # (nodes,)
    motion: Values  # (nodes, 3 or 6): along x, y and z, and then about them
    place: str


@dataclass
class Universal:
    path: Path
    nodes: dict[int, Node] = field(default_factory=dict)
    # Each system's parent, and its axes and origin in the parent's terms, as rows (4, 3).
    systems: dict[int, tuple[int, Array]] = field(default_factory=dict)
    metres: float | None = None  # in the file's unit of length
    modes: list[NodalMode] = field(default_factory=list)
    kinds: list[int] = field(default_factory=list)  # of all its datasets
    notes: list[str] = field(default_factory=list)

    def point(self, node: int) -> Array:
        """In the global system, and the file's unit."""
        point, placed_in, _ = self.nodes[node]
        return np.append(point, 1) @ self._in_global(placed_in)

    def axes(self, node: int) -> Array:
        """Those along which the node's motion is given, as rows in the global system."""
        return self._in_global(self.nodes[node].moves_in if node in self.nodes else 0)[:3]

    def _in_global(self, label: int) -> Array:
        rows, passed = np.eye(4, 3), set()
        while label in self.systems and label not in passed:
            passed.add(label)
            parent, own = self.systems[label]
            if not np.allclose(own[:3] @ own[:3].T, np.eye(3), atol=1e-3):
                raise BadCell(
                    f"nodes use the coordinate system {label}, which is not Cartesian. "
                    "Export the geometry and the shapes in the global system."
                )
            rows, label = np.column_stack([rows, (0, 0, 0, 1)]) @ own, parent
        return rows


def read_contents(data: bytes, path: Path, _vocabulary: object) -> Universal:
    file = Universal(path)
    for kind, line, lines in split_datasets(data, path):
        file.kinds.append(kind)
        try:
            if kind in (15, 2411):
                file.nodes.update(_nodes(kind, lines))
            elif kind in (18, 2420):
                file.systems.update(_systems(kind, lines))
            elif kind == 164:
                length = numbers(lines[1], [_DOUBLE] * 3)[0]
                file.metres = 1 / length if 0 < length < math.inf else None
            elif kind in MODE_KINDS and (mode := _mode(kind, lines, f"the dataset at line {line}")):
                file.modes.append(mode)
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{path}, line {line}: dataset {kind} is malformed. Export the file again."
            ) from None
    if others := sum(kind in MODE_KINDS for kind in file.kinds) - len(file.modes):
        file.notes.append(f"left out {others} result sets that are not mode shapes.")
    return file


def share_geometry(files: Sequence[Universal]) -> None:
    """Give the files that have modes but no nodes the geometry of the one that has no modes."""
    for count, lender in enumerate(file for file in files if not file.modes):
        if count or not lender.nodes or not any(file.modes for file in files):
            raise _no_modes(lender)
        for file in (file for file in files if not file.nodes):
            file.nodes, file.metres = lender.nodes, lender.metres or file.metres
            file.systems |= lender.systems
            file.notes.append(f"the nodes are those of {lender.path.name}.")


def _no_modes(file: Universal) -> InputError:
    remedy = "Export the mode shapes as dataset 55 or 2414"
    if _FUNCTION in file.kinds:
        remedy = f"Dataset 58 is a record of responses, or a spectrum. {USE_IDENTIFY[:-1]}"
    elif file.nodes:
        remedy += ", or pass the file that has them together with this one and no other geometry"
    other = " (its results are of another kind)" * bool(file.notes)
    kinds = listing(dict.fromkeys(file.kinds), 12)
    return InputError(f"{file.path}: holds no modes, only datasets {kinds}{other}. {remedy}.")


def _nodes(kind: int, lines: list[str]) -> Iterator[tuple[int, Node]]:
    for line in (rest := filter(str.strip, lines)):
        if kind == 15:
            label, placed_in, moves_in, _, x, y, z = numbers(line, _NODE_FIELDS)
            yield int(label), Node((x, y, z), int(placed_in), int(moves_in))
        else:  # the points of 2411 are global, whatever system it names
            label, _, moves_in, _ = integers(line)
            yield label, Node(reals(rest, 3, _DOUBLE), 0, moves_in)


def _systems(kind: int, lines: list[str]) -> Iterator[tuple[int, tuple[int, Array]]]:
    """A cylindrical or spherical system gets NaN, and is refused if a node uses it."""
    rest = iter(lines if kind == 18 else lines[2:])  # 2420 starts with its part's number and name
    for line in filter(str.strip, rest):
        label, is_curved, parent, *_ = integers(line)
        next(rest, None)  # the system's name
        if kind == 18:  # its origin, a point on its x axis, and one in its xz plane
            origin, on_x, in_xz = np.reshape(reals(rest, 9), (3, 3))
            y = np.cross(in_xz - origin, x := on_x - origin)
            rows = np.array([x, y, np.cross(x, y), origin])
            rows[:3] /= np.linalg.norm(rows[:3], axis=1, keepdims=True).clip(min=1e-300)
        else:
            rows, parent = np.reshape(reals(rest, 12, _DOUBLE), (4, 3)), -1
        yield label, (parent, rows * np.nan if is_curved else rows)


def _mode(kind: int, lines: list[str], place: str) -> NodalMode | None:
    """None for a result of another kind."""
    types, *rest = lines[5 if kind == 55 else 8 :]
    _, analysis, characteristic, result, data_type, width = integers(types)
    is_modal = analysis in (_NORMAL_MODE, *_COMPLEX_MODES)
    at_nodes = kind == 55 or integers(lines[2]) == [_AT_NODES]
    if not (is_modal and at_nodes and characteristic in _VECTORS and result in _MOTIONS):
        return None

    counts = integers(rest[0])
    if kind == 55:
        number, pole, body = counts[3], numbers(rest[1]), rest[2:]
        frequency, _, damping, *_ = *pole, 0.0, 0.0
    else:
        number, pole, body = counts[5], numbers(rest[3]), rest[4:]
        _, frequency, _, _, damping, *_ = *numbers(rest[2]), 0.0, 0.0, 0.0
    if analysis in _COMPLEX_MODES and (circular := math.hypot(pole[0], pole[1])):
        frequency = circular / (2 * math.pi)  # undamped, which is what the model computes
        damping = abs(pole[0]) / circular
    nodes, motion = _motion(body, width, data_type in _COMPLEX_DATA)
    return NodalMode(number, counts[2], frequency, damping, nodes, motion, place)


def _motion(lines: list[str], width: int, is_complex: bool) -> tuple[Indices, Values]:
    nodes, rows = [], []
    for line in (rest := filter(str.strip, lines)):
        (node,) = integers(line)
        nodes.append(node)
        rows.append(reals(rest, width * (1 + is_complex)))
    if width not in (3, 6) or not nodes or np.isinf(rows).any():
        raise ValueError(width)
    return np.array(nodes, np.intp), np.array(rows).view(complex if is_complex else float)


register("modes", is_universal, read_contents, ".uff", ".unv")
