"""The keys that say where an FE model's dofs are, and which way they point."""

from dataclasses import replace
from typing import Any

import numpy as np

from copula_vae import text
from copula_vae.arrays import Array
from copula_vae.formats.bridge_file.fields import Field
from copula_vae.formats.bridge_file.matrix_files.limits import MAX_DOFS
from copula_vae.formats.bridge_file.matrix_files.nodes import read_nodes
from copula_vae.formats.bridge_file.matrix_values import Source, has_keys
from copula_vae.physics.structures.matrices import AXES, DIRECTIONS, Matrices

KEYS = ("coordinates", "directions", "nodes", "length_unit", "up")
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
# Each direction's number, and its names here, in ANSYS, and in Abaqus and SAP2000.
_SPELLINGS = (
    ("1", "x", "ux", "u1"),
    ("2", "y", "uy", "u2"),
    ("3", "z", "uz", "u3"),
    ("4", "rx", "rotx", "ur1", "r1"),
    ("5", "ry", "roty", "ur2", "r2"),
    ("6", "rz", "rotz", "ur3", "r3"),
)
_NAMES = {word: spellings[1] for spellings in _SPELLINGS for word in spellings}
_NO_LABELS = (
    "these matrices do not say which node each row is. Give `dofs` under matrices: CalculiX's "
    ".dof, ANSYS's .mapping or SAP2000's .TXE. From Abaqus, export with FORMAT=MATRIX INPUT."
)


def metres_in(own: dict[str, Field]) -> float:
    """The model's unit of length."""
    units = {unit: unit for unit in METRES}
    return METRES[own["length_unit"].choice(units)] if "length_unit" in own else 1.0


def with_geometry(model: Matrices, own: dict[str, Field], source: Source) -> Matrices:
    """The model with its dofs' nodes, directions and places."""
    if source.labels is not None:
        nodes, _, numbers = np.char.rpartition(source.labels, ".").T
        directions = numbers.astype(int)
        # Abaqus's internal nodes are negative, and their dofs are no motions of a point.
        directions[(directions > len(DIRECTIONS)) | np.char.startswith(nodes, "-")] = 0
        model = replace(model, nodes=tuple(nodes.tolist()), directions=tuple(directions.tolist()))
    if "directions" in own:
        model = replace(model, directions=_directions(own["directions"], source, model.size))
    if "up" in own:
        model = replace(model, up=own["up"].choice({axis: axis for axis in AXES}))
    if "nodes" in own and "coordinates" in own:
        own["nodes"].refuse("and `coordinates` both place the dofs. Keep one.")
    if "nodes" in own:
        points = _of_nodes(own["nodes"], source, model)
    elif "coordinates" in own:
        points = _coordinates(own["coordinates"], source, model.size)
    else:
        return model
    return replace(model, coordinates=tuple(map(tuple, (metres_in(own) * points).tolist())))


def dof_at(node: Field, direction: Field, model: Matrices) -> int:
    """The number, from 1, of a node's dof in this direction."""
    if not model.nodes:
        node.refuse(_NO_LABELS)
    name, wanted = node.text(), direction.choice(_NAMES)
    own = model.dofs_of_node.get(name, ())
    if not own:
        node.refuse(
            f"the matrices have no node {text.quote(name)}. Check its number. A node is left out "
            "of an export if it is held or tied in every direction."
        )
    moving = [dof for dof in own if model.free[dof] and model.directions[dof]]
    found = {DIRECTIONS[model.directions[dof] - 1]: dof + 1 for dof in reversed(moving)}
    if wanted not in found:
        others = f"It moves in {', '.join(d for d in DIRECTIONS if d in found)}." if found else ""
        direction.refuse(
            f"node {name} has no free dof in {wanted}: it is held, follows another node, or "
            f"has no such dof. {others or 'Choose another node.'}"
        )
    return found[wanted]


def _of_nodes(field: Field, source: Source, model: Matrices) -> Array:
    if not model.nodes:
        field.refuse(_NO_LABELS)
    if has_keys(field):
        pairs = field.pairs(MAX_DOFS, "nodes")
        places = {n.text(): [x.number() for x in at.items(3, "coordinates")] for n, at in pairs}
    else:
        with field.blamed():
            places = read_nodes(source.file_named(field))
    padded = {node: [*point, 0.0, 0.0, 0.0][:3] for node, point in places.items()}
    points = np.array([padded.get(node, [np.nan] * 3) for node in model.nodes])
    is_placed = np.isfinite(points.sum(1))
    is_own = ~np.char.startswith(model.nodes, "~") & (np.array(model.directions) > 0)
    if is_placed[is_own].mean() < 0.5:
        node = model.nodes[(is_own & ~is_placed).argmax()]
        field.refuse(f"lacks most of the matrices' nodes, such as {node}. Give the same mesh.")
    points[~is_placed] = np.nan
    return points if is_placed.all() else _interpolated(points, abs(model.stiffness.sparse()))


def _interpolated(points: Array, joined: Any) -> Array:
    """Nodes that a program made for itself go to the mean of their neighbours."""
    joined.data[:] = 1
    while (is_missing := np.isnan(points.sum(1))).any():
        counts = joined @ (1.0 - is_missing)
        if not (is_next := is_missing & (counts > 0)).any():
            points[is_missing] = points[~is_missing].mean(0)
        sums = joined @ np.where(is_missing[:, None], 0, points)
        points[is_next] = sums[is_next] / counts[is_next, None]
    return points


def _coordinates(field: Field, source: Source, size: int) -> Array:
    points = np.atleast_2d(source.dense(field)).astype(float)
    points = points if len(points) == size else points.T
    if points.ndim != 2 or len(points) != size or not 1 <= points.shape[1] <= 3:
        field.refuse(
            f"needs a row for each of the {size:,} dofs, with the x, y and z of its node. "
            "Repeat a node's row for each of its dofs."
        )
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _directions(field: Field, source: Source, size: int) -> tuple[int, ...]:
    directions = source.dense(field).ravel()
    if len(directions) != size or not np.isin(directions, range(1, len(DIRECTIONS) + 1)).all():
        field.refuse(
            f"needs a number for each of the {size:,} dofs: 1, 2 or 3 if it moves along x, y or z, "
            "and 4, 5 or 6 if it turns about them."
        )
    return tuple(directions.astype(int).tolist())
