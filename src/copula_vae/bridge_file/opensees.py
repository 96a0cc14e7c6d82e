"""From an OpenSeesPy model to a bridge file's `matrices`."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from copula_vae.errors import InputError
from copula_vae.files import atomic

MAX_DOFS = 8000  # OpenSees hands a matrix over as a dense list, which then takes 3 GB
MASS, STIFFNESS = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)  # the GimmeMCK integrator's weights on M, C, K
TURN_IN_PLANE = 6  # the direction of a plane frame's third dof

Elements = Mapping[str, Iterable[int]]


def export_opensees(
    path: str | PathLike[str],
    zones: Elements,
    sensors: Mapping[str, tuple[int, int]] | None = None,
    supports: Elements | None = None,
) -> dict[str, Any]:
    """Save the matrices of the model that is built in OpenSeesPy, and then wipe that model.

    A zone's stiffness is found by removing its elements, which OpenSees cannot undo.

    Args:
        path: The `.npz` file to write.
        zones: Each zone's name, and the tags of its elements.
        sensors: Each sensor's name, and its node's tag and dof as OpenSees numbers them.
        supports: Each support's name, and the tags of its springs.

    Returns:
        The keys `matrices` and `sensors` of a bridge file in the current folder.
    """
    import openseespy.opensees as ops

    if Path(path).suffix != ".npz":
        raise InputError(f"{path}: the matrices are saved as .npz. End the name with that.")
    groups = {
        key: {name: [int(tag) for tag in tags] for name, tags in parts.items()}
        for key, parts in (("zones", zones), ("supports", supports or {}))
        if parts or key == "zones"
    }
    _refuse_bad_tags(ops, groups)
    free = _number_dofs(ops)
    places = {name: (node, dof) for name, (node, dof) in (sensors or {}).items()}
    _refuse_bad_sensors(places, free)
    if (size := sum(len(ops.nodeDisp(node)) for node in ops.getNodeTags())) > MAX_DOFS:
        raise InputError(
            f"The model has {size:,} dofs, but OpenSees gives only dense matrices, so the "
            f"limit is {MAX_DOFS:,}. Use a coarser mesh."
        )
    keys: dict[str, Any] = {"file": Path(path).as_posix(), "mass": "M", "stiffness": "K"}
    with atomic(Path(path)) as scratch:
        _release_supports(ops)
        dofs = _number_dofs(ops)
        arrays = _geometry(ops, dofs)
        arrays["held"] = np.array([dofs[place] + 1 for place in dofs if place not in free])
        keys |= {name: name for name in arrays}
        matrices = {"M": _matrix(ops, MASS), "K": _matrix(ops, STIFFNESS)}
        left = matrices["K"]
        for key, parts in groups.items():
            keys[key] = []
            for k, (name, tags) in enumerate(parts.items(), 1):
                x = [ops.nodeCoord(node, 1) for tag in tags for node in ops.eleNodes(tag)]
                keys[key].append({"name": name, "matrix": f"{key[:-1]}{k}", "x": [min(x), max(x)]})
                before, left = left, _without(ops, tags)
                matrices[f"{key[:-1]}{k}"] = (before - left).tocoo()
        ops.wipe()
        for name, matrix in matrices.items():
            pieces = ("data", "row", "col", "shape")
            arrays |= {f"{name}_{piece}": getattr(matrix, piece) for piece in pieces}
        np.savez_compressed(scratch, **arrays)
    entries = [{"name": name, "dof": dofs[place] + 1} for name, place in places.items()]
    return {"matrices": keys, "sensors": entries}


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


def _prepare(ops: Any, weights: tuple[float, ...], system: str = "FullGeneral") -> None:
    ops.wipeAnalysis()
    ops.constraints("Transformation")
    ops.numberer("Plain")
    ops.system(system)
    ops.algorithm("Linear")
    ops.integrator("GimmeMCK", *weights)
    ops.analysis("Transient")
    ops.initialize()


def _number_dofs(ops: Any) -> dict[tuple[int, int], int]:
    """The row, from 0, of each node's own free dofs: those that follow no other node."""
    _prepare(ops, STIFFNESS, "Diagonal")
    followers = set(ops.getConstrainedNodes())
    rows: dict[tuple[int, int], int] = {}
    for node in ops.getNodeTags():
        tied = ops.getConstrainedDOFs(node) if node in followers else ()
        own = [dof for dof in range(1, len(ops.nodeDisp(node)) + 1) if dof not in tied]
        # A follower lists its own dofs first, and then those of the node that it follows.
        numbered = zip(own, ops.nodeDOFs(node), strict=False)
        rows |= {(node, dof): row for dof, row in numbered if row >= 0}
    return rows


def _refuse_bad_sensors(places: dict[str, Any], free: dict[tuple[int, int], int]) -> None:
    for name, (node, dof) in places.items():
        if (node, dof) not in free:
            raise InputError(
                f"sensors: {name} is at node {node}, dof {dof}, which is fixed, follows another "
                "node, or does not exist. Give a free dof, or that of the retained node."
            )


def _release_supports(ops: Any) -> None:
    """Fixed dofs get rows too, and are listed as held, so that drawings reach the supports."""
    ops.wipeAnalysis()
    for node in set(ops.getFixedNodes()) - set(ops.getConstrainedNodes()):
        for dof in ops.getFixedDOFs(node):
            ops.remove("sp", node, dof)


def _geometry(ops: Any, dofs: dict[tuple[int, int], int]) -> dict[str, Any]:
    coordinates, directions = np.zeros((len(dofs), 3)), np.zeros(len(dofs), dtype=int)
    for (node, dof), row in dofs.items():
        point = ops.nodeCoord(node)
        coordinates[row, : len(point)] = point
        directions[row] = TURN_IN_PLANE if (len(point), dof) == (2, 3) else dof
    return {"coordinates": coordinates, "directions": directions}


def _without(ops: Any, tags: list[int]) -> Any:
    """The stiffness once these elements are removed."""
    ops.wipeAnalysis()
    for tag in tags:
        ops.remove("element", tag)
    return _matrix(ops, STIFFNESS)


def _matrix(ops: Any, weights: tuple[float, ...]) -> Any:
    _prepare(ops, weights)
    return coo_array(np.reshape(ops.printA("-ret"), (ops.systemSize(), -1)))
