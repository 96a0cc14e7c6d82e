"""`export_opensees`: an OpenSeesPy model's matrices, by zone, with its supports and ties."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from copula_vae.arrays import Array
from copula_vae.errors import InputError
from copula_vae.files import atomic
from copula_vae.formats.bridge_file.matrix_files.limits import refuse_size
from copula_vae.formats.bridge_file.matrix_geometry import METRES
from copula_vae.formats.bridge_file.opensees.assembly import MASS, STIFFNESS, Mesh
from copula_vae.formats.bridge_file.opensees.check import refuse_disagreement
from copula_vae.formats.bridge_file.opensees.geometric import MEMBERS, geometric_stiffness
from copula_vae.formats.bridge_file.opensees.ties import Ties, eliminate
from copula_vae.physics.structures.matrices import DIRECTIONS
from copula_vae.physics.structures.system import Terms

Elements = Mapping[str, Iterable[int]]


def export_opensees(
    path: str | PathLike[str],
    zones: Elements,
    sensors: Mapping[str, tuple[int, int]] | None = None,
    supports: Elements | None = None,
    length_unit: str = "m",
) -> dict[str, Any]:
    """Save the matrices of the model that is built in OpenSeesPy, and then wipe that model.

    The export is refused, with the model left whole, unless it has OpenSees's own frequencies.
    Each element's stiffness is then found by removing it, which OpenSees cannot undo. Any
    `ops.logFile` is closed.

    Args:
        path: The `.npz` file to write.
        zones: Each zone's name, and the tags of its elements.
        sensors: Each sensor's name, and its node's tag and dof as OpenSees numbers them.
        supports: Each support's name, and the tags of its springs.
        length_unit: The model's own: `m`, `cm`, `mm`, `ft` or `in`.

    Returns:
        The keys `matrices` and `sensors` of a bridge file in the current folder.
    """
    import openseespy.opensees as ops

    if Path(path).suffix != ".npz":
        raise InputError(f"{path}: the matrices are saved as .npz. End the name with that.")
    if length_unit not in METRES:
        raise InputError(f"length_unit: {length_unit!r} is not known. Use {', '.join(METRES)}.")
    groups = {
        key: {name: [int(tag) for tag in tags] for name, tags in parts.items()}
        for key, parts in (("zones", zones), ("supports", supports or {}))
        if parts or key == "zones"
    }
    _refuse_bad_tags(ops, groups)
    mesh = Mesh(ops)
    refuse_size((mesh.size, mesh.size), 0)
    places = {name: (int(node), int(dof)) for name, (node, dof) in (sensors or {}).items()}
    measured = {_dof_of(mesh, name, *place) for name, place in places.items()}
    tangent = mesh.matrix(STIFFNESS)
    followers = {dof for node in ops.getConstrainedNodes() for dof in mesh.dofs[node]}
    ties = eliminate(mesh.constraints(), mesh.size, followers, measured)
    entries = [{"name": name, "dof": _row_of(ties, mesh, name, *at)} for name, at in places.items()]
    matrices = {"K": _tied(tangent, ties), "M": _tied(mesh.matrix(MASS), ties)}
    stiffness, mass = (matrices[name][~ties.held][:, ~ties.held] for name in "KM")
    refuse_disagreement(mesh, stiffness, mass, tangent)

    arrays: dict[str, Any] = {
        "coordinates": mesh.points[ties.retained],
        "directions": mesh.directions[ties.retained].clip(max=len(DIRECTIONS)),
        "held": np.flatnonzero(ties.held) + 1,
    }
    keys: dict[str, Any] = {"file": Path(path).as_posix(), "mass": "M", "stiffness": "K"}
    keys |= {name: name for name in arrays}
    keys |= {} if length_unit == "m" else {"length_unit": length_unit}
    with atomic(Path(path)) as scratch:
        material, geometric = _split(mesh)
        ops.wipe()
        if geometric:
            keys["geometric"], matrices["G"] = "G", _tied(_summed(mesh, geometric), ties)
        for key, parts in groups.items():
            keys[key] = []
            for k, (name, tags) in enumerate(parts.items(), 1):
                x = [mesh.points[dof, 0].item() for tag in tags for dof in mesh.dofs_of(tag)]
                keys[key].append({"name": name, "matrix": f"{key[:-1]}{k}", "x": [min(x), max(x)]})
                own = _summed(mesh, {tag: material[tag] for tag in tags})
                matrices[f"{key[:-1]}{k}"] = _tied(own, ties)
        for name, matrix in matrices.items():
            listed, pieces = matrix.tocoo(), ("data", "row", "col", "shape")
            arrays |= {f"{name}_{piece}": getattr(listed, piece) for piece in pieces}
        np.savez_compressed(scratch, **arrays)
    return {"matrices": keys, "sensors": entries}


def _split(mesh: Mesh) -> tuple[dict[int, Array], dict[int, Array]]:
    """Each element's material stiffness, and the geometric stiffness of those that have any."""
    members = {tag for tag in mesh.elements if MEMBERS.search(mesh.ops.eleType(tag))}
    material, geometric = {}, {}
    for tag, tangent in mesh.element_matrices():
        material[tag], dofs = tangent, mesh.dofs_of(tag)
        if tag in members and mesh.directions[dofs].max() <= len(DIRECTIONS):
            where = mesh.points[dofs], mesh.shifts[dofs], mesh.directions[dofs]
            if (part := geometric_stiffness(tangent, *where)).any():
                material[tag], geometric[tag] = tangent - part, part
    return material, geometric


def _summed(mesh: Mesh, blocks: dict[int, Array]) -> Any:
    part = np.zeros(1, dtype=np.intp)
    each = (Terms.of_blocks(part, np.array([mesh.dofs_of(t)]), b[None]) for t, b in blocks.items())
    terms = Terms.join(list(each))
    return coo_array((terms.value, (terms.row, terms.column)), (mesh.size, mesh.size))


def _tied(matrix: Any, ties: Ties) -> Any:
    """Its symmetric part, on the retained dofs. A loaded bearing's tangent is nearly that."""
    tied = (ties.transformation.T @ matrix @ ties.transformation).tocsr()
    return (tied + tied.T) / 2


def _dof_of(mesh: Mesh, name: str, node: int, dof: int) -> int:
    if not 1 <= dof <= len(mesh.dofs.get(node, ())):
        raise InputError(
            f"sensors: {name} is at node {node}, dof {dof}, which does not exist. Give a node's "
            "tag, and its dof from 1."
        )
    return mesh.dofs[node][dof - 1]


def _row_of(ties: Ties, mesh: Mesh, name: str, node: int, dof: int) -> int:
    """The row, from 1, that a sensor on this dof reads."""
    row = ties.transformation[[mesh.dofs[node][dof - 1]]]
    if row.nnz != 1 or not np.isclose(row.data[0], 1) or ties.held[row.indices[0]]:
        raise InputError(
            f"sensors: {name} is at node {node}, dof {dof}, which is fixed, or follows from the "
            "other sensors by a rigid tie. Give a dof that is free."
        )
    return int(row.indices[0]) + 1


def _refuse_bad_tags(ops: Any, groups: dict[str, dict[str, list[int]]]) -> None:
    known, owners = set(ops.getEleTags()), dict[int, str]()
    if not known:
        raise InputError("OpenSees holds no elements. Build the model first; an export wipes it.")
    for key, parts in groups.items():
        for name, tags in parts.items():
            if not tags:
                raise InputError(f"{key}: {name} has no elements. List their tags.")
            for tag in tags:
                if tag not in known:
                    raise InputError(f"{key}: {name} has element {tag}, which the model lacks.")
                if tag in owners:
                    raise InputError(
                        f"{key}: element {tag} is in {owners[tag]}, and again in {name}. "
                        "List each element once."
                    )
                owners[tag] = name
