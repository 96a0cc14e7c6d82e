"""The datasets of a universal file: its nodes, its unit of length and its modes."""

import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from copula_vae.errors import InputError
from copula_vae.text import listing

Array = NDArray[Any]

_DELIMITER = re.compile(rb"^ {0,4}-1[ \t]*$\n?", re.MULTILINE)
_WANTED = (15, 2411, 164, 18, 2420, 55, 2414)
_NORMAL_MODE, _COMPLEX_MODES = 2, (3, 7)  # analysis types
_VECTORS = (2, 3)  # data characteristics: translations, and translations with rotations
_MOTIONS = (0, 1, 8, 11, 12)  # result types: unknown, general, displacement, velocity, acceleration
_COMPLEX_DATA = (5, 6)


class UffMode(NamedTuple):
    number: int
    case: int
    frequency: float  # Hz
    nodes: Array  # (nodes,)
    motion: Array  # (nodes, 6): along and about x, y and z; NaN where the file has none
    line: int


@dataclass
class Universal:
    coordinates: dict[int, Array] = field(default_factory=dict)  # node: (3,), in the file's unit
    metres: float | None = None  # in that unit
    modes: list[UffMode] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_sets(data: bytes, path: Path) -> Universal:
    file = Universal()
    kinds: list[int] = []
    node_systems: dict[int, int] = {}
    systems: dict[int, Array | None] = {}  # the axes as rows; None if they cannot be worked out
    others = 0
    for kind, line, content in _datasets(data, path, kinds):
        if kind in (15, 2411):
            if len({len(content[key]) for key in ("node_nums", "disp_cs", *"xyz")}) > 1:
                raise _unreadable(path, line, kind)
            points = np.column_stack([content["x"], content["y"], content["z"]])
            nodes = [int(node) for node in content["node_nums"]]
            file.coordinates.update(zip(nodes, points, strict=True))
            node_systems.update(zip(nodes, map(int, content["disp_cs"]), strict=True))
        elif kind == 164 and 0 < content["length"] < math.inf:
            file.metres = 1 / content["length"]
        elif kind in (18, 2420):
            systems |= _systems(content)
        elif kind in (55, 2414) and (mode := _mode(content, line, path)):
            file.modes.append(mode)
        elif kind != 164:
            others += 1
    if not file.modes:
        cause = "responses or spectra, from which modes have yet to be identified"
        raise InputError(
            f"{path}: holds no modes, only datasets {listing(dict.fromkeys(kinds), 12)}"
            + (f" (58 holds {cause})" if 58 in kinds else "")
            + (" (its results are of another kind)" if others else "")
            + ". Export the mode shapes as dataset 55 or 2414."
        )
    if others:
        file.notes.append(f"left out {others} result sets that are not mode shapes.")
    if systems:
        for mode in file.modes:
            _make_global(mode, node_systems, systems, path)
    return file


def _datasets(data: bytes, path: Path, kinds: list[int]) -> Iterator[tuple[int, int, Any]]:
    """Each wanted dataset's type, first line and content. `kinds` collects every type.

    pyuff passes over a dataset whose closing line is missing or oddly padded, so the file is cut
    up here, and pyuff is given one tidy dataset at a time.
    """
    import pyuff

    pieces = _DELIMITER.split(re.sub(rb"\r+\n|\r", b"\n", data.removeprefix(b"\xef\xbb\xbf")))
    if len(pieces) == 1:
        raise InputError(
            f"{path}: not a universal file, as no line holds just -1. Export it again."
        )
    line = 0  # of the -1 before each piece
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "dataset.uff")
        for index, piece in enumerate(pieces):
            start, line = line, line + piece.count(b"\n") + 1
            if index % 2 == 0:
                continue
            heading = re.match(rb" *(\d{1,6})", piece)
            if not heading or index == len(pieces) - 1:
                raise InputError(
                    f"{path}, line {start}: the dataset here is cut short or has no type. "
                    "Copy or export the file again."
                )
            kinds.append(kind := int(heading[1]))
            if kind not in _WANTED:
                continue
            scratch.write_bytes(b"    -1\n%6d\n%s    -1\n" % (kind, piece.partition(b"\n")[2]))
            if kind in (55, 2414) and not _holds_mode(kind, piece):
                yield kind, start, None
                continue
            try:
                with np.errstate(invalid="ignore"):
                    content = pyuff.UFF(str(scratch)).read_sets(0)
            except Exception as error:  # pyuff raises nothing narrower
                raise _unreadable(path, start, kind) from error
            yield kind, start, content


def _holds_mode(kind: int, piece: bytes) -> bool:
    """Whether a result set is a mode shape at nodes, or too broken to tell."""
    lines = piece.split(b"\n", 10)
    try:
        _, analysis, characteristic, result = map(int, lines[6 if kind == 55 else 9].split()[:4])
        at_nodes = kind == 55 or int(lines[3]) == 1
    except (IndexError, ValueError):
        return True
    is_modal = analysis in (_NORMAL_MODE, *_COMPLEX_MODES)
    return is_modal and at_nodes and characteristic in _VECTORS and result in _MOTIONS


def _unreadable(path: Path, line: int, kind: int) -> InputError:
    remedy = "Export the file again"
    if kind in (55, 2414):
        remedy += ", with real shapes or with translations alone: complex rotations are not read"
    return InputError(f"{path}, line {line}: dataset {kind} is malformed. {remedy}.")


def _mode(content: Any, line: int, path: Path) -> UffMode | None:
    if content is None:
        return None
    try:
        if content["type"] == 55:
            number, case = content["mode_n"], content["load_case"]
            frequency, pole = content.get("freq"), content.get("eig")
            values = np.column_stack([content[key] for key in _components(content)])
        else:
            number, case = content.get("record10_field6", 0), content.get("record10_field3", 0)
            frequency = content.get("record12_field2")
            pole = complex(content["record13_field1"], content.get("record13_field2", 0))
            values = np.array(content["data_at_node"], dtype=float)
            if content["data_type"] in _COMPLEX_DATA:
                values = values.view(complex)
        if content["analysis_type"] in _COMPLEX_MODES and pole:
            # |λ| is the undamped circular frequency, which is what the model computes.
            frequency = abs(pole) / (2 * math.pi)
        nodes = np.asarray(content["node_nums"], dtype=int)
        if values.shape not in ((len(nodes), 3), (len(nodes), 6)) or np.isinf(values).any():
            raise ValueError(values.shape)
        motion = np.full((len(nodes), 6), np.nan, dtype=values.dtype)
        motion[:, : values.shape[1]] = values
        return UffMode(int(number), int(case), float(frequency or 0), nodes, motion, line)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise _unreadable(path, line, content["type"]) from error


def _components(content: Any) -> list[str]:
    return [key for key in ("r1", "r2", "r3", "r4", "r5", "r6") if key in content]


def _systems(content: Any) -> dict[int, Array | None]:
    systems: dict[int, Array | None] = {}
    if content["type"] == 2420:
        columns = (content[key] for key in ("CS_sys_labels", "CS_types", "CS_matrices"))
        for label, kind, matrix in zip(*columns, strict=False):
            is_global = kind == 0 and np.allclose(matrix[:3], np.eye(3), atol=1e-6)
            systems[label] = np.eye(3) if is_global else None
        return systems
    keys = ("cs_num", "cs_type", "ref_cs_num", "ref_o", "x_point", "xz_point")
    for label, kind, parent, origin, on_x, in_xz in zip(*map(content.get, keys), strict=False):
        x = on_x - origin
        y = np.cross(in_xz - origin, x)
        axes = np.array([x, y, np.cross(x, y)])
        norms = np.linalg.norm(axes, axis=1, keepdims=True)
        systems[int(label)] = axes / norms if kind == parent == 0 and norms.all() else None
    return systems


def _make_global(
    mode: UffMode, node_systems: dict[int, int], systems: dict[int, Array | None], path: Path
) -> None:
    """Turn motion that was recorded along a sensor's own axes to the file's axes."""
    for node, motion in zip(mode.nodes, mode.motion, strict=True):
        label = node_systems.get(node, 0)
        if label not in systems:
            continue
        if (axes := systems[label]) is None:
            raise InputError(
                f"{path}: node {node} moves in the local coordinate system {label}, of a kind that "
                "is not read. Export the shapes in the global system."
            )
        motion[:] = (motion.reshape(2, 3) @ axes).ravel()
